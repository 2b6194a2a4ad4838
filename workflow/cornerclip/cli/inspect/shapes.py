"""Guess how the hits are laid out, where the names of the columns do not say: by position, in buffers, by offsets.

All numbers here are choices. They only shape a suggestion, which the user is asked to check.
"""

import re
from collections import defaultdict

import numpy as np

from cornerclip.cli.inspect.contents import ColumnSummary
from cornerclip.cli.inspect.roles import Guess, guess_roles, lists_agree, short_name, values_suit
from cornerclip.config.detector import MAX_SEGMENTS_PER_SUBUNIT
from cornerclip.reading.odd_times import find_markers

_NUMBERED_NAME = re.compile(r"(?P<before>\D*)(?P<number>\d{1,6})(?P<after>\D*)")
_TIME_OF_A_CHANNEL = re.compile(r"^t$|time|tdc|toa|^(t?ch|channel)t?$|^$")
"""Matches what is left of names such as t0, tdc_12, ch3 or 7 without their number."""
_AMPLITUDE_OF_A_CHANNEL = re.compile(r"^(q|a|amp|amplitude|adc|charge)$")
_COUNT_NAME = re.compile(r"^n|count|mult|size$|len(gth)?$")
_OFFSETS_NAME = re.compile(r"index$|offsets?$|^first|starts?$")
_NO_CHANNEL_NAME = re.compile(r"pdg|pid|type|kind|flag|status|quality|edge|track|parent|particle|tot$")
"""Matches the names of small integers that describe a hit, but are not its channel."""

_LEAST_CHANNEL_COLUMNS = 3
"""Two numbered columns of times may be a start and a stop."""
_LEAST_PACKED_WORD = 2**24
"""An integer this large may have a channel in its top byte and a time below it."""
_LEAST_SHARE_OF_CHANNELS_SEEN = 0.5
"""A column without a telling name may be the channel if its values fill this share of their range."""


def guess_table(columns: list[ColumnSummary]) -> Guess:
    """Return all guesses for a table with these columns."""
    guess = guess_roles(columns)
    if "trace" in guess.roles:
        if "channel" in guess.roles:
            guess.valid_items = _count_of_buffers(guess.roles["channel"][0], columns, guess)
        return guess
    _guess_event_offsets(columns, guess)
    if "channel" not in guess.roles:
        _guess_channels_otherwise(columns, guess)
    signal = guess.signal
    if signal is None:
        return guess

    has_place_for_every_channel = guess.channels_by_position is not None
    if signal.depth > 1 or not has_place_for_every_channel:
        guess.valid_items = _count_of_buffers(signal, columns, guess)
    if has_place_for_every_channel and not guess.valid_items:
        guess.has_outer_boards = _has_unnamed_outer_lists(guess.by_channel[0], guess)
    if not guess.valid_items and not guess.needs_threshold:
        times = np.concatenate([column.sample for column in guess.roles["time"]])
        guess.no_hit = find_markers(times, has_unhit_channels=has_place_for_every_channel and not signal.has_gaps)
    return guess


def _guess_event_offsets(columns: list[ColumnSummary], guess: Guess) -> None:
    """Look for a column of another length than the times, whose values could be the first row of each event."""
    signal = guess.signal
    if signal is None or signal.depth > 0 or signal.entries is None:
        return
    for column in columns:
        if column.entries == signal.entries or column.depth > 0 or "int" not in column.dtype or column.count == 0:
            continue
        never_falls = np.all(column.sample[1:] >= column.sample[:-1])
        lies_within_rows = column.low == 0 and column.high <= signal.entries
        if never_falls and lies_within_rows and _OFFSETS_NAME.search(short_name(column)):
            guess.event_offsets = column
            break
    if not guess.event_offsets:
        return
    guess.roles.pop("event", None)
    for column in columns:  # NeXus calls a hit an event, so this is the id of its pixel.
        if short_name(column) == "eventid" and lists_agree(column, signal) and values_suit("channel", column):
            guess.roles.setdefault("channel", [column])


def _has_unnamed_outer_lists(by_channel: ColumnSummary, guess: Guess) -> bool:
    if by_channel.depth < 2 or len(guess.by_channel) > 1:
        return False
    ids = [*guess.roles.get("event", []), *guess.roles.get("module", [])]
    is_named = any(column.depth == by_channel.depth - 1 for column in ids)
    return not is_named and max(by_channel.list_lengths[-2]) > 1


def _count_of_buffers(lists: ColumnSummary, columns: list[ColumnSummary], guess: Guess) -> ColumnSummary | None:
    """If these lists have a fixed size, return a column that could say how many of their items count."""
    size = lists.fixed_length
    if size is None:
        return None
    for column in columns:
        is_beside_lists = column.depth == lists.depth - 1 and lists_agree(column, lists) and not guess.uses(column)
        is_count = column.is_whole and 0 <= column.low < size and 0 < column.high <= size
        if is_beside_lists and is_count and _COUNT_NAME.search(short_name(column)):
            return column
    return None


# Where no name says which column holds the channel


def _guess_channels_otherwise(columns: list[ColumnSummary], guess: Guess) -> None:
    """Try in turn: a column for each channel, a list of small integers, a place for each channel, and packed words."""
    times = _column_of_each_channel(columns, _TIME_OF_A_CHANNEL)
    if times:
        guess.roles["time"] = times
        guess.roles.pop("amplitude", None)
        return
    channel = _only_list_of_small_integers(columns, guess)
    if channel:
        guess.roles["channel"] = [channel]
        return
    signal = guess.signal
    if signal and signal.fixed_length:
        return
    amplitudes = _column_of_each_channel(columns, _AMPLITUDE_OF_A_CHANNEL) or _list_of_amplitudes(columns, guess)
    if signal and amplitudes:  # One time holds for all channels.
        guess.roles["amplitude"] = amplitudes
        guess.needs_threshold = True
        return
    guess.packed_words = _packed_words(columns)
    if guess.packed_words and signal and signal.depth < guess.packed_words.depth:
        del guess.roles["time"]  # That is the time of the event. The hits' times are in the words.


def _list_of_amplitudes(columns: list[ColumnSummary], guess: Guess) -> list[ColumnSummary]:
    """Return the column that has, beside each time, a list with an amplitude for every channel."""
    signal = guess.signal
    if signal is None:
        return []
    for column in columns:
        is_beside_time = column.depth == signal.depth + 1 and lists_agree(column, signal)
        has_one_length = is_beside_time and len(set(column.list_lengths[-1])) == 1
        if has_one_length and _AMPLITUDE_OF_A_CHANNEL.search(short_name(column)):
            return [column]
    return []


def _column_of_each_channel(columns: list[ColumnSummary], name: re.Pattern[str]) -> list[ColumnSummary]:
    """Return the largest set of columns with such a name and a number, in the order of that number.

    A column without values counts too, since leaving it out would shift the later channels.
    """
    groups = defaultdict(list)
    numbers = {}
    for column in columns:
        parts = _NUMBERED_NAME.fullmatch(short_name(column))
        if parts and column.dtype not in ("", "text") and name.search(parts["before"] + parts["after"]):
            without_last_number = re.sub(r"\d+(?=\D*$)", "", column.name)
            groups[without_last_number, column.depth].append(column)
            numbers[column] = int(parts["number"])
    largest = max(groups.values(), key=len, default=[])
    is_ambiguous = sum(len(group) == len(largest) for group in groups.values()) > 1  # as in ch0, t0, ch1, t1, …
    if len(largest) < _LEAST_CHANNEL_COLUMNS or is_ambiguous:
        return []
    return sorted(largest, key=lambda column: numbers[column])


def _only_list_of_small_integers(columns: list[ColumnSummary], guess: Guess) -> ColumnSummary | None:
    """Return the column of lists that pair up with the times and could be channels, if there is just one."""
    signal = guess.signal
    if signal is None or signal.depth == 0:
        return None
    found = []
    for column in columns:
        pairs_up = column.depth == signal.depth and lists_agree(column, signal)
        if pairs_up and not guess.uses(column) and _could_be_unnamed_channels(column):
            found.append(column)
    return found[0] if len(found) == 1 else None


def _could_be_unnamed_channels(column: ColumnSummary) -> bool:
    if _NO_CHANNEL_NAME.search(short_name(column)) or not values_suit("channel", column):
        return False
    channels = int(column.high - column.low) + 1
    expected_channels = _LEAST_SHARE_OF_CHANNELS_SEEN * min(channels, len(column.sample))
    return channels <= MAX_SEGMENTS_PER_SUBUNIT and len(np.unique(column.sample)) >= expected_channels


def _packed_words(columns: list[ColumnSummary]) -> ColumnSummary | None:
    for column in columns:
        has_large_integers = "int" in column.dtype and column.count > 0 and column.high >= _LEAST_PACKED_WORD
        if has_large_integers and (column.depth > 0 or "word" in short_name(column)):
            return column
    return None

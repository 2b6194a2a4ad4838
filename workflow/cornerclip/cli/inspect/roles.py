"""Guess which column plays which role. A name suggests a role, and the values must be plausible for it.

All numbers here are choices. They only shape a suggestion, which the user is asked to check.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from cornerclip.cli.inspect.contents import ColumnSummary
from cornerclip.config.detector import MAX_SEGMENTS_PER_SUBUNIT

_NAME_PATTERNS = {
    "trace": (r"traces?$|^ones$",),
    "time": (r"^toa", r"^(hit|tdc)?(time|t)(stamp|tag)?s?([nup]?s)?$", r"(?<!unix)time(?!.*second)|^tdc$|^leadingedge"),
    "channel": (
        r"scintillator(id|no|number)$",
        r"(channel|chan|strip|segment|copyno|scin|pixel|wire|paddle|^ch|^pad|^bar|^cell)s?(id|no|number|index)?$",
        r"^det(ector)?(id|no|number)?$",
    ),
    "module": (r"(module|layer|plane|chamber|board|^brd|^pmt?)s?(id|no|number)?$",),
    "event": (r"^(event|evt|ev|shower)(id|no|num|number)?$", r"^(trg|trig|trigger)(id|no|num|number)$", r"^tstamp"),
    "zenith": (r"^(zenith|theta)(deg|rad)?$", r"zenith(angle)?(deg|rad)?$"),
    "azimuth": (r"^(azimuth|phi)(deg|rad)?$", r"(?<!module)azimuth(angle)?(deg|rad)?$"),
    "module_azimuth": (r"module(azimuth|phi)",),
    "masked": (r"^(is)?masked$",),
    "epoch": (r"gpsseconds?$|^run(id|no|number)?$|^unixtime$",),
    "amplitude": (r"^(edep|amplitude|adc|charge|energy)",),
    "particle": (r"^(muon|particle|track)(id)?$",),
}
"""For each role, the patterns that are tried on ``_short_name``, best first. The roles are filled in this order."""
_DERIVED_QUANTITY = re.compile(
    r"err(or)?|sigma|uncert|resid|resol|correl|delta|chi2|cos|sin(?!gle)|^(min|max|n)(?=zen|azi)"
)
"""Matches names such as zenithError or cosTheta, which are about a time or an angle but are not it."""
_NUMBERED_NAME = re.compile(r"(?P<before>\D*)(?P<number>\d{1,6})(?P<after>\D*)")
_TIME_OF_A_CHANNEL = re.compile(r"^t$|time|tdc|toa|^(t?ch|channel)t?$")
"""Matches what is left of names such as t0, tdc_12 or ch3 without their number."""

_FEW_VALUES = 10
"""Fewer values than this may all be equal by chance."""
_MOST_ROWS_OF_ONE_EVENT = 1000
"""A constant column with fewer values than this may be the id of a file's only event."""
_MAX_ZENITH = 180.001
"""In degrees, with room for rounding."""
_MAX_AZIMUTH = 720
_LOWEST_MARKER = -999
"""Programs often write this for an angle that they could not reconstruct."""
_LEAST_CHANNEL_COLUMNS = 3
"""Two numbered columns of times may be a start and a stop."""
# A time is taken for a marker of "no hit" if it makes up over a tenth of all values, and is over five times as common
# as the median value.
_MARKER_SHARE = 0.1
_MARKER_EXCESS = 5
_LEAST_PACKED_WORD = 2**24
"""An integer this large may have a channel in its top byte and a time below it."""


@dataclass
class Guess:
    """The guesses for one table."""

    roles: dict[str, list[ColumnSummary]] = field(default_factory=dict)
    """The columns for each role that was found. An id may have several parts, and each channel may have a time."""
    no_hit: list[float] = field(default_factory=list)
    """The times that seem to mean that there was no hit."""
    packed_words: ColumnSummary | None = None
    """A column that may hold channel and time in one integer, if no channel was found."""

    @property
    def signal(self) -> ColumnSummary | None:
        """The column of traces or times, or the first of them if each channel has one."""
        for role in ("trace", "time"):
            if role in self.roles:
                return self.roles[role][0]
        return None

    def uses(self, column: ColumnSummary) -> bool:
        """Return whether the column has a role already."""
        return any(column in columns for columns in self.roles.values())


def guess_roles(columns: list[ColumnSummary]) -> Guess:
    """Return the guesses for a table with these columns."""
    guess = Guess()
    for role in _NAME_PATTERNS:
        if role == "time" and "trace" in guess.roles:
            continue
        column = _best_by_name(role, _candidates(role, columns, guess))
        if column:
            guess.roles[role] = [column]
    if "channel" not in guess.roles and "trace" not in guess.roles:
        _guess_channels_otherwise(columns, guess)
    if "module" in guess.roles:
        module = guess.roles["module"][0]
        guess.roles["module"] = [*_ids_around(module, columns), module]
    if "zenith" not in guess.roles or "azimuth" not in guess.roles:
        guess.roles.pop("zenith", None)  # One angle is of no use without the other.
        guess.roles.pop("azimuth", None)
        axis = _axis(columns)
        if axis:
            guess.roles["axis"] = [axis]
    return guess


# By name


def _best_by_name(role: str, candidates: list[ColumnSummary]) -> ColumnSummary | None:
    """Of the columns that match the role's best pattern, return the one with the most values."""
    for pattern in _NAME_PATTERNS[role]:
        matching = [column for column in candidates if re.search(pattern, _short_name(column))]
        if matching:
            return max(matching, key=lambda column: column.count)
    return None


def _candidates(role: str, columns: list[ColumnSummary], guess: Guess) -> list[ColumnSummary]:
    """Return the free columns whose values and shape would suit the role."""
    signal = guess.signal
    hit_depth = signal.depth if signal else 0
    if "trace" in guess.roles:
        hit_depth -= 1  # The innermost lists are the traces themselves.
    candidates = [column for column in columns if column.count > 0 and not guess.uses(column)]
    if signal:
        candidates = [column for column in candidates if column.depth <= hit_depth and _lists_agree(column, signal)]
    candidates = [column for column in candidates if _values_suit(role, column)]
    if role in ("time", "zenith", "azimuth"):
        candidates = [column for column in candidates if not _DERIVED_QUANTITY.search(_short_name(column))]
    if role == "time" and any(_short_name(column).startswith("toa") for column in columns):
        # Beside a time of arrival, as in Janus lists, a time stamp is the trigger's.
        candidates = [column for column in candidates if "stamp" not in _short_name(column)]
    if role == "amplitude":  # An energy of the whole event is no amplitude of a hit.
        candidates = [column for column in candidates if column.depth == hit_depth]
    return candidates


def _values_suit(role: str, column: ColumnSummary) -> bool:
    match role:
        case "trace":
            return column.depth > 0 and column.is_whole and column.low >= 0 and column.high > 0
        case "channel":
            return column.is_whole and _varies(column) and column.dtype != "bool"
        case "module":
            return column.dtype == "text" or column.is_whole
        case "event":
            return column.dtype == "text" or _varies(column) or column.count < _MOST_ROWS_OF_ONE_EVENT
        case "zenith":
            is_in_range = column.has_numbers and 0 < column.high <= _MAX_ZENITH
            return is_in_range and bool(np.median(column.sample) >= _LOWEST_MARKER)
        case "azimuth":
            return column.has_numbers and column.high <= _MAX_AZIMUTH
        case "masked":
            return column.is_whole
        case _:
            return _varies(column)


def _varies(column: ColumnSummary) -> bool:
    """Return whether the column holds different numbers, or too few to tell. One that is always 0 was never filled."""
    if not column.has_numbers:
        return False
    return bool(column.low < column.high or (column.count < _FEW_VALUES and column.high != 0))


def _lists_agree(column: ColumnSummary, signal: ColumnSummary) -> bool:
    """Return whether the lists have equal lengths at each level that both columns have, as far as they were seen."""
    for own_lengths, signal_lengths in zip(column.list_lengths, signal.list_lengths, strict=False):
        seen = min(len(own_lengths), len(signal_lengths))
        if own_lengths[:seen] != signal_lengths[:seen]:
            return False
    return True


def _short_name(column: ColumnSummary) -> str:
    """Return the last part of a name in lower case, without punctuation and without ROOT's leading f.

    A bare id keeps the part before it: fModules.fId becomes modulesid.
    """
    parts = [re.sub(r"^f(?=[A-Z])|[\W_]", "", part).lower() for part in re.split(r"[./]", column.name)]
    if parts[-1] == "id":
        return "".join(parts[-2:])
    return parts[-1]


# Where no name says which column holds the channel


def _guess_channels_otherwise(columns: list[ColumnSummary], guess: Guess) -> None:
    """Try in turn: a column for each channel, a list of small integers, a place for each channel, and packed words."""
    times = _time_of_each_channel(columns)
    if times:
        guess.roles["time"] = times
        guess.roles.pop("amplitude", None)
        guess.no_hit = _no_hit_markers(times)
        return
    channel = _only_list_of_small_integers(columns, guess)
    if channel:
        guess.roles["channel"] = [channel]
        return
    signal = guess.signal
    if signal and signal.fixed_length:
        guess.no_hit = _no_hit_markers([signal])
        return
    guess.packed_words = _packed_words(columns)
    if guess.packed_words and signal and signal.depth < guess.packed_words.depth:
        del guess.roles["time"]  # That is the time of the event. The hits' times are in the words.


def _time_of_each_channel(columns: list[ColumnSummary]) -> list[ColumnSummary]:
    """Return the largest set of columns of times whose names differ only in a number, in the order of that number."""
    groups = defaultdict(list)
    numbers = {}
    for column in columns:
        parts = _NUMBERED_NAME.fullmatch(_short_name(column))
        if parts and column.has_numbers and _TIME_OF_A_CHANNEL.search(parts["before"] + parts["after"]):
            without_last_number = re.sub(r"\d+(?=\D*$)", "", column.name)
            groups[without_last_number, column.depth].append(column)
            numbers[column] = int(parts["number"])
    largest = max(groups.values(), key=len, default=[])
    if len(largest) < _LEAST_CHANNEL_COLUMNS:
        return []
    return sorted(largest, key=lambda column: numbers[column])


def _no_hit_markers(times: list[ColumnSummary]) -> list[float]:
    """Return the values that are far too common for times, if they are the highest or are not positive."""
    samples = np.concatenate([column.sample for column in times])
    values, counts = np.unique(samples, return_counts=True)
    is_common = (counts > _MARKER_SHARE * counts.sum()) & (counts > _MARKER_EXCESS * np.median(counts))
    is_at_an_end = (values <= 0) | (values == values.max(initial=0))
    return list(values[is_common & is_at_an_end].tolist())


def _only_list_of_small_integers(columns: list[ColumnSummary], guess: Guess) -> ColumnSummary | None:
    """Return the column of lists that pair up with the times and could be channels, if there is just one."""
    signal = guess.signal
    if signal is None or signal.depth == 0:
        return None
    found = []
    for column in columns:
        pairs_up = column.depth == signal.depth and _lists_agree(column, signal)
        could_be_channels = _values_suit("channel", column) and column.high - column.low < MAX_SEGMENTS_PER_SUBUNIT
        if pairs_up and could_be_channels and not guess.uses(column):
            found.append(column)
    return found[0] if len(found) == 1 else None


def _packed_words(columns: list[ColumnSummary]) -> ColumnSummary | None:
    for column in columns:
        has_large_integers = "int" in column.dtype and column.count > 0 and column.high >= _LEAST_PACKED_WORD
        if has_large_integers and (column.depth > 0 or "word" in _short_name(column)):
            return column
    return None


# Nested objects, as in Auger's ADST


def _ids_around(module: ColumnSummary, columns: list[ColumnSummary]) -> list[ColumnSummary]:
    """Return the ids of the objects that hold the module, such as its station. Without them its id may repeat."""
    ids = []
    for column in columns:
        is_id = re.search(r"[./]f?id$", column.name, re.IGNORECASE)
        its_object = re.sub(r"\w+$", "", column.name)
        if is_id and 0 < column.depth < module.depth and module.name.startswith(its_object):
            ids.append(column)
    return ids


def _axis(columns: list[ColumnSummary]) -> ColumnSummary | None:
    """Return the first vector that has "axis" in its name and whose z has been filled."""
    for column in columns:
        match = re.fullmatch(r"(?P<vector>.*axis\w*)[./]f?z", column.name, re.IGNORECASE)
        if match and column.has_numbers and column.high != 0:
            return ColumnSummary(name=match["vector"])
    return None

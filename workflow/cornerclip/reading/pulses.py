"""The compiled loops from rows to hit lists: sort each event, and join a channel's rows into pulses."""

from typing import NamedTuple

import numpy as np

from cornerclip.hits import N_BLOCKS
from cornerclip.reading.kernels import Array, mix
from cornerclip.system.borrowing import borrowed
from cornerclip.system.compiled import inlined, kernel

_SHORT = 6
"""Rows of an event that is sorted without a branch."""


class Signals(NamedTuple):
    """Rows, sorted by event. ``amplitude`` and ``particle`` may be empty."""

    event: Array
    event_id: Array
    module: Array
    segment: Array
    time_ns: Array
    """+∞ for a row that carries only truth, and −∞ for one that masks its segment."""
    amplitude: Array
    particle: Array


class Rules(NamedTuple):
    dead_time_ns: float
    threshold: float
    segments_per_subunit: int
    has_masks: bool


class Lists(NamedTuple):
    first_row: Array
    last_row: Array
    n_hits: Array
    block: Array
    n_missed: Array
    n_masked: Array


class Hits(NamedTuple):
    segment: Array
    time_ns: Array
    particle: Array
    subunit_particles: Array


class Totals(NamedTuple):
    """Named as in the ledger."""

    hits: int
    rows_merged: int
    pulses_below_threshold: int
    rows_masked: int
    events: int
    one_channel_events: int


class Built(NamedTuple):
    lists: Lists
    hits: Hits
    masked_segment: Array
    totals: Totals


@inlined
def _precedes(a: int, b: int, rows: Signals) -> bool:
    module, segment, time, amplitude, particle = rows.module, rows.segment, rows.time_ns, rows.amplitude, rows.particle
    if module[a] != module[b]:
        return module[a] < module[b]
    if segment[a] != segment[b]:
        return segment[a] < segment[b]
    if time[a] != time[b]:
        return time[a] < time[b]
    if len(amplitude) and amplitude[a] != amplitude[b]:
        return amplitude[a] < amplitude[b]
    return len(particle) > 0 and particle[a] < particle[b]


@inlined
def _shell_sort(order: Array, start: int, stop: int, rows: Signals) -> None:
    gap = 1
    while 9 * gap < stop - start:
        gap = 3 * gap + 1
    while gap:
        for i in range(start + gap, stop):
            row, j = order[i], i
            while j >= start + gap and _precedes(row, order[j - gap], rows):
                order[j] = order[j - gap]
                j -= gap
            order[j] = row
        gap //= 3


@inlined
def _channel(rows: Signals, i: int) -> int:
    return np.int64(rows.module[i]) << 16 | rows.segment[i]


@kernel
def _sort(rows: Signals, shift: Array, order: Array) -> None:
    """Fill ``order`` with the rows by module, segment and time, inside each run of one event.

    ``shift`` starts as ones, and becomes twice the way that a row moves, plus one where that is unsure.
    """
    rows, shift, order = borrowed((rows, shift, order))
    # In a short event a row's place follows from the rows around it, which the processor compares many at a time.
    for i in range(_SHORT, len(order) - _SHORT):
        event, channel = rows.event[i], _channel(rows, i)
        moved, is_unsure = 0, event == rows.event[i + _SHORT]
        for d in range(1, _SHORT):
            moved += (event == rows.event[i + d]) & (channel > _channel(rows, i + d))
            moved -= (event == rows.event[i - d]) & (channel < _channel(rows, i - d))
            is_unsure |= (event == rows.event[i + d]) & (channel == _channel(rows, i + d))
        shift[i] = 2 * moved + is_unsure
    for i in range(len(order)):
        order[i + (shift[i] >> 1)] = i
    stop = 0
    for i in range(len(order)):
        if shift[i] & 1 and i >= stop:
            start = i
            while start and rows.event[start - 1] == rows.event[i]:
                start -= 1
            stop = start
            while stop < len(order) and rows.event[stop] == rows.event[i]:
                order[stop], stop = stop, stop + 1
            _shell_sort(order, start, stop, rows)


@inlined
def _count_particles(rows: Array, particle: Array) -> int:
    """Distinct ids that are not negative."""
    if len(rows) == 1:
        return int(particle[rows[0]] >= 0)
    ids = np.sort(particle[rows])
    return int(ids[0] >= 0) + int(np.sum((ids[1:] != ids[:-1]) & (ids[1:] >= 0)))


@inlined
def _assign_blocks(rows: Signals, content: Array, lists: Lists, n_lists: int) -> tuple[int, int]:
    """Return the number of events, and of those that have one channel."""
    events, lone, later = 0, 0, n_lists - 1
    hashed = content[later]
    for j in range(n_lists - 1, -1, -1):
        first, last = lists.first_row[j], lists.last_row[j]
        is_last = (j == n_lists - 1) | (rows.event[last] != rows.event[lists.first_row[later]])
        is_first = (j == 0) | (rows.event[first] != rows.event[lists.last_row[max(j - 1, 0)]])
        # The hits enter the hash, since ids repeat from file to file; the file's name does not.
        hashed, later = mix(mix(np.uint64(rows.event_id[last])) + content[j]) if is_last else hashed, j
        lists.block[j] = (hashed >> np.uint64(32)) * np.uint64(N_BLOCKS) >> np.uint64(32)
        events, lone = events + is_last, lone + (is_first & is_last & (rows.segment[first] == rows.segment[last]))
    return events, lone


@kernel
def _join(
    order: Array, rows: Signals, rules: Rules, content: Array, out: tuple[Lists, Hits, Array]
) -> tuple[int, int, Totals]:
    """Return the numbers of lists and masked segments, too. ``content`` gets a hash of each list's event so far.

    Each row is taken for the last of its list, until another follows. That spares a branch for each list.
    """
    order, rows, content, (lists, hits, masked_segment) = borrowed((order, rows, content, out))
    event, _, module, segment, time, amplitude, particle = rows
    size, n, has_amplitude, has_truth = len(order), rules.segments_per_subunit, len(amplitude) > 0, len(particle) > 0
    n_lists = found = merged = weak = n_masks = masked = list_start = subunit_row = subunit_hit = 0
    pulse = strongest = head = order[0]
    total, joins, hashed = 0.0, False, np.uint64(0)
    for i in range(size):
        row, after = order[i], min(i + 1, size - 1)
        if not joins:
            pulse, strongest, total = row, row, amplitude[row] if has_amplitude else 0.0
        elif time[pulse] == -np.inf:
            masked += time[row] < np.inf
        else:
            merged += 1
            if has_amplitude:
                total, strongest = total + amplitude[row], row if amplitude[row] > amplitude[strongest] else strongest
        following, other_event = order[after], (event[after] ^ event[i]) | (i == after)
        other_list = other_event | (module[following] ^ module[row])  # the compiler would make branches of "or"
        in_event, in_list = other_event == 0, other_list == 0
        joins = other_list | (segment[following] ^ segment[row]) == 0
        if joins:
            joins = time[pulse] == -np.inf or time[following] - time[pulse] < rules.dead_time_ns
            if joins:
                continue
        if time[pulse] == -np.inf:
            masked_segment[n_masks] = segment[row]
            lists.n_masked[n_lists] += 1
            n_masks, masked = n_masks + 1, masked + 1
        elif time[pulse] < np.inf and total >= rules.threshold:
            hits.segment[found], hits.time_ns[found] = segment[row], time[pulse]
            hashed += np.float64(time[pulse]).view(np.uint64) * np.uint64(2 * segment[row] + 1) + np.uint64(
                segment[row]
            )
            if has_truth:
                hits.particle[found] = particle[strongest]
            found += 1
        else:
            weak += time[pulse] < np.inf
        if has_truth and not (in_list and segment[following] // n == segment[row] // n):
            entered = _count_particles(order[subunit_row : i + 1], particle)
            for h in range(subunit_hit, found):
                hits.subunit_particles[h] = entered
            lists.n_missed[n_lists] += entered == 1 and found == subunit_hit
            subunit_row, subunit_hit = i + 1, found
        lists.first_row[n_lists], lists.last_row[n_lists], lists.n_hits[n_lists] = head, row, found - list_start
        content[n_lists], hashed, ends = hashed, hashed * np.uint64(in_event), 1 - in_list
        n_lists, head, list_start = (
            n_lists + ends,
            head + ends * (following - head),
            list_start + ends * (found - list_start),
        )
    events, lone = _assign_blocks(rows, content, lists, n_lists)
    return n_lists, n_masks, Totals(found, merged, weak, masked, events, lone)


def build_lists(rows: Signals, rules: Rules) -> Built:
    """Sort each event, join its rows into pulses, keep those at or over threshold, and hash it to a block."""
    size, n_truth, n_masks = len(rows.event), len(rows.particle), len(rows.event) * rules.has_masks
    first_row, last_row, order = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int32)
    zeros = np.zeros(n_truth, np.int32), np.zeros(n_masks, np.int32)
    lists = Lists(first_row, last_row, np.empty(size, np.int32), np.empty(size, np.int16), *zeros)
    hits = Hits(np.empty(size, np.int16), np.empty(size), np.empty(n_truth, np.int64), np.empty(n_truth, np.int32))
    masked_segment = np.empty(n_masks, np.int16)
    _sort(rows, np.ones(size, np.int8), order)
    n_lists, n_masks, totals = _join(order, rows, rules, np.empty(size, np.uint64), (lists, hits, masked_segment))
    return Built(
        Lists(*(values[:n_lists] for values in lists)),
        Hits(*(values[: totals.hits] for values in hits)),
        masked_segment[:n_masks],
        totals,
    )

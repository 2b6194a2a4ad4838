"""The compiled loop that takes each sub-unit through the trials, under the state of its channels."""

from typing import Any, NamedTuple

import numpy as np

from cornerclip.analysis.counts.first_hits import Channels, FirstHits, Lists, Windows
from cornerclip.analysis.grid.places import DtBins, Places, dt_bin
from cornerclip.analysis.grid.tally import FIXED_POINT, HORIZON, Trials, dtype_of
from cornerclip.analysis.grid.trials import CHANNEL, HIT, SEGMENT, Group, Subunit, all_trials, touch
from cornerclip.common.borrowing import borrowed
from cornerclip.common.compiled import inlined, kernel
from cornerclip.common.records import add_to

Array = np.ndarray

_ROW = dtype_of(Trials, float)
_MEMO = np.dtype([("key", int), ("pairs", int), ("chance", int)])
"""What a remembered row belongs to, and what it adds to ``TrialsByDt``."""
_MEMOS = 2**13
_MOST_CHANNELS = 2**17
"""Whose state is kept at hand. With more, modules share the room."""
_NO_TRIGGER = 1 << 30


class Rules(NamedTuple):
    cut_ns: float
    windows: Windows
    window_ratio: float
    trigger_segments: int
    has_distant: bool
    """False for a sub-unit so small that the pair trials have no control; the link trials then stand in."""
    is_last: bool
    """The other views only give a correction's size, and need neither the late window nor the groups."""


class CorrectedSums(NamedTuple):
    """As in ``Tally``."""

    binned: Array
    by_group: Array
    by_dt: Array
    sectors: Array
    shapes: Array


@inlined
def _load_state(unit: Subunit, offset: int, lists: Lists, owner: int, mask_start: Array, channels: Channels) -> None:
    """Fill ``unit.channel``, from ``offset`` on, for the module of one list."""
    channel, neighbours, n, m = unit.channel, unit.neighbours, len(unit.neighbours), lists.module[owner]
    period, segments = min(lists.period[owner], len(channels.efficiency) - 1), channels.light.shape[1]
    for s in range(segments):
        declared = channels.declared[lists.declared_range[owner], m, s]
        channel[offset + s].efficiency = channels.efficiency[period, m, s] * (1.0 if np.isnan(declared) else declared)
    for h in range(lists.n_masked[owner] if len(mask_start) else 0):
        channel[offset + lists.masked_segment[mask_start[owner] + h]].efficiency = 0
    for first in range(0, segments, n):
        base, total, control = offset + first, 1e-300, 0.0
        for s in range(n):
            total += channels.light[m, first + s] * channel[base + s].efficiency
        for s in range(n):
            own = channel[base + s]
            own.weight, own.guarded, own.loss = (
                channels.light[m, first + s] * own.efficiency / total,
                own.efficiency > 0,
                0,
            )
            for column in range(neighbours.shape[1]):
                d = neighbours[s, column]
                if d >= 0:
                    own.guarded *= channel[base + d].efficiency > 0
                    own.loss += 1 - channel[base + d].efficiency
            own.control = own.weight * own.guarded
            control += own.control
        for s in range(n):
            channel[base + s].all_control = control


@inlined
def _fired_in_list(first: FirstHits, g: int) -> tuple[int, int]:
    """The segments, and their runs, of the list whose first group is g."""
    last, patches = g, 0
    while last < len(first.owner) and first.owner[last] == first.owner[g]:
        for h in range(first.start[last], first.start[last + 1]):
            patches += h == first.start[last] or first.segment[h - 1] != first.segment[h] - 1
        last += 1
    return first.start[last] - first.start[g], patches


@inlined
def _sort_noise(first: FirstHits, g: int) -> None:
    segment, time = first.noise_segment, first.noise_time_ns
    for h in range(first.noise_start[g] + 1, first.noise_start[g + 1]):
        while h > first.noise_start[g] and time[h] < time[h - 1]:
            time[h], time[h - 1], segment[h], segment[h - 1] = time[h - 1], time[h], segment[h - 1], segment[h]
            h -= 1


@inlined
def _noise_weights(first: FirstHits, g: int, unit: Subunit, size: int, rules: Rules) -> tuple[float, float]:
    """For pair and link trials: how much a bunch of noise hits outside the window stands for inside it.

    Inside, they would lead trials in full until the sub-unit's own hits come, and after that only where those leave
    room: on about three neighbourhoods for a pair trial, and on one neighbour for a link trial. Those hits include
    noise, so the room that the bunch's members take from each other by chance is given back.
    """
    (n, degree), k, windows = unit.neighbours.shape, first.start[g + 1] - first.start[g], rules.windows
    before, others = 0.0, -1
    for h in range(first.start[g], first.start[g + 1]):
        before += max(first.time_ns[h] - rules.cut_ns - windows.signal_start, 0) / k
    for a in range(size):
        is_apart = True
        for b in range(a):
            is_apart &= not touch(unit.neighbours, unit.hit[a].segment, unit.hit[b].segment)
        others += is_apart
    before, free, left = before / (windows.signal_stop - windows.signal_start), 1 - k / n, max(1 - others / n, 0.75)
    pair = (before + (1 - before) * free ** (3 * degree)) / left ** (3 * degree)
    return -rules.window_ratio * pair, -rules.window_ratio * (before + (1 - before) * free) / left


@inlined
def _store(row: Any, owner: int, module: int, places: Places, rules: Rules, out: CorrectedSums) -> None:
    """Add ``row`` to the sums of its list."""
    place = places.place[owner]
    across = (row.lone + 2 * row.pairs - row.chance) * place.sin_dphi
    row.tan_term, row.sin_term = across * place.tan_zenith, across * place.sin_zenith
    if rules.is_last and place.sector >= 0:
        sector = out.sectors[module, place.sector]
        sector.pairs += int(FIXED_POINT * row.pairs)
        sector.chance += int(FIXED_POINT * row.chance)
        sector.lone += int(FIXED_POINT * row.lone)
    add_to(out.binned[place.block, place.bin], row, FIXED_POINT)
    for kind in range(len(places.groups) if rules.is_last else 0):
        add_to(out.by_group[places.groups[kind, owner]], row, FIXED_POINT)


class _Scratch(NamedTuple):
    unit: Subunit
    rows: Array
    """The one in hand, and one of zeros."""
    memos: Array
    """Most sub-units have one hit or two, and the same case always gives the same row. So the latest are kept."""
    memo_rows: Array
    loaded: Array
    """By slot of ``Subunit.channel``: the module and state that it holds."""
    load_number: Array
    """By slot: tells what it holds now from all that any slot held before."""
    mask_start: Array


def _scratch(lists: Lists, channels: Channels, neighbours: Array) -> _Scratch:
    n, (modules, segments) = len(neighbours), channels.light.shape
    slots = min(modules, max(_MOST_CHANNELS // segments, 1))
    unit = Subunit(
        neighbours, np.empty(slots * segments, CHANNEL), np.empty(n, SEGMENT), np.empty(n, HIT), np.empty(n, int)
    )
    unit.segment["fired_at"], unit.segment["spoiled_at"], unit.segment["patch"] = np.inf, np.inf, -1
    memos = np.zeros(_MEMOS, _MEMO), np.empty(_MEMOS, _ROW)
    mask_start = np.cumsum(lists.n_masked) - lists.n_masked
    return _Scratch(unit, np.zeros(2, _ROW), *memos, np.full(slots, -1), np.zeros(slots, int), mask_start)


@inlined
def _case(first: FirstHits, g: int, channel_base: int, n: int, cut: float) -> tuple[int, float]:
    """A number for all that the trials ask of one or two hits: their channels, order and window. Also their |Δt|."""
    a, b = first.start[g], first.start[g + 1] - 1
    early, late = min(first.time_ns[a], first.time_ns[b]), max(first.time_ns[a], first.time_ns[b])
    window = (late > early) + (late > early + cut) + (late > early + HORIZON * cut)
    timing = 2 * window + (first.time_ns[a] > early)
    return ((channel_base + first.segment[a]) * 8 + timing) * n + first.segment[b], late - early


@kernel
def _count(
    first: FirstHits,
    lists: Lists,
    channels: Channels,
    places: Places,
    rules: Rules,
    bins: DtBins,
    scratch: _Scratch,
    out: CorrectedSums,
) -> None:
    first, lists, channels, places, bins, scratch, out = borrowed((first, lists, channels, places, bins, scratch, out))
    unit, rows, memos, memo_rows, loaded, load_number, mask_start = scratch
    row, n, slots, (modules, segments) = rows[0], len(unit.neighbours), len(loaded), channels.light.shape
    periods, spare, patches, loads = len(channels.efficiency), _NO_TRIGGER, 0, 0
    for g in range(len(first.owner)):
        owner, k = first.owner[g], first.start[g + 1] - first.start[g]
        m, block = lists.module[owner], places.place[owner].block
        slot = m if m < slots else m % slots
        if g == 0 or owner != first.owner[g - 1]:
            state = (lists.declared_range[owner] * periods + min(lists.period[owner], periods - 1)) * modules + m
            is_masked = len(mask_start) > 0 and lists.n_masked[owner] > 0
            if is_masked or loaded[slot] != state:
                _load_state(unit, slot * segments, lists, owner, mask_start, channels)
                loads += 1
                loaded[slot], load_number[slot] = -1 if is_masked else state, loads
            if rules.trigger_segments > 1:
                fired, patches = _fired_in_list(first, g)
                spare = fired - rules.trigger_segments
        base, key, dt = slot * segments + first.unit[g] * n, 0, 0.0
        if 0 < k <= 2 and spare >= 2 * (k - 1):  # so that the trigger has no say
            key, dt = _case(first, g, load_number[slot] * segments + first.unit[g] * n, n, rules.cut_ns)
        memo, by_dt = memos[key % _MEMOS], out.by_dt[block, dt_bin(dt, bins)]
        is_known = key > 0 and memo.key == key
        rows[0] = memo_rows[key % _MEMOS] if is_known else rows[1]
        if is_known and k == 2:
            by_dt.pairs += memo.pairs
            by_dt.chance += memo.chance
        is_new, h, stop = k > 0 and not is_known, first.noise_start[g], first.noise_start[g + 1]
        if is_new or h < stop:
            group, pairs, chance = Group(k, base, block, spare, 1.0, 1.0), by_dt.pairs, by_dt.chance
            for f in range(k):
                unit.hit[f].segment, unit.hit[f].time = (
                    first.segment[first.start[g] + f],
                    first.time_ns[first.start[g] + f],
                )
            _sort_noise(first, g)
        # The sub-unit's own hits, and then each bunch of its noise hits.
        while is_new or h < stop:
            if not is_new:
                size = 0
                while size == 0 or (
                    h < stop and size < n and first.noise_time_ns[h] - unit.hit[size - 1].time <= rules.cut_ns
                ):
                    unit.hit[size].segment, unit.hit[size].time = first.noise_segment[h], first.noise_time_ns[h]
                    size, h = size + 1, h + 1
                group = Group(size, base, block, spare + size, *_noise_weights(first, g, unit, size, rules))
            before = row.lone if rules.has_distant else row.unlinked
            all_trials(unit, group, rules.cut_ns, rules.is_last, row, bins, out.by_dt, out.shapes)
            if not rules.has_distant:
                row.pairs, row.lone, row.chance = row.links, row.unlinked, row.link_chance
                row.lone_squared, row.chance_squared = row.unlinked, row.link_chance
            row.subunits += group.weight if (is_new and row.links + row.unlinked > 0) or k == 0 else 0.0
            row.singles += group.weight if group.k == 1 and (is_new or k == 0) else 0.0
            row.noise += 0.0 if is_new else before - row.lone
            if is_new and key > 0:
                memo.key, memo.pairs, memo.chance = key, by_dt.pairs - pairs, by_dt.chance - chance
                memo_rows[key % _MEMOS] = row
            is_new = False
        # These two set the mix of directions, and a trigger on segments favours the directions that clip much.
        if rules.trigger_segments > 2 and patches + (k == 0) < rules.trigger_segments:
            row.subunits = row.singles = 0
        _store(row, owner, m, places, rules, out)


def count_corrected(
    first: FirstHits,
    lists: Lists,
    channels: Channels,
    places: Places,
    neighbours: Array,
    rules: Rules,
    bins: DtBins,
    out: CorrectedSums,
) -> None:
    _count(first, lists, channels, places, rules, bins, _scratch(lists, channels, neighbours), out)

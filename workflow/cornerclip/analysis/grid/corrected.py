"""The compiled loop that takes each sub-unit through the trials, under the state of its channels."""

from typing import Any, NamedTuple

import numpy as np

from cornerclip.analysis.counts.first_hits import Channels, FirstHits, Lists, Windows
from cornerclip.analysis.grid.places import DtBins, Places
from cornerclip.analysis.grid.tally import FIXED_POINT, Trials, dtype_of
from cornerclip.analysis.grid.trials import CHANNEL, HIT, SEGMENT, Group, Subunit, all_trials, touch
from cornerclip.common.borrowing import borrowed
from cornerclip.common.compiled import inlined, kernel

Array = np.ndarray

_WIDTH = len(Trials._fields)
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


class CorrectedSums(NamedTuple):
    """As in ``Tally``. The first two have the fields of ``Trials`` along their last axis."""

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
def _store(row: Any, values: Array, whole: Array, owner: int, module: int, places: Places, out: CorrectedSums) -> None:
    """Add ``row``, whose fields are ``values``, to the sums of its list, and clear it."""
    place = places.place[owner]
    across = (row.lone + 2 * row.pairs - row.chance) * place.sin_dphi
    row.tan_term, row.sin_term = across * place.tan_zenith, across * place.sin_zenith
    if place.sector >= 0:
        sector = out.sectors[module, place.sector]
        sector.pairs += int(FIXED_POINT * row.pairs)
        sector.chance += int(FIXED_POINT * row.chance)
        sector.lone += int(FIXED_POINT * row.lone)
    for field in range(_WIDTH):
        whole[field], values[field] = np.int64(np.rint(FIXED_POINT * values[field])), 0
    for field in range(_WIDTH):
        out.binned[place.block, place.bin, field] += whole[field]
    for kind in range(len(places.groups)):
        for field in range(_WIDTH):
            out.by_group[places.groups[kind, owner], field] += whole[field]


class _Scratch(NamedTuple):
    unit: Subunit
    row: Array
    values: Array
    """The fields of ``row``, as floats; ``whole`` takes them in fixed point."""
    whole: Array
    alone: Array
    """A lone hit always gives the same row, so each channel's is worked out once for each state."""
    is_known: Array
    loaded: Array
    """By slot of ``Subunit.channel``: the module and state that it holds."""
    mask_start: Array


def _scratch(lists: Lists, channels: Channels, neighbours: Array) -> _Scratch:
    n, (modules, segments) = len(neighbours), channels.light.shape
    slots, row = min(modules, max(_MOST_CHANNELS // segments, 1)), np.zeros(1, dtype_of(Trials, float))
    unit = Subunit(
        neighbours, np.empty(slots * segments, CHANNEL), np.empty(n, SEGMENT), np.empty(n, HIT), np.empty(n, int)
    )
    unit.segment["fired_at"], unit.segment["spoiled_at"], unit.segment["patch"] = np.inf, np.inf, -1
    alone, is_known = np.empty((slots * segments, _WIDTH)), np.zeros(slots * segments, bool)
    mask_start = np.cumsum(lists.n_masked) - lists.n_masked
    return _Scratch(unit, row, row.view(float), np.zeros(_WIDTH, int), alone, is_known, np.full(slots, -1), mask_start)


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
    unit, rows, values, whole, alone, is_known, loaded, mask_start = scratch
    row, n, slots, (modules, segments) = rows[0], len(unit.neighbours), len(loaded), channels.light.shape
    periods, spare = len(channels.efficiency), _NO_TRIGGER
    for g in range(len(first.owner)):
        owner, k = first.owner[g], first.start[g + 1] - first.start[g]
        m, block = lists.module[owner], places.place[owner].block
        slot = m if m < slots else m % slots
        if g == 0 or owner != first.owner[g - 1]:
            state = (lists.declared_range[owner] * periods + min(lists.period[owner], periods - 1)) * modules + m
            is_masked = len(mask_start) > 0 and lists.n_masked[owner] > 0
            if is_masked or loaded[slot] != state:
                _load_state(unit, slot * segments, lists, owner, mask_start, channels)
                loaded[slot], is_known[slot * segments : (slot + 1) * segments] = -1 if is_masked else state, False
            if rules.trigger_segments > 1:
                last = g
                while last < len(first.owner) and first.owner[last] == owner:
                    last += 1
                spare = first.start[last] - first.start[g] - rules.trigger_segments
        base = slot * segments + first.unit[g] * n
        key = base + first.segment[first.start[g]] if k == 1 and spare >= 0 else -1
        is_new = k > 0 and (key < 0 or not is_known[key])
        h, stop, group = first.noise_start[g], first.noise_start[g + 1], Group(k, base, block, spare, 1.0, 1.0)
        for f in range(k if is_new else 0):
            unit.hit[f].segment, unit.hit[f].time = first.segment[first.start[g] + f], first.time_ns[first.start[g] + f]
        if k == 1 and not is_new:
            for field in range(_WIDTH):
                values[field] = alone[key, field]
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
            all_trials(unit, group, rules.cut_ns, row, bins, out.by_dt, out.shapes)
            if not rules.has_distant:
                row.pairs, row.lone, row.chance = row.links, row.unlinked, row.link_chance
                row.lone_squared, row.chance_squared = row.unlinked, row.link_chance
            row.subunits += group.weight if (is_new and row.links + row.unlinked > 0) or k == 0 else 0.0
            row.singles += group.weight if group.k == 1 and (is_new or k == 0) else 0.0
            row.noise += 0.0 if is_new else before - row.lone
            if is_new and key >= 0:
                for field in range(_WIDTH):
                    alone[key, field] = values[field]
                is_known[key] = True
            is_new = False
        _store(row, values, whole, owner, m, places, out)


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

"""The compiled loop that takes each sub-unit through the trials, under the state of its channels."""

from typing import Any, NamedTuple

import numpy as np

from cornerclip.analysis.coincidences import LONE, MOST_HITS, count_coincidences, note_lone_hits
from cornerclip.analysis.corrected.trials import CHANCE, HIT, PAIRS, SEGMENT, Group, Subunit, all_trials, touch
from cornerclip.analysis.first_hits import FOUND, Channels, Lists, Windows, first_hits, noise_hits, span_at
from cornerclip.analysis.old_by_dt import ByDt, add_by_dt, settle, waiting
from cornerclip.analysis.old_by_row import MEMOS, ByRow, add_row, put_down, settle_rows
from cornerclip.analysis.old_channels import Slots, slot_of
from cornerclip.analysis.old_places import Places
from cornerclip.analysis.sums import HORIZON, Coincidences
from cornerclip.geometry import Geometry
from cornerclip.system.borrowing import borrowed
from cornerclip.system.compiled import called, inlined, kernel

Array = np.ndarray

_MEMO = np.dtype([("key", int), ("pairs", int), ("chance", int)])
"""What a remembered row belongs to, and what it adds to ``TrialsByDt``."""
_NO_TRIGGER = 1 << 30


class Rules(NamedTuple):
    cut_ns: float
    windows: Windows
    window_ratio: float
    trigger_segments: int
    has_distant: bool
    """False for a sub-unit so small that the pair trials have no control; the link trials then stand in."""
    is_last: bool
    """The other views only give a correction's size, and need only the sums by block and angular bin."""


class CorrectedSums(NamedTuple):
    by_row: ByRow
    by_dt: ByDt
    shapes: Array
    coincidences: Coincidences


class Scratch(NamedTuple):
    unit: Subunit
    slots: Slots
    adjacent: Array
    lone: Array
    memos: Array
    """Most sub-units have one hit or two, and the same case always gives the same row. So the latest are kept."""

    @classmethod
    def of(cls, geometry: Geometry, modules: int) -> "Scratch":
        slots, n = Slots.of(modules, geometry.segments), geometry.n
        unit = Subunit(geometry.neighbours, slots.channel, np.empty(n, SEGMENT), np.empty(n + 1, HIT), np.empty(n, int))
        unit.segment["fired_at"], unit.segment["spoiled_at"], unit.segment["patch"] = np.inf, np.inf, -1
        return cls(unit, slots, geometry.adjacent, np.empty(MOST_HITS, LONE), np.zeros(MEMOS, _MEMO))


@called
def _fired_in_list(
    lists: Lists, start: int, end: int, offset: int, delays: Array, windows: Windows, n: int, found: Array
) -> tuple[int, int]:
    """The segments with a first hit, and their runs."""
    fired = patches = 0
    while start < end:
        span = span_at(lists, start, end, n)
        for f in range(first_hits(lists, span, delays, offset, windows, found)):
            fired, patches = fired + 1, patches + (f == 0 or found[f - 1].segment != found[f].segment - 1)
        start = span.stop
    return fired, patches


@inlined
def _trials(unit: Subunit, group: Group, found: Array, rules: Rules, row: Any, by_dt: ByDt, shapes: Array) -> None:
    all_trials(unit, group, found, rules.cut_ns, rules.is_last, row, by_dt, shapes)
    if not rules.has_distant:
        row.successes, row.failures, row.accidentals = row.link_successes, row.link_failures, row.link_accidentals
        row.failures_squared, row.accidentals_squared = row.link_failures, row.link_accidentals


@inlined
def _noise_weights(unit: Subunit, bunch: Array, size: int, k: int, before: float, rules: Rules) -> tuple[float, float]:
    """For pair and link trials: how much a bunch of noise hits outside the window stands for inside it.

    Inside, they would lead trials in full until the sub-unit's own hits come, and after that only where those leave
    room: on about three neighbourhoods for a pair trial, and on one neighbour for a link trial. Those hits include
    noise, so the room that the bunch's members take from each other by chance is given back.
    """
    (n, degree), others = unit.neighbours.shape, -1
    for a in range(size):
        is_apart = True
        for b in range(a):
            is_apart &= not touch(unit.neighbours, bunch[a].segment, bunch[b].segment)
        others += is_apart
    free, left = 1 - k / n, max(1 - others / n, 0.75)
    pair = (before + (1 - before) * free ** (3 * degree)) / left ** (3 * degree)
    return -rules.window_ratio * pair, -rules.window_ratio * (before + (1 - before) * free) / left


@inlined
def _share_before(found: Array, k: int, rules: Rules) -> float:
    """Of the signal window: how much lies more than the cut before a first hit, on average."""
    before = 0.0
    for f in range(k):
        before += max(found[f].time - rules.cut_ns - rules.windows.signal_start, 0) / k
    return before / (rules.windows.signal_stop - rules.windows.signal_start)


@called
def _noise_trials(
    unit: Subunit, own: Group, noise: Array, before: float, rules: Rules, row: Any, by_dt: ByDt, shapes: Array
) -> None:
    """Bunch by bunch. ``own`` is the group of the sub-unit's first hits."""
    for h in range(1, len(noise)):
        segment, time = noise[h].segment, noise[h].time
        while h and time < noise[h - 1].time:
            noise[h], h = noise[h - 1], h - 1
        noise[h].segment, noise[h].time = segment, time
    start = 0
    while start < len(noise):
        bunch, size = noise[start:], 1
        while size < min(len(bunch), len(unit.neighbours)) and bunch[size].time - bunch[size - 1].time <= rules.cut_ns:
            size += 1
        weights = _noise_weights(unit, bunch, size, own.k, before, rules)
        _trials(unit, Group(size, own.base, own.block, own.spare + size, *weights), bunch, rules, row, by_dt, shapes)
        row.subunits += weights[0] * (own.k == 0)
        row.singles += weights[0] * (own.k == 0 and size == 1)
        start += size
    row.noise_failures = -row.failures


@inlined
def _case(found: Array, k: int, channel_base: int, n: int, cut: float) -> tuple[int, float]:
    """A number for all that the trials ask of one or two hits: their channels, order and window. Also their |Δt|."""
    a, b = found[0], found[k - 1]
    early, late = min(a.time, b.time), max(a.time, b.time)
    window = (late > early) + (late > early + cut) + (late > early + HORIZON * cut)
    return ((channel_base + a.segment) * 8 + 2 * window + (a.time > early)) * n + b.segment, late - early


@inlined
def _own_row(
    found: Array,
    group: Group,
    key: int,
    dt: float,
    counts_for_mix: bool,
    places: Places,
    rules: Rules,
    scratch: Scratch,
    out: CorrectedSums,
) -> int:
    """The number of the row of a sub-unit's first hits. ``key`` is zero for a case that is not worth remembering."""
    memo, row = scratch.memos[key % MEMOS], out.by_row.exact[0]
    if key and memo.key == key:
        if group.k == 2:
            add_by_dt(out.by_dt, PAIRS, group.block, dt, memo.pairs)
            add_by_dt(out.by_dt, CHANCE, group.block, dt, memo.chance)
        return key % MEMOS
    if key:
        settle(out.by_dt)
        settle_rows(out.by_row, places)  # some may wait for the memo that gives way
    _trials(scratch.unit, group, found, rules, row, out.by_dt, out.shapes)
    row.subunits, row.singles = row.link_successes + row.link_failures > 0, group.k == 1
    if key:
        memo.key, memo.pairs, memo.chance = key, waiting(out.by_dt, PAIRS), waiting(out.by_dt, CHANCE)
    return put_down(out.by_row, key % MEMOS if key else -1, counts_for_mix)


@kernel
def _count(
    lists: Lists,
    channels: Channels,
    places: Places,
    rules: Rules,
    scratch: Scratch,
    found: Array,
    prompt: Array,
    out: CorrectedSums,
) -> int:
    lists, channels, places, scratch, found, prompt, out = borrowed(
        (lists, channels, places, scratch, found, prompt, out)
    )
    unit, delays, windows, segments = scratch.unit, scratch.slots.delay_ns, rules.windows, channels.light.shape[1]
    n, start, masks, listed = len(unit.neighbours), 0, 0, 0
    for owner in range(len(lists.n_hits)):
        end, masked = start + lists.n_hits[owner], lists.n_masked[owner] if len(lists.n_masked) else 0
        slot = slot_of(lists, owner, masks, masked, channels, unit.neighbours, scratch.slots)
        offset, masks, spare, lacking, fired, lone = slot * segments, masks + masked, _NO_TRIGGER, 0, 0, 0
        if rules.trigger_segments > 1:
            in_list, patches = _fired_in_list(lists, start, end, offset, delays, windows, n, found)
            spare = in_list - rules.trigger_segments
            # A trigger on segments favours the directions that clip much, so their mix needs as many patches.
            lacking = rules.trigger_segments - patches if rules.trigger_segments > 2 else 0
        while start < end:
            span = span_at(lists, start, end, n)
            k = first_hits(lists, span, delays, offset, windows, found)
            group, fired = Group(k, offset + span.base, places.place[owner].block, spare, 1.0, 1.0), fired + k
            if k:
                key, dt = _case(found, k, scratch.slots.version[slot] * segments + span.base, n, rules.cut_ns)
                key *= k <= 2 and spare >= 2 * (k - 1) and lacking <= 0  # so that the trigger has no say
                number = _own_row(found, group, key, dt, lacking <= 0, places, rules, scratch, out)
                add_row(out.by_row, number, owner, places)
                if k == 2:
                    prompt[listed] = (span.base + found[0].segment) * n + found[1].segment
                    listed += dt <= rules.cut_ns
                if rules.is_last and fired <= MOST_HITS:
                    lone = note_lone_hits(found, k, span.unit, scratch.adjacent, scratch.lone, lone)
            if k < span.stop - start:
                before = _share_before(found, k, rules)
                count = noise_hits(lists, span, delays, offset, windows, found)
                if count:
                    _noise_trials(unit, group, found[:count], before, rules, out.by_row.exact[0], out.by_dt, out.shapes)
                    add_row(out.by_row, put_down(out.by_row, -1, lacking <= (k == 0)), owner, places)
            start = span.stop
        if fired <= MOST_HITS:
            count_coincidences(scratch.lone, lone, n, rules.cut_ns, out.coincidences)
    settle(out.by_dt)
    settle_rows(out.by_row, places)
    return listed


def count_corrected(
    lists: Lists, channels: Channels, places: Places, rules: Rules, scratch: Scratch, out: CorrectedSums
) -> Array:
    """Return the keys of ``GridSums.prompt``. ``scratch`` may serve again for the same ``channels`` and ``rules``."""
    found, prompt = np.empty(lists.n_hits.max(initial=0), FOUND), np.empty(len(lists.segment) // 2 + 1, np.int64)
    return prompt[: _count(lists, channels, places, rules, scratch, found, prompt, out)]

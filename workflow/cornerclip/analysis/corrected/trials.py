"""The trials of the corrected estimator in one sub-unit. The method page of the manual derives them.

A trial starts at a segment's first hit, the leader, and asks whether a neighbour that had not fired does so within
the cut. Distant segments answer the same question, and so give the chance of that by accident.
"""

from typing import Any, NamedTuple

import numpy as np

from cornerclip.analysis.old_by_dt import ByDt, add_by_dt
from cornerclip.analysis.sums import FIXED_POINT, HORIZON, MAX_CLUSTER
from cornerclip.system.compiled import called, inlined

Array = np.ndarray

PAIRS, CHANCE = range(2)
"""The fields of ``TrialsByDt``."""
_MOST_GONE = 0.5
"""A hit leads a link trial only while this share of its sub-unit has not fired, so that a control is left."""

CHANNEL = np.dtype([(name, float) for name in ("efficiency", "weight", "control", "all_control", "loss", "guarded")])
"""``weight`` is its share of its sub-unit's hits. ``guarded`` is one if it and all its neighbours are live, and
``control`` is then its weight. ``loss`` is the summed inefficiency of its neighbours."""
SEGMENT = np.dtype([("fired_at", float), ("spoiled_at", float), ("hit", int), ("patch", int)])
"""A segment is spoiled as a control once it or a neighbour has fired. ``patch`` last covered or bordered on it."""
HIT = np.dtype(
    [("segment", int), ("time", float), ("unspoiled", float), ("share", float), ("tie", int), ("patch", int)]
)
"""``unspoiled`` is the control weight that is left after it, and ``tie`` the first hit with its time. ``share`` is how
much it counts as an accident for the leader in hand."""


class Subunit(NamedTuple):
    """The arrays that all trials work on."""

    neighbours: Array
    channel: Array
    segment: Array
    hit: Array
    """In order of time, and then one that never comes."""
    members: Array
    """Of the patch in hand, as places in ``hit``."""


class Group(NamedTuple):
    """The first hits in hand: those of a sub-unit, or noise hits that stand in for its noise."""

    k: int
    base: int
    """Of its sub-unit in ``Subunit.channel``."""
    block: int
    spare: int
    """Segments fired in the module, with these, beyond what the trigger needs."""
    weight: float
    """One, or for noise negative; ``link_weight`` likewise."""
    link_weight: float


class Window(NamedTuple):
    """The time within the cut after a leader, or the late one after that."""

    closes: float
    first: int
    stop: int
    """Of its hits."""
    accidents: float
    """Distant segments that fired alone in it; ``squares`` is the same of their squared shares."""
    squares: float


@inlined
def enter(unit: Subunit, group: Group, found: Array) -> None:
    """Put the hits in order, and mark what they fire and spoil."""
    segment, hit, neighbours = unit.segment, unit.hit, unit.neighbours
    for f in range(group.k):
        earlier = tied = 0
        for other in range(group.k):
            earlier += found[other].time < found[f].time
            tied += (found[other].time == found[f].time) & (other < f)
        own = hit[earlier + tied]
        own.segment, own.time, own.tie, own.patch = found[f].segment, found[f].time, earlier, -1
    hit[group.k].time, unspoiled = np.inf, unit.channel[group.base].all_control
    for f in range(group.k):
        s, time = hit[f].segment, hit[f].time
        segment[s].fired_at, segment[s].hit = time, f
        for column in range(-1, neighbours.shape[1]):
            d = neighbours[s, column] if column >= 0 else s
            if d < 0:
                break
            unspoiled -= unit.channel[group.base + d].control * (segment[d].spoiled_at == np.inf)
            segment[d].spoiled_at = min(segment[d].spoiled_at, time)
        hit[f].unspoiled = unspoiled


@inlined
def leave(unit: Subunit, group: Group) -> None:
    for f in range(group.k):
        s = unit.hit[f].segment
        unit.segment[s].fired_at = unit.segment[s].spoiled_at = np.inf
        unit.segment[s].patch = -1
        for column in range(unit.neighbours.shape[1]):
            d = unit.neighbours[s, column]
            if d < 0:
                break
            unit.segment[d].spoiled_at, unit.segment[d].patch = np.inf, -1


@inlined
def _share(time: float, leader: float) -> float:
    """How much a hit counts in a window. On the leader's own tick either could have been first, so half."""
    return 0.5 if time == leader else 1.0


@inlined
def _window(unit: Subunit, group: Group, a: int, first: int, closes: float) -> Window:
    neighbours, hit, stop, accidents, squares = unit.neighbours, unit.hit, first, 0.0, 0.0
    while hit[stop].time <= closes:
        s, share = hit[stop].segment, 0.0
        if stop != a:
            share = _share(hit[stop].time, hit[a].time) * unit.channel[group.base + s].guarded
            for column in range(neighbours.shape[1]):
                if neighbours[s, column] < 0:
                    break
                share *= unit.segment[neighbours[s, column]].fired_at > closes
        hit[stop].share, accidents, squares, stop = share, accidents + share, squares + share * share, stop + 1
    return Window(closes, first, stop, accidents, squares)


@inlined
def pair_trials(
    unit: Subunit, group: Group, a: int, window: Window, opens: float, late: bool, row: Any, by_dt: ByDt
) -> None:
    """Trials in which nothing else around the two segments fires, so that only singles and pairs take part."""
    neighbours, segment, hit, channel, base = unit.neighbours, unit.segment, unit.hit, unit.channel, group.base
    i, start, closes, accidents = hit[a].segment, hit[a].time, window.closes, window.accidents
    beside, exposed = 0, 0.0
    for column in range(neighbours.shape[1]):
        if neighbours[i, column] < 0:
            break
        beside += segment[neighbours[i, column]].fired_at <= closes
    for column in range(neighbours.shape[1] if beside <= 1 else 0):
        j = neighbours[i, column]
        if j < 0 or not channel[base + j].guarded:
            continue
        when, quiet, is_clear = segment[j].fired_at, hit[window.stop - 1].unspoiled, True
        for outer in range(neighbours.shape[1]):
            d = neighbours[j, outer]
            if d < 0:
                break
            is_clear &= (d == i) | (segment[d].fired_at > closes)
            quiet -= channel[base + d].control * (segment[d].spoiled_at > closes)
        # The module must have triggered whatever the neighbour and the control did.
        spare = group.spare - (when < np.inf)
        if not is_clear or when < start or (late and when <= opens) or (beside and when > closes) or spare < 0:
            continue
        if spare == 0:
            for f in range(group.k):
                if segment[hit[f].segment].spoiled_at > closes and not touch(neighbours, j, hit[f].segment):
                    quiet -= channel[base + hit[f].segment].control
        quiet, partner = max(quiet, 0.0), channel[base + j]
        if when <= closes:
            success = group.weight * quiet * _share(when, start)
            add_by_dt(by_dt, PAIRS, group.block, when - start, round(FIXED_POINT * success))
            row.successes += 0.0 if late else success
            continue
        lone, exposure = group.weight * quiet * partner.efficiency, partner.weight if spare else 0.0
        exposed, twice = exposed + exposure, 0.0
        if accidents**2 > window.squares:
            twice = group.weight * exposure**2 * (accidents**2 - window.squares) / (quiet + partner.weight)
        if late:
            row.late_failures, row.late_second_order = row.late_failures + lone, row.late_second_order + twice
        else:
            row.failures, row.lost_hits = row.failures + lone, row.lost_hits + lone * channel[base + i].loss
            row.failures_squared += lone * group.weight * quiet
            if accidents:
                row.accidentals, row.accidentals_second_order = (
                    row.accidentals + group.weight * exposure * accidents,
                    row.accidentals_second_order + twice,
                )
                row.accidentals_squared += group.weight**2 * exposure * accidents * (quiet + 2 * exposure)
    for f in range(window.first, window.stop if accidents * exposed else 0):
        amount = round(FIXED_POINT * group.weight * exposed * hit[f].share)
        add_by_dt(by_dt, CHANCE, group.block, hit[f].time - start, amount)


@inlined
def touch(neighbours: Array, a: int, b: int) -> bool:
    found = False
    for column in range(neighbours.shape[1]):
        found |= neighbours[a, column] == b
    return found


@inlined
def grow_patch(unit: Subunit, group: Group, seed: int, cut: float) -> tuple[int, int, float]:
    """Gather the hits that touch, within the cut. Return how many, their boundaries, and the weight they cover."""
    neighbours, segment, hit, members = unit.neighbours, unit.segment, unit.hit, unit.members
    members[0], hit[seed].patch = seed, seed
    size, done, ends, covered = 1, 0, 0, 0.0
    while done < size:
        s, time, done = hit[members[done]].segment, hit[members[done]].time, done + 1
        for column in range(-1, neighbours.shape[1]):
            d = neighbours[s, column] if column >= 0 else s
            if d < 0:
                break
            if segment[d].patch != seed:
                segment[d].patch, covered = seed, covered + unit.channel[group.base + d].weight
            if column >= 0 and max(segment[d].fired_at, time) <= min(segment[d].fired_at, time) + cut:
                ends += 1
                if hit[segment[d].hit].patch < 0:
                    members[size], hit[segment[d].hit].patch, size = segment[d].hit, seed, size + 1
    return size, ends // 2, covered


@inlined
def link_trials(unit: Subunit, group: Group, a: int, window: Window, size: int, covered: float, row: Any) -> bool:
    """Trials that take clusters of any width. The control is what the leader's patch neither covers nor touches.

    Return whether all other hits come later than the cut.
    """
    neighbours, segment, hit, channel = unit.neighbours, unit.segment, unit.hit, unit.channel
    i, start, patch = hit[a].segment, hit[a].time, hit[a].patch
    gone = fired = accidents = 0.0
    for f in range(window.stop):
        time, is_control = hit[f].time, segment[hit[f].segment].patch != patch
        weight = channel[group.base + hit[f].segment].weight * is_control
        gone, fired = gone + weight * (time < start), fired + weight * (start <= time)
        accidents += _share(time, start) * (is_control & (start <= time))
    at_risk = 1 - covered - gone
    # A large patch that leaves no control is a saturated sub-unit, and says nothing.
    if gone > _MOST_GONE or (at_risk < 1e-9 and size > 3):
        return False
    for column in range(neighbours.shape[1]):
        j = neighbours[i, column]
        if j < 0 or not channel[group.base + j].efficiency or segment[j].fired_at < start:
            continue
        when, partner = segment[j].fired_at, channel[group.base + j]
        spare = group.spare + 1 - size - (when < np.inf and hit[segment[j].hit].patch != patch)
        has_control = at_risk > 1e-9 and spare > 0
        quiet = group.link_weight * (1 - fired / at_risk if has_control else 1.0) * (spare >= 0)
        if when <= window.closes:
            row.link_successes += quiet * _share(when, start)
        else:
            row.link_failures += quiet * partner.efficiency
            row.link_accidentals += group.link_weight * partner.weight * accidents / at_risk if has_control else 0.0
    return gone + fired == 0


@called
def all_trials(
    unit: Subunit, group: Group, found: Array, cut: float, with_late: bool, row: Any, by_dt: ByDt, shapes: Array
) -> None:
    """Add the trials of ``found[: group.k]`` to ``row``."""
    enter(unit, group, found)
    for seed in range(group.k):
        if unit.hit[seed].patch < 0:
            size, boundaries, covered = grow_patch(unit, group, seed, cut)
            is_alone = True
            for member in range(size):
                a = unit.members[member]
                start = unit.hit[a].time
                prompt = _window(unit, group, a, unit.hit[a].tie, start + cut)
                is_alone &= link_trials(unit, group, a, prompt, size, covered, row)
                if unit.channel[group.base + unit.hit[a].segment].guarded:
                    pair_trials(unit, group, a, prompt, start, False, row, by_dt)
                    if with_late:
                        late = _window(unit, group, a, prompt.stop, start + HORIZON * cut)
                        pair_trials(unit, group, a, late, prompt.closes, True, row, by_dt)
            if is_alone and size > 2 and group.spare + 1 >= size:
                shape, weight = shapes[group.block, min(size, MAX_CLUSTER) - 1], round(FIXED_POINT * group.link_weight)
                shape.clusters += weight
                shape.segments += weight * size
                shape.boundaries += weight * boundaries
    leave(unit, group)

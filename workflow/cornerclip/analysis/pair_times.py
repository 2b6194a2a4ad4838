"""The first pass's histograms of the time difference Δt between two hits of a sub-unit.

They are filled on the fixed fine grid of ``time_bins.py``, with a row for pairs that do not touch and one for
neighbours. The cut is chosen from them, and the channels' delays are found from the neighbours' signed Δt.
"""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.counting_rules import Pairs
from cornerclip.analysis.counts import MOST_SPARSE_HITS
from cornerclip.analysis.first_hits import HitGroups, sort_by_time
from cornerclip.analysis.time_bins import BINS_PER_DECADE, FINE_EDGES, ON_TICK
from cornerclip.geometry import Geometry
from cornerclip.hits import TOLERANCE_NS
from cornerclip.system.compiled import kernel

SATURATED_SHARE = 0.6
"""A sub-unit with more of its segments fired is saturated. A choice: nearly all its hits then touch each other."""
MOST_PAIRS = 300
"""A sub-unit with more pairs gives an even selection of about so many, since their number grows with the square."""

_DENSE_GROUPS_AT_ONCE = 2000
"""Their pairs take about 10 MB."""
_DECADES = tuple((10.0**power, 10.0 ** (2 - power)) for power in range(-2, 7))
"""For each decade of ``FINE_EDGES`` but the first: its start, and the factor that brings its numbers to 100 … 1000."""


class NeighbourPairs(NamedTuple):
    """Pairs of first hits on neighbouring segments."""

    group: np.ndarray
    """The sub-unit, as a place in ``HitGroups``."""
    lower: np.ndarray
    upper: np.ndarray
    """The two segments."""
    dt_ns: np.ndarray
    """The time of the upper segment minus that of the lower one."""


class FirstHitPairs(NamedTuple):
    """What the first pass keeps of the pairs of first hits."""

    by_dt: np.ndarray
    """Pairs that do not touch, and neighbours, by |Δt|."""
    saturated_by_dt: np.ndarray
    """The same for the earliest hits of the saturated sub-units, which ``by_dt`` leaves out."""
    sparse_far_by_dt: np.ndarray
    """The first row of ``by_dt``, for the sub-units with at most ``MOST_SPARSE_HITS`` alone."""
    neighbours: NeighbourPairs
    """The neighbours of those sparse sub-units, one by one."""


def count_two_segment_pairs(pairs: Pairs, geometry: Geometry) -> tuple[np.ndarray, int]:
    """Histogram the paper's pairs. Also count those whose |Δt| is not a whole number of clock periods."""
    histogram = np.zeros((2, len(FINE_EDGES)), np.int64)
    off_clock = _fill_by_dt(pairs.dt_ns, pairs.are_neighbours.view(np.uint8), geometry, histogram)
    return histogram, off_clock


def count_first_hit_pairs(first_hits: HitGroups, geometry: Geometry) -> FirstHitPairs:
    """Histogram the pairs of first hits. Unlike the paper's pairs, a dense detector still has many of them.

    The hits of each group must be sorted by segment.
    """
    k = first_hits.sizes
    most_hits = _most_unsaturated_hits(geometry)
    sparse_groups = np.flatnonzero((k >= 2) & (k <= most_sparse_hits(geometry)))
    sparse = _list_pairs(first_hits, sparse_groups, MOST_SPARSE_HITS, geometry)

    by_dt = np.zeros((2, len(FINE_EDGES)), np.int64)
    _fill_by_dt(sparse.dt_ns, sparse.touch, geometry, by_dt)
    sparse_far_by_dt = by_dt[0].copy()
    _fill_dense(first_hits, np.flatnonzero((k > most_sparse_hits(geometry)) & (k <= most_hits)), geometry, by_dt)

    saturated_by_dt = np.zeros_like(by_dt)
    earliest = _earliest_hits(first_hits, np.flatnonzero(k > most_hits), most_hits)
    _fill_dense(earliest, np.flatnonzero(earliest.sizes > 1), geometry, saturated_by_dt)

    chosen = np.flatnonzero(sparse.touch.view(bool))
    neighbours = NeighbourPairs(sparse.group[chosen], sparse.lower[chosen], sparse.upper[chosen], sparse.dt_ns[chosen])
    return FirstHitPairs(by_dt, saturated_by_dt, sparse_far_by_dt, neighbours)


def count_leading_pairs(first_hits: HitGroups, geometry: Geometry) -> np.ndarray:
    """Histogram the two earliest hits of each sub-unit that has more than two.

    Where a second particle falls does not depend on how long it took. So these pairs have a flat plateau even in a
    dense beam, whose centre fills first and gives all other pairs a false tail.
    """
    groups = np.flatnonzero(first_hits.sizes > 2)
    dt_ns = np.empty(len(groups))
    touch = np.empty(len(groups), np.uint8)
    _pair_earliest(first_hits, groups, geometry.adjacent, dt_ns, touch)
    histogram = np.zeros((2, len(FINE_EDGES)), np.int64)
    _fill_by_dt(dt_ns, touch, geometry, histogram)
    return histogram


def most_sparse_hits(geometry: Geometry) -> int:
    """The most first hits with which a sub-unit counts as sparse."""
    return min(MOST_SPARSE_HITS, _most_unsaturated_hits(geometry))


def _most_unsaturated_hits(geometry: Geometry) -> int:
    return max(int(geometry.n * SATURATED_SHARE + 1e-9), 3)


class _PairList(NamedTuple):
    """Like ``NeighbourPairs``, for all pairs. ``touch`` is one for neighbours and zero for the others."""

    group: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    dt_ns: np.ndarray
    touch: np.ndarray


def _fill_dense(first_hits: HitGroups, groups: np.ndarray, geometry: Geometry, histogram: np.ndarray) -> None:
    """Add the pairs of these groups to the histogram, a few groups at a time. None may be saturated."""
    for first in range(0, len(groups), _DENSE_GROUPS_AT_ONCE):
        some = groups[first : first + _DENSE_GROUPS_AT_ONCE]
        pairs = _list_pairs(first_hits, some, _most_unsaturated_hits(geometry), geometry)
        _fill_by_dt(pairs.dt_ns, pairs.touch, geometry, histogram)


def _earliest_hits(first_hits: HitGroups, groups: np.ndarray, most_hits: int) -> HitGroups:
    """Cut these saturated groups down to their ``most_hits`` earliest hits, still sorted by segment.

    In a long frame every segment fires in the end, but the earliest hits still show the peak of clipped pairs.
    """
    sizes = first_hits.start[groups + 1] - first_hits.start[groups]
    start = np.append(0, np.cumsum(sizes, dtype=np.int64))
    source = np.arange(start[-1]) + np.repeat(first_hits.start[groups] - start[:-1], sizes)
    chosen = HitGroups(start.astype(np.uint32), first_hits.segment[source], first_hits.time_ns[source])

    by_time = HitGroups(chosen.start, chosen.segment.copy(), chosen.time_ns.copy())
    sort_by_time(by_time)
    too_late_ns = by_time.time_ns[start[:-1] + most_hits]
    is_early = chosen.time_ns < np.repeat(too_late_ns, sizes)
    early_start = np.append(0, np.cumsum(is_early))[start]
    return HitGroups(early_start.astype(np.uint32), chosen.segment[is_early], chosen.time_ns[is_early])


def _list_pairs(first_hits: HitGroups, groups: np.ndarray, most_hits: int, geometry: Geometry) -> _PairList:
    """None of the ``groups`` may have more than ``most_hits``."""
    # A selection of the pairs stays under twice its aim, apart from the pairs of one more hit.
    most = len(groups) * min(most_hits * (most_hits - 1) // 2, 2 * MOST_PAIRS + most_hits)
    pairs = _PairList(
        group=np.empty(most, np.int32),
        lower=np.empty(most, np.uint16),
        upper=np.empty(most, np.uint16),
        dt_ns=np.empty(most),
        touch=np.empty(most, np.uint8),
    )
    count = _pair_up(first_hits, groups, geometry.adjacent, np.empty(geometry.n, np.int64), pairs)
    return _PairList(*(column[:count] for column in pairs))


def _fill_by_dt(dt_ns: np.ndarray, row: np.ndarray, geometry: Geometry, histogram: np.ndarray) -> int:
    """Add each pair to its row of the histogram. Return how many lie off the clock."""
    bins = np.empty(len(dt_ns), np.uint32)
    if geometry.sample_ns:
        return _bin_pairs(dt_ns, row, float(geometry.sample_ns), ON_TICK, bins, histogram)
    return _bin_pairs(dt_ns, row, 1.0, 0.0, bins, histogram)


@kernel
def _pair_up(hits: HitGroups, groups: np.ndarray, adjacent: np.ndarray, patch: np.ndarray, pairs: _PairList) -> int:
    """List the pairs of hits in each of the ``groups``, and return how many there are.

    The two ends of a wide cluster are prompt and do not touch, so they would hide the neighbours' peak. Pairs that do
    not touch are therefore taken only from different patches. ``patch`` is room to note each hit's patch.
    """
    segment = hits.segment
    count = 0
    for g in groups:
        first = int(hits.start[g])
        k = int(hits.start[g + 1]) - first

        # A hit joins the patch of the nearest earlier hit that it touches.
        for b in range(k):
            patch[b] = b
            for a in range(b - 1, max(b - MOST_PAIRS, 0) - 1, -1):
                if adjacent[segment[first + a], segment[first + b]]:
                    patch[b] = patch[a]
                    break

        step = 1 if k * k < 2 * MOST_PAIRS else 1 + k * k // (2 * MOST_PAIRS)
        a = step // 2
        while a < k - 1:
            for b in range(a + 1, k):
                touch = adjacent[segment[first + a], segment[first + b]]
                if touch or patch[a] != patch[b]:
                    pairs.group[count] = g
                    pairs.lower[count] = segment[first + a]
                    pairs.upper[count] = segment[first + b]
                    pairs.dt_ns[count] = hits.time_ns[first + b] - hits.time_ns[first + a]
                    pairs.touch[count] = touch
                    count += 1
            a += step
    return count


@kernel
def _pair_earliest(
    hits: HitGroups, groups: np.ndarray, adjacent: np.ndarray, dt_ns: np.ndarray, touch: np.ndarray
) -> None:
    """Write the |Δt| of the two earliest hits of each of the ``groups``, and whether they are neighbours."""
    time = hits.time_ns
    for place in range(len(groups)):
        earliest = int(hits.start[groups[place]])
        second = earliest + 1
        for h in range(earliest + 1, int(hits.start[groups[place] + 1])):
            if time[h] < time[earliest]:
                second = earliest
                earliest = h
            elif time[h] < time[second]:
                second = h
        dt_ns[place] = time[second] - time[earliest]
        touch[place] = adjacent[hits.segment[earliest], hits.segment[second]]


@kernel
def _bin_pairs(
    dt_ns: np.ndarray, row: np.ndarray, unit_ns: float, on_tick: float, bins: np.ndarray, histogram: np.ndarray
) -> int:
    """Count each |Δt| in the bin of the first of ``FINE_EDGES`` at or above it: it is rounded up to three digits."""
    tolerance = TOLERANCE_NS / unit_ns
    off_clock = 0
    for p in range(len(dt_ns)):
        ticks = abs(dt_ns[p]) / unit_ns
        if abs(ticks - np.rint(ticks)) > on_tick:
            off_clock += 1
        else:
            ticks = np.rint(ticks)
        ticks -= tolerance
        first_bin = 1.0
        to_three_digits = 1e5
        for decade_start, factor in _DECADES:
            if ticks > decade_start:
                first_bin += BINS_PER_DECADE
                to_three_digits = factor
        within_decade = min(max(np.ceil(ticks * to_three_digits) - 100, 0.0), float(BINS_PER_DECADE))
        bins[p] = first_bin + within_decade if ticks > 0 else 0.0
    for p in range(len(dt_ns)):
        histogram[row[p], bins[p]] += 1
    return off_clock

"""The hit times in bins that resolve their peak, so that a user can set the signal window from them.

The checks use the coarse bins of ``hit_times.py`` instead, in which a floor of noise is easier to recognise.
Lengths are in fine bins, those of `FirstPassCounts.times`, unless a name says otherwise.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.hit_times import FINE_BINS_PER_TICK, LEAST_BINS, STRAY_SHARE, hit_times
from cornerclip.analysis.time_bins import TIME_BINS, time_axis

_FEWEST_BINS = 40
"""A choice: even without a peak, the range of the hits gets at least so many bins, if the clock allows it."""
_BINS_IN_PEAK = 8
"""A choice: the bins are halved until so many stand above half the peak's height."""
_LEAST_PEAK_HITS = 20
_LEAST_PEAK_SIGMA = 8
"""Choices: the bins are halved only while the highest then keeps so many hits above the floor, and so many of the
floor's standard deviations. Half the peak's height is then still four of those."""
_PEAK_OVER_MEAN = 2
"""A choice: a bin at either end that has so many times the mean content belongs to a peak, and is never left out."""
_LEAST_UNRESOLVED_TICKS = 3
"""If the fine bins cannot tell a clock's ticks apart, the bins differ by one tick. A choice: with three or more
ticks in each, that hardly shows on a logarithmic axis."""
_LEAST_HITS_PER_TICK = 3
"""A choice: with fewer hits in each filled fine bin, the gaps between those may be chance and not a clock."""
_TOOTH_EXCESS = 0.25
_TOOTH_SIGMA = 4
_LEAST_TEETH = 3
"""Choices: a tooth exceeds both its neighbours by this share and so many standard deviations. So many make a comb."""


@dataclass(frozen=True)
class TimeProfile:
    """A histogram of the hit times, in bins of equal width."""

    edges_ns: np.ndarray
    counts: np.ndarray
    floor: float
    """The hits in each bin that belong to a flat floor. It is zero if there is none."""


def time_profile(
    times: np.ndarray, readout_window_ns: tuple[float, float] | None, tick_ns: float | None
) -> TimeProfile:
    """Rebin `FirstPassCounts.times` as finely as its peak needs, and as its hits and its clock allow."""
    start_ns, step_ns = time_axis(readout_window_ns)
    fine = times[1:-1]
    coarse = hit_times(times, readout_window_ns, tick_ns)
    filled = _filled_bins(fine)
    first = filled[0]
    last = filled[-1]

    tick = tick_ns / step_ns if tick_ns else _spacing_of_comb(filled, fine[filled].sum())
    is_resolved = tick > FINE_BINS_PER_TICK
    # A bin is a whole number of units: of ticks if those are resolved, and otherwise of fine bins.
    unit = tick if is_resolved else float(max(np.ceil(_LEAST_UNRESOLVED_TICKS * tick), 1))
    if not is_resolved and coarse.floor > 0 and fine[first] < _PEAK_OVER_MEAN * fine[filled].mean():
        first += 1  # the readout starts somewhere within that fine bin, and no peak lies in it
    # The edges lie half-way between ticks. The first tick is at the centre of its fine bin.
    origin = first + 0.5 - tick / 2 if is_resolved else first

    units_per_bin = 2 ** int(np.log2(max((last - first) / unit / _FEWEST_BINS, 1)))
    edges, counts = _rebinned(fine, origin, last, width=units_per_bin * unit)
    while units_per_bin > 1 and _needs_finer_bins(counts):
        finer_edges, finer_counts = _rebinned(fine, origin, last, width=units_per_bin // 2 * unit)
        if _is_comb(finer_counts):
            break
        units_per_bin //= 2
        edges = finer_edges
        counts = finer_counts

    # The readout may end within the last bin, which would then look like a fall in the rate. It must stay if it
    # holds a part of the peak, as one of only a few bins does.
    is_last_whole = is_resolved and edges[-1] - last < tick
    is_last_in_peak = len(counts) <= LEAST_BINS or counts[-1] >= _PEAK_OVER_MEAN * counts.mean()
    if not is_last_whole and not is_last_in_peak and counts[-1] < counts[-2]:
        edges = edges[:-1]
        counts = counts[:-1]

    bin_ns = units_per_bin * unit * step_ns
    floor = coarse.floor * bin_ns / np.diff(coarse.edges_ns).mean() if coarse.floor > 0 else 0.0
    return TimeProfile(edges_ns=start_ns + step_ns * edges, counts=counts, floor=float(floor))


def _filled_bins(fine: np.ndarray) -> np.ndarray:
    """Return the fine bins that hold hits, but for strays far from the rest. Without any hit, return the first bin.

    To cut at a share of the hits would end a long tail in mid-air. So a hit is a stray only if it is further from the
    bulk of the hits than that is long.
    """
    filled = np.flatnonzero(fine)
    if len(filled) == 0:
        return np.zeros(1, int)
    cumulative = np.cumsum(fine)
    low, high = np.searchsorted(cumulative, np.array([STRAY_SHARE, 1 - STRAY_SHARE]) * cumulative[-1])
    length = high - low + 1
    return filled[(filled >= low - length) & (filled <= high + length)]


def _spacing_of_comb(filled: np.ndarray, hits: int) -> float:
    """Return the period of a clock that was not declared, if empty fine bins part all its ticks, and otherwise zero."""
    gaps = np.diff(filled)
    if len(gaps) < 2 or gaps.min() < FINE_BINS_PER_TICK or hits < _LEAST_HITS_PER_TICK * len(filled):
        return 0.0
    # Successive ticks are one of two whole numbers of fine bins apart. The whole range gives the period more exactly.
    rough_period = gaps[gaps <= gaps.min() + 1].mean()
    return float(gaps.sum() / np.rint(gaps / rough_period).sum())


def _rebinned(fine: np.ndarray, origin: float, last: int, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the edges and the contents of bins of this width, from ``origin`` until the fine bin ``last`` is in."""
    n_bins = max(int((last + 0.5 - origin) // width), 0) + 1
    edges = origin + width * np.arange(n_bins + 1)
    fine_edges = np.clip(np.rint(edges), 0, TIME_BINS).astype(int)
    hits_before = np.append(0, np.cumsum(fine))
    return edges, np.diff(hits_before[fine_edges])


def _is_comb(counts: np.ndarray) -> bool:
    """Whether the bins beat against a clock that was not declared, so that some hold a tick more than others."""
    higher_neighbour = np.maximum(counts[:-2], counts[2:])
    excess = counts[1:-1] - higher_neighbour
    is_tooth = excess > _TOOTH_EXCESS * higher_neighbour
    is_significant = excess > _TOOTH_SIGMA * np.sqrt(counts[1:-1] + higher_neighbour)
    return bool(np.count_nonzero(is_tooth & is_significant) >= _LEAST_TEETH)


def _needs_finer_bins(counts: np.ndarray) -> bool:
    """Whether the peak covers too few bins, and would still stand out in bins of half the width."""
    level = np.median(counts)
    height = counts.max() - level
    bins_in_peak = np.count_nonzero(counts > level + height / 2)
    stands_out = height / 2 >= max(_LEAST_PEAK_HITS, _LEAST_PEAK_SIGMA * np.sqrt(level / 2))
    return bool(bins_in_peak < _BINS_IN_PEAK and stands_out)

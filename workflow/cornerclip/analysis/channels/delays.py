"""Each channel's delay in each period (docs/field.md, "Delays").

The two hits of a clipped pair are simultaneous. So on each boundary the signed Δt, upper segment minus lower, peaks
at the difference of the two channels' delays. `find_delays` takes these steps:

1. Select the pairs of neighbours that may belong to such a peak.
2. Split each sub-unit's periods into *stretches*, within which its delays do not change.
3. In each stretch, locate the peaks and solve for the delays (`delay_fit.py`).
4. Histogram |Δt| with the delays taken out, so that the cut can be found again.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # loads scipy.special only on first use, which keeps the start of other jobs quick

from cornerclip.analysis.channels.delay_fit import FALSE_ALARM, LEAST_PAIRS, LEAST_PEAK_PAIRS, Pairs, fit_delays
from cornerclip.analysis.counts import FirstPassCounts
from cornerclip.analysis.time_bins import FINE_EDGES, SIGNED_CENTRES_NS
from cornerclip.geometry import Geometry

LOPSIDED_SIGMA = 2
"""A far peak is looked for only where the far pairs favour one sign by this much. A loose choice, to save time."""
FAR_PEAK_SIGMA = 5
"""The significance of a far peak over the pairs at the opposite Δt. A choice: it is high, as many places are tried."""
FAR_PEAK_FACTOR = 2
"""A peak of few pairs counts too, if it has this many times those at the opposite Δt and at zero together. A choice."""

PAIRS_TO_FIND_A_CHANGE = 8 * LEAST_PAIRS
"""The pairs that a sub-unit needs to be searched for a change. A choice: enough for four boundaries on both sides."""
PAIRS_ON_EACH_SIDE = 4
"""The pairs that a boundary needs before and after a change to enter the test. A choice."""
VARIANCE_MARGIN = 1.5
"""Widens the variance in that test. A choice: accidental pairs give Δt longer tails than a normal distribution has."""
LEAST_VARIANCE_NS2 = 1e-3
"""Keeps the test finite where all Δt are equal. It is of the order of the finest bin's width squared, (0.05 ns)²."""
UNSETTLED_PART = 30
"""The moment of a change is known only roughly. So the pairs within one 30th of all periods from it are left out of
`Delays.aligned_dt`, where the few on its wrong side would widen the cut. A choice."""
BELOW_EDGE = 1 - 1e-9
"""Keeps a whole number of ticks in the bin whose upper edge it is, whatever the rounding."""


@dataclass(frozen=True)
class Delays:
    """The delays that were found in the data. Those of the channel map have been subtracted before."""

    delay_ns: np.ndarray
    """By period, module and segment: what to subtract from a hit's time. It has one period if no delay changes."""
    boundaries_measured: int = 0
    """The boundaries with a clear peak, counted once for each stretch."""
    subunits_shifted: int = 0
    """The sub-units that have delays."""
    subunits_changing: int = 0
    """Those among them whose delays change with time."""
    aligned_dt: np.ndarray | None = None
    """The histograms of |Δt| of non-neighbouring and neighbouring pairs on `FINE_EDGES`, with the delays taken out of
    the neighbouring ones. It is None if no delays were looked for."""
    untimed_share: float = 0.0
    """The share of the selected pairs that lie on boundaries without a clear peak."""


def find_delays(first_pass: FirstPassCounts, usable: np.ndarray, geometry: Geometry, reach_ns: float) -> Delays:
    """Measure the delays of the channels that are ``usable``, which is by module and segment.

    ``reach_ns`` is a |Δt| that holds the clipped pairs of most boundaries before any delay is taken out.
    """
    usable_by_subunit = usable.reshape(-1, geometry.n)
    periods = len(first_pass.signed_dt.starts)
    subunits = len(usable_by_subunit)
    pairs = _neighbour_pairs(first_pass, geometry.n)
    lower, upper = np.divmod(pairs.boundary, geometry.n)

    is_usable = usable_by_subunit[pairs.subunit, lower] & usable_by_subunit[pairs.subunit, upper]
    selected = pairs.take(np.flatnonzero(is_usable & _may_be_clipped(pairs, reach_ns, geometry.n)))
    stretch = _number_stretches(selected, periods, subunits)
    fit = fit_delays(selected, stretch, geometry)

    has_delays = np.count_nonzero(fit.delay_ns, axis=1) > 0
    is_shifted = has_delays[stretch].any(axis=0)
    is_changing = is_shifted & (stretch[0] != stretch[-1])
    if is_changing.any():
        # The pairs may have been pooled into other periods than the channels' hits, which the result must follow.
        following = np.searchsorted(first_pass.signed_dt.starts, first_pass.channels.starts, side="right")
        stretch_by_period = stretch[np.maximum(following - 1, 0)]
    else:
        stretch_by_period = stretch[:1]

    own_stretch = stretch[pairs.period, pairs.subunit]
    aligned_ns = pairs.dt_ns - fit.delay_ns[own_stretch, upper] + fit.delay_ns[own_stretch, lower]
    settled_counts = np.where(_is_settled(pairs, stretch), pairs.counts, 0)
    return Delays(
        delay_ns=fit.delay_ns[stretch_by_period].reshape(-1, *usable.shape),
        boundaries_measured=fit.boundaries,
        subunits_shifted=int(is_shifted.sum()),
        subunits_changing=int(is_changing.sum()),
        aligned_dt=_aligned_histograms(aligned_ns, settled_counts, first_pass, geometry),
        untimed_share=float(1 - fit.pairs / max(selected.counts.sum(), 1)),
    )


def _neighbour_pairs(first_pass: FirstPassCounts, n: int) -> Pairs:
    cells = first_pass.neighbour_cells(n)
    return Pairs(
        period=cells.period,
        subunit=cells.subunit,
        boundary=cells.lower * n + cells.upper,
        dt_ns=cells.dt_ns,
        counts=cells.pairs,
    )


def _may_be_clipped(pairs: Pairs, reach_ns: float, n: int) -> np.ndarray:
    """Return which cells lie within ``reach_ns`` of zero, or in a peak further out, as a long cable makes."""
    is_selected = np.abs(pairs.dt_ns) <= reach_ns
    lower_channel = pairs.subunit * n + pairs.boundary // n
    far_counts = np.where(is_selected, 0, pairs.counts)
    # By chance, positive minus negative pairs has a variance equal to their number.
    imbalance = np.bincount(lower_channel, far_counts * np.sign(pairs.dt_ns))
    is_lopsided = imbalance**2 > LOPSIDED_SIGMA**2 * np.bincount(lower_channel, far_counts)
    searched = np.flatnonzero(is_lopsided[lower_channel])
    is_selected[searched] |= _is_in_far_peak(pairs.take(searched), reach_ns, n)
    return is_selected


def _is_in_far_peak(pairs: Pairs, reach_ns: float, n: int) -> np.ndarray:
    """Return which cells beyond ``reach_ns`` lie in a peak of their boundary.

    Accidental pairs are as common with either sign of Δt, and densest at zero. So the pairs in a window of the width
    ``reach_ns`` around a cell are compared with those around −Δt, and around zero.
    """
    _, histogram = np.unique(pairs.subunit.astype(np.int64) * n * n + pairs.boundary, return_inverse=True)
    has_enough = np.bincount(histogram, pairs.counts)[histogram] >= LEAST_PAIRS
    tested = np.flatnonzero((np.abs(pairs.dt_ns) > reach_ns) & has_enough)

    # The boundaries' histograms are laid far apart along one axis, so that one cumulative sum serves them all.
    largest_ns = SIGNED_CENTRES_NS[-1]
    origin = histogram * 4 * (largest_ns + reach_ns)
    position = origin + pairs.dt_ns
    order = np.argsort(position)
    sorted_position = position[order]
    pairs_below = np.append(0, np.cumsum(pairs.counts[order]))

    def pairs_around(dt_ns: np.ndarray | float) -> np.ndarray:
        centre = origin[tested] + dt_ns
        start = np.searchsorted(sorted_position, centre - reach_ns / 2)
        stop = np.searchsorted(sorted_position, centre + reach_ns / 2)
        return pairs_below[stop] - pairs_below[start]

    here = pairs_around(pairs.dt_ns[tested])
    opposite = pairs_around(-pairs.dt_ns[tested])
    is_significant = here - opposite > FAR_PEAK_SIGMA * np.sqrt(here + opposite)
    stands_alone = here >= FAR_PEAK_FACTOR * (opposite + pairs_around(0)) + LEAST_PEAK_PAIRS
    is_in_peak = np.zeros(len(histogram), dtype=bool)
    is_in_peak[tested] = is_significant | stands_alone
    return is_in_peak & (np.abs(pairs.dt_ns) < largest_ns)  # the outermost bins also hold all that lies beyond


def _number_stretches(pairs: Pairs, periods: int, subunits: int) -> np.ndarray:
    """Return the number of the stretch, by period and sub-unit. No two sub-units share a number."""
    starts_stretch = np.zeros((subunits, periods), dtype=bool)
    starts_stretch[:, 0] = True
    if periods > 1:
        order = np.argsort(pairs.subunit, kind="stable")
        for cells in np.split(order, np.flatnonzero(np.diff(pairs.subunit[order])) + 1):
            own = pairs.take(cells)
            if own.counts.sum() >= PAIRS_TO_FIND_A_CHANGE:
                starts_stretch[own.subunit[0], _changes_of_subunit(own, periods, FALSE_ALARM / subunits)] = True
    return (np.cumsum(starts_stretch) - 1).reshape(subunits, periods).T


def _changes_of_subunit(pairs: Pairs, periods: int, alarm: float) -> list[int]:
    """Return the periods in which one sub-unit's delays are new, with the chance ``alarm`` of a false one."""
    boundaries, boundary = np.unique(pairs.boundary, return_inverse=True)
    cell = pairs.period * len(boundaries) + boundary
    cells = periods * len(boundaries)
    counts = np.bincount(cell, pairs.counts, cells).reshape(periods, -1)
    sums_ns = np.bincount(cell, pairs.counts * pairs.dt_ns, cells).reshape(periods, -1)

    mean_ns = sums_ns.sum(axis=0) / counts.sum(axis=0)
    degrees_of_freedom = max(pairs.counts.sum() - len(boundaries), 1)
    variance = pairs.counts @ (pairs.dt_ns - mean_ns[boundary]) ** 2 / degrees_of_freedom
    return _change_points(counts, sums_ns, VARIANCE_MARGIN * max(variance, LEAST_VARIANCE_NS2), alarm)


def _change_points(counts: np.ndarray, sums_ns: np.ndarray, variance: float, alarm: float) -> list[int]:
    """Return the periods at which the mean Δt jumps, from the pairs and their summed Δt by period and boundary.

    This is binary segmentation. For each way to split the periods in two, with n₁ and n₂ pairs on a boundary,

        χ² = Σ (mean₁ − mean₂)² n₁n₂ / (n₁ + n₂) / variance,

    summed over the boundaries. The best split is kept if it is significant for the number of splits that were tried.
    Then both parts are searched in the same way.
    """
    before = np.cumsum(counts, axis=0)
    sum_before = np.cumsum(sums_ns, axis=0)
    total = before[-1]
    after = total - before
    sum_after = sum_before[-1] - sum_before
    jump_ns = sum_before / np.maximum(before, 1) - sum_after / np.maximum(after, 1)

    is_tested = np.minimum(before, after) >= PAIRS_ON_EACH_SIDE
    terms = np.where(is_tested, jump_ns**2 * before * after / np.maximum(total, 1), 0)
    chi2 = terms.sum(axis=1) / variance
    degrees_of_freedom = is_tested.sum(axis=1)
    best = int(np.argmax(chi2 - degrees_of_freedom))
    if degrees_of_freedom[best] == 0:
        return []
    if scipy.special.chdtrc(degrees_of_freedom[best], chi2[best]) > alarm / len(counts):
        return []

    split = best + 1
    earlier = _change_points(counts[:split], sums_ns[:split], variance, alarm)
    later = _change_points(counts[split:], sums_ns[split:], variance, alarm)
    return [*earlier, split] + [split + period for period in later]


def _is_settled(pairs: Pairs, stretch: np.ndarray) -> np.ndarray:
    """Return which cells lie well away in time from any change of their sub-unit's delays."""
    periods = len(stretch)
    margin = periods // UNSETTLED_PART
    earlier = np.maximum(pairs.period - margin, 0)
    later = np.minimum(pairs.period + margin, periods - 1)
    return stretch[earlier, pairs.subunit] == stretch[later, pairs.subunit]


def _aligned_histograms(
    dt_ns: np.ndarray, counts: np.ndarray, first_pass: FirstPassCounts, geometry: Geometry
) -> np.ndarray:
    """Return `Delays.aligned_dt`. On a clock, each |Δt| is rounded to whole ticks, like those of the other pairs."""
    distance = np.abs(dt_ns) / (geometry.sample_ns or 1)
    if first_pass.tick_ns(geometry.sample_ns):
        distance = np.rint(distance) * BELOW_EDGE
    neighbours = np.bincount(np.searchsorted(FINE_EDGES, distance), counts, len(FINE_EDGES))
    return np.stack([first_pass.signed_far, neighbours.astype(np.int64)])

"""Channel delays, from where the signed Δt of neighbours peaks, in each stretch of periods in which they hold."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # loads scipy.special on first use, which the grid job never makes

from cornerclip.analysis.counts import N_SIGNED, FirstPassCounts
from cornerclip.analysis.time_bins import FINE_EDGES, SIGNED_CENTRES_NS
from cornerclip.geometry import Geometry

MIN_PAIRS = 6
"""Neighbouring pairs that a boundary needs for its peak to be located."""
FALSE_ALARM = 1e-4
MIN_SPREAD = 0.4
"""Offsets below this share of the peak's own width are not worth correcting."""


@dataclass(frozen=True)
class Delays:
    delay_ns: np.ndarray
    """By period, module and segment, to subtract from hit times. It has one period if none changes."""
    boundaries_measured: int = 0
    subunits_shifted: int = 0
    subunits_changing: int = 0
    aligned_dt: np.ndarray | None = None
    """Like ``FirstPassCounts.two_segment_dt``, with the delays taken out of the neighbouring pairs."""
    untimed_share: float = 0.0
    """Of the pairs, those on boundaries with too few to be timed."""


class _Pairs(NamedTuple):
    """The filled cells of ``FirstPassCounts.signed_dt``. A stretch is a sub-unit, for as long as its delays hold."""

    period: np.ndarray
    stretch: np.ndarray
    boundary: np.ndarray
    """Lower segment × n + upper segment."""
    dt: np.ndarray
    counts: np.ndarray

    def take(self, index: np.ndarray) -> "_Pairs":
        return _Pairs(*(values[index] for values in self))


def _changes(counts: np.ndarray, sums: np.ndarray, variance: float, alarm: float, first: int = 0) -> list[int]:
    """The periods at which the mean Δt of some boundaries jumps, from tables by period and boundary."""
    before, before_sums = np.cumsum(counts, axis=0), np.cumsum(sums, axis=0)
    after, after_sums = before[-1] - before, before_sums[-1] - before_sums
    both = np.minimum(before, after) >= 4
    jump = before_sums / np.maximum(before, 1) - after_sums / np.maximum(after, 1)
    chi2 = (both * jump**2 * before * after / np.maximum(before[-1], 1)).sum(axis=1) / (1.5 * variance)
    best = int(np.argmax(chi2 - both.sum(axis=1)))
    if not both[best].any() or scipy.special.chdtrc(both[best].sum(), chi2[best]) > alarm / len(counts):
        return []
    early = _changes(counts[: best + 1], sums[: best + 1], variance, alarm, first)
    return [
        *early,
        first + best + 1,
        *_changes(counts[best + 1 :], sums[best + 1 :], variance, alarm, first + best + 1),
    ]


def _stretches(pairs: _Pairs, periods: int, units: int) -> np.ndarray:
    """Number them, by period and sub-unit. ``pairs`` still has a stretch for each sub-unit."""
    is_new = np.zeros((units, periods), dtype=bool)
    is_new[:, 0] = True
    pairs = pairs.take(np.argsort(pairs.stretch, kind="stable"))
    for rows in np.split(np.arange(len(pairs.dt)), np.flatnonzero(np.diff(pairs.stretch)) + 1):
        own = pairs.take(rows)
        if periods > 1 and own.counts.sum() >= 8 * MIN_PAIRS:
            distinct, boundary = np.unique(own.boundary, return_inverse=True)
            cell, size = own.period * len(distinct) + boundary, periods * len(distinct)
            counts, sums = (np.bincount(cell, x, size).reshape(periods, -1) for x in (own.counts, own.counts * own.dt))
            means = sums.sum(axis=0) / counts.sum(axis=0)
            variance = own.counts @ (own.dt - means[boundary]) ** 2 / max(own.counts.sum() - len(distinct), 1)
            is_new[own.stretch[0], _changes(counts, sums, max(variance, 1e-3), FALSE_ALARM / units)] = True
    return (np.cumsum(is_new) - 1).reshape(units, periods).T


def _densest(dt: np.ndarray, counts: np.ndarray) -> float:
    """Mean of the shortest interval that holds 40 % of the pairs."""
    above = np.cumsum(counts)
    last = np.searchsorted(above, above - counts + max(0.4 * above[-1], 4))
    first = int(np.argmin(np.append(dt, np.inf)[last] - dt))
    inside = slice(first, last[first] + 1)
    return float(dt[inside] @ counts[inside] / counts[inside].sum())


def _peaks(
    owner: np.ndarray, dt: np.ndarray, counts: np.ndarray, centre: np.ndarray, resolution_ns: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Refine each boundary's ``centre`` by a truncated mean. Return them, their pairs, and the common width."""
    distance = np.abs(dt - centre[owner])
    order = np.argsort(distance, kind="stable")
    median = distance[order][np.searchsorted(np.cumsum(counts[order]), 0.4 * counts.sum())]
    width = max(1.5 * median, resolution_ns)
    for _ in range(4):
        weight = counts * (np.abs(dt - centre[owner]) <= 3 * width)
        pairs = np.bincount(owner, weight, len(centre))
        centre = np.where(pairs > 0, np.bincount(owner, weight * dt, len(centre)) / np.maximum(pairs, 1), centre)
        width = max(np.sqrt(weight @ (dt - centre[owner]) ** 2 / max(weight.sum(), 1)), resolution_ns)
    return centre, pairs, float(width)


def _fit_stretches(pairs: _Pairs, stretches: int, geometry: Geometry) -> tuple[np.ndarray, int, float]:
    """Delays by stretch and segment, where the peaks are significantly off zero; the boundaries and pairs timed."""
    n, delay = geometry.n, np.zeros((stretches, geometry.n), dtype=np.float32)
    pairs = pairs.take(np.lexsort((pairs.dt, pairs.boundary, pairs.stretch)))
    _, owner = np.unique(pairs.stretch * n * n + pairs.boundary, return_inverse=True)
    use = np.flatnonzero(np.bincount(owner, pairs.counts)[owner] >= MIN_PAIRS)
    if not len(use):
        return delay, 0, 0
    _, first, owner = np.unique(owner[use], return_index=True, return_inverse=True)
    pairs = pairs.take(use)
    stretch, (lower, upper) = pairs.stretch[first], np.divmod(pairs.boundary[first], n)
    spans = map(slice, first, [*first[1:], len(owner)])
    centre = np.array([_densest(pairs.dt[span], pairs.counts[span]) for span in spans])
    centre, peak, width = _peaks(owner, pairs.dt, pairs.counts, centre, max((geometry.sample_ns or 0) / 2, 0.05))
    clear = np.flatnonzero((peak >= MIN_PAIRS - 1) & (peak >= 0.4 * np.bincount(owner, pairs.counts)))
    # Without delays either sign of Δt is as likely, however many of the pairs are accidental.
    lean = np.clip(pairs.dt, -2 * width, 2 * width)
    asymmetry = np.bincount(owner, pairs.counts * lean) ** 2 / (np.bincount(owner, pairs.counts * lean**2) + 1e-12)
    groups = np.split(clear, np.flatnonzero(np.diff(stretch[clear])) + 1)
    for mine in filter(len, groups):
        weight, offset = peak[mine], centre[mine]
        chi2 = asymmetry[mine].sum()
        spread = np.sqrt(weight @ offset**2 / weight.sum())
        if scipy.special.chdtrc(len(mine), chi2) < FALSE_ALARM / len(groups) and spread > MIN_SPREAD * width:
            delay[stretch[mine[0]]] = _solve(lower[mine], upper[mine], offset, weight, n)
    return delay, len(clear), np.bincount(owner, pairs.counts)[clear].sum()


def _aligned(dt: np.ndarray, counts: np.ndarray, first_pass: FirstPassCounts, geometry: Geometry) -> np.ndarray:
    ticks = np.abs(dt) / (geometry.sample_ns or 1)
    if first_pass.tick_ns(geometry.sample_ns):
        ticks = np.rint(ticks) * (1 - 1e-9)
    neighbours = np.bincount(np.searchsorted(FINE_EDGES, ticks), counts, len(FINE_EDGES))
    return np.stack([first_pass.signed_far, neighbours.astype(np.int64)])


def _beside_a_peak(pairs: _Pairs, reach_ns: float) -> np.ndarray:
    """Accidental pairs are densest at zero, and as common with either sign of Δt. A far peak breaks one or both."""
    _, owner = np.unique(pairs.stretch.astype(np.int64) << 32 | pairs.boundary, return_inverse=True)
    far = np.flatnonzero((np.abs(pairs.dt) > reach_ns) & (np.bincount(owner, pairs.counts)[owner] >= MIN_PAIRS))
    zero = owner * 4 * (SIGNED_CENTRES_NS[-1] + reach_ns)
    order = np.argsort(zero + pairs.dt)
    places, below = (zero + pairs.dt)[order], np.append(0, np.cumsum(pairs.counts[order]))

    def around(dt: np.ndarray | float) -> np.ndarray:
        low, high = (np.searchsorted(places, zero[far] + dt + side * reach_ns / 2) for side in (-1, 1))
        return below[high] - below[low]

    here, mirrored, found = around(pairs.dt[far]), around(-pairs.dt[far]), np.zeros(len(owner), dtype=bool)
    found[far] = (here - mirrored > 5 * np.sqrt(here + mirrored)) | (here >= 2 * (mirrored + around(0)) + MIN_PAIRS - 1)
    return found & (np.abs(pairs.dt) < SIGNED_CENTRES_NS[-1])


def find_delays(first_pass: FirstPassCounts, usable: np.ndarray, geometry: Geometry, reach_ns: float) -> Delays:
    """``reach_ns`` is a |Δt| that holds the clipped pairs of most boundaries, as they are recorded."""
    n, signed, live = geometry.n, first_pass.signed_dt, usable.reshape(-1, geometry.n)
    # A year has millions of cells, hence the narrow type.
    shape, counts = (len(signed.starts), len(live), n * n, N_SIGNED), signed.columns["pairs"].astype(float)
    period, unit, boundary, step = (index.astype(np.int32) for index in np.unravel_index(signed.keys, shape))
    pairs, (lower, upper) = _Pairs(period, unit, boundary, SIGNED_CENTRES_NS[step], counts), np.divmod(boundary, n)
    is_near, channel = np.abs(pairs.dt) <= reach_ns, unit * n + lower
    far = counts * ~is_near
    # Only boundaries whose far pairs lean to one side are worth the search.
    leaning = np.flatnonzero(
        (np.bincount(channel, far * np.sign(pairs.dt)) ** 2 > 4 * np.bincount(channel, far))[channel]
    )
    is_near[leaning] |= _beside_a_peak(pairs.take(leaning), reach_ns)
    good = np.flatnonzero(live[unit, lower] & live[unit, upper] & is_near)
    stretch = _stretches(pairs.take(good), len(signed.starts), len(live))
    pairs = pairs._replace(stretch=stretch[period, unit])
    delay, boundaries, timed = _fit_stretches(pairs.take(good), int(stretch.max()) + 1, geometry)
    shifted = np.abs(delay).max(axis=1)[stretch].max(axis=0) > 0
    changing = shifted & (stretch[0] != stretch[-1])
    rows = np.searchsorted(signed.starts, first_pass.channels.starts, side="right") - 1 if changing.any() else [0]
    # The moment of a change is known only roughly, and the few pairs on its wrong side must not widen the cut.
    margin = len(stretch) // 30
    is_settled = (
        stretch[np.maximum(period - margin, 0), unit] == stretch[np.minimum(period + margin, len(stretch) - 1), unit]
    )
    return Delays(
        delay[stretch[np.maximum(rows, 0)]].reshape(-1, *usable.shape),
        boundaries,
        int(shifted.sum()),
        int(changing.sum()),
        _aligned(
            pairs.dt - delay[pairs.stretch, upper] + delay[pairs.stretch, lower],
            counts * is_settled,
            first_pass,
            geometry,
        ),
        float(1 - timed / max(counts[good].sum(), 1)),
    )


def _solve(lower: np.ndarray, upper: np.ndarray, offset: np.ndarray, weight: np.ndarray, n: int) -> np.ndarray:
    """Least squares for delay[upper] − delay[lower] = offset. A faint pull to zero fixes each connected part."""
    laplacian = 1e-6 * np.eye(n)
    for row, column, sign in ((lower, lower, 1), (upper, upper, 1), (lower, upper, -1), (upper, lower, -1)):
        np.add.at(laplacian, (row, column), sign * weight)
    pull = np.bincount(upper, weight * offset, n) - np.bincount(lower, weight * offset, n)
    return np.linalg.solve(laplacian, pull).round(3)

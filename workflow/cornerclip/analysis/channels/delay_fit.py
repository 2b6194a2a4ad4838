"""From the signed Δt of neighbours to the channels' delays: step 3 of `delays.py`.

Each boundary has a histogram of Δt in each stretch, that is, for as long as its sub-unit's delays do not change. The
peak of each histogram is located. Where the peaks of a stretch lie significantly off zero, least squares turns them
into a delay for each channel.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # loads scipy.special only on first use, which keeps the start of other jobs quick

from cornerclip.geometry import Geometry

FALSE_ALARM = 1e-4
"""The chance that a detector without delays is given any, or that steady delays are said to change. A choice."""
LEAST_PAIRS = 6
LEAST_PEAK_PAIRS = 5
"""The pairs that a boundary needs, and those that must lie in its peak. These are choices: five pairs locate a peak
to under half of its width."""
PEAK_SHARE = 0.4
"""The least share of a boundary's pairs that its peak must hold. A choice: the rest may be accidental."""
LEAST_INTERVAL_PAIRS = 4
"""The pairs in the interval that first locates a peak. A choice: two or three may lie close together by chance."""
FIRST_WIDTH_FACTOR = 1.5
PEAK_WIDTHS = 3
PEAK_ROUNDS = 4
"""The width of the peaks starts at 1.5 times the distance from their centres that holds `PEAK_SHARE` of the pairs,
which is 0.8σ for a normal peak. Then centres and width are taken four times from the pairs within three widths.
These are choices, of the kind usual for a truncated mean."""
LEAST_WIDTH_NS = 0.05
"""The width of the finest bins of the signed Δt. On a clock, the width is also at least half a tick."""
ASYMMETRY_WIDTHS = 2
"""In the test for delays, Δt is limited to this many widths. A choice, so that a few far pairs do not decide it."""
LEAST_OFFSET = 0.4
"""Peaks whose rms offset is under this share of their width are left alone. A choice: they widen the sum by 8 %."""
PULL_TO_ZERO = 1e-6
"""Only differences of delays are measured. This faint weight sets the mean of each connected group to zero."""
SMALL_NS2 = 1e-12
"""Stands in for a sum of squares of zero."""


@dataclass(frozen=True)
class Pairs:
    """Pairs of first hits on neighbouring segments, as the filled cells of a histogram."""

    period: np.ndarray
    subunit: np.ndarray
    """Numbered through all modules."""
    boundary: np.ndarray
    """The lower segment × n + the upper segment, both counted within the sub-unit."""
    dt_ns: np.ndarray
    """The time of the upper segment minus that of the lower."""
    counts: np.ndarray
    """The number of pairs in the cell."""

    def take(self, cells: np.ndarray) -> "Pairs":
        """Return the cells at these positions."""
        return Pairs(
            period=self.period[cells],
            subunit=self.subunit[cells],
            boundary=self.boundary[cells],
            dt_ns=self.dt_ns[cells],
            counts=self.counts[cells],
        )


@dataclass(frozen=True)
class DelayFit:
    """The delays of all stretches, and what they rest on."""

    delay_ns: np.ndarray
    """By stretch and segment. They are zero in a stretch without significant delays."""
    boundaries: int
    """The number of histograms with a clear peak."""
    pairs: float
    """The number of pairs in those histograms."""


def fit_delays(pairs: Pairs, stretch: np.ndarray, geometry: Geometry) -> DelayFit:
    """Fit the delays of each stretch. ``stretch`` gives its number by period and sub-unit."""
    n = geometry.n
    delay_ns = np.zeros((stretch.max() + 1, n), dtype=np.float32)

    # Keep the histograms with enough pairs, and sort the cells by histogram and Δt.
    key = stretch[pairs.period, pairs.subunit] * n * n + pairs.boundary
    _, histogram = np.unique(key, return_inverse=True)
    cells = np.flatnonzero(np.bincount(histogram, pairs.counts)[histogram] >= LEAST_PAIRS)
    if not len(cells):
        return DelayFit(delay_ns=delay_ns, boundaries=0, pairs=0)
    cells = cells[np.lexsort((pairs.dt_ns[cells], key[cells]))]
    keys, histogram = np.unique(key[cells], return_inverse=True)
    own_stretch, lower, upper = np.unravel_index(keys, (len(delay_ns), n, n))
    dt_ns = pairs.dt_ns[cells]
    counts = pairs.counts[cells]

    least_width_ns = max((geometry.sample_ns or 0) / 2, LEAST_WIDTH_NS)
    centre_ns, peak_pairs, width_ns = _locate_peaks(histogram, dt_ns, counts, least_width_ns)
    all_pairs = np.bincount(histogram, counts)
    clear = np.flatnonzero((peak_pairs >= LEAST_PEAK_PAIRS) & (peak_pairs >= PEAK_SHARE * all_pairs))
    if not len(clear):
        return DelayFit(delay_ns=delay_ns, boundaries=0, pairs=0)

    chi2 = _asymmetry_chi2(histogram, dt_ns, counts, width_ns)
    by_stretch = np.split(clear, np.flatnonzero(np.diff(own_stretch[clear])) + 1)
    for peaks in by_stretch:
        weight = peak_pairs[peaks]
        offset_ns = centre_ns[peaks]
        is_significant = scipy.special.chdtrc(len(peaks), chi2[peaks].sum()) < FALSE_ALARM / len(by_stretch)
        rms_offset_ns = np.sqrt(weight @ offset_ns**2 / weight.sum())
        if is_significant and rms_offset_ns > LEAST_OFFSET * width_ns:
            delay_ns[own_stretch[peaks[0]]] = _solve(lower[peaks], upper[peaks], offset_ns, weight, n)
    return DelayFit(delay_ns=delay_ns, boundaries=len(clear), pairs=all_pairs[clear].sum())


def _locate_peaks(
    histogram: np.ndarray, dt_ns: np.ndarray, counts: np.ndarray, least_width_ns: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return the centre of each histogram's peak, the pairs in it, and one rms width for all peaks.

    The arguments are by cell, sorted by histogram and Δt. A truncated mean refines the first guess of each centre.
    """
    starts = np.flatnonzero(np.diff(histogram)) + 1
    each_histogram = zip(np.split(dt_ns, starts), np.split(counts, starts), strict=True)
    centre_ns = np.array([_densest_dt(own_dt, own_counts) for own_dt, own_counts in each_histogram])

    distance_ns = np.abs(dt_ns - centre_ns[histogram])
    order = np.argsort(distance_ns, kind="stable")
    quantile_ns = distance_ns[order][np.searchsorted(np.cumsum(counts[order]), PEAK_SHARE * counts.sum())]
    width_ns = max(FIRST_WIDTH_FACTOR * quantile_ns, least_width_ns)

    for _ in range(PEAK_ROUNDS):
        in_peak = np.where(np.abs(dt_ns - centre_ns[histogram]) <= PEAK_WIDTHS * width_ns, counts, 0)
        peak_pairs = np.bincount(histogram, in_peak)
        mean_ns = np.bincount(histogram, in_peak * dt_ns) / np.maximum(peak_pairs, 1)
        centre_ns = np.where(peak_pairs > 0, mean_ns, centre_ns)
        variance = in_peak @ (dt_ns - centre_ns[histogram]) ** 2 / max(in_peak.sum(), 1)
        width_ns = max(np.sqrt(variance), least_width_ns)
    return centre_ns, peak_pairs, float(width_ns)


def _densest_dt(dt_ns: np.ndarray, counts: np.ndarray) -> float:
    """Return the mean Δt in the shortest interval that holds `PEAK_SHARE` of one histogram's pairs."""
    cumulative = np.cumsum(counts)
    needed = max(PEAK_SHARE * cumulative[-1], LEAST_INTERVAL_PAIRS)
    # For an interval that starts at each cell: the cell at which it ends. It is infinite if the pairs run out.
    last = np.searchsorted(cumulative, cumulative - counts + needed)
    length_ns = np.append(dt_ns, np.inf)[last] - dt_ns
    first = int(np.argmin(length_ns))
    inside = slice(first, last[first] + 1)
    return float(dt_ns[inside] @ counts[inside] / counts[inside].sum())


def _asymmetry_chi2(histogram: np.ndarray, dt_ns: np.ndarray, counts: np.ndarray, width_ns: float) -> np.ndarray:
    """Return (Σ Δt)² / Σ Δt² for each histogram, which is χ² with one degree of freedom if there is no delay.

    Without a delay each Δt has either sign with equal chance, however many of the pairs are accidental.
    """
    limited_ns = np.clip(dt_ns, -ASYMMETRY_WIDTHS * width_ns, ASYMMETRY_WIDTHS * width_ns)
    total = np.bincount(histogram, counts * limited_ns)
    variance = np.bincount(histogram, counts * limited_ns**2)
    return total**2 / (variance + SMALL_NS2)


def _solve(lower: np.ndarray, upper: np.ndarray, offset_ns: np.ndarray, weight: np.ndarray, n: int) -> np.ndarray:
    """Return the delays d that minimise Σ weight × (d[upper] − d[lower] − offset)², to the nearest picosecond."""
    normal_matrix = PULL_TO_ZERO * np.eye(n)
    np.add.at(normal_matrix, (lower, lower), weight)
    np.add.at(normal_matrix, (upper, upper), weight)
    np.add.at(normal_matrix, (lower, upper), -weight)
    np.add.at(normal_matrix, (upper, lower), -weight)
    right_side = np.bincount(upper, weight * offset_ns, n) - np.bincount(lower, weight * offset_ns, n)
    return np.linalg.solve(normal_matrix, right_side).round(3)

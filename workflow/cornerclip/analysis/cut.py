"""Where the neighbour fraction reaches its plateau: the |Δt| bins and the automatic cut."""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.time_bins import FINE_EDGES, fine_quantile, rebin, round_step

MIN_CONTROL_PAIRS = 50
"""Non-neighbouring control pairs below which p_2μ is taken from the geometry."""
PEAK_SIGMA = 4.0
NEXT_BIN_SIGMA = 2.0
TAIL_SIGMA = 3.0
NEGLIGIBLE_SHARE = 1e-3
LINEAR_BINS = 200


@dataclass(frozen=True)
class Plateau:
    bin_ns: float
    cut_ns: float
    has_peak: bool
    reached: bool
    """False if the excess of neighbours goes on until the pairs run out."""


def _excess(
    neigh: np.ndarray, far: np.ndarray, control_neigh: np.ndarray, control_far: np.ndarray, p_expected: float
) -> tuple[np.ndarray, np.ndarray]:
    """Neighbours above the control sample's fraction, and the significance of that.

    Two-proportion score test; against the combinatorial fraction where the control sample is too small.
    """
    pairs, control = neigh + far, np.maximum(control_neigh + control_far, 1)
    measured = control_far >= MIN_CONTROL_PAIRS
    fraction = np.where(measured, control_neigh / control, p_expected)
    pooled = np.where(measured, (neigh + control_neigh) / (pairs + control), p_expected)
    variance = pairs * pooled * (1 - pooled) * (1 + np.where(measured, pairs / control, 0))
    surplus = neigh - fraction * pairs
    return surplus / np.maximum(1 - fraction, 1e-9), surplus / np.sqrt(np.maximum(variance, 1))


def _cumulative_excess(counts: np.ndarray, p_expected: float) -> tuple[np.ndarray, np.ndarray]:
    """For each possible cut. Cuts that leave no control sample count only if the others show no peak.

    Their test has no error from the control sample, so it would always look the more significant.
    """
    far, neigh = np.cumsum(counts, axis=1, dtype=float)
    excess, sigma = _excess(neigh, far, neigh[-1] - neigh, far[-1] - far, p_expected)
    with_control = np.where(far[-1] - far >= MIN_CONTROL_PAIRS, sigma, -np.inf)
    return excess, with_control if with_control.max() >= PEAK_SIGMA else sigma


def _bin_width(fine: np.ndarray, p_expected: float, has_clock: bool) -> tuple[float, bool]:
    """About three bins across 80 % of the peak, in the fine grid's unit; and whether there is a peak."""
    excess, sigma = _cumulative_excess(fine, p_expected)
    best = int(np.argmax(sigma))
    has_peak = bool(sigma[best] >= PEAK_SIGMA)
    typical = fine_quantile(fine.sum(axis=0), 0.5)
    scale = FINE_EDGES[min(int(np.argmax(excess >= 0.8 * excess[best])), len(FINE_EDGES) - 2)]
    if not has_peak:  # too wide a cut costs only precision, so it is set by the pairs that cannot be clipped
        scale = 0.3 * fine_quantile(fine[0], 0.5) if fine[0].sum() >= 3 else 1.5 * fine_quantile(fine[1], 0.9)
    if has_clock:
        return (1.0 if scale <= 20 else round_step(scale / 3)), has_peak
    filled = FINE_EDGES[1:-1][fine.sum(axis=0)[1:-1] > 0]
    if scale == 0:  # the whole peak is at exactly zero
        scale = max(typical, np.median(filled) if len(filled) else 10.0) / 100
    width = round_step(max(scale / 3, 0.001))
    if len(filled) and filled[0] > width and fine[:, 0].sum() > 0:  # an undeclared clock
        width = round_step(2.5 * filled[0] * (1 - 1e-6))
    return width, has_peak


def _end_of_peak(counts: np.ndarray, p_expected: float) -> int:
    """How many bins the peak takes: walk outward from its most significant point while an excess is left."""
    peak, sigma = _cumulative_excess(counts, p_expected)
    end = int(np.argmax(sigma[:-1])) + 1
    negligible = NEGLIGIBLE_SHARE * peak[end - 1]
    far, neigh = counts.astype(float)
    while end < LINEAR_BINS:
        stop = min(end + max(end, 3), LINEAR_BINS)
        # A nearby control sample, so that the cut does not follow a slow drift of p_2μ.
        last = max(5 * stop, stop + 1 + int(np.searchsorted(np.cumsum(far[stop:]), 10 * MIN_CONTROL_PAIRS)))
        control = neigh[stop:last].sum(), far[stop:last].sum()
        excess, sigma = _excess(neigh[end:stop], far[end:stop], *control, p_expected)
        # One high bin further out must not hold the cut back, so the window goes without its highest.
        rest = np.delete(np.arange(end, stop), np.argmax(excess))
        tail, tail_sigma = _excess(neigh[rest].sum(), far[rest].sum(), *control, p_expected)
        in_next_bin = sigma[0] > NEXT_BIN_SIGMA and excess[0] > negligible
        if not in_next_bin and not (tail_sigma > TAIL_SIGMA and tail > 3 * negligible):
            break
        end += 1
    return end


def find_plateau(fine: np.ndarray, p_expected: float, sample_ns: float | None) -> Plateau:
    """Choose bin width and cut from the non-neighbouring and neighbouring histograms on ``FINE_EDGES``."""
    unit_ns = sample_ns or 1.0
    width, has_peak = _bin_width(fine, p_expected, sample_ns is not None)
    if not has_peak:
        bins = int(np.clip(fine_quantile(fine[0], 0.5) / 4 / width, 5, LINEAR_BINS))
        return Plateau(width * unit_ns, round(bins * width * unit_ns, 9), False, True)
    counts = rebin(fine, np.append(width * np.arange(1, LINEAR_BINS + 1), np.inf))
    end = _end_of_peak(counts, p_expected)
    bins = end + max(1, end // 5)  # a margin for the part of the tail that is too small to see
    far_left = counts[0, min(bins, LINEAR_BINS) :].sum()
    reached = end < LINEAR_BINS and far_left >= MIN_CONTROL_PAIRS and far_left >= 0.05 * counts[0].sum()
    return Plateau(width * unit_ns, round(bins * width * unit_ns, 9), True, bool(reached))


def dt_edges(bin_ns: float, cuts_ns: list[float], largest_ns: float, on_clock: bool) -> np.ndarray:
    """Upper edges of the |Δt| bins: linear well past the cut, then widening; every cut is one of them.

    On a clock, Δt = 0 gets a bin to itself, like every other tick.
    """
    n_linear = int(np.clip(np.ceil(3 * cuts_ns[0] / bin_ns), 30, LINEAR_BINS))
    steps = list(range(0 if on_clock else 1, n_linear + 1))
    while steps[-1] * bin_ns < largest_ns:
        steps.append(int(np.ceil(steps[-1] * 1.25)))
    edges = np.array(steps) * bin_ns
    for cut in cuts_ns:
        edges = np.append(edges[np.abs(edges - cut) > 1e-6 * bin_ns], cut)
    return np.append(np.sort(edges), np.inf)

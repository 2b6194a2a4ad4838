"""The automatic cut on |Δt|, and the bins of |Δt| (docs/method.md, "The automatic cut").

Clipped pairs make a peak in the share of neighbours at small |Δt|. Beyond it the share falls to a plateau, which is
p_2μ (the paper, section 2.3). The cut belongs where the plateau begins.

A histogram here has two rows: the non-neighbouring ("far") pairs, and the neighbouring ones. A "fine" one is binned
on `FINE_EDGES`, whose unit is the clock's period, or 1 ns without a clock.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.time_bins import FINE_EDGES, fine_quantile, rebin, round_step

MIN_CONTROL_PAIRS = 50
"""With fewer far pairs in the control region, p_2μ is taken from the geometry. A choice: on 32 strips, 50 far pairs
come with only about three neighbouring ones."""
PEAK_SIGMA = 4.0
"""The significance that a peak needs. A choice: it is above the usual 3σ, because the best of many cuts is taken."""

NEXT_BIN_SIGMA = 2.0
TAIL_SIGMA = 3.0
"""The peak goes on if the next bin, or the next stretch of bins, has such an excess. These are loose choices, since
too wide a cut costs only precision, while too narrow a one loses pairs."""
NEGLIGIBLE_SHARE = 1e-3
NEGLIGIBLE_TAIL_BINS = 3
"""An excess does not count under this share of the peak in one bin, or three times that in a tail. These choices keep
the cut from growing without end as the data set grows."""
LEAST_TAIL_BINS = 3
"""The stretch in which a tail is looked for is as long as the cut, and has at least so many bins. A choice."""
CONTROL_REACH = 5
AMPLE_CONTROL_PAIRS = 10 * MIN_CONTROL_PAIRS
"""The tail is compared with the pairs up to five times as far out, and further if those are under 500. These choices
keep the comparison nearby, so that the cut does not follow a slow drift of p_2μ."""
MARGIN_PART = 5
"""The cut is widened by one fifth, for the part of the tail that is too small to see. A choice."""
LEAST_CONTROL_SHARE = 0.05
"""The plateau counts as reached only if this share of the far pairs lies beyond the cut. A choice."""

PEAK_CORE = 0.8
BINS_ACROSS_PEAK = 3
"""About three bins span 80 % of the peak. A choice: they show its shape, and each still has many pairs."""
MOST_TICKS_ACROSS_PEAK = 20
"""On a clock, a bin is one tick wide unless that part of the peak is wider than so many. A choice."""
LEAST_BIN = 0.001
"""The first edge of `FINE_EDGES` above zero."""
ROUND_STEP_RATIO = 2.5
"""The largest ratio of two successive round steps, 5/2. So there is always a round step from x to 2.5x."""
LINEAR_BINS = 200
"""The most bins of equal width. A choice: it is far more than a peak of about three bins needs."""
LEAST_LINEAR_BINS = 30
LINEAR_CUTS = 3
BIN_GROWTH = 1.25
"""Bins are of equal width up to three times the cut, and at least 30 are. Then each edge is a quarter above the last.
These are choices for the tables and figures."""

# Without a peak to measure, widths are guessed from the pairs' own |Δt|. These numbers are choices.
LEAST_FAR_PAIRS = 3
WIDTH_OVER_FAR_MEDIAN = 0.3
CUT_OVER_FAR_MEDIAN = 0.25
"""With at least three far pairs, the width and the cut are these shares of their median |Δt|."""
NEIGHBOUR_QUANTILE = 0.9
WIDTH_OVER_NEIGHBOUR_QUANTILE = 1.5
"""With fewer, the width is 1.5 times the |Δt| that holds 90 % of the neighbouring pairs."""
LEAST_CUT_BINS = 5
"""The cut then has at least so many bins."""
TYPICAL_DT_OVER_WIDTH = 100
DEFAULT_TYPICAL_DT = 10.0
"""A peak at exactly zero is given a hundredth of the typical |Δt| as its width. That is 10 ns if no pair has any."""

ROUNDING = 1e-6
CUT_DECIMALS = 9
SMALL = 1e-9
"""These only absorb floating-point rounding, and a division by zero."""


@dataclass(frozen=True)
class Plateau:
    """Where the peak of clipped pairs ends."""

    bin_ns: float
    """The width of the bins of |Δt|."""
    cut_ns: float
    """The automatic cut. It is a whole number of bins."""
    has_peak: bool
    """Whether neighbours are significantly in excess at small |Δt|. If not, the cut is only a guess."""
    reached: bool
    """False if the excess of neighbours goes on until the pairs run out."""


def find_plateau(fine: np.ndarray, p_2mu_expected: float, sample_ns: float | None) -> Plateau:
    """Choose the bin width and the cut from a fine histogram. ``p_2mu_expected`` is the geometry's value."""
    unit_ns = sample_ns or 1.0
    excess, sigma = _excess_below_each_cut(fine, p_2mu_expected)
    best = int(np.argmax(sigma))
    has_peak = bool(sigma[best] >= PEAK_SIGMA)

    if has_peak:
        core_end = int(np.argmax(excess >= PEAK_CORE * excess[best]))
        last_finite_edge = len(FINE_EDGES) - 2
        width = _bin_width(FINE_EDGES[min(core_end, last_finite_edge)], fine, sample_ns)
        cut_bins, reached = _bins_below_cut(fine, width, p_2mu_expected)
    else:
        width = _bin_width(_guess_peak_width(fine), fine, sample_ns)
        guessed_cut = CUT_OVER_FAR_MEDIAN * fine_quantile(fine[0], 0.5)
        cut_bins = int(np.clip(guessed_cut / width, LEAST_CUT_BINS, LINEAR_BINS))
        reached = True
    return Plateau(
        bin_ns=width * unit_ns,
        cut_ns=round(cut_bins * width * unit_ns, CUT_DECIMALS),
        has_peak=has_peak,
        reached=reached,
    )


def dt_edges(bin_ns: float, cut_ns: float, other_cut_ns: float, largest_ns: float, on_clock: bool) -> np.ndarray:
    """Return the upper edges of the |Δt| bins, in ns. Both cuts are among them, and the last is infinite.

    The bins are of equal width until well past ``cut_ns``, and then widen until they reach ``largest_ns``. On a clock,
    Δt = 0 gets a bin to itself, like every other tick.
    """
    linear_bins = int(np.clip(np.ceil(LINEAR_CUTS * cut_ns / bin_ns), LEAST_LINEAR_BINS, LINEAR_BINS))
    first_step = 0 if on_clock else 1
    steps = list(range(first_step, linear_bins + 1))
    while steps[-1] * bin_ns < largest_ns:
        steps.append(int(np.ceil(steps[-1] * BIN_GROWTH)))
    edges = np.array(steps) * bin_ns
    for cut in (cut_ns, other_cut_ns):
        is_elsewhere = np.abs(edges - cut) > ROUNDING * bin_ns
        edges = np.append(edges[is_elsewhere], cut)
    return np.append(np.sort(edges), np.inf)


def _excess(signal: np.ndarray, control: np.ndarray, p_2mu_expected: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the clipped pairs in a signal region, and their significance. Both arguments are (far, neighbouring).

    With N pairs in the signal region, N_cc = (N_neigh − p_2μ N) / (1 − p_2μ), as in the paper's section 2.3.
    p_2μ is the share of neighbours among the M control pairs. The significance is that of the two-proportion score
    test, in which p is the share of neighbours in both regions together:

        z = (N_neigh − p_2μ N) / √[N p (1 − p) (1 + N/M)].

    If the control region has too few pairs, p_2μ and p are the geometry's value, and the term N/M is left out.
    """
    far, neighbours = signal
    control_far, control_neighbours = control
    pairs = far + neighbours
    control_pairs = np.maximum(control_far + control_neighbours, 1)

    is_measured = control_far >= MIN_CONTROL_PAIRS
    p_2mu = np.where(is_measured, control_neighbours / control_pairs, p_2mu_expected)
    pooled = np.where(is_measured, (neighbours + control_neighbours) / (pairs + control_pairs), p_2mu_expected)
    control_term = np.where(is_measured, pairs / control_pairs, 0)

    surplus = neighbours - p_2mu * pairs
    variance = pairs * pooled * (1 - pooled) * (1 + control_term)
    return surplus / np.maximum(1 - p_2mu, SMALL), surplus / np.sqrt(np.maximum(variance, 1))


def _excess_below_each_cut(histogram: np.ndarray, p_2mu_expected: float) -> tuple[np.ndarray, np.ndarray]:
    """Apply `_excess` with a cut at the upper edge of each bin, and all later pairs as the control region.

    A cut that leaves too few control pairs has no error from them, so it would always look the most significant.
    Such cuts count only if the others show no peak.
    """
    below = np.cumsum(histogram, axis=1, dtype=float)
    above = below[:, -1:] - below
    excess, sigma = _excess(below, above, p_2mu_expected)
    sigma_with_control = np.where(above[0] >= MIN_CONTROL_PAIRS, sigma, -np.inf)
    if sigma_with_control.max() >= PEAK_SIGMA:
        return excess, sigma_with_control
    return excess, sigma


def _guess_peak_width(fine: np.ndarray) -> float:
    """Guess how wide a peak would be, in data that show none. Far pairs cannot be clipped, so they are preferred."""
    far, neighbours = fine
    if far.sum() >= LEAST_FAR_PAIRS:
        return WIDTH_OVER_FAR_MEDIAN * fine_quantile(far, 0.5)
    return WIDTH_OVER_NEIGHBOUR_QUANTILE * fine_quantile(neighbours, NEIGHBOUR_QUANTILE)


def _bin_width(peak_width: float, fine: np.ndarray, sample_ns: float | None) -> float:
    """Return a round bin width that resolves the peak. Both widths are in the unit of the fine histogram."""
    if sample_ns is not None:
        return 1.0 if peak_width <= MOST_TICKS_ACROSS_PEAK else round_step(peak_width / BINS_ACROSS_PEAK)

    pairs = fine.sum(axis=0)
    nonzero_dt = FINE_EDGES[1:-1][pairs[1:-1] > 0]
    if peak_width == 0:
        typical_dt = np.median(nonzero_dt) if len(nonzero_dt) else DEFAULT_TYPICAL_DT
        peak_width = max(fine_quantile(pairs, 0.5), typical_dt) / TYPICAL_DT_OVER_WIDTH
    width = round_step(max(peak_width / BINS_ACROSS_PEAK, LEAST_BIN))

    # Pairs at exactly zero, and then a gap, show a clock that was not declared. A bin must hold at least one tick.
    if pairs[0] > 0 and len(nonzero_dt) and nonzero_dt[0] > width:
        return round_step(ROUND_STEP_RATIO * nonzero_dt[0] * (1 - ROUNDING))
    return width


def _bins_below_cut(fine: np.ndarray, width: float, p_2mu_expected: float) -> tuple[int, bool]:
    """Return the cut as a number of bins of this width, and whether the plateau was reached."""
    histogram = rebin(fine, np.append(width * np.arange(1, LINEAR_BINS + 1), np.inf))
    excess, sigma = _excess_below_each_cut(histogram, p_2mu_expected)
    end = int(np.argmax(sigma[:-1])) + 1
    negligible = NEGLIGIBLE_SHARE * excess[end - 1]
    while end < LINEAR_BINS and _peak_goes_on(histogram.astype(float), end, negligible, p_2mu_expected):
        end += 1
    cut_bins = end + max(1, end // MARGIN_PART)

    far = histogram[0]
    far_beyond = far[min(cut_bins, LINEAR_BINS) :].sum()
    has_control = far_beyond >= max(MIN_CONTROL_PAIRS, LEAST_CONTROL_SHARE * far.sum())
    return cut_bins, bool(end < LINEAR_BINS and has_control)


def _peak_goes_on(histogram: np.ndarray, end: int, negligible: float, p_2mu_expected: float) -> bool:
    """Whether an excess is left after the first ``end`` bins, either in the next bin or as a longer tail."""
    tail_stop = min(end + max(end, LEAST_TAIL_BINS), LINEAR_BINS)
    tail = histogram[:, end:tail_stop]
    bins_for_ample_control = 1 + int(np.searchsorted(np.cumsum(histogram[0, tail_stop:]), AMPLE_CONTROL_PAIRS))
    control_stop = max(CONTROL_REACH * tail_stop, tail_stop + bins_for_ample_control)
    control = histogram[:, tail_stop:control_stop].sum(axis=1)

    excess, sigma = _excess(tail, control, p_2mu_expected)
    if sigma[0] > NEXT_BIN_SIGMA and excess[0] > negligible:
        return True

    # One high bin further out must not pass for a tail, so the tail is summed without its highest bin.
    without_highest = np.delete(tail, np.argmax(excess), axis=1).sum(axis=1)
    tail_excess, tail_sigma = _excess(without_highest, control, p_2mu_expected)
    return bool(tail_sigma > TAIL_SIGMA and tail_excess > NEGLIGIBLE_TAIL_BINS * negligible)

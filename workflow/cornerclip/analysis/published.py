"""The paper's estimator, equation by equation (de Jesús et al., arXiv:2606.11097, section 2).

One particle fires two neighbouring segments at once, while two particles need not arrive together. So the pairs later
than the cut measure how often two particles hit neighbours by chance, and that share is taken out of the prompt pairs.
``counting_rules.py`` says which sub-units are counted.

An array "by replica" has the data in its first row, and a bootstrap replica in each further one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cornerclip.analysis.bootstrap import Bootstrap, Value, ratio, spread, summarise
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.cut import MIN_CONTROL_PAIRS
from cornerclip.analysis.measurement import UNOBSERVED_P_2MU_FACTOR, Estimates, Measurement, design_of
from cornerclip.analysis.sums import FIXED_POINT, GridSums, SubunitCounts, map_fields

_LEAST_N_CC_ERROR = 1.0
"""One count. The bootstrap finds no spread where there is no pair, yet a count of zero is not exact."""


class Signal(NamedTuple):
    """The counts that enter p_cc: the sub-units with one segment, and those with two inside the cut."""

    singles: np.ndarray
    """N_1-seg."""
    non_neigh: np.ndarray
    """N_non-neigh. The names of the stored sums and of the tables' columns call these pairs "far"."""
    neigh: np.ndarray
    """N_neigh."""

    @classmethod
    def of(cls, subunits: SubunitCounts) -> "Signal":
        """Pick them from all the counts."""
        return cls(singles=subunits.singles, non_neigh=subunits.far_signal, neigh=subunits.neigh_signal)


@dataclass(frozen=True)
class Published(Measurement):
    """The result of the paper's estimator."""

    n_cc: Value
    """N_cc^tot: the clipped pairs inside the cut."""
    n_cc_by_dt: np.ndarray
    """N_cc by replica and |Δt| bin."""
    neigh_by_dt: np.ndarray
    """N_neigh by replica and |Δt| bin."""
    with_other_p_2mu: np.ndarray
    """The overall p_cc by replica, for the systematic error; see ``_other_p_2mu``."""

    @property
    def n_2mu_by_dt(self) -> np.ndarray:
        """N_2μ = N_neigh − N_cc (equations 2 and 8): the neighbours that two particles fired."""
        return self.neigh_by_dt - self.n_cc_by_dt


def neighbour_fraction(n_neigh: np.ndarray, n_non_neigh: np.ndarray) -> np.ndarray:
    """p_neigh = N_neigh / N_2-segs (equation 4), where N_2-segs = N_neigh + N_non-neigh (equation 1)."""
    return ratio(n_neigh, n_neigh + n_non_neigh)


def control_fraction(neigh: np.ndarray, non_neigh: np.ndarray, expected: float) -> np.ndarray:
    """p_2μ by replica: the neighbour fraction of the pairs beyond the cut (equation 5).

    If the data have too few such pairs, the ``expected`` value is used instead (equation 3, ``Geometry``).
    """
    is_observed = non_neigh[0] >= MIN_CONTROL_PAIRS
    return np.where(is_observed, neighbour_fraction(neigh, non_neigh), expected)


def n_cc_estimate(n_neigh: np.ndarray, n_2seg: np.ndarray, p_2mu: np.ndarray | float) -> np.ndarray:
    """N_cc = (N_neigh − p_2μ N_2-segs) / (1 − p_2μ): equation 7, which is equation 6 solved for N_cc.

    The result may be negative. It is left so, because raising it to zero would bias sums over bins.
    """
    return ratio(n_neigh - p_2mu * n_2seg, 1 - p_2mu)


def p_cc_estimate(n_cc: np.ndarray, n_1seg: np.ndarray) -> np.ndarray:
    """p_cc = N_cc / N_1μ (equation 10), with N_1μ ≈ N_1-seg + N_cc (equation 11). Together they are equation 12."""
    n_1mu = n_1seg + n_cc
    return ratio(n_cc, n_1mu)


def published_estimates(counts: Signal, p_2mu: np.ndarray) -> Estimates:
    """p_cc from ``counts`` by replica and bin, and ``p_2mu`` by replica; with what a fit needs of its variance."""
    n_cc = n_cc_estimate(counts.neigh, counts.neigh + counts.non_neigh, p_2mu[:, None])
    p_cc = p_cc_estimate(n_cc, counts.singles)

    # Equation 7 can be written N_cc = N_neigh − odds × N_non-neigh. The accidental neighbours have the variance
    # odds × N_non-neigh, and subtracting their estimate adds odds² × N_non-neigh.
    odds = ratio(p_2mu, 1 - p_2mu)
    non_neigh = counts.non_neigh[0]
    particles = counts.singles[0] + n_cc[0]
    background = non_neigh * odds[0] * (1 + odds[0])
    shift_by_p_2mu = (1 - p_cc[0]) * ratio(non_neigh * spread(odds), particles)
    return Estimates(p_cc, particles, background, shift_by_p_2mu)


def published_design(subunits: SubunitCounts) -> np.ndarray:
    """The mean direction terms of each bin's particles, which the fit takes as the bin's position."""
    return design_of(subunits.tan_term / FIXED_POINT, subunits.sin_term / FIXED_POINT, subunits.weight)


def measure_published(sums: GridSums, calibration: Calibration, bootstrap: Bootstrap) -> Published:
    """Apply the equations to the data and to each replica: overall, by angular bin, and by |Δt| bin."""
    expected = calibration.geometry.p_2mu_expected
    edges_ns = calibration.dt_edges_ns
    cut_ns = calibration.cuts.paper_ns

    neigh_control = bootstrap.resample(sums.subunits.neigh_control.sum(axis=1))
    non_neigh_control = bootstrap.resample(sums.subunits.far_control.sum(axis=1))
    p_2mu = control_fraction(neigh_control, non_neigh_control, expected)

    by_bin = bootstrap.resample_all(Signal.of(sums.subunits))
    total = map_fields(lambda counts: counts.sum(axis=1, keepdims=True), by_bin)
    overall = published_estimates(total, p_2mu)
    # The last bin holds what lies outside the grid.
    binned = published_estimates(by_bin, p_2mu).take(slice(-1))
    inside_grid = map_fields(lambda by_block: by_block.sum(axis=0)[:-1], sums.subunits)

    non_neigh_by_dt = bootstrap.resample(sums.subunits_by_dt.far)
    neigh_by_dt = bootstrap.resample(sums.subunits_by_dt.neigh)
    n_cc_by_dt = n_cc_estimate(neigh_by_dt, non_neigh_by_dt + neigh_by_dt, p_2mu[:, None])
    n_cc_total = n_cc_by_dt[:, edges_ns <= cut_ns].sum(axis=1)  # equation 9

    is_observed = bool(non_neigh_control[0] >= MIN_CONTROL_PAIRS)
    other_p_2mu = _other_p_2mu(expected, is_observed, non_neigh_signal=total.non_neigh[0, 0])
    return Published(
        cut_ns=cut_ns,
        p_2mu=p_2mu,
        p_2mu_expected=expected,
        p_2mu_observed=is_observed,
        overall=overall,
        binned=binned,
        design=published_design(inside_grid),
        scan=_scan_cut(total.singles, non_neigh_by_dt, neigh_by_dt, expected),
        n_cc=summarise(n_cc_total, _LEAST_N_CC_ERROR),
        n_cc_by_dt=n_cc_by_dt,
        neigh_by_dt=neigh_by_dt,
        with_other_p_2mu=published_estimates(total, np.full_like(p_2mu, other_p_2mu)).value[:, 0],
    )


def _other_p_2mu(expected: float, is_observed: bool, non_neigh_signal: float) -> float:
    """The p_2μ of the systematic error: the expected one if the result uses the observed one.

    Otherwise it is one that multiplies the odds p_2μ / (1 − p_2μ), and so the accidental pairs. Without any pair of
    non-neighbours that would change nothing, though nothing is known, and the result is NaN.
    """
    if is_observed:
        return expected
    if non_neigh_signal == 0:
        return np.nan
    neighbours = UNOBSERVED_P_2MU_FACTOR * expected
    return neighbours / (1 - expected + neighbours)


def _scan_cut(singles: np.ndarray, non_neigh_by_dt: np.ndarray, neigh_by_dt: np.ndarray, expected: float) -> np.ndarray:
    """p_cc by replica, with the cut at each finite edge of the |Δt| bins. p_2μ is measured anew for each cut."""
    non_neigh_signal = np.cumsum(non_neigh_by_dt, axis=1)
    neigh_signal = np.cumsum(neigh_by_dt, axis=1)
    non_neigh_control = non_neigh_signal[:, -1:] - non_neigh_signal
    neigh_control = neigh_signal[:, -1:] - neigh_signal
    p_2mu = control_fraction(neigh_control, non_neigh_control, expected)
    n_cc = n_cc_estimate(neigh_signal, neigh_signal + non_neigh_signal, p_2mu)
    return p_cc_estimate(n_cc, singles)[:, :-1]

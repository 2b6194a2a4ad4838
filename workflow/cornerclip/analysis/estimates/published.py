"""The published estimator (arXiv:2606.11097, section 2), on arrays with any leading axes."""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.estimates.bootstrap import ratio, spread
from cornerclip.analysis.grid import tally as t
from cornerclip.analysis.plateau.cut import MIN_CONTROL_PAIRS


def n_cc_estimate(n_neigh: np.ndarray, n_2seg: np.ndarray, p_2mu: np.ndarray | float) -> np.ndarray:
    """(N_neigh − p_2μ N_2segs) / (1 − p_2μ). It may be negative; clipping it would bias sums."""
    return ratio(n_neigh - p_2mu * n_2seg, 1 - p_2mu)


def p_cc_estimate(n_cc: np.ndarray, n_1seg: np.ndarray) -> np.ndarray:
    """N_cc / (N_1seg + N_cc)."""
    return ratio(n_cc, n_1seg + n_cc)


def control_fraction(total: np.ndarray, expected: float, per_pair: int) -> np.ndarray:
    """p_2μ by replica: observed in the control region, or ``expected`` if the data have too few pairs there."""
    neigh, far = total[:, t.NEIGH_CONTROL], total[:, t.FAR_CONTROL]
    return np.where(far[0] >= MIN_CONTROL_PAIRS * per_pair, ratio(neigh, neigh + far), expected)


@dataclass(frozen=True)
class Estimates:
    """p_cc by replica and bin, with what a fit needs to know of the counts behind it."""

    p_cc: np.ndarray
    particles: np.ndarray
    """By bin: the one-particle sub-units that p_cc is a share of."""
    background: np.ndarray
    """By bin: the variance that subtracting accidental pairs adds to N_cc."""
    shared: np.ndarray
    """By bin: how far p_cc moves when p_2μ, common to all bins, is off by its error."""

    @property
    def error(self) -> np.ndarray:
        """The bootstrap's spread, but at least one count: a bin without pairs is not known exactly."""
        return np.maximum(spread(self.p_cc), ratio(1.0, np.maximum(self.particles, 1)))

    def variance_at(self, p_cc: np.ndarray) -> np.ndarray:
        """The variance of each bin's estimate if ``p_cc`` were true, leaving ``shared`` out."""
        p = np.clip(p_cc, 0, 1)
        return ratio(self.particles * p * (1 - p) + (1 - p) ** 2 * self.background, self.particles**2)

    def take(self, bins: np.ndarray) -> "Estimates":
        return Estimates(self.p_cc[:, bins], self.particles[bins], self.background[bins], self.shared[bins])


def with_accidentals(p_cc: np.ndarray, particles: np.ndarray, far_signal: np.ndarray, p_2mu: np.ndarray) -> Estimates:
    """Attach the variances that subtracting p_2μ/(1 − p_2μ) neighbours per far pair brings."""
    odds = ratio(p_2mu, 1 - p_2mu)
    shared = (1 - p_cc[0]) * ratio(far_signal * spread(odds), particles)
    return Estimates(p_cc, particles, far_signal * odds[0] * (1 + odds[0]), shared)


def published_estimates(counts: np.ndarray, p_2mu: np.ndarray) -> Estimates:
    """From ``counts`` by replica, bin and column, and ``p_2mu`` by replica."""
    neigh, far, singles = counts[..., t.NEIGH_SIGNAL], counts[..., t.FAR_SIGNAL], counts[..., t.SINGLE]
    n_cc = n_cc_estimate(neigh, neigh + far, p_2mu[:, None])
    return with_accidentals(p_cc_estimate(n_cc, singles), singles[0] + n_cc[0], far[0], p_2mu)

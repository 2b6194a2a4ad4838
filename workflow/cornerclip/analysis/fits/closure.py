"""The estimates against Monte-Carlo truth."""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.estimates.bootstrap import Value, ratio, spread
from cornerclip.analysis.estimates.published import Estimates
from cornerclip.analysis.fits.fit import MIN_PARTICLES
from cornerclip.analysis.grid import tally as t


@dataclass(frozen=True)
class Line:
    """Estimate = slope × truth + intercept."""

    slope: Value
    intercept: Value
    chi2: float
    """As in the paper, with both errors taken as independent. They are not, so this comes out low."""
    ndf: int
    paired_chi2: float
    """Of estimate − truth against zero, with the bootstrap's variance of that difference."""
    paired_ndf: int
    max_abs_deviation: float


def true_estimates(counts: np.ndarray, denominator: int = t.TRUE_ONE) -> Estimates:
    """Clipped over all sub-units that exactly one particle entered."""
    nothing = np.zeros(counts.shape[1])
    p_cc = ratio(counts[..., t.TRUE_CLIPPED], counts[..., denominator])
    return Estimates(p_cc, counts[0, :, denominator], nothing, nothing)


def binomial_error(truth: Estimates) -> np.ndarray:
    return np.sqrt(truth.variance_at(truth.p_cc[0]))


def closure_line(estimates: Estimates, truth: Estimates) -> Line | None:
    used = np.isfinite(estimates.error) & np.isfinite(truth.error) & (truth.particles >= MIN_PARTICLES)
    estimates, truth = estimates.take(used), truth.take(used)
    x, y = truth.p_cc[0], estimates.p_cc[0]
    if len(x) < 3 or np.ptp(x) == 0:
        return None
    design, line = np.column_stack([x, np.ones_like(x)]), np.array([1.0, 0.0])
    for _ in range(5):
        weights = 1 / (estimates.error**2 + (line[0] * binomial_error(truth)) ** 2)
        covariance = np.linalg.inv(design.T * weights @ design)
        line = covariance @ (design.T * weights @ y)
    slope, intercept = (Value(float(line[i]), float(np.sqrt(covariance[i, i]))) for i in range(2))
    paired_sigma = np.maximum(spread(estimates.p_cc - truth.p_cc), 0.5 / truth.particles)
    return Line(
        slope,
        intercept,
        float(weights @ (y - design @ line) ** 2),
        len(x) - 2,
        float(np.nansum(((y - x) / paired_sigma) ** 2)),
        len(x),
        float(np.abs(y - x).max()),
    )

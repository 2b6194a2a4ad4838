"""The estimates against Monte-Carlo truth."""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.bootstrap import Bootstrap, Value, ratio, spread
from cornerclip.analysis.fit import MIN_PARTICLES, Fit, fit_model
from cornerclip.analysis.measurement import Estimates, Measurement
from cornerclip.analysis.sums import SubunitCounts


@dataclass(frozen=True)
class Line:
    """Estimate = slope × truth + intercept."""

    slope: Value
    intercept: Value
    chi2: float
    """As in the paper, with both errors taken as independent. They are not, so this comes out low."""
    ndf: int
    paired_chi2: float
    """Of estimate − truth about a line of its own, with the variance of that difference."""
    paired_ndf: int
    max_abs_deviation: float


@dataclass(frozen=True)
class Closure:
    overall: Estimates
    detected: Estimates
    """Among the particles that left a hit."""
    binned: Estimates
    line: Line | None
    fit: Fit | None


def _true_estimates(clipped: np.ndarray, entered: np.ndarray) -> Estimates:
    nothing = np.zeros(entered.shape[1])
    return Estimates(ratio(clipped, entered), entered[0], nothing, nothing)


def binomial_error(truth: Estimates) -> np.ndarray:
    return np.sqrt(truth.variance_at(truth.value[0]))


def _paired_chi2(estimates: Estimates, truth: Estimates, design: np.ndarray) -> float:
    """The two differ by a few pairs in each bin, too few for the bin's own bootstrap to give their variance.

    So the variance is modelled as a sum of accidental and of true pairs, and fitted to the bootstrap of all bins.
    The line takes up the estimator's bias of a few per cent, which a large sample would otherwise show here.
    """
    difference, particles = estimates.value - truth.value, estimates.particles
    seen = np.maximum(spread(difference) ** 2 - estimates.shared**2, 0) * particles**2
    terms, variance = np.column_stack([estimates.background, truth.value[0] * particles]), np.maximum(seen.mean(), 1)
    for _ in range(4):
        scale = np.sqrt(variance + np.zeros(len(seen)))
        variance = np.maximum(terms @ np.maximum(np.linalg.lstsq(terms / scale[:, None], seen / scale)[0], 0), 0.25)
    weights = np.linalg.inv(np.diag(variance / particles**2) + np.outer(estimates.shared, estimates.shared))
    residuals = difference[0] - design @ np.linalg.solve(
        design.T @ weights @ design, design.T @ weights @ difference[0]
    )
    return float(residuals @ weights @ residuals)


def closure_line(estimates: Estimates, truth: Estimates) -> Line | None:
    used = np.isfinite(estimates.error) & np.isfinite(truth.error) & (truth.particles >= MIN_PARTICLES)
    estimates, truth = estimates.take(used), truth.take(used)
    x, y = truth.value[0], estimates.value[0]
    if len(x) < 3 or np.ptp(x) == 0:
        return None
    design, line = np.column_stack([x, np.ones_like(x)]), np.array([1.0, 0.0])
    for _ in range(5):
        weights = 1 / (estimates.error**2 + (line[0] * binomial_error(truth)) ** 2)
        covariance = np.linalg.inv(design.T * weights @ design)
        line = covariance @ (design.T * weights @ y)
    slope, intercept = (Value(float(line[i]), float(np.sqrt(covariance[i, i]))) for i in range(2))
    chi2, ndf = float(weights @ (y - design @ line) ** 2), len(x) - 2
    return Line(slope, intercept, chi2, ndf, _paired_chi2(estimates, truth, design), ndf, float(np.abs(y - x).max()))


def closure_test(subunits: SubunitCounts, published: Measurement, bootstrap: Bootstrap, with_fit: bool) -> Closure:
    """The true p_cc is clipped over all sub-units that exactly one particle entered."""
    clipped, entered, detected = map(
        bootstrap.resample, (subunits.true_clipped, subunits.true_one, subunits.true_detected)
    )
    all_clipped, binned = clipped.sum(axis=1, keepdims=True), _true_estimates(clipped, entered).take(slice(-1))
    return Closure(
        _true_estimates(all_clipped, entered.sum(axis=1, keepdims=True)),
        _true_estimates(all_clipped, detected.sum(axis=1, keepdims=True)),
        binned,
        closure_line(published.binned, binned),
        fit_model(binned, published.design) if with_fit else None,
    )

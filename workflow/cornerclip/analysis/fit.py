"""The fit of (A tanθ + B sinθ) |sinΔφ| + C to the grid."""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.bootstrap import Value, spread
from cornerclip.analysis.measurement import Estimates

MIN_PARTICLES = 5
"""One-particle sub-units that a bin needs to enter a fit."""
MIN_PAIRS = 30
"""Clipped pairs that a fit needs. With fewer, the bootstrap's errors come out too small."""
_LEAST_VARIANCE = 0.2
"""In counts, so that a bin where the model expects nothing cannot take all the weight."""


@dataclass(frozen=True)
class Fit:
    parameters: np.ndarray
    """A, B, C; one that is held at zero has no variance."""
    covariance: np.ndarray
    chi2: float
    ndf: int
    used: np.ndarray
    """By bin: whether it entered."""
    sigma: np.ndarray
    """By used bin: the model's standard deviation."""
    weights: np.ndarray
    """The inverse covariance of the used bins."""

    def parameter(self, index: int) -> Value:
        return Value(float(self.parameters[index]), float(np.sqrt(self.covariance[index, index])))


def usable_bins(estimates: Estimates, design: np.ndarray) -> np.ndarray:
    defined = np.isfinite(spread(estimates.value)) & np.isfinite(design).all(axis=1)
    return defined & (estimates.particles >= MIN_PARTICLES)


def clipped_pairs(estimates: Estimates) -> float:
    return float(np.nansum(estimates.value[0] * estimates.particles))


def _is_degenerate(design: np.ndarray) -> bool:
    norms = np.linalg.norm(design, axis=0)
    if len(design) < design.shape[1] or (norms < 1e-4).any():
        return True
    singular = np.linalg.svd(design / norms, compute_uv=False)
    return bool(singular[-1] < 1e-4 * singular[0])


def _variance(estimates: Estimates, model: np.ndarray, dispersion: float) -> np.ndarray:
    return dispersion * np.maximum(estimates.variance_at(model), _LEAST_VARIANCE / estimates.particles**2)


def _dispersion(estimates: Estimates) -> float:
    """How much more the bins scatter in the bootstrap than independent sub-units would. Near 1 as a rule."""
    counted = estimates.variance_at(estimates.value[0]) + estimates.shared**2
    expected = counted @ estimates.particles**2
    return max(float(spread(estimates.value) ** 2 @ estimates.particles**2 / expected), 0.5) if expected > 10 else 1.0


def _solve(
    estimates: Estimates, design: np.ndarray, free: list[int], weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """Generalised least squares for the data and for every replica."""
    x = design[:, free]
    projection = np.zeros((3, len(x)))
    projection[free] = np.linalg.solve(x.T @ weights @ x, x.T @ weights)
    p_cc = np.where(np.isfinite(estimates.value), estimates.value, estimates.value[0])
    parameters = p_cc @ projection.T
    residuals = p_cc[0] - design @ parameters[0]
    unseen = estimates.unseen_pairs * (projection / estimates.particles**2) @ projection.T
    return parameters[0], np.cov(parameters[1:].T) + unseen, float(residuals @ weights @ residuals)


def fit_model(estimates: Estimates, design: np.ndarray, free: tuple[int, ...] = (0, 1, 2)) -> Fit | None:
    """Fit, or return None if the pairs are too few or the directions cannot separate the free parameters.

    ``design`` holds each bin's mean of tanθ|sinΔφ| and of sinθ|sinΔφ|, and a one. The weights come
    from the model's variances, iterated, which makes this the binomial maximum-likelihood fit; weights
    from a bin's own count would bias it low. The covariance comes from refitting every replica.
    """
    used = usable_bins(estimates, design)
    estimates, design = estimates.take(used), design[used]
    if clipped_pairs(estimates) < MIN_PAIRS or _is_degenerate(design[:, free]):
        return None
    dispersion = _dispersion(estimates)
    model = np.full(len(design), np.average(estimates.value[0], weights=estimates.particles))
    for _ in range(50):
        variance = _variance(estimates, model, dispersion)
        weights = np.linalg.inv(np.diag(variance) + np.outer(estimates.shared, estimates.shared))
        x = design[:, free]
        step = x @ np.linalg.solve(x.T @ weights @ x, x.T @ weights @ estimates.value[0]) - model
        if np.all(step**2 < 1e-8 * variance):
            break
        model += 0.7 * step  # damped, since the weights jump where the model crosses zero
    sigma = np.sqrt(variance + estimates.shared**2)
    return Fit(*_solve(estimates, design, list(free), weights), len(design) - len(free), used, sigma, weights)


def fit_without(index: int, full: Fit, estimates: Estimates, design: np.ndarray) -> Fit:
    """Hold one parameter at zero. The full fit's weights are kept, so that the two χ² compare."""
    free = [i for i in range(3) if i != index]
    solution = _solve(estimates.take(full.used), design[full.used], free, full.weights)
    return Fit(*solution, full.ndf + 1, full.used, full.sigma, full.weights)

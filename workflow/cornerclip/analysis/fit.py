"""The fit of p_cc = (A tanθ + B sinθ) |sinΔφ| + C, the paper's eq. (21), to the angular bins.

The model is linear in A, B and C, so the fit is one of generalised least squares (docs/method.md, "The fit").
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from cornerclip.analysis.bootstrap import Value, spread
from cornerclip.analysis.measurement import Estimates
from cornerclip.geometry import Geometry

# The places of the parameters in ``Fit.parameters``, which are also their columns in the design matrix.
INDEX_A = 0
INDEX_B = 1
INDEX_C = 2
ALL_PARAMETERS = (INDEX_A, INDEX_B, INDEX_C)

MIN_PARTICLES = 5
"""The particles that a bin needs to enter a fit. A choice: with fewer, many replicas would leave the bin empty."""
MIN_PAIRS = 30
"""The clipped pairs that a fit needs. With fewer, the bootstrap's errors come out too small (docs/validation.md)."""

_LEAST_VARIANCE = 0.2
"""The least variance of a bin's number of pairs. A choice, so that a bin in which the model expects no pair cannot
take all the weight."""
_LEAST_DISPERSION = 0.5
"""The variances are never scaled down by more than this. A choice: a lower factor is taken for a fluctuation."""
_VARIANCE_FOR_DISPERSION = 10
"""The summed variance of the bins, in pairs, that is needed to scale the variances at all. A choice: a factor from
fewer pairs would be mostly noise."""
_DEGENERATE_BELOW = 1e-4
"""A column or a relative singular value of the design matrix counts as zero below this. A choice: it lies above the
rounding of the stored angles, and far below any useful range of directions."""

_MAX_ITERATIONS = 50
"""A limit that guarantees an end. The weights of the last iteration are used if it is reached."""
_CONVERGED_SIGMA = 1e-4
"""The iteration ends when no bin's model value moves by more than this share of its error."""
_DAMPING = 0.7
"""The share of each step that is taken. Whole steps can oscillate, as the weights jump where the model is zero."""

_Number = TypeVar("_Number", float, np.ndarray)


@dataclass(frozen=True)
class Fit:
    """The result of one fit of the model."""

    parameters: np.ndarray
    """A, B and C."""
    by_replica: np.ndarray
    """The same, by replica."""
    covariance: np.ndarray
    """Their covariance matrix. A parameter that is held at zero has no variance."""
    chi2: float
    ndf: int
    """The degrees of freedom: the used bins less the free parameters."""
    used: np.ndarray
    """By bin: whether it entered the fit."""
    sigma: np.ndarray
    """By used bin: the standard deviation that the model predicts for its estimate."""
    weights: np.ndarray
    """The inverse of the covariance matrix of the used bins."""

    def parameter(self, index: int) -> Value:
        """Return one of A, B and C with its error."""
        error = np.sqrt(self.covariance[index, index])
        return Value(value=float(self.parameters[index]), error=float(error))


def fit_model(estimates: Estimates, design: np.ndarray, free: tuple[int, ...] = ALL_PARAMETERS) -> Fit | None:
    """Fit the model to the angular bins, with the parameters that are not ``free`` held at zero.

    ``design`` comes from ``design_of``. The result is None if there are too few pairs, or if the directions cannot
    separate the free parameters.
    """
    used = usable_bins(estimates, design)
    used_estimates = estimates.take(used)
    free_columns = design[used][:, free]
    if clipped_pairs(used_estimates) < MIN_PAIRS or _is_degenerate(free_columns):
        return None
    weights, sigma = _weights_from_model(used_estimates, free_columns)
    return _fit_with_weights(estimates, design, free, used, weights, sigma)


def fit_strips(estimates: Estimates, design: np.ndarray, geometry: Geometry) -> Fit | None:
    """Fit all three parameters. The model is derived for strips, so no other layout is fitted."""
    return fit_model(estimates, design) if geometry.layout == "strips" else None


def shortest_path_mm(b: _Number, geometry: Geometry) -> _Number:
    """Return d = −B w / 2 (equation 20), the shortest path that a strip detects. It is NaN if w is not given."""
    width_mm = np.nan if geometry.width_mm is None else geometry.width_mm
    return -b * width_mm / 2


def fit_without(index: int, full: Fit, estimates: Estimates, design: np.ndarray) -> Fit:
    """Fit again with one parameter held at zero, as the paper does for A and for B in section 4.2.

    The bins and weights of the ``full`` fit are kept, so that the two χ² can be compared.
    """
    free = tuple(other for other in ALL_PARAMETERS if other != index)
    return _fit_with_weights(estimates, design, free, full.used, full.weights, full.sigma)


def usable_bins(estimates: Estimates, design: np.ndarray) -> np.ndarray:
    """Return for each bin whether it can enter a fit: it has an error, a mean direction and enough particles."""
    has_error = np.isfinite(spread(estimates.value))
    has_direction = np.isfinite(design).all(axis=1)
    return has_error & has_direction & (estimates.particles >= MIN_PARTICLES)


def clipped_pairs(estimates: Estimates) -> float:
    """Return the number of clipped pairs behind the estimates of all bins together."""
    return float(np.nansum(estimates.value[0] * estimates.particles))


def weight_matrix(variance: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Return the inverse covariance of bins that have each their own ``variance``, and a ``shared`` error as well."""
    covariance = np.diag(variance) + np.outer(shared, shared)
    return np.linalg.inv(covariance)


def least_squares_matrix(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return (XᵀWX)⁻¹ XᵀW, which turns the bins' values into the best parameters of a linear model."""
    weighted = design.T @ weights
    return np.linalg.solve(weighted @ design, weighted)


def _is_degenerate(design: np.ndarray) -> bool:
    """Return whether the columns are linearly dependent, as those of A and B are with a single zenith angle."""
    n_bins, n_parameters = design.shape
    norms = np.linalg.norm(design, axis=0)
    if n_bins < n_parameters or (norms < _DEGENERATE_BELOW).any():
        return True
    singular_values = np.linalg.svd(design / norms, compute_uv=False)
    return bool(singular_values.min() < _DEGENERATE_BELOW * singular_values.max())


def _weights_from_model(estimates: Estimates, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the weight matrix and each bin's standard deviation, as the fitted model predicts them.

    Weights from a bin's own count would favour the bins that fluctuated low, and bias the fit. So the variances are
    taken from the model, which is then fitted again until it settles. That is the binomial maximum-likelihood fit.
    """
    measured = estimates.value[0]
    dispersion = dispersion_of(estimates)
    least_variance = _LEAST_VARIANCE / estimates.particles**2

    model = np.full(len(design), np.average(measured, weights=estimates.particles))
    for _ in range(_MAX_ITERATIONS):
        variance = dispersion * np.maximum(estimates.variance_at(model), least_variance)
        weights = weight_matrix(variance, estimates.shared)
        parameters = least_squares_matrix(design, weights) @ measured
        step = design @ parameters - model
        if np.all(step**2 < _CONVERGED_SIGMA**2 * variance):
            break
        model += _DAMPING * step
    sigma = np.sqrt(variance + estimates.shared**2)
    return weights, sigma


def dispersion_of(estimates: Estimates) -> float:
    """Return the bins' variance in the bootstrap over the variance that independent sub-units would give.

    It is near one as a rule, and larger where the sub-units of an event are correlated. Both variances are converted
    to numbers of pairs and summed over the bins.
    """
    to_pairs = estimates.particles**2
    if_independent = (estimates.variance_at(estimates.value[0]) + estimates.shared**2) @ to_pairs
    if if_independent > _VARIANCE_FOR_DISPERSION:
        in_bootstrap = spread(estimates.value) ** 2 @ to_pairs
        return max(float(in_bootstrap / if_independent), _LEAST_DISPERSION)
    return 1.0


def _fit_with_weights(
    estimates: Estimates,
    design: np.ndarray,
    free: tuple[int, ...],
    used: np.ndarray,
    weights: np.ndarray,
    sigma: np.ndarray,
) -> Fit:
    """Fit the ``used`` bins of the data and of every replica. The replicas' scatter gives the covariance."""
    estimates = estimates.take(used)
    design = design[used]
    n_bins = len(design)

    # The rows of the parameters that are held at zero stay zero.
    to_parameters = np.zeros((len(ALL_PARAMETERS), n_bins))
    to_parameters[list(free)] = least_squares_matrix(design[:, free], weights)

    # A bin that is empty in a replica takes the data's value there.
    measured = estimates.value[0]
    values_by_replica = np.where(np.isfinite(estimates.value), estimates.value, measured)
    parameters_by_replica = values_by_replica @ to_parameters.T
    parameters = parameters_by_replica[0]

    bootstrap_covariance = np.cov(parameters_by_replica[1:].T)
    unseen_variance = estimates.unseen_pairs / estimates.particles**2
    unseen_covariance = (to_parameters * unseen_variance) @ to_parameters.T

    residuals = measured - design @ parameters
    return Fit(
        parameters=parameters,
        by_replica=parameters_by_replica,
        covariance=bootstrap_covariance + unseen_covariance,
        chi2=float(residuals @ weights @ residuals),
        ndf=n_bins - len(free),
        used=used,
        sigma=sigma,
        weights=weights,
    )

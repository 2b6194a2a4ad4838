"""The density ρ of each shower at the reference distance, by maximum likelihood (docs/density.md, "The method").

A module expects ρ a + ν hits on its n live segments. Each segment then fires with the chance 1 − e⁻ˣ, where
x = (ρ a + ν) / n, and the number k that do is binomial. Summed over the modules of an event,

    ln L(ρ) = Σ k ln(1 − e⁻ˣ) − ρ E + a constant,      E = Σ a (n − k) / n.

A silent module adds only to E, and a saturated one only to the first sum. So neither needs a case of its own.
"""

from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cornerclip.analysis.particles.formula import Clusters, cluster_sum

_MOST_STEPS = 100
"""Of Newton's method. It needs about five as a rule, and more only where the answer is near zero."""
_TOLERANCE = 1e-6
"""It ends when no density changes by more than this share."""
_MOST_SHRINKING = 4
"""No step divides a density by more than this, which keeps it above zero."""
_LEAST_X = 1e-12
"""x is kept above this, since ln(1 − e⁻ˣ) diverges at zero."""


class FitModules(NamedTuple):
    """The modules of some events. Each array has a value for each module in each event."""

    event: np.ndarray
    """The number of its event, from 0."""
    k: np.ndarray
    n: np.ndarray
    """The live segments. Unequal segments pile up like fewer equal ones, so n need not be whole."""
    exposure_m2: np.ndarray
    """a: the hits that the module expects if the density at the reference distance is one per m²."""
    noise: np.ndarray
    """ν: the noise hits that it expects."""


class Densities(NamedTuple):
    """By event, per m². All are NaN for an event without any module."""

    value: np.ndarray
    """If all modules are saturated, this is ``lower``."""
    lower: np.ndarray
    upper: np.ndarray
    """It is infinite if all modules are saturated."""


class _Likelihood:
    """ln L and its derivatives, for each event at its own density."""

    def __init__(self, modules: FitModules, n_events: int) -> None:
        self._n_events = n_events
        self.quiet_exposure = np.bincount(modules.event, modules.exposure_m2 * (1 - modules.k / modules.n), n_events)
        """E."""
        is_fired = modules.k > 0
        self._event = modules.event[is_fired]
        self._k = modules.k[is_fired]
        self._slope = (modules.exposure_m2 / modules.n)[is_fired]  # dx/dρ
        self._x_of_noise = (modules.noise / modules.n)[is_fired]
        self.fired = self._by_event(self._k)
        """Σk."""

    def first_guess(self) -> np.ndarray:
        """The maximum for small x and no noise, where 1/(eˣ − 1) ≈ 1/x − ½."""
        exposure = self.quiet_exposure + self._by_event(self._k * self._slope) / 2
        return self.fired / np.where(exposure > 0, exposure, np.inf)

    def log(self, density: np.ndarray) -> np.ndarray:
        """ln L."""
        return self._by_event(self._k * np.log(self._chance(density))) - density * self.quiet_exposure

    def derivatives(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first two derivatives of ln L. With p = 1 − e⁻ˣ, those of ln p in x are (1 − p)/p and −(1 − p)/p²."""
        p = self._chance(density)
        term = self._k * self._slope * (1 - p) / p
        return self._by_event(term) - self.quiet_exposure, -self._by_event(term * self._slope / p)

    def _chance(self, density: np.ndarray) -> np.ndarray:
        return -np.expm1(-np.maximum(density[self._event] * self._slope + self._x_of_noise, _LEAST_X))

    def _by_event(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self._event, terms, self._n_events)


def fit_densities(modules: FitModules, clusters: Clusters, n_events: int, confidence: float) -> Densities:
    """Return each event's density with its interval. ``clusters`` has the overcount of each of the ``modules``.

    The interval holds the densities with 2 [ln L(ρ̂) − ln L(ρ)] ≤ φ z², where φ allows for the clusters, and a normal
    variable lies within ±z at this confidence. Without a hit that would give half of Wilson's upper limit φ z² / E,
    which the particle counts have. So the upper limit is never below that.
    """
    likelihood = _Likelihood(modules, n_events)
    has_modules = np.bincount(modules.event, minlength=n_events) > 0
    is_bounded = likelihood.quiet_exposure > 0
    first_guess = likelihood.first_guess()
    zero = np.zeros(n_events)
    score_at_zero, _ = likelihood.derivatives(zero)
    is_positive = score_at_zero > 0  # otherwise noise explains all hits, if there are any
    best = _newton(likelihood.derivatives, first_guess, is_positive & is_bounded) * is_positive

    # An event without a hit is judged at the density that would give it one.
    one_hit = 1 / np.where(is_bounded, likelihood.quiet_exposure, np.inf)
    spread = _spread(modules, clusters, np.where(is_positive, best, one_hit))
    z_squared = NormalDist().inv_cdf((1 + confidence) / 2) ** 2
    highest_log = np.where(is_bounded, likelihood.log(best), 0)  # with all saturated, L tends to one
    limit_log = highest_log - spread.dispersion * z_squared / 2

    def above_limit(density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        score, _ = likelihood.derivatives(density)
        return likelihood.log(density) - limit_log, score

    excludes_zero = is_positive & (likelihood.log(zero) < limit_log)
    relative_error = np.sqrt(z_squared * spread.dispersion / np.maximum(likelihood.fired, 1))
    lower = _newton(above_limit, best / (1 + relative_error), excludes_zero) * excludes_zero
    upper = _newton(above_limit, best * (1 + relative_error) + z_squared * one_hit, is_bounded)
    upper = np.maximum(upper, spread.dispersion * z_squared * one_hit)

    # The bias is that of the first order, which fails where it is as large as the error.
    unbiased = best - np.minimum(spread.bias, (best - lower) / 2)
    value = np.where(is_bounded, unbiased, lower)
    upper = np.where(is_bounded, upper, np.inf)
    return Densities(*(np.where(has_modules, column, np.nan) for column in (value, lower, upper)))


def goodness_of_fit(modules: FitModules, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each event's χ² = Σ (k − ⟨k⟩)² / (V + 1), with the binomial variance V, and about its mean, Σ V/(V + 1).

    The one keeps a stray hit in a far module from counting for much. The mean loses one module's term to the fit.
    """
    chance = -np.expm1(-(density[modules.event] * modules.exposure_m2 + modules.noise) / modules.n)
    variance = modules.n * chance * (1 - chance)
    chi2 = np.bincount(modules.event, (modules.k - modules.n * chance) ** 2 / (variance + 1), len(density))
    terms = variance / (variance + 1)
    total = np.bincount(modules.event, terms, len(density))
    squares = np.bincount(modules.event, terms**2, len(density))
    of_one_module = squares / np.maximum(total, _LEAST_X)
    is_fitted = np.isfinite(density)
    return np.where(is_fitted, chi2, np.nan), np.where(is_fitted, np.round(total - of_one_module, 6), np.nan)


class _Spread(NamedTuple):
    """By event: two consequences of the scatter of k."""

    dispersion: np.ndarray
    """φ: the variance of the fitted density over the one that independent segments would give."""
    bias: np.ndarray
    """The mean excess of the fitted density. Near saturation, one more segment means more than one fewer does."""


def _spread(modules: FitModules, clusters: Clusters, density: np.ndarray) -> _Spread:
    """A module has the information I = a² e⁻ˣ / [n (1 − e⁻ˣ)] on the density.

    A cluster's hits come together, which multiplies the variance of its k by 1 + 2 S y e⁻ˣ / (1 − e⁻ˣ). Here y is the
    particles' part of x, and S is that of ``cluster_sum``. φ is the mean of that factor, weighted by I. The bias is
    Cox and Snell's of first order, φ Σ (I a/n) / [2 (ΣI)²].
    """
    slope = modules.exposure_m2 / modules.n
    y = np.maximum(density[modules.event] * slope, _LEAST_X)
    x = y + modules.noise / modules.n
    quiet_odds = np.exp(-x) / -np.expm1(-x)
    information = modules.exposure_m2 * slope * quiet_odds
    # Beyond x = 30 a module has no information, and S would overflow.
    factor = 1 + 2 * cluster_sum(np.minimum(y, 30), clusters) * y * quiet_odds

    total = np.bincount(modules.event, information, len(density))

    def weighted_mean(terms: np.ndarray, otherwise: float) -> np.ndarray:
        sums = np.bincount(modules.event, information * terms, len(density))
        return np.divide(sums, total, out=np.full(len(density), otherwise), where=total > 0)

    dispersion = weighted_mean(factor, otherwise=1.0)
    bias = dispersion * weighted_mean(slope, otherwise=0.0) / (2 * np.where(total > 0, total, np.inf))
    return _Spread(dispersion=dispersion, bias=bias)


def _newton(
    function: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], start: np.ndarray, is_wanted: np.ndarray
) -> np.ndarray:
    """Find each event's zero of a function, which returns its value and its slope. Other events keep their ``start``.

    ln L is concave, and its slope is convex. So from the second step on, each step approaches the zero from one side.
    """
    density = start.copy()
    for _ in range(_MOST_STEPS):
        value, slope = function(density)
        step = np.divide(-value, slope, out=np.zeros(len(density)), where=is_wanted & (slope != 0))
        density = np.maximum(density + step, density / _MOST_SHRINKING)
        if np.all(np.abs(step) <= _TOLERANCE * density):
            break
    return density

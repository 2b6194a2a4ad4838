"""From hit segments to particles, corrected for pile-up and clipping."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from cornerclip.errors import CornerclipError


class AngularCorrection(Protocol):
    def p_cc(self, zenith_deg: ArrayLike | None, dphi_deg: ArrayLike | None) -> np.ndarray: ...

    def covers(self, zenith_deg: ArrayLike | None, dphi_deg: ArrayLike | None) -> np.ndarray: ...


@dataclass(frozen=True)
class ParticleCounts:
    """Particles on the live segments. All arrays have the broadcast shape of the arguments."""

    value: np.ndarray
    """The estimate; at saturation, the lower limit."""
    lower: np.ndarray
    """``lower`` to ``upper`` is an interval for the Poisson mean of the number of particles."""
    upper: np.ndarray
    """Infinite at saturation."""
    saturated: np.ndarray
    """Every live segment fired, so only a lower limit exists."""
    extrapolated: np.ndarray
    """The direction lies outside the range in which the correction was measured."""


def _particles(share: np.ndarray, n: np.ndarray, p_cc: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.log1p(-share) / ((1 + p_cc) * np.log1p(-1 / n)) + 0.0


def _check(k: np.ndarray, n: np.ndarray, p_cc: np.ndarray, confidence: float) -> None:
    if not np.all((n >= 2) & (n % 1 == 0)):
        raise CornerclipError("count_particles: n_live must be a whole number of at least 2.")
    if not np.all((k >= 0) & (k <= n) & (k % 1 == 0)):
        raise CornerclipError("count_particles: k must be a whole number from 0 to n_live.")
    if not np.all((p_cc >= 0) & (p_cc <= 1)):
        raise CornerclipError("count_particles: p_cc must lie between 0 and 1, and not be NaN.")
    if not 0 < confidence < 1:
        raise CornerclipError("count_particles: confidence must lie between 0 and 1.")


def count_particles(
    k: ArrayLike,
    n_live: ArrayLike,
    p_cc: ArrayLike | AngularCorrection,
    zenith_deg: ArrayLike | None = None,
    dphi_deg: ArrayLike | None = None,
    *,
    confidence: float = 0.6827,
) -> ParticleCounts:
    """Turn ``k`` hit segments of ``n_live`` into N = ln(1 − k/n) / [(1 + p_cc) ln(1 − 1/n)].

    ``p_cc`` is a probability, or a correction from ``load_correction`` that is then evaluated at the
    given direction. The interval is Wilson's for k/n, widened because clipped hits come in pairs:
    at low occupancy Var(k) = μ(1 + 3 p_cc). It leaves out the error of p_cc itself.
    """
    covered: ArrayLike = True
    if hasattr(p_cc, "covers") and hasattr(p_cc, "p_cc"):
        covered, p_cc = p_cc.covers(zenith_deg, dphi_deg), p_cc.p_cc(zenith_deg, dphi_deg)
    try:
        hit, n, p = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in (k, n_live, p_cc)))
    except (TypeError, ValueError):
        raise CornerclipError(
            "count_particles: k, n_live and p_cc must be numbers, in shapes that broadcast."
        ) from None
    _check(hit, n, p, confidence)

    # Neighbours' covariance adds 2μp(1 − f)² to the binomial nf(1 − f), where μ(1 + p) = −n ln(1 − f).
    share = hit / n
    f = np.clip(share, 0.5 / n, 1 - 0.5 / n)
    dispersion = 1 - 2 * p / (1 + p) * np.log1p(-f) * (1 - f) / f
    z2 = NormalDist().inv_cdf((1 + confidence) / 2) ** 2 * dispersion / n
    centre, half = (share + z2 / 2) / (1 + z2), np.sqrt(z2 * share * (1 - share) + z2**2 / 4) / (1 + z2)
    saturated = hit == n
    lower = _particles(np.where(hit == 0, 0, centre - half), n, p)
    upper = _particles(np.where(saturated, 1, centre + half), n, p)
    value = np.where(saturated, lower, _particles(share, n, p))
    return ParticleCounts(value, lower, upper, saturated, ~np.broadcast_to(covered, value.shape))

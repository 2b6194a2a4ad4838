"""From k hit segments of n to particles, corrected for pile-up, clusters and noise.

The counting page of the manual derives the formulas.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cornerclip.errors import CornerclipError


class Clusters(NamedTuple):
    """The c touching segments that one particle fires."""

    overcount: np.ndarray
    """The mean of c − 1."""
    overlaps: np.ndarray
    """The mean of max(c − d, 0), for d from 2 on: the pairs of its segments that lie d apart."""


class Applied(NamedTuple):
    """A correction at some directions."""

    p_cc: np.ndarray | None
    clusters: Clusters | None
    """None for a correction without an overcount. Counts then follow from k, n_live and p_cc alone."""
    covered: np.ndarray


class AngularCorrection(Protocol):
    def p_cc(self, zenith_deg: ArrayLike | None, dphi_deg: ArrayLike | None) -> np.ndarray: ...

    def covers(self, zenith_deg: ArrayLike | None, dphi_deg: ArrayLike | None) -> np.ndarray: ...


class Estimate(NamedTuple):
    """At saturation, ``value`` is ``lower``, and ``upper`` is infinite."""

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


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


def _z_squared(confidence: float) -> float:
    return NormalDist().inv_cdf((1 + confidence) / 2) ** 2


def _wilson(share: np.ndarray, z2: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Wilson's limits on the share of segments that fire. ``z2`` is z² × the variance over the binomial one / n."""
    centre, half = share + z2 / 2, np.sqrt(z2 * (share * (1 - share) + z2 / 4))
    return np.where(share == 0, 0, (centre - half) / (1 + z2)), np.where(share == 1, 1, (centre + half) / (1 + z2))


def _per_segment(share: np.ndarray) -> np.ndarray:
    """The mean hits on a segment at which this share of the segments fires."""
    with np.errstate(divide="ignore"):
        return 0.0 - np.log1p(-share)


def pile_up_only(k: np.ndarray, n: np.ndarray, confidence: float) -> np.ndarray:
    """The value of ``by_p_cc`` for a p_cc of zero."""
    return _per_segment(k / np.where(k == n, n + _z_squared(confidence), n)) / _per_segment(1 / n)


def by_p_cc(k: np.ndarray, n: np.ndarray, p_cc: np.ndarray, confidence: float) -> Estimate:
    """N = ln(1 − k/n) / [(1 + p_cc) ln(1 − 1/n)], for particles that fire one segment or two."""
    # Neighbours' covariance adds 2μp(1 − f)² to the binomial nf(1 − f), where μ(1 + p) = −n ln(1 − f).
    f = np.clip(k, 0.5, n - 0.5) / n
    dispersion = 1 + 2 * p_cc / (1 + p_cc) * _per_segment(f) * (1 - f) / f
    low, high = _wilson(k / n, _z_squared(confidence) * dispersion / n)
    per_particle = (1 + p_cc) * _per_segment(1 / n)
    return Estimate(*(_per_segment(share) / per_particle for share in (np.where(k == n, low, k / n), low, high)))


def _hits(k: np.ndarray, n: np.ndarray) -> np.ndarray:
    """n/n + n/(n − 1) + …, with k terms: the hits that fire k segments. From ψ(y + ½) ≈ ln(y + 1/24y)."""
    top, bottom = n + 0.5, n + 0.5 - k
    return n * np.log1p(k * (24 * bottom - 1 / top) / (24 * bottom**2 + 1))


def _clumping(hits_per_segment: np.ndarray, clusters: Clusters) -> np.ndarray:
    """Σ (exp(s x) − 1) / x over the distances d, where s is the share of a segment's hits that one d away has too.

    The sum is taken as a single exponential with the same first two derivatives.
    """
    overcount, overlaps = clusters
    total = overcount + overlaps.sum() + 1e-30
    exponent = (overcount**2 + overlaps @ overlaps + 1e-60) / (total * (1 + overcount)) * hits_per_segment
    return total / (1 + overcount) * np.expm1(exponent) / exponent


def by_overcount(
    k: np.ndarray, n: np.ndarray, clusters: Clusters, noise_hits: np.ndarray | float, confidence: float
) -> Estimate:
    """N = [H(k) / (1 + S/n) − noise] / (1 + overcount), with H from ``_hits`` and S from ``_clumping``.

    ``n`` need not be whole. The limits are Wilson's, with the variance that clusters add.
    """
    some = np.clip(k, 0.5, n - 0.5)
    hits = _hits(np.where(k == 0, some, k), n)
    clumping = _clumping(hits / n, clusters)
    dispersion = 1 + 2 * clumping * hits * (1 - some / n) / some
    low, high = _wilson(k / n, _z_squared(confidence) * dispersion / n)
    # The limits take the estimate's own scale, so that it lies between them at any confidence.
    hits /= 1 + clumping / n
    scale = np.where(k == n, n / (1 + clumping / n), hits / _per_segment(np.where(k == 0, some, k) / n))
    lower, upper = scale * _per_segment(low), scale * _per_segment(high)
    value = np.where((k == 0) | (k == n), lower, hits)
    return Estimate(*((count - noise_hits) / (1 + clusters.overcount) for count in (value, lower, upper)))


def _check(k: np.ndarray, n: np.ndarray, confidence: float) -> None:
    if not np.all((n >= 2) & (n % 1 == 0)):
        raise CornerclipError("count_particles: n_live must be a whole number of at least 2.")
    if not np.all((k >= 0) & (k <= n) & (k % 1 == 0)):
        raise CornerclipError("count_particles: k must be a whole number from 0 to n_live.")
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
    """Turn ``k`` hit segments of ``n_live`` into particles.

    ``p_cc`` is a probability, which gives N = ln(1 − k/n) / [(1 + p_cc) ln(1 − 1/n)]. Or it is a correction from
    ``load_correction``, which is evaluated at the given direction. If that holds an overcount, N is what the
    ``particle_counts`` target gives for healthy channels without noise. The interval leaves out the error of the
    correction itself.
    """
    covered: ArrayLike = True
    clusters: Clusters | None = None
    if hasattr(p_cc, "covers") and hasattr(p_cc, "p_cc"):
        covered = p_cc.covers(zenith_deg, dphi_deg)
        clusters = p_cc.clusters(zenith_deg, dphi_deg) if hasattr(p_cc, "clusters") else None
        p_cc = clusters.overcount if clusters else p_cc.p_cc(zenith_deg, dphi_deg)
    try:
        hit, n, p = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in (k, n_live, p_cc)))
    except (TypeError, ValueError):
        raise CornerclipError(
            "count_particles: k, n_live and p_cc must be numbers, in shapes that broadcast."
        ) from None
    _check(hit, n, confidence)
    if not (clusters or np.all((p >= 0) & (p <= 1))):
        raise CornerclipError("count_particles: p_cc must lie between 0 and 1, and not be NaN.")
    counts = by_overcount(hit, n, clusters, 0.0, confidence) if clusters else by_p_cc(hit, n, p, confidence)
    return ParticleCounts(*counts, hit == n, ~np.broadcast_to(covered, hit.shape))

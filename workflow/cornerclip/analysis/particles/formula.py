"""From k fired segments of n to a number of particles (docs/counting.md, "The method").

`by_overcount` corrects for pile-up, for clusters of any width, and for noise. `by_p_cc` is the simpler formula for
particles that fire one segment or two. Both give an interval for the Poisson mean of the number of particles.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cornerclip.errors import CornerclipError

HALF_A_SEGMENT = 0.5
"""The variance of k is evaluated at least this far from 0 and from n, where its formula is 0/0. It is the usual
continuity correction."""
TINY = 1e-30
"""Keeps a ratio finite where no particle fires more than one segment."""


class Clusters(NamedTuple):
    """The distribution of c, the number of touching segments that one particle fires."""

    overcount: np.ndarray
    """The mean of c − 1, at each direction."""
    overlaps: np.ndarray
    """The mean of max(c − d, 0) for d = 2, 3, …. That is the number of pairs in a cluster that lie d segments apart."""


class AppliedCorrection(NamedTuple):
    """A correction, evaluated at the direction of each hit list."""

    p_cc: np.ndarray | None
    """None if clusters are too wide to have one."""
    clusters: Clusters | None
    """None for a correction without an overcount. The counts then follow from p_cc."""
    covered: np.ndarray
    """Whether the direction lies inside the range in which the correction was measured."""


class AngularCorrection(Protocol):
    """What `count_particles` needs of a correction. One from `load_correction` has it."""

    def p_cc(self, zenith_deg: ArrayLike | None, dphi_deg: ArrayLike | None) -> np.ndarray:
        """Return p_cc at each direction."""

    def covers(self, zenith_deg: ArrayLike | None, dphi_deg: ArrayLike | None) -> np.ndarray:
        """Return whether each direction lies inside the measured range."""


class Estimate(NamedTuple):
    """A number of particles with its interval. At saturation, ``value`` is ``lower``, and ``upper`` is infinite."""

    value: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclass(frozen=True)
class ParticleCounts:
    """The particles on the live segments. All arrays have the broadcast shape of the arguments."""

    value: np.ndarray
    """The estimate. At saturation it is the lower limit."""
    lower: np.ndarray
    """``lower`` to ``upper`` is an interval for the Poisson mean of the number of particles."""
    upper: np.ndarray
    """It is infinite at saturation."""
    saturated: np.ndarray
    """Whether every live segment fired, so that only a lower limit exists."""
    extrapolated: np.ndarray
    """Whether the direction lies outside the range in which the correction was measured."""


def count_particles(
    k: ArrayLike,
    n_live: ArrayLike,
    p_cc: ArrayLike | AngularCorrection,
    zenith_deg: ArrayLike | None = None,
    dphi_deg: ArrayLike | None = None,
    *,
    confidence: float = 0.6827,
) -> ParticleCounts:
    """Turn ``k`` fired segments of ``n_live`` into particles.

    ``p_cc`` is a probability, which gives N = ln(1 − k/n) / [(1 + p_cc) ln(1 − 1/n)]. Or it is a correction from
    ``load_correction``, which is evaluated at the given direction. If that holds an overcount, N is what the
    ``particle_counts`` target gives for healthy channels without noise. The interval leaves out the error of the
    correction itself. The default confidence is that of ±1σ.
    """
    covered: ArrayLike = True
    given: object = p_cc
    clusters: Clusters | None = None
    if hasattr(p_cc, "covers") and hasattr(p_cc, "p_cc"):
        covered = p_cc.covers(zenith_deg, dphi_deg)
        if hasattr(p_cc, "clusters"):
            clusters = p_cc.clusters(zenith_deg, dphi_deg)
        given = p_cc.p_cc(zenith_deg, dphi_deg) if clusters is None else clusters.overcount
    fired, n, extra_segments = _as_arrays(k, n_live, given)
    _check_arguments(fired, n, confidence)

    if clusters is not None:
        estimate = by_overcount(fired, n, clusters, noise_hits=0.0, confidence=confidence)
    elif np.all((extra_segments >= 0) & (extra_segments <= 1)):
        estimate = by_p_cc(fired, n, extra_segments, confidence)
    else:
        raise CornerclipError("count_particles: p_cc must lie between 0 and 1, and not be NaN.")
    return ParticleCounts(
        value=estimate.value,
        lower=estimate.lower,
        upper=estimate.upper,
        saturated=fired == n,
        extrapolated=~np.broadcast_to(covered, fired.shape),
    )


def by_overcount(
    k: np.ndarray, n: np.ndarray, clusters: Clusters, noise_hits: np.ndarray | float, confidence: float
) -> Estimate:
    """Return N = [H / (1 + S/n) − ν] / (1 + overcount). ``n`` need not be a whole number.

    H is the number of independent hits that fire k segments, S corrects it for the hits that come in clusters, and
    ν is ``noise_hits``. The limits are Wilson's for k/n. A cluster's hits come together, which multiplies the
    binomial variance of k by 1 + 2 S H (1 − k/n) / k.
    """
    is_empty = k == 0
    is_saturated = k == n
    inner_k = np.clip(k, HALF_A_SEGMENT, n - HALF_A_SEGMENT)
    nonzero_k = np.where(is_empty, inner_k, k)
    independent_hits = _hits_to_fire(nonzero_k, n)
    cluster_term = cluster_sum(independent_hits / n, clusters)
    cluster_factor = 1 + cluster_term / n
    hits = independent_hits / cluster_factor

    variance_factor = 1 + 2 * cluster_term * independent_hits * (1 - inner_k / n) / inner_k
    lower_share, upper_share = _wilson_limits(k / n, n, variance_factor, confidence)
    # A limit on the share becomes one on the hits through −n ln(1 − share). That is scaled to give the estimate at k/n,
    # so that the estimate lies between its limits at any confidence.
    scale = np.where(is_saturated, n / cluster_factor, hits / _hits_per_segment(nonzero_k / n))
    lower_hits = scale * _hits_per_segment(lower_share)
    upper_hits = scale * _hits_per_segment(upper_share)
    hits = np.where(is_empty | is_saturated, lower_hits, hits)  # the lower limit of an empty module is zero

    hits_per_particle = 1 + clusters.overcount
    return Estimate(
        value=(hits - noise_hits) / hits_per_particle,
        lower=(lower_hits - noise_hits) / hits_per_particle,
        upper=(upper_hits - noise_hits) / hits_per_particle,
    )


def by_p_cc(k: np.ndarray, n: np.ndarray, p_cc: np.ndarray, confidence: float) -> Estimate:
    """Return N = ln(1 − k/n) / [(1 + p_cc) ln(1 − 1/n)], for particles that fire one segment or two.

    The limits are Wilson's for f = k/n. For a mean of μ particles, the covariance of neighbours adds 2μ p_cc (1 − f)²
    to the binomial variance n f (1 − f), where μ (1 + p_cc) = −n ln(1 − f).
    """
    f = np.clip(k, HALF_A_SEGMENT, n - HALF_A_SEGMENT) / n
    variance_factor = 1 + 2 * p_cc / (1 + p_cc) * _hits_per_segment(f) * (1 - f) / f
    lower_share, upper_share = _wilson_limits(k / n, n, variance_factor, confidence)
    share = np.where(k == n, lower_share, k / n)
    per_particle = (1 + p_cc) * _hits_per_segment(1 / n)
    return Estimate(
        value=_hits_per_segment(share) / per_particle,
        lower=_hits_per_segment(lower_share) / per_particle,
        upper=_hits_per_segment(upper_share) / per_particle,
    )


def pile_up_only(k: np.ndarray, n: np.ndarray, confidence: float) -> np.ndarray:
    """Return the value of `by_p_cc` for a p_cc of zero. At saturation, Wilson's lower limit is n / (n + z²)."""
    share = np.where(k == n, n / (n + _z_squared(confidence)), k / n)
    return _hits_per_segment(share) / _hits_per_segment(1 / n)


def _hits_per_segment(share: np.ndarray) -> np.ndarray:
    """Return −ln(1 − share): the Poisson mean of the hits on a segment at which this share of the segments fires."""
    with np.errstate(divide="ignore"):
        return 0.0 - np.log1p(-share)  # the subtraction avoids a negative zero


def _hits_to_fire(k: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Return H = n/n + n/(n − 1) + … + n/(n − k + 1), the mean number of independent hits that fire k segments.

    With the digamma function, H = n [ψ(n + 1) − ψ(n − k + 1)], which also holds if n is not whole. The expansion
    ψ(y + ½) ≈ ln[y + 1/(24y)] makes that the logarithm of a ratio, which is written here as 1 + its small part.
    """
    top = n + 0.5
    bottom = n + 0.5 - k
    ratio_minus_one = k * (24 * bottom - 1 / top) / (24 * bottom**2 + 1)
    return n * np.log1p(ratio_minus_one)


def cluster_sum(hits_per_segment: np.ndarray, clusters: Clusters) -> np.ndarray:
    """Return S = Σ [exp(s_d x) − 1] / x over the distances d = 1, 2, …, where x is ``hits_per_segment``.

    s_d = ⟨max(c − d, 0)⟩ / ⟨c⟩ is the share of a segment's hits that the segment d further on has too. The sum is
    replaced by one exponential with the same first two derivatives: S ≈ Σs × [exp(ax) − 1] / (ax), with a = Σs² / Σs.
    """
    mean_size = 1 + clusters.overcount
    # The overlap at the distance 1 is the overcount.
    sum_of_overlaps = clusters.overcount + clusters.overlaps.sum() + TINY
    sum_of_squares = clusters.overcount**2 + clusters.overlaps @ clusters.overlaps + TINY**2
    exponent = sum_of_squares / (sum_of_overlaps * mean_size) * hits_per_segment
    return sum_of_overlaps / mean_size * np.expm1(exponent) / exponent


def _wilson_limits(
    share: np.ndarray, n: np.ndarray, variance_factor: np.ndarray, confidence: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return Wilson's score interval for a share of n segments, whose variance is so many times the binomial one.

    The limits are the solutions p of (share − p)² = w p (1 − p), with w = z² × ``variance_factor`` / n.
    """
    w = _z_squared(confidence) * variance_factor / n
    centre = share + w / 2
    half_width = np.sqrt(w * (share * (1 - share) + w / 4))
    lower = np.where(share == 0, 0, (centre - half_width) / (1 + w))
    upper = np.where(share == 1, 1, (centre + half_width) / (1 + w))
    return lower, upper


def _z_squared(confidence: float) -> float:
    """Return z², where a normal variable lies within ±z with this probability."""
    return NormalDist().inv_cdf((1 + confidence) / 2) ** 2


def _as_arrays(*arguments: object) -> tuple[np.ndarray, ...]:
    """Return the arguments as arrays of floats with one shape."""
    try:
        arrays = [np.asarray(argument, dtype=float) for argument in arguments]
        return np.broadcast_arrays(*arrays)
    except (TypeError, ValueError):
        raise CornerclipError(
            "count_particles: k, n_live and p_cc must be numbers, in shapes that broadcast."
        ) from None


def _check_arguments(k: np.ndarray, n: np.ndarray, confidence: float) -> None:
    if not np.all((n >= 2) & (n % 1 == 0)):
        raise CornerclipError("count_particles: n_live must be a whole number of at least 2.")
    if not np.all((k >= 0) & (k <= n) & (k % 1 == 0)):
        raise CornerclipError("count_particles: k must be a whole number from 0 to n_live.")
    if not 0 < confidence < 1:
        raise CornerclipError("count_particles: confidence must lie between 0 and 1.")

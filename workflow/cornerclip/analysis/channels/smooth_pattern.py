"""The smooth part of the pattern in the channels' hits, such as weak edges, a weak board or a hump of light.

The pattern is expanded in the slowest waves that a sub-unit has, which are cosines on strips. Each module's amplitudes
are the sum of three parts: what all modules share, what stands out in the module itself, and what is too faint to see
in one module but shows in their scatter. Only significant parts are kept. ``cause.py`` then asks what causes it.
"""

import numpy as np
import scipy  # loads its parts only on first use, which keeps the start of other jobs quick

from cornerclip.analysis.channels.efficiency import TOLERANCE
from cornerclip.analysis.channels.segment_arrays import TINY, expected_hits
from cornerclip.geometry import Geometry

FALSE_ALARM = 1e-4
"""The chance that one of the three tests finds a pattern on an even detector. A choice, as in the checks."""

SEGMENTS_PER_WAVE = 4
PADS_PER_WAVE = 3
MOST_WAVES = 16
"""A sub-unit has one wave for each four segments, so the shortest is eight long, but at most 16. Pads get
more, since their waves run two ways. These are choices."""

KEPT_SIGMA = 2.0
"""Of a significant pattern, the waves above this many σ are kept. A choice: the others would add mostly noise."""

LEAST_HITS = 100
"""With fewer hits in all, nothing is looked for. A choice: a pattern of 30 % is then under 3σ."""

LEAST_LEVEL = 0.05
"""A few waves can dip below zero beside a beam. They are kept above this share of the mean."""

BEST_PART = 8
"""The best eighth of the channels counts as fully efficient. A choice: the single best one would be a fluctuation."""


def pattern_across_segments(hits: np.ndarray, weight: np.ndarray, variance: float, geometry: Geometry) -> np.ndarray:
    """Return the smooth pattern of hits / weight by sub-unit and segment, with a mean of about one in each sub-unit.

    ``variance`` is that of a sum of hits over its mean. It is above one, since clusters bring several hits at once.
    """
    is_in_a_line = geometry.is_in_a_line
    n_waves = min(geometry.n // (SEGMENTS_PER_WAVE if is_in_a_line else PADS_PER_WAVE), MOST_WAVES)
    if n_waves == 0 or hits.sum() < LEAST_HITS:
        return np.ones(hits.shape)
    waves = _slowest_waves(geometry, n_waves)
    by_module = (-1, geometry.subunits, geometry.n)
    expected = expected_hits(hits, weight).reshape(by_module)
    hits = hits.reshape(by_module)

    pattern = np.ones(hits.shape)
    for subunit in range(geometry.subunits):
        seen = hits[:, subunit]
        even = expected[:, subunit]
        pooled = _amplitudes(seen.sum(axis=0, keepdims=True), even.sum(axis=0, keepdims=True), variance, waves)
        common = _significant(*pooled)
        pattern[:, subunit] += _denoised(*_amplitudes(seen, even, variance, waves), common) @ waves.T
    return np.maximum(pattern, LEAST_LEVEL).reshape(-1, geometry.n)


def pattern_across_subunits(hits: np.ndarray, weight: np.ndarray, variance: float) -> np.ndarray:
    """Return the pattern of hits / weight by module and sub-unit, with a mean of about one in each module."""

    def departures(seen: np.ndarray, even: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        share = even / np.maximum(even.sum(axis=1, keepdims=True), TINY)
        binomial = variance * np.maximum(1 - share, TINY) / np.maximum(even, TINY)
        return (seen - even) / np.maximum(even, TINY), binomial + (TOLERANCE / 2) ** 2

    expected = expected_hits(hits, weight)
    common = _significant(*departures(hits.sum(axis=0, keepdims=True), expected.sum(axis=0, keepdims=True)))
    return np.maximum(1 + _denoised(*departures(hits, expected), common), LEAST_LEVEL)


def relative_to_best(rate: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """Divide each row by the mean of its best used entries. Entries above that, and those not used, become one."""
    n_best = max(rate.shape[1] // BEST_PART, 1)
    best = np.sort(np.where(is_used, rate, 0), axis=1)[:, -n_best:]
    top = best.sum(axis=1, keepdims=True) / np.maximum(np.count_nonzero(best, axis=1, keepdims=True), 1)
    return np.where(is_used, np.minimum(rate / np.maximum(top, TINY), 1), 1)


def _slowest_waves(geometry: Geometry, n_waves: int) -> np.ndarray:
    """Return unit vectors by segment and wave: the lowest eigenvectors of the layout's Laplacian, but the constant."""
    laplacian = np.diag(geometry.degree) - geometry.adjacent
    # Adding the mean raises the constant's eigenvalue above all others, even if the layout falls into several parts.
    _, waves = scipy.linalg.eigh(laplacian + 2.0 * geometry.degree.max() / geometry.n, subset_by_index=(0, n_waves - 1))
    return waves


def _amplitudes(
    hits: np.ndarray, expected: np.ndarray, variance: float, waves: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the amplitudes of the waves in hits / expected − 1, by row and wave, and their variance by row.

    Channels that differ at random add as much to the slow waves as to the fast ones, which therefore measure that.
    """
    n_live = np.count_nonzero(expected, axis=1, keepdims=True)
    mean_hits = np.maximum(expected.sum(axis=1, keepdims=True) / np.maximum(n_live, 1), TINY)
    departure = (hits - expected) / mean_hits
    amplitudes = departure @ waves
    fast = departure - amplitudes @ waves.T
    n_fast = np.maximum(n_live - 1 - waves.shape[1], 1)
    fast_variance = (fast**2).sum(axis=1, keepdims=True) / n_fast
    rough_variance = np.maximum(fast_variance - 1 / mean_hits, TOLERANCE**2)
    return amplitudes, variance / mean_hits + rough_variance


def _denoised(amplitudes: np.ndarray, variance: np.ndarray, common: np.ndarray) -> np.ndarray:
    """Return the three parts of the amplitudes, added up. The arguments are by module and wave."""
    departure = amplitudes - common
    own = _significant(departure, variance)

    # A true scatter τ² between the other modules gives each departure d the best estimate d τ² / (τ² + its variance).
    is_plain = ~own.any(axis=1, keepdims=True)
    weight = np.where(is_plain, 1 / variance**2, 0)
    sum_of_weights = np.maximum(weight.sum(axis=0), TINY)
    scatter = (weight * (departure**2 - variance)).sum(axis=0) / sum_of_weights
    modules = sum_of_weights**2 / np.maximum((weight**2).sum(axis=0), TINY) + TINY
    chi2 = modules + scatter * np.sqrt(sum_of_weights * modules)
    chance = scipy.special.chdtrc(modules, np.maximum(chi2, 0))
    scatter = np.where((chance < FALSE_ALARM / amplitudes.shape[1]) & (modules > 1), scatter, 0)
    return common + np.where(is_plain, departure * scatter / (scatter + variance), own)


def _significant(amplitudes: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Keep the amplitudes of the rows in which one of them is significant, and set the rest to zero."""
    chi2 = amplitudes**2 / variance
    is_found = scipy.special.chdtrc(1, chi2.max(axis=1, keepdims=True)) < FALSE_ALARM / chi2.size
    return np.where(is_found & (chi2 > KEPT_SIGMA**2), amplitudes, 0)

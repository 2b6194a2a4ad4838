"""The illumination: how the particles are spread over the segments of each sub-unit (docs/field.md, "Illumination").

Few hits in a channel may mean few particles or a poor channel. The two are told apart by their pattern. The
illumination varies smoothly from segment to segment, and the efficiency does not. So each sub-unit gets the simplest
of three descriptions that leaves no smooth pattern in its pulls, (hits − expected) / √expected:

1. It is even.
2. It has a gentle slope, which a parabola describes.
3. It has some other shape, which is taken from the hits themselves. No efficiency can be measured then.

Arrays are by sub-unit and segment. A segment's "weight" is what it expects, on any scale within its sub-unit.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.channels.hit_counts import HitCounts
from cornerclip.analysis.channels.saturation import without_saturation
from cornerclip.analysis.channels.segment_arrays import (
    SMOOTH_CORRELATION,
    TINY,
    expected_hits,
    fill_from_neighbours,
    neighbour_products,
    neighbour_sum,
)
from cornerclip.geometry import Geometry

SHAPE_SIGMA = 4
"""The significance that a shape needs. A choice: it is high, because every sub-unit is tested."""
LEAST_SEGMENTS = 8
"""With fewer live segments, a smooth pattern cannot be told from a rough one. A choice."""
FEW_SEGMENTS_CHI2 = 40
"""Such a sub-unit is uneven above this χ². With under eight segments, chance gives that less than once in a million."""
LEAST_BOUNDARIES = 100
"""The test on all sub-units together needs this many. A choice: it then knows the correlation to about 0.1."""
MAD_TO_SIGMA = 1.48
"""The standard deviation of a normal distribution over its median absolute deviation."""
OUTLIER_SIGMA = 2.5
"""Pulls are limited to this many standard deviations. A usual choice in robust statistics."""
CROWDED_FACTOR = 2
CROWDED_MARGIN = 4
CROWDED_SHARE = 0.1
"""Hits are crowded into a few segments if a tenth of them lie above 2μ + 4√μ + 4, where μ is a typical segment's
count. These are choices. They catch a beam that is too narrow to look smooth."""

LEAST_SEGMENTS_FOR_SLOPE = 2 * LEAST_SEGMENTS
"""A choice: on fewer strips, the three parameters of a parabola would absorb the faults of single channels."""
GENTLE_SLOPE = 0.5
"""A parabola is gentle if its lowest point is above this share of its highest. A choice."""
SLOPE_ROUNDS = 8
"""A choice: each round of fitting the parabola and the edges takes off about half of what the last one left."""

PRIOR_HITS = 20
"""Under a free shape, a channel with this many hits gets a rate half-way between its own and that of its
surroundings. A choice: such a count is uncertain by 22 %."""
EMPTY_HITS = 0.1
"""Added to the hits of a channel's surroundings, so that no live channel has an illumination of zero."""

LOSS_PER_MISSING_NEIGHBOUR = 1.2
LOSS_BESIDE_EDGE = 0.6
"""The most hits that a segment may lack, in units of ``shared``: for each neighbour that it is missing, and for being
next to an edge segment. A missing neighbour can take only the shared hits. A fifth is added since ``shared`` is rough,
and half as much is allowed one step further in, which only wide clusters reach. Both are choices."""
LEAST_EDGE_FACTOR = 0.3
MOST_CLIPPED = 0.25
MOST_SHARED = 0.1
MOST_SHARED_WITH_ALL = 0.4
"""Bounds on an edge's hits, on the share of particles that clip, and on the hits shared with one neighbour and with
all. The formulas below are of first order in clipping. The bounds are choices that keep them sane for wide clusters."""
UNFOLDING_ROUNDS = 6
"""A choice: clipping moves a small share of the hits, so a few rounds suffice."""


@dataclass(frozen=True)
class Illumination:
    """The illumination of each sub-unit, relative to its mean."""

    profile: np.ndarray
    """The particles that fall on each segment. With a free shape it is their hits; see `particles_of`."""
    hits: np.ndarray
    """The hits of a healthy channel. They include those clipped in from neighbours, of which an edge has fewer."""
    edge_singles: np.ndarray
    """By segment only: its singles over its particles, relative to an inner segment. It is above one at an edge, where
    a particle that clips may find no neighbour."""
    is_known: np.ndarray
    """By sub-unit: whether it is even or a gentle slope, so that what departs from it is due to the channels."""
    has_shape: np.ndarray
    """By sub-unit: whether it has another shape, which was taken from the hits."""


def find_illumination(
    hits: np.ndarray, exposure: np.ndarray, shared: float, geometry: Geometry, has_pattern: np.ndarray | bool = False
) -> Illumination:
    """Measure the illumination from the hits and the exposure, which are both zero for a channel that is not live.

    ``shared`` is the share of a segment's hits that one given neighbour has too. ``has_pattern`` marks the sub-units
    that are already known to be unevenly lit.
    """
    edge_factors = find_edge_factors(hits, exposure, shared, geometry)
    weight = exposure * edge_factors
    profile = np.ones(hits.shape)
    has_shape = _has_shape(hits, weight, geometry) | has_pattern

    if has_shape.any() and geometry.layout == "strips" and geometry.n >= LEAST_SEGMENTS_FOR_SLOPE:
        uneven = np.flatnonzero(has_shape)
        # A slope toward the edges has lowered the edge factors too, so the two are fitted in turn.
        for _ in range(SLOPE_ROUNDS):
            sloped = exposure.copy()
            sloped[uneven] *= np.abs(_fit_parabola(hits[uneven], weight[uneven]))
            edge_factors = find_edge_factors(hits, sloped, shared, geometry)
            weight = exposure * edge_factors
        parabola = _fit_parabola(hits[uneven], weight[uneven])
        is_gentle = parabola.min(axis=1) > GENTLE_SLOPE * parabola.max(axis=1)
        is_gentle &= ~_has_shape(hits[uneven], weight[uneven] * np.abs(parabola), geometry)
        profile[uneven[is_gentle]] = _relative_to_mean(parabola[is_gentle])
        has_shape[uneven[is_gentle]] = False

    is_known = ~has_shape & ((exposure > 0).sum(axis=1) >= LEAST_SEGMENTS)
    if _have_faint_shapes(hits[is_known], (weight * profile)[is_known], shared, geometry):
        has_shape[:] = True
        is_known[:] = False

    # A few segments cannot show why they differ, but they can show that they do.
    is_small = ~has_shape & ~is_known
    has_shape[is_small] = np.nansum(_pulls(hits[is_small], weight[is_small]) ** 2, axis=1) > FEW_SEGMENTS_CHI2

    profile[has_shape] = _smoothed_rates(hits[has_shape], exposure[has_shape], geometry)
    profile = _relative_to_mean(profile)

    # A free shape describes the hits, and the other two describe the particles.
    healthy_hits = np.where(has_shape[:, None], profile, profile * edge_factors)
    return Illumination(
        profile=profile,
        hits=healthy_hits,
        edge_singles=_edge_singles(edge_factors, shared, geometry),
        is_known=is_known,
        has_shape=has_shape,
    )


def even_illumination(edge_factors: np.ndarray, subunits: int, shared: float, geometry: Geometry) -> Illumination:
    """Return the illumination of so many sub-units on which particles are known to fall evenly."""
    profile = np.ones((subunits, geometry.n))
    return Illumination(
        profile=profile,
        hits=profile * edge_factors,
        edge_singles=_edge_singles(edge_factors, shared, geometry),
        is_known=np.ones(subunits, dtype=bool),
        has_shape=np.zeros(subunits, dtype=bool),
    )


def particles_of(illumination: Illumination, counts: HitCounts, geometry: Geometry) -> np.ndarray:
    """Return the particles that fall on each segment. A free shape is freed of pile-up, and then of clipping."""
    particles = illumination.profile.copy()
    has_shape = illumination.has_shape
    if has_shape.any():
        all_hits = counts.subunits_by_hits @ np.arange(geometry.n + 1)
        signal_share = max(counts.signal_by_subunit.sum(), 1) / max(all_hits, 1)
        hits = without_saturation(particles[has_shape], counts.subunits_by_hits, counts.cluster_size, signal_share)
        particles[has_shape] = _unfold_clipping(hits, counts.shared, geometry)
    return particles


def neighbour_covariance(hits: np.ndarray, weight: np.ndarray, shared: float, geometry: Geometry) -> float:
    """Return the covariance of hits / expected between neighbours. It is the part of their variance that is smooth.

    As in `_have_faint_shapes`, what clipping adds and what the scaling to the sub-unit's sum takes are allowed for.
    """
    expected = expected_hits(hits, weight)
    products = neighbour_products(np.where(expected > 0, hits - expected, 0), geometry).sum()
    by_chance = (shared - 1 / geometry.n) * neighbour_products(np.sqrt(expected), geometry).sum()
    return float((products - by_chance) / max(neighbour_products(expected, geometry).sum(), TINY))


def _relative_to_mean(values: np.ndarray) -> np.ndarray:
    return values / np.maximum(values.mean(axis=1, keepdims=True), TINY)


def _pulls(hits: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return (hits − expected) / √expected, and NaN where nothing is expected."""
    expected = expected_hits(hits, weight)
    return np.where(expected > 0, (hits - expected) / np.sqrt(np.maximum(expected, TINY)), np.nan)


def _has_shape(hits: np.ndarray, weight: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Return, by sub-unit, whether its hits depart from ``weight`` in a smooth way, or crowd into a few segments."""
    pulls = np.ma.masked_invalid(_pulls(hits, weight))
    chi2 = (pulls**2).sum(axis=1)
    degrees_of_freedom = np.maximum(pulls.count(axis=1) - 1, 1)
    departs = chi2 > degrees_of_freedom + SHAPE_SIGMA * np.sqrt(2 * degrees_of_freedom)
    departs_smoothly = np.ma.filled(departs & _is_smooth(pulls, geometry), False)
    return departs_smoothly | _is_crowded(hits, weight)


def _is_smooth(pulls: np.ma.MaskedArray, geometry: Geometry) -> np.ndarray:
    """Return, by sub-unit, whether the pulls of neighbours are correlated by more than `SMOOTH_CORRELATION`.

    Outliers are limited first, so that a few weak channels side by side do not pass for a shape.
    """
    centred = pulls - np.ma.median(pulls, axis=1)[:, None]
    sigma = np.maximum(MAD_TO_SIGMA * np.ma.median(np.abs(centred), axis=1), 1)
    limit = OUTLIER_SIGMA * sigma[:, None]
    limited = np.ma.minimum(np.ma.maximum(centred, -limit), limit)
    limited -= limited.mean(axis=1)[:, None]
    covariance = neighbour_products(limited, geometry).mean(axis=1)
    variance = (limited**2).mean(axis=1)
    return covariance > SMOOTH_CORRELATION * variance


def _is_crowded(hits: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return, by sub-unit, whether many of its hits lie far above what the median rate gives."""
    median_rate = np.ma.median(hits / np.ma.masked_equal(weight, 0), axis=1).filled(0)
    typical = weight * median_rate[:, None]
    surplus = hits - CROWDED_FACTOR * typical - SHAPE_SIGMA * np.sqrt(typical) - CROWDED_MARGIN
    return np.maximum(surplus, 0).sum(axis=1) > CROWDED_SHARE * hits.sum(axis=1)


def _have_faint_shapes(hits: np.ndarray, weight: np.ndarray, shared: float, geometry: Geometry) -> bool:
    """Whether all sub-units together show shapes that are too faint to see in any one.

    The covariance of neighbours' pulls must be significant, and a large part of the variance beyond chance. Two
    effects are taken out first. Clipping adds ``shared`` to the covariance. And the expected hits are scaled to the
    sub-unit's sum, which lowers both the variance and the covariance by 1/n of the variance.
    """
    pulls = _pulls(hits, weight)
    products = neighbour_products(pulls, geometry)
    boundaries = np.isfinite(products).sum()
    if boundaries < LEAST_BOUNDARIES:
        return False
    excess_variance = np.nanmean(pulls**2) - 1 + 1 / geometry.n
    variance = 1 + excess_variance
    covariance = np.nanmean(products) - shared + variance / geometry.n
    error = variance / np.sqrt(boundaries)
    return bool(covariance > max(SMOOTH_CORRELATION * excess_variance, SHAPE_SIGMA * error))


def _fit_parabola(hits: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Fit a + bx + cx² to hits / weight across the strips of each sub-unit, by weighted least squares."""
    position = np.linspace(-1, 1, hits.shape[1])
    powers = position[:, None] ** np.arange(3)
    normal_matrix = np.einsum("us,si,sj->uij", weight, powers, powers)
    coefficients = np.einsum("uij,uj->ui", np.linalg.pinv(normal_matrix), hits @ powers)
    return coefficients @ powers.T


def _smoothed_rates(hits: np.ndarray, exposure: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Return each channel's hits over its exposure, drawn toward the rate of its surroundings if it has few.

    With the rate r of the channel and its neighbours together, and m = `PRIOR_HITS`, it is r (h + m) / (r e + m).
    That is the posterior mean for a gamma prior with the mean r. Channels that are not live get their neighbours' rate.
    """
    local_hits = hits + neighbour_sum(hits, geometry)
    local_exposure = exposure + neighbour_sum(exposure, geometry)
    local_rate = (local_hits + EMPTY_HITS) / np.maximum(local_exposure, TINY)
    rate = local_rate * (hits + PRIOR_HITS) / (local_rate * exposure + PRIOR_HITS)
    return fill_from_neighbours(rate, exposure > 0, geometry)


def _unfold_clipping(hits: np.ndarray, shared: float, geometry: Geometry) -> np.ndarray:
    """Return the particles that make these hits. In the flank of a narrow beam, many hits come from its centre.

    If a particle clips into one given neighbour with the chance c, the hits are H_i = P_i + c Σ P_j, over the
    neighbours j. With g neighbours, ``shared`` is 2c / (1 + gc), which gives c. The equation is solved by scaling
    each P_i repeatedly by observed over predicted hits, which keeps it positive.
    """
    most_neighbours = geometry.degree.max()
    clip_chance = min(shared / max(2 - shared * most_neighbours, TINY), MOST_CLIPPED / most_neighbours)
    particles = hits
    for _ in range(UNFOLDING_ROUNDS):
        predicted = particles + clip_chance * neighbour_sum(particles, geometry)
        particles = particles * hits / (predicted + TINY)
    return _relative_to_mean(particles)


def find_edge_factors(hits: np.ndarray, exposure: np.ndarray, shared: float, geometry: Geometry) -> np.ndarray:
    """Return, by segment, its hits relative to those of an inner segment under the same illumination.

    A segment near an edge has fewer hits clipped into it. The loss is measured on all sub-units together, for each
    class of such segments. It is limited to what clipping can explain, so that weak edge channels still show.
    """
    missing_neighbours = geometry.degree.max() - geometry.degree
    is_edge = missing_neighbours > 0
    is_beside_edge = geometry.adjacent[is_edge].any(axis=0) & ~is_edge
    is_inner = ~is_edge & ~is_beside_edge
    if not is_inner.any():
        is_inner = ~is_edge

    classes = [(is_beside_edge, LOSS_BESIDE_EDGE * shared)]
    for missing in np.unique(missing_neighbours[is_edge]):
        classes.append((missing_neighbours == missing, LOSS_PER_MISSING_NEIGHBOUR * missing * shared))

    seen = hits.sum(axis=0)
    expected = expected_hits(hits, exposure).sum(axis=0)
    factors = np.ones(geometry.n)
    for members, largest_loss in classes:
        if expected[members].sum() > 0 and seen[is_inner].sum() > 0:
            rate = seen[members].sum() / expected[members].sum()
            relative_rate = rate * expected[is_inner].sum() / seen[is_inner].sum()
            factors[members] = np.clip(relative_rate, max(1 - largest_loss, LEAST_EDGE_FACTOR), 1)
    return factors


def _edge_singles(edge_factors: np.ndarray, shared: float, geometry: Geometry) -> np.ndarray:
    """Return `Illumination.edge_singles`. Of the hits of a segment with g neighbours, 1 − g × shared are singles."""
    neighbours = geometry.degree
    most_neighbours = neighbours.max()
    shared = min(shared, MOST_SHARED_WITH_ALL / most_neighbours, MOST_SHARED)
    singles = edge_factors * (1 - shared * neighbours) / (1 - shared * most_neighbours)
    return np.where(neighbours < most_neighbours, np.maximum(singles, 1), 1)

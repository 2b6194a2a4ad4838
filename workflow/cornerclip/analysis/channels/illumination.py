"""How each sub-unit is lit.

Few hits in a channel may mean few particles or a poor channel. They are told apart by their pattern: light varies
smoothly from segment to segment, and efficiency does not.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.geometry import Geometry, gather

MIN_SEGMENTS = 8
"""With fewer, a smooth profile and a rough one look alike."""
SMOOTH_CORRELATION = 0.45
"""Neighbours' departures that are correlated beyond this come from the light."""
_PRIOR_HITS = 20
"""The weight of a channel's surroundings in its own level, where the light has a shape."""


@dataclass(frozen=True)
class Illumination:
    """By sub-unit and segment, on a scale of the sub-unit's own."""

    particles: np.ndarray
    hits: np.ndarray
    """With those clipped in from the neighbours, of which segments near an edge have fewer."""
    edge_singles: np.ndarray
    """By segment alone: its singles over ``particles``. At an edge, a particle that clips may find no neighbour."""
    is_known: np.ndarray
    """By sub-unit: whether the light is so plain that what departs from it is the channels' own doing."""


def filled(values: np.ndarray, known: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Values by sub-unit and segment, with the gaps filled from their neighbours."""
    known, level = known.copy(), np.where(known, values, 0).astype(float)
    while True:
        n_known = gather(known, geometry.neighbours).sum(axis=-1)
        fill = ~known & (n_known > 0)
        if not fill.any():
            return level
        level[fill] = gather(level, geometry.neighbours).sum(axis=-1)[fill] / n_known[fill]
        known |= fill


def expected_hits(hits: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Each sub-unit's hits, shared out among its segments by their weights."""
    return weight * hits.sum(axis=-1, keepdims=True) / np.maximum(weight.sum(axis=-1, keepdims=True), 1e-30)


def _edge_factors(hits: np.ndarray, exposure: np.ndarray, shared: float, geometry: Geometry) -> np.ndarray:
    """By segment. Measured on all sub-units together, but kept to what the ``shared`` hits can explain."""
    lacking = geometry.degree.max() - geometry.degree
    second = geometry.adjacent[lacking > 0].any(axis=0) & (lacking == 0)
    inner = (lacking == 0) & ~second if ((lacking == 0) & ~second).any() else lacking == 0
    seen, expected, factors = hits.sum(axis=0), expected_hits(hits, exposure).sum(axis=0), np.ones(geometry.n)
    rings = [(lacking == count, 1 - 1.2 * count * shared) for count in np.unique(lacking[lacking > 0])]
    for ring, least in [*rings, (second, 1 - 0.6 * shared)]:  # wide clusters reach the second ring
        if expected[ring].sum() * seen[inner].sum() > 0:
            ratio = seen[ring].sum() / expected[ring].sum() * expected[inner].sum() / seen[inner].sum()
            factors[ring] = np.clip(ratio, max(least, 0.3), 1)
    return factors


def _pulls(hits: np.ndarray, weight: np.ndarray) -> np.ndarray:
    expected = expected_hits(hits, weight)
    return np.where(expected > 0, (hits - expected) / np.sqrt(np.maximum(expected, 1e-30)), np.nan)


def _covariances(pulls: np.ndarray, geometry: Geometry) -> np.ndarray:
    lower, upper = np.nonzero(np.triu(geometry.adjacent))
    return pulls[:, lower] * pulls[:, upper]


def _has_shape(hits: np.ndarray, weight: np.ndarray, geometry: Geometry) -> np.ndarray:
    """By sub-unit: whether its hits depart from ``weight`` in a smooth way, or crowd into a few segments."""
    pulls = np.ma.masked_invalid(_pulls(hits, weight))
    dof = np.maximum(pulls.count(axis=1) - 1, 1)
    departs = (pulls**2).sum(axis=1) > dof + 4 * np.sqrt(2 * dof)
    # Clipped, so that a few weak channels side by side do not pass for a shape.
    centred = pulls - np.ma.median(pulls, axis=1)[:, None]
    reach = 2.5 * np.maximum(1.48 * np.ma.median(np.abs(centred), axis=1), 1)[:, None]
    centred = np.ma.minimum(np.ma.maximum(centred, -reach), reach)
    centred -= centred.mean(axis=1)[:, None]
    smooth = _covariances(centred, geometry).mean(axis=1) > SMOOTH_CORRELATION * (centred**2).mean(axis=1)
    typical = weight * np.ma.median(hits / np.ma.masked_equal(weight, 0), axis=1).filled(0)[:, None]
    crowded = np.maximum(hits - 2 * typical - 4 * np.sqrt(typical) - 4, 0).sum(axis=1) > 0.1 * hits.sum(axis=1)
    return np.ma.filled(departs & smooth, False) | crowded


def _have_shapes_together(hits: np.ndarray, weight: np.ndarray, shared: float, geometry: Geometry) -> bool:
    """Shapes that are too faint to see in any one sub-unit show in all together."""
    pulls = _pulls(hits, weight)
    covariances = _covariances(pulls, geometry)
    if (pairs := np.isfinite(covariances).sum()) < 100:
        return False
    excess = np.nanmean(pulls**2) - 1 + 1 / geometry.n
    smooth = np.nanmean(covariances) - shared + (1 + excess) / geometry.n
    return bool(smooth > max(SMOOTH_CORRELATION * excess, 4 * (1 + excess) / np.sqrt(pairs)))


def _parabola(hits: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """By sub-unit and strip: the least-squares parabola through hits over weight."""
    powers = np.linspace(-1, 1, hits.shape[1])[:, None] ** np.arange(3)
    normal = np.einsum("us,si,sj->uij", weight, powers, powers)
    return np.einsum("uij,uj,si->us", np.linalg.pinv(normal), hits @ powers, powers)


def _own_levels(hits: np.ndarray, exposure: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Each channel's own rate, drawn toward that of its surroundings where it has few hits."""
    around = [values + gather(values, geometry.neighbours).sum(axis=-1) for values in (hits, exposure)]
    local = (around[0] + 0.1) / np.maximum(around[1], 1e-30)
    return filled(local * (hits + _PRIOR_HITS) / (local * exposure + _PRIOR_HITS), exposure > 0, geometry)


def _unblurred(light: np.ndarray, shared: float, geometry: Geometry) -> np.ndarray:
    """The particles that make these hits. In the flank of a narrow beam, many hits are clipped in from its centre."""
    most = geometry.degree.max()
    clips, particles = min(shared / max(2 - shared * most, 1e-9), 0.25 / most), light
    for _ in range(6):
        particles = (
            particles * light / (particles + clips * gather(particles, geometry.neighbours).sum(axis=-1) + 1e-30)
        )
    return particles / np.maximum(particles.mean(axis=1, keepdims=True), 1e-300)


def find_illumination(hits: np.ndarray, exposure: np.ndarray, shared: float, geometry: Geometry) -> Illumination:
    """From both by sub-unit and segment, zero where not live. ``shared`` is the share of hits a neighbour has too."""
    edges, light = _edge_factors(hits, exposure, shared, geometry), np.ones(hits.shape)
    weight = exposure * edges
    shaped = _has_shape(hits, weight, geometry)
    if shaped.any() and geometry.layout == "strips" and geometry.n >= 2 * MIN_SEGMENTS:
        some = np.flatnonzero(shaped)
        slope = _parabola(hits[some], weight[some])
        gentle = slope.min(axis=1) > 0.5 * slope.max(axis=1)
        gentle &= ~_has_shape(hits[some], weight[some] * np.abs(slope), geometry)
        light[some[gentle]], shaped[some[gentle]] = slope[gentle] / slope[gentle].mean(axis=1, keepdims=True), False
    plain = ~shaped & ((exposure > 0).sum(axis=1) >= MIN_SEGMENTS)
    if _have_shapes_together(hits[plain], (weight * light)[plain], shared, geometry):
        shaped[:], plain[:] = True, False
    few = ~shaped & ~plain  # too few segments to say why they differ, but not to see that they do
    shaped[few] = np.nansum(_pulls(hits[few], weight[few]) ** 2, axis=1) > 5 * MIN_SEGMENTS
    light[shaped] = _own_levels(hits[shaped], exposure[shaped], geometry)
    light /= np.maximum(light.mean(axis=1, keepdims=True), 1e-300)
    x, degree = min(shared, 0.4 / geometry.degree.max(), 0.1), geometry.degree
    singles = np.where(degree < degree.max(), np.maximum(edges * (1 - x * degree) / (1 - x * degree.max()), 1), 1)
    seen = np.where(shaped[:, None], light, light * edges)
    light[shaped] = _unblurred(light[shaped], shared, geometry)
    return Illumination(light, seen, singles, plain)

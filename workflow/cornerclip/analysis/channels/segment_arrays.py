"""Small operations on arrays by sub-unit and segment, which the tests of the channels share."""

import numpy as np

from cornerclip.geometry import Geometry, gather

TINY = 1e-30
"""Stands in for a denominator of zero, so that 0/0 gives 0. Single precision can still hold it."""
LEAST_REFERENCE = 1e-3
"""The channels that one is compared with count as at least this share of its own weight. That keeps its odds finite
where all others are dead."""

SMOOTH_CORRELATION = 0.45
"""Pulls that are correlated between neighbours beyond this come from the illumination. A choice: it is about half-way
between independent faults, which give 0, and a smooth shape, which gives nearly 1."""


def expected_hits(hits: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Share out each sub-unit's hits among its segments: μ_i = w_i Σh / Σw."""
    return weight * subunit_sum(hits) / np.maximum(subunit_sum(weight), TINY)


def subunit_sum(values: np.ndarray) -> np.ndarray:
    """Sum over the segments of each sub-unit, in a shape that broadcasts against ``values``."""
    return values.sum(axis=-1, keepdims=True)


def neighbour_sum(values: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Return, for each segment, the sum of its neighbours' values."""
    return gather(values, geometry.neighbours).sum(axis=-1)


def neighbour_products(values: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Return, by sub-unit and boundary, the product of the values on the two sides of the boundary."""
    lower, upper = np.nonzero(np.triu(geometry.adjacent))
    return values[:, lower] * values[:, upper]


def fill_from_neighbours(values: np.ndarray, is_known: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Replace each unknown value by the mean of its known neighbours, working inward through wide gaps.

    A segment that no known one is connected to gets zero.
    """
    is_filled = is_known.copy()
    filled = np.where(is_known, values, 0).astype(float)
    while True:
        filled_neighbours = neighbour_sum(is_filled, geometry)
        is_next = ~is_filled & (filled_neighbours > 0)
        if not is_next.any():
            return filled
        filled[is_next] = neighbour_sum(filled, geometry)[is_next] / filled_neighbours[is_next]
        is_filled |= is_next

"""Unit vectors, stored as rows of (x, y, z) with z upward. Angles are in radians.

A particle's direction points up its track, towards where it came from. So z is cosθ, and is positive.
"""

import numpy as np

C_M_PER_NS = 0.299792458
"""The speed of light, exact by the definition of the metre."""


def from_angles(zenith: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Return the unit vectors (sinθ cosφ, sinθ sinφ, cosθ)."""
    x = np.sin(zenith) * np.cos(azimuth)
    y = np.sin(zenith) * np.sin(azimuth)
    z = np.cos(zenith)
    return np.column_stack([x, y, z])


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the scalar product of each vector of ``a`` with the matching one of ``b``."""
    return np.einsum("...i,...i->...", a, b)


def deflect(direction: np.ndarray, angle: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Turn each direction u by its angle α, towards a random side: u′ = u cosα + s sinα.

    The side s is a unit vector perpendicular to u. It is made from a normal vector, which favours no direction.
    """
    side = rng.standard_normal(direction.shape)
    side -= dot(side, direction)[:, None] * direction
    side /= np.sqrt(dot(side, side))[:, None]
    return np.cos(angle)[:, None] * direction + np.sin(angle)[:, None] * side


def turn_about_vertical(vectors: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """Turn each vector by its angle about the z axis, anticlockwise as seen from above."""
    x, y, z = vectors.T
    turned_x = x * np.cos(angle) - y * np.sin(angle)
    turned_y = x * np.sin(angle) + y * np.cos(angle)
    return np.column_stack([turned_x, turned_y, z])

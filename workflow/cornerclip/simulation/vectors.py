"""Unit vectors, in rows of three. A direction points up the track, towards where the particle came from."""

import numpy as np

C_M_PER_NS = 0.299792458


def from_angles(zenith: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    return np.column_stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)])


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def deflect(direction: np.ndarray, angle: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Turn each direction by its ``angle``, towards a random side."""
    side = rng.standard_normal(direction.shape)
    side -= dot(side, direction)[:, None] * direction
    side /= np.sqrt(dot(side, side))[:, None]
    return np.cos(angle)[:, None] * direction + np.sin(angle)[:, None] * side


def turn_about_vertical(vectors: np.ndarray, angle: np.ndarray) -> np.ndarray:
    x, y, z = vectors.T
    return np.column_stack([x * np.cos(angle) - y * np.sin(angle), x * np.sin(angle) + y * np.cos(angle), z])

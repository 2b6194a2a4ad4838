"""The angular dependence of p_cc for rectangular strips (de Jesús et al., arXiv:2606.11097, section 3).

Angles are in degrees; Δφ is measured from the direction along the strips. All functions broadcast.
"""

import numpy as np
from numpy.typing import ArrayLike


def p_cc_model(zenith_deg: ArrayLike, dphi_deg: ArrayLike, a: float, b: float, c: float) -> np.ndarray:
    """The fitted form, (A tanθ + B sinθ) |sinΔφ| + C, not limited to [0, 1]."""
    zenith = np.radians(zenith_deg)
    return (a * np.tan(zenith) + b * np.sin(zenith)) * np.abs(np.sin(np.radians(dphi_deg))) + c


def p_cc_ideal(zenith_deg: ArrayLike, dphi_deg: ArrayLike, height_mm: float, width_mm: float) -> np.ndarray:
    """(h/w) tanθ |sinΔφ|: any track through a boundary fires both strips."""
    return p_cc_model(zenith_deg, dphi_deg, height_mm / width_mm, 0, 0)


def p_cc_finite_path(
    zenith_deg: ArrayLike,
    dphi_deg: ArrayLike,
    height_mm: float,
    width_mm: float,
    min_path_mm: float,
    p_secondary: float = 0.0,
) -> np.ndarray:
    """((h/w) tanθ − (2d/w) sinθ) |sinΔφ| + p_sec: a strip fires only for a path of at least d.

    The first term is zero, not negative, where the whole track is shorter than 2d.
    """
    geometric = p_cc_model(zenith_deg, dphi_deg, height_mm / width_mm, -2 * min_path_mm / width_mm, 0)
    return np.maximum(geometric, 0) + p_secondary

"""The angular dependence of p_cc for rectangular strips (de Jesús et al., arXiv:2606.11097, section 3).

Angles are in degrees. The zenith angle θ is measured from the normal of the detector's plane, and Δφ from the
direction along the strips. The paper derives its formulas for 0° ≤ Δφ ≤ 90°; with |sinΔφ| they hold for any Δφ.
All functions broadcast over the angles.
"""

import numpy as np
from numpy.typing import ArrayLike


def p_cc_model(zenith_deg: ArrayLike, dphi_deg: ArrayLike, a: float, b: float, c: float) -> np.ndarray:
    """Return p_cc = (A tanθ + B sinθ) |sinΔφ| + C, the form that is fitted: the paper's eq. (21).

    The result is not limited to the range from 0 to 1.
    """
    zenith = np.radians(zenith_deg)
    abs_sin_dphi = np.abs(np.sin(np.radians(dphi_deg)))
    return (a * np.tan(zenith) + b * np.sin(zenith)) * abs_sin_dphi + c


def p_cc_ideal(zenith_deg: ArrayLike, dphi_deg: ArrayLike, height_mm: float, width_mm: float) -> np.ndarray:
    """Return p_cc = (h/w) tanθ |sinΔφ| for ideal strips of height h and width w: the paper's eq. (17).

    In an ideal detector, any track through a boundary fires both strips. So p_cc is the area of the boundary over
    the area of the strip's top, both as the particle sees them (eqs. 13 to 16).
    """
    return p_cc_model(zenith_deg, dphi_deg, a=height_mm / width_mm, b=0, c=0)


def p_cc_finite_path(
    zenith_deg: ArrayLike,
    dphi_deg: ArrayLike,
    height_mm: float,
    width_mm: float,
    min_path_mm: float,
    p_secondary: float = 0.0,
) -> np.ndarray:
    """Return p_cc = ((h/w) tanθ − (2d/w) sinθ) |sinΔφ| + p_sec: the paper's eq. (20), or eq. (19) if p_sec is zero.

    A strip of height h and width w fires only for a path of at least d, which leaves a height of h − 2d cosθ of the
    boundary active (eq. 18). Secondary particles add p_sec, whatever the direction.

    Where the whole track is shorter than 2d, the paper's first term would be negative. It is set to zero there.
    """
    a = height_mm / width_mm
    b = -2 * min_path_mm / width_mm
    geometric = p_cc_model(zenith_deg, dphi_deg, a=a, b=b, c=0)
    return np.maximum(geometric, 0) + p_secondary

"""Move each event's direction at random, to show what an angular resolution does to the results."""

from dataclasses import replace

import numpy as np

from cornerclip.geometry import folded_zenith_deg, signed_dphi_deg
from cornerclip.hits import HitLists


def smeared(hits: HitLists, sigma_deg: float, normal: np.ndarray) -> HitLists:
    """Return the lists with their directions moved by ``sigma_deg`` times two standard ``normal`` numbers each.

    Turn the axes so that the direction n lies in the x-z plane. It is then (sinθ, 0, cosθ). The two axes across it are
    e₁ = (cosθ, 0, −sinθ) and e₂ = (0, 1, 0). With the steps a and b along these, and α = √(a² + b²), the new direction
    is n cos α + (a e₁ + b e₂) sin α / α.
    """
    a, b = np.radians(sigma_deg) * normal
    alpha = np.hypot(a, b)
    across = np.sinc(alpha / np.pi)  # sin α / α
    zenith = np.radians(hits.zenith_deg.astype(float))
    x = np.sin(zenith) * np.cos(alpha) + np.cos(zenith) * a * across
    y = b * across
    z = np.cos(zenith) * np.cos(alpha) - np.sin(zenith) * a * across

    zenith_deg = folded_zenith_deg(np.degrees(np.arctan2(np.hypot(x, y), z)))
    dphi_deg = signed_dphi_deg(hits.dphi_deg + np.degrees(np.arctan2(y, x)))
    return replace(
        hits, zenith_deg=zenith_deg.astype(hits.zenith_deg.dtype), dphi_deg=dphi_deg.astype(hits.dphi_deg.dtype)
    )

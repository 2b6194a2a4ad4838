"""The shape of the muons' lateral distribution. The simulation draws from it, and the densities are fitted with it."""

from typing import NamedTuple

import numpy as np

_OUTER_SCALE = 10
"""An assumption: the lateral distribution steepens beyond this many times ``scale_m``."""


class LateralShape(NamedTuple):
    """f(r) = x^−α (1 + x)^−β [1 + (x/10)²]^−γ, where x = r / ``scale_m`` and β = β₀ + β₁ secθ."""

    scale_m: float
    inner_slope: float
    """α."""
    beta: tuple[float, float]
    """β₀ and β₁."""
    outer_slope: float
    """γ."""

    def at(self, distance_m: np.ndarray | float, secant: np.ndarray) -> np.ndarray:
        """Return f at these distances from the axis, for showers with these secθ. It has no normalisation."""
        x = distance_m / self.scale_m
        beta = self.beta[0] + self.beta[1] * secant
        inner = x**-self.inner_slope
        middle = (1 + x) ** -beta
        outer = (1 + (x / _OUTER_SCALE) ** 2) ** -self.outer_slope
        return inner * middle * outer

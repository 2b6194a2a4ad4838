"""The toy's array: stations at some distance from a shower's core, with a density that falls steeply.

One data set then holds saturated modules beside nearly empty ones, as a real array does. The shapes and numbers are
choices of about the Observatory's size. The density does not depend on the direction, which keeps the truth simple.
"""

import numpy as np

MODULES_PER_STATION = 3
REFERENCE_M = 450.0
"""``Toy.particles`` is the mean number per sub-unit at this distance."""

_NEAREST_M = 30.0
_FURTHEST_M = 2000.0
"""The stations lie at random, and evenly, on the ground between these distances from the core."""

_SCALE_M = 320.0
_OUTER_SLOPE = 2.5
"""The density falls as 1/r near the core, and by this further power beyond that scale."""

_FRONT_AT_CORE_NS = 10.0
_FRONT_NS_PER_M = 0.06
"""The mean delay of the particles behind the shower front grows with the distance."""

_FIBRE_NS = 21.0
"""The light takes so long from the far end of a strip of 4 m."""

_STRIP_NS = 0.137
"""A particle takes so long to travel the 41 mm from one strip to the next."""

_DISTANCE_STEPS = 10_000


def draw_distances_m(n_events: int, modules: int, rng: np.random.Generator) -> np.ndarray:
    """Draw each module's distance from the core, indexed by [event, module]. Those of one station share it."""
    station = np.arange(modules) // MODULES_PER_STATION
    squared = rng.uniform(_NEAREST_M**2, _FURTHEST_M**2, (n_events, station[-1] + 1))
    return np.sqrt(squared)[:, station]


def relative_density(distance_m: np.ndarray) -> np.ndarray:
    """Return the density over that at ``REFERENCE_M``."""
    outer = (distance_m + _SCALE_M) / (REFERENCE_M + _SCALE_M)
    return REFERENCE_M / distance_m * outer**-_OUTER_SLOPE


def mean_relative_density() -> float:
    """Return the mean of ``relative_density`` over the stations. A ring's area grows with its radius."""
    distance_m = np.linspace(_NEAREST_M, _FURTHEST_M, _DISTANCE_STEPS)
    return float(np.average(relative_density(distance_m), weights=distance_m))


def front_ns(distance_m: np.ndarray) -> np.ndarray:
    """Return the thickness of the shower front: the mean of the exponential arrival times."""
    return _FRONT_AT_CORE_NS + _FRONT_NS_PER_M * distance_m


def delay_in_module_ns(along_strip: np.ndarray, segment: np.ndarray, tilt: np.ndarray) -> np.ndarray:
    """Return the time that the light takes in the fibre, plus the time that an inclined front takes to the strip.

    ``along_strip`` runs from 0 at the readout to 1, and ``tilt`` is sinθ sinΔφ.
    """
    return _FIBRE_NS * along_strip + _STRIP_NS * segment * tilt

"""The toy's model, and the true values that follow from it. See docs/validation.md, "The toy".

The true values come from sums and Gaussian quadrature. Nothing is sampled, so they have no statistical error.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.validation.description import MAX_ZENITH_DEG, TRUE_ABC, ZENITH_DEG, Toy

_MEAN_ABS_SIN_DPHI = 2 / np.pi
"""The mean of |sinΔφ| over uniform azimuths."""

# The numbers of nodes of the two quadratures. They are a generous choice, since they cost next to nothing.
_ZENITH_NODES = 32
_DENSITY_NODES = 96


@dataclass(frozen=True)
class Truth:
    """The true values for one particle on a healthy sub-unit.

    They are averaged over the directions of the sub-units that exactly one particle enters, as the paper's p_cc is.
    """

    p_cc: float
    """P(2 segments) / [P(1 segment) + P(2 segments)]."""
    overcount: float
    """The mean number of segments that the particle fires, less one."""
    abc: tuple[float, float, float] = TRUE_ABC
    """The parameters A, B and C of the particles that fire no wide cluster."""


def truth_of(toy: Toy) -> Truth:
    """Return the true p_cc and overcount of a toy.

    A share w of the particles fires a wide cluster, whose size k has the chances W(k). The others clip with the mean
    chance q. So P(1) = (1 − w)(1 − q) + w W(1), P(2) = (1 − w) q + w W(2), and P(k) = w W(k) beyond that.
    """
    zenith_deg, weights = _one_particle_chances(toy)
    mean_clip_chance = np.average(clip_chance(zenith_deg, _MEAN_ABS_SIN_DPHI), weights=weights)

    chance_of_size = toy.wide * _wide_size_chances(toy)
    chance_of_size[1] += (1 - toy.wide) * (1 - mean_clip_chance)
    chance_of_size[2] += (1 - toy.wide) * mean_clip_chance

    p_cc = chance_of_size[2] / (chance_of_size[1] + chance_of_size[2])
    mean_size = chance_of_size @ np.arange(len(chance_of_size))
    return Truth(p_cc=float(p_cc), overcount=float(mean_size - 1))


def one_particle_share(toy: Toy) -> float:
    """Return the share of all sub-units that exactly one particle enters."""
    _, chances = _one_particle_chances(toy)
    return float(chances.sum())


def clip_chance(zenith_deg: np.ndarray, sin_dphi: np.ndarray | float) -> np.ndarray:
    """Return p_cc = (A tanθ + B sinθ) |sinΔφ| + C. Source: the paper's fit, in its section 4.2."""
    a, b, c = TRUE_ABC
    zenith = np.radians(zenith_deg)
    return (a * np.tan(zenith) + b * np.sin(zenith)) * np.abs(sin_dphi) + c


def density(toy: Toy, zenith_deg: np.ndarray) -> np.ndarray:
    """Return the mean number of particles per sub-unit: ``particles`` × exp(−``attenuation`` × (secθ − 1))."""
    secant = 1 / np.cos(np.radians(zenith_deg))
    return toy.particles * np.exp(-toy.attenuation * (secant - 1))


def illumination(toy: Toy) -> np.ndarray:
    """Return the share of a sub-unit's particles that enters each segment.

    It is even but for the hump. In a beam it follows exp(−x²/2σ²), where x is the distance from the middle in segments.
    """
    if toy.beam_sigma:
        columns = toy.grid_columns or toy.segments
        row, column = np.divmod(np.arange(toy.segments), columns)
        from_middle = np.hypot(row - row.mean(), column - column.mean())
        profile = np.exp(-0.5 * (from_middle / toy.beam_sigma) ** 2)
    else:
        profile = 1 + toy.hump * half_sine(toy.segments)
    return profile / profile.sum()


def half_sine(segments: int) -> np.ndarray:
    """Return a shape by segment that rises from zero at the edges to one in the middle."""
    return np.sin(np.linspace(0, np.pi, segments))


def _one_particle_chances(toy: Toy) -> tuple[np.ndarray, np.ndarray]:
    """Return zenith angles in degrees, and for each the chance that a sub-unit has it and exactly one particle.

    A sub-unit expects μ = density × exp(√2 σ z − σ²) particles. Here σ is ``log_sigma``, and z is standard normal; the
    √2 joins the scatter between showers with that between modules. The Poisson chance of one particle is μ exp(−μ),
    and it is averaged over z by Gauss–Hermite quadrature.
    """
    zenith_deg, zenith_weights = _zenith_nodes(toy)
    z, z_weights = np.polynomial.hermite_e.hermegauss(_DENSITY_NODES)
    mean = density(toy, zenith_deg)[:, None] * np.exp(np.sqrt(2) * toy.log_sigma * z - toy.log_sigma**2)
    chance_of_one = mean * np.exp(-mean)
    return zenith_deg, zenith_weights * (chance_of_one @ z_weights) / z_weights.sum()


def _zenith_nodes(toy: Toy) -> tuple[np.ndarray, np.ndarray]:
    """Return zenith angles in degrees, and the share of the events for which each stands.

    An isotropic flux through a horizontal plane has dN/dθ ∝ sin 2θ. It is integrated by Gauss–Legendre quadrature.
    """
    if not toy.isotropic:
        return np.array(ZENITH_DEG, dtype=float), np.full(len(ZENITH_DEG), 1 / len(ZENITH_DEG))
    nodes, node_weights = np.polynomial.legendre.leggauss(_ZENITH_NODES)
    zenith_deg = (nodes + 1) / 2 * MAX_ZENITH_DEG
    weights = node_weights * np.sin(2 * np.radians(zenith_deg))
    return zenith_deg, weights / weights.sum()


def _wide_size_chances(toy: Toy) -> np.ndarray:
    """Return the chance of each size of a wide cluster, indexed by the size, after the sub-unit's edges have cut it."""
    chances = np.zeros(max(toy.wide_sizes) + 1)
    entered_segment = np.arange(toy.segments)
    for size, size_chance in toy.wide_sizes.items():
        # The segment that the particle enters is equally likely at each place in the cluster.
        weights = illumination(toy) * size_chance / size
        for place in range(size):
            start = entered_segment - place
            size_inside = np.minimum(start + size, toy.segments) - np.maximum(start, 0)
            chances += np.bincount(size_inside, weights, minlength=len(chances))
    return chances

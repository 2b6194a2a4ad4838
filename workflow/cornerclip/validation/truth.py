"""The toy's true values, from sums and quadrature: no sampling enters."""

from dataclasses import dataclass

import numpy as np

from cornerclip.validation.description import TRUE_ABC, WIDE_SIZES, ZENITH_DEG, Toy


@dataclass(frozen=True)
class Truth:
    """Of one particle on a healthy sub-unit, with the mix of directions of the sub-units that one particle enters."""

    p_cc: float
    """P(2 segments) / (P(1) + P(2))."""
    overcount: float
    """The mean number of segments fired, less one."""
    abc: tuple[float, float, float] = TRUE_ABC
    """Of the particles that fire no wide cluster."""


def clip_chance(zenith_deg: np.ndarray, sin_dphi: np.ndarray | float) -> np.ndarray:
    zenith, (a, b, c) = np.radians(zenith_deg), TRUE_ABC
    return (a * np.tan(zenith) + b * np.sin(zenith)) * np.abs(sin_dphi) + c


def density(toy: Toy, zenith_deg: np.ndarray) -> np.ndarray:
    """Mean particles per sub-unit."""
    return toy.particles * np.exp(-toy.attenuation * (1 / np.cos(np.radians(zenith_deg)) - 1))


def illumination(toy: Toy) -> np.ndarray:
    """The share of the particles that enters each segment."""
    profile = np.exp(-0.5 * ((np.arange(toy.segments) - toy.segments / 2 + 0.5) / (toy.beam_sigma or np.inf)) ** 2)
    return profile / profile.sum()


def _zeniths(toy: Toy) -> tuple[np.ndarray, np.ndarray]:
    """Nodes in degrees, and their weights among the events."""
    if not toy.isotropic:
        return np.array(ZENITH_DEG, dtype=float), np.full(len(ZENITH_DEG), 1 / len(ZENITH_DEG))
    nodes, weights = np.polynomial.legendre.leggauss(32)
    zenith_deg = (nodes + 1) / 2 * ZENITH_DEG[-1]
    weights = weights * np.sin(2 * np.radians(zenith_deg))
    return zenith_deg, weights / weights.sum()


def _one_particle(toy: Toy) -> tuple[np.ndarray, np.ndarray]:
    """Zenith angles, and the chance that a sub-unit has that one and exactly one particle."""
    zenith_deg, weights = _zeniths(toy)
    normal, chances = np.polynomial.hermite_e.hermegauss(96)
    mean = density(toy, zenith_deg)[:, None] * np.exp(np.sqrt(2) * toy.log_sigma * normal - toy.log_sigma**2)
    return zenith_deg, weights * (mean * np.exp(-mean) @ chances) / chances.sum()


def one_particle_share(toy: Toy) -> float:
    """Of all sub-units."""
    return float(_one_particle(toy)[1].sum())


def _wide_sizes(toy: Toy) -> np.ndarray:
    """The chance of each size, from 0 on, once the edges have cut the wide clusters."""
    chances, segment = np.zeros(max(WIDE_SIZES) + 1), np.arange(toy.segments)
    for size, chance in WIDE_SIZES.items():
        for first in segment - np.arange(size)[:, None]:
            left = np.minimum(first + size, toy.segments) - np.maximum(first, 0)
            chances += np.bincount(left, illumination(toy) * chance / size, len(chances))
    return chances


def truth_of(toy: Toy) -> Truth:
    zenith_deg, weights = _one_particle(toy)
    clip = np.average(clip_chance(zenith_deg, 2 / np.pi), weights=weights)
    sizes = toy.wide * _wide_sizes(toy)
    sizes[1:3] += (1 - toy.wide) * np.array([1 - clip, clip])
    return Truth(float(sizes[2] / (sizes[1] + sizes[2])), float(sizes @ np.arange(len(sizes)) - 1))

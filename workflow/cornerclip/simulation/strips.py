"""Tracks through the strips of a sub-unit: exact path lengths, their fluctuations, and knock-on electrons.

In a sub-unit's frame x runs along the strips from the readout end, y across them, and z up from their underside.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.config.simulation import Strips
from cornerclip.simulation.vectors import deflect

ELECTRON_MASS_MEV = 0.511
RADIATION_LENGTH_MM = 413.0
"""Of polystyrene."""
_MOYAL_MEAN = np.euler_gamma + np.log(2)


@dataclass(frozen=True)
class Box:
    strips: int
    length_mm: float
    width_mm: float
    height_mm: float

    @property
    def size_mm(self) -> np.ndarray:
        return np.array([self.length_mm, self.strips * self.width_mm, self.height_mm])


@dataclass(frozen=True)
class Deposits:
    muon: np.ndarray
    strip: np.ndarray
    x_mm: np.ndarray
    path_mm: np.ndarray
    """The energy left, as the path over which a muon loses that much on average."""


def cross_strips(start_mm: np.ndarray, direction: np.ndarray, reach_mm: np.ndarray | None, box: Box) -> Deposits:
    """The path in each strip of whole lines, or of tracks that end ``reach_mm`` from their start."""
    direction = np.where(np.abs(direction) < 1e-12, 1e-12, direction)
    near, far = -start_mm / direction, (box.size_mm - start_mm) / direction
    enter, leave = np.minimum(near, far).max(axis=1), np.maximum(near, far).min(axis=1)
    if reach_mm is not None:
        enter, leave = np.maximum(enter, 0), np.minimum(leave, reach_mm)
    track = np.flatnonzero(leave > enter)
    ends = start_mm[track, 1] + direction[track, 1] * np.stack([enter[track], leave[track]])
    first, last = np.sort(np.clip(ends // box.width_mm, 0, box.strips - 1).astype(int), axis=0)
    crossed = last - first + 1
    strip = np.arange(crossed.sum()) - np.repeat(np.cumsum(crossed) - crossed - first, crossed)
    track = np.repeat(track, crossed)
    walls = (np.stack([strip, strip + 1]) * box.width_mm - start_mm[track, 1]) / direction[track, 1]
    begin, end = np.maximum(walls.min(axis=0), enter[track]), np.minimum(walls.max(axis=0), leave[track])
    return Deposits(
        track, strip, start_mm[track, 0] + direction[track, 0] * (begin + end) / 2, np.maximum(end - begin, 0)
    )


def _knock_ons(
    point_mm: np.ndarray, direction: np.ndarray, box: Box, strips: Strips, rng: np.random.Generator
) -> Deposits:
    """Electrons from the strips and the cover above: a 1/T² spectrum, one scattering, then straight to their range."""
    depth_mm = box.height_mm + strips.knock_on_cover_mm
    muon = np.repeat(np.arange(len(point_mm)), rng.poisson(strips.knock_on_per_cm * depth_mm / 10 / direction[:, 2]))
    up = direction[muon]
    start = point_mm[muon] + up * ((rng.uniform(0, depth_mm, len(muon)) - point_mm[muon, 2]) / up[:, 2])[:, None]
    energy_mev = strips.knock_on_min_mev / (1 - rng.random(len(muon)))
    range_mm = 10 * energy_mev / strips.energy_loss_mev_per_cm
    heading = deflect(-up, np.arccos(np.sqrt(energy_mev / (energy_mev + 2 * ELECTRON_MASS_MEV))), rng)
    highland = (
        13.6 / (energy_mev + ELECTRON_MASS_MEV) * np.sqrt(np.minimum(range_mm, depth_mm) / 2 / RADIATION_LENGTH_MM)
    )
    found = cross_strips(start, deflect(heading, rng.rayleigh(highland), rng), range_mm, box)
    return Deposits(muon[found.muon], found.strip, found.x_mm, found.path_mm)


def deposit(
    point_mm: np.ndarray, direction: np.ndarray, box: Box, strips: Strips, rng: np.random.Generator
) -> Deposits:
    """What the muons through ``point_mm`` leave in each strip, their knock-on electrons included."""
    own = cross_strips(point_mm, direction, None, box)
    path = own.path_mm
    if strips.fluctuations:
        moyal = -np.log(rng.chisquare(1, len(path)) + 1e-300)
        path = path * np.maximum(1 + strips.landau_width * (moyal - _MOYAL_MEAN), 0)
    extra = _knock_ons(point_mm, direction, box, strips, rng)
    pairs = ((own.muon, extra.muon), (own.strip, extra.strip), (own.x_mm, extra.x_mm), (path, extra.path_mm))
    return Deposits(*map(np.concatenate, pairs))

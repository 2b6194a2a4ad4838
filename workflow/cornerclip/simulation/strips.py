"""Tracks through the strips of a sub-unit: exact path lengths, their fluctuations, and knock-on electrons.

Lengths are in mm, in the frame of the sub-unit. There x runs along the strips from their readout end, y runs across
them, and z runs up from their underside. docs/simulation.md lists the values under "Strips".
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.config.simulation import Strips
from cornerclip.simulation.vectors import deflect

MM_PER_CM = 10
ELECTRON_MASS_MEV = 0.511
RADIATION_LENGTH_MM = 413.0
"""The radiation length of polystyrene."""
HIGHLAND_MEV = 13.6
"""The constant of Highland's formula for multiple scattering."""

_MOYAL_MEAN = np.euler_gamma + np.log(2)
"""The mean of the standard Moyal distribution."""
_LEAST_COMPONENT = 1e-12
"""A smaller component of a direction is raised to this, so that a track parallel to a wall divides by no zero."""
_LEAST_CHI_SQUARE = 1e-300
"""This is added to a χ² before its logarithm is taken, in case it is zero."""


@dataclass(frozen=True)
class Box:
    """A sub-unit: equal strips that lie side by side, with no gap between them."""

    strips: int
    """The number of strips."""
    length_mm: float
    width_mm: float
    """The width of one strip: the paper's w."""
    height_mm: float
    """The paper's h."""

    @property
    def size_mm(self) -> np.ndarray:
        """The extent of the whole sub-unit in x, y and z."""
        return np.array([self.length_mm, self.strips * self.width_mm, self.height_mm])


@dataclass(frozen=True)
class Deposits:
    """Energy left in strips. There is an entry for each strip that a particle crosses."""

    track: np.ndarray
    """The track that caused the deposit, as an index into those that were given."""
    strip: np.ndarray
    """The strip, counted from 0."""
    x_mm: np.ndarray
    """The distance from the readout end."""
    path_mm: np.ndarray
    """The energy, given as the path over which a muon loses that much on average."""


def deposit(
    point_mm: np.ndarray, direction: np.ndarray, box: Box, strips: Strips, rng: np.random.Generator
) -> Deposits:
    """Draw what muons leave in the strips. Each passes through its ``point_mm``, and owns its electrons' deposits."""
    muons = cross_strips(point_mm, direction, box)
    path_mm = muons.path_mm
    if strips.fluctuations:
        path_mm = path_mm * _draw_relative_loss(len(path_mm), strips.landau_width, rng)
    electrons = _draw_knock_ons(point_mm, direction, box, strips, rng)
    return Deposits(
        track=np.concatenate([muons.track, electrons.track]),
        strip=np.concatenate([muons.strip, electrons.strip]),
        x_mm=np.concatenate([muons.x_mm, electrons.x_mm]),
        path_mm=np.concatenate([path_mm, electrons.path_mm]),
    )


def cross_strips(start_mm: np.ndarray, direction: np.ndarray, box: Box, range_mm: np.ndarray | None = None) -> Deposits:
    """Return the exact path of straight tracks in each strip that they cross.

    A track consists of the points start + s × direction. It is a whole line, or has 0 ≤ s ≤ ``range_mm``. It meets the
    plane y = Y at s = (Y − start_y) / direction_y, and likewise for x and z. It is inside a box from the last plane
    through which it enters to the first through which it leaves. This is applied to the sub-unit, then to each strip.
    """
    direction = np.where(np.abs(direction) < _LEAST_COMPONENT, _LEAST_COMPONENT, direction)
    at_lower_faces = -start_mm / direction
    at_upper_faces = (box.size_mm - start_mm) / direction
    enter = np.minimum(at_lower_faces, at_upper_faces).max(axis=1)
    leave = np.maximum(at_lower_faces, at_upper_faces).min(axis=1)
    if range_mm is not None:
        enter = np.maximum(enter, 0)
        leave = np.minimum(leave, range_mm)

    # A track that meets the sub-unit crosses all strips between the one where it enters and the one where it leaves.
    inside = np.flatnonzero(leave > enter)
    entry_strip = _strip_at(start_mm[inside, 1] + direction[inside, 1] * enter[inside], box)
    exit_strip = _strip_at(start_mm[inside, 1] + direction[inside, 1] * leave[inside], box)
    lowest_strip = np.minimum(entry_strip, exit_strip)
    n_crossed = np.abs(exit_strip - entry_strip) + 1

    # From here on, there is an entry for each track and strip.
    track = np.repeat(inside, n_crossed)
    first_entry_of_track = np.cumsum(n_crossed) - n_crossed
    place_in_track = np.arange(len(track)) - np.repeat(first_entry_of_track, n_crossed)
    strip = np.repeat(lowest_strip, n_crossed) + place_in_track

    at_lower_wall = (strip * box.width_mm - start_mm[track, 1]) / direction[track, 1]
    at_upper_wall = ((strip + 1) * box.width_mm - start_mm[track, 1]) / direction[track, 1]
    begin = np.maximum(np.minimum(at_lower_wall, at_upper_wall), enter[track])
    end = np.minimum(np.maximum(at_lower_wall, at_upper_wall), leave[track])
    return Deposits(
        track=track,
        strip=strip,
        x_mm=start_mm[track, 0] + direction[track, 0] * (begin + end) / 2,
        path_mm=np.maximum(end - begin, 0),
    )


def _strip_at(y_mm: np.ndarray, box: Box) -> np.ndarray:
    """Return the strip at each position across the sub-unit. A point on an outer wall belongs to the outer strip."""
    return np.clip(y_mm // box.width_mm, 0, box.strips - 1).astype(int)


def _draw_relative_loss(count: int, width: float, rng: np.random.Generator) -> np.ndarray:
    """Draw energy losses as multiples of the mean loss: 1 + width × (λ − ⟨λ⟩), but not below zero.

    λ follows Moyal's approximation to the Landau distribution, which is the distribution of −ln χ² for one degree of
    freedom. Source: the width is an assumption; see docs/simulation.md, "Strips".
    """
    moyal = -np.log(rng.chisquare(1, count) + _LEAST_CHI_SQUARE)
    return np.maximum(1 + width * (moyal - _MOYAL_MEAN), 0)


def _draw_knock_ons(
    point_mm: np.ndarray, direction: np.ndarray, box: Box, strips: Strips, rng: np.random.Generator
) -> Deposits:
    """Draw the electrons that muons knock out of the strips and of the cover above, and return their deposits.

    They are the secondary particles of section 3.3 of the paper. Their number per cm of the muon's path is a
    calibration to the paper's C. An electron of mass m has

    - a kinetic energy T from the spectrum dN/dT ∝ 1/T², above ``knock_on_min_mev``;
    - the angle cosα = √(T / (T + 2m)) to the muon, from an elastic collision with a fast and heavy particle;
    - the range T / (dE/dx), with a constant energy loss.

    It scatters once, at its start, and then flies straight. Source: see docs/simulation.md, "Strips".
    """
    depth_mm = box.height_mm + strips.knock_on_cover_mm
    mean_electrons = strips.knock_on_per_cm * depth_mm / MM_PER_CM / direction[:, 2]
    muon = np.repeat(np.arange(len(point_mm)), rng.poisson(mean_electrons))

    up_the_track = direction[muon]
    start_z_mm = rng.uniform(0, depth_mm, len(muon))
    from_point_mm = (start_z_mm - point_mm[muon, 2]) / up_the_track[:, 2]
    start_mm = point_mm[muon] + up_the_track * from_point_mm[:, None]

    energy_mev = strips.knock_on_min_mev / (1 - rng.random(len(muon)))
    range_mm = MM_PER_CM * energy_mev / strips.energy_loss_mev_per_cm
    emission_angle = np.arccos(np.sqrt(energy_mev / (energy_mev + 2 * ELECTRON_MASS_MEV)))
    heading = deflect(-up_the_track, emission_angle, rng)

    # The one scattering stands for that over half of the electron's way. An angle that is normal in each of two planes
    # has a Rayleigh distribution in space.
    half_way_mm = np.minimum(range_mm, depth_mm) / 2
    scattering_angle = rng.rayleigh(_highland_angle(energy_mev, half_way_mm))
    heading = deflect(heading, scattering_angle, rng)

    electrons = cross_strips(start_mm, heading, box, range_mm)
    return Deposits(track=muon[electrons.track], strip=electrons.strip, x_mm=electrons.x_mm, path_mm=electrons.path_mm)


def _highland_angle(energy_mev: np.ndarray, path_mm: np.ndarray) -> np.ndarray:
    """Return the rms angle, in radians and in one plane, by which an electron scatters over a path x.

        θ₀ = 13.6 MeV / (T + m) × √(x / X₀)

    This is Highland's formula without its logarithmic term, and with the total energy T + m in place of βcp.
    """
    return HIGHLAND_MEV / (energy_mev + ELECTRON_MASS_MEV) * np.sqrt(path_mm / RADIATION_LENGTH_MM)

"""Muons from CORSIKA particle files, thinned or not.

A station is far too small to be struck by the stored particles themselves. So it samples a ring sector
of the shower plane around it, and takes each muon there a Poisson number of times,
with mean weight × its own area / the sector's.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from corsikaio import CorsikaParticleFile
from corsikaio.io import open_compressed
from zstandard import ZstdError

from cornerclip.config.simulation import Corsika, Simulation
from cornerclip.errors import CornerclipError
from cornerclip.simulation.array import Arrivals, draw_cores_m, station_positions_m, triggers
from cornerclip.simulation.vectors import C_M_PER_NS, dot, from_angles, turn_about_vertical

_MUON_CODES = (5, 6)
_BLOCK_BYTES = {False: 273 * 4, True: 312 * 4}
_CORES_PER_STEP = 200


def is_thinned(path: str) -> bool:
    """Thinning lengthens every block, so it shows in where the first event header stands."""
    with open_compressed(path) as stream:
        head = stream.read(4096)
    start = head.find(b"RUNH", 0, 8)
    for thinned, size in _BLOCK_BYTES.items():
        if start >= 0 and head[start + size : start + size + 4] == b"EVTH":
            return thinned
    raise CornerclipError(f"{path}: is no CORSIKA particle file (no run and event header). Give the DATnnnnnn files.")


def _events(path: str) -> Iterator[Any]:
    try:
        with CorsikaParticleFile(path, thinning=is_thinned(path)) as file:
            yield from file
    except CornerclipError:
        raise
    except (OSError, ValueError, EOFError, RuntimeError, ZstdError) as error:
        raise CornerclipError(f"{path}: is truncated or damaged ({error}). Copy or produce it again.") from error


class _Shower:
    """One event's muons at the lowest observation level, in the coordinates of its shower plane."""

    def __init__(self, event: Any, threshold_gev: float) -> None:
        header, particles = event.header, event.particles
        # CORSIKA gives where the momentum points, from magnetic north, but positions in the array's frame.
        self.zenith = float(header["zenith"])
        self.azimuth = float(header["azimuth"] - header["angle_array_x_magnetic_north"] + np.pi) % (2 * np.pi)
        self.lg_energy_ev = float(np.log10(header["total_energy"]) + 9)
        self.axis = from_angles(np.array([self.zenith]), np.array([self.azimuth]))[0]
        self._across = turn_about_vertical(np.array([[0.0, 1.0, 0.0]]), np.array([self.azimuth]))[0]

        code = particles["particle_description"].astype(np.int64)
        lowest = code % 10 == int(header["n_observation_levels"]) % 10
        # The soil's threshold grows as secθ, so it is one on the vertical momentum.
        muons = particles[np.isin(code // 1000, _MUON_CODES) & lowest & (particles["pz"] >= threshold_gev)]
        momentum = np.column_stack([-muons["px"], -muons["py"], muons["pz"]]).astype(float)
        position = np.column_stack([muons["x"], muons["y"], np.zeros(len(muons))]) / 100
        r, psi = self.polar(position)
        order = np.argsort(r, kind="stable")
        self.r, self.psi = r[order], psi[order]
        self.momentum_gev = np.linalg.norm(momentum, axis=1)[order]
        self.direction = momentum[order] / self.momentum_gev[:, None]
        self.weight = muons["thinning_weight"][order] if "thinning_weight" in muons.dtype.names else np.ones(len(r))
        behind_plane = (muons["t"] + dot(position, self.axis) / C_M_PER_NS)[order]
        self.delay_ns = behind_plane - (behind_plane.min() if len(r) else 0)

    def polar(self, ground_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = ground_m @ np.cross(self._across, self.axis), ground_m @ self._across
        return np.hypot(x, y), np.arctan2(y, x)


def _reuse(
    shower: _Shower, count: int, area_m2: float, simulation: Simulation, corsika: Corsika, rng: np.random.Generator
) -> Arrivals:
    cores = draw_cores_m(count, simulation.array, rng)
    distance, psi = shower.polar(station_positions_m(simulation.array) - cores[:, None])
    r = np.maximum(distance, simulation.showers.min_distance_m)
    width, angle = corsika.sampling_half_width, np.radians(corsika.sampling_half_angle_deg)
    sector_m2 = 4 * width * angle * r**2 / np.cos(shower.zenith)
    first, last = np.searchsorted(shower.r, r * (1 - width)), np.searchsorted(shower.r, r * (1 + width))
    stations, densities, taken = [], [], [np.empty(0, dtype=int)]
    for at in np.ndindex(r.shape):
        ring = np.arange(first[at], last[at])
        inside = ring[np.cos(shower.psi[ring] - psi[at]) >= np.cos(angle)]
        density = shower.weight[inside] / sector_m2[at]
        if triggers(density.sum() / np.cos(shower.zenith), simulation.array, rng):
            stations.append(at)
            densities.append(density.sum())
            taken.append(np.repeat(inside, rng.poisson(density * area_m2)))
    muon = np.concatenate(taken)
    owner = np.repeat(np.arange(len(stations)), [len(some) for some in taken[1:]])
    # Copies of one stored muon would otherwise arrive together, like the two hits of a clipped one.
    smearing = rng.lognormal(0, corsika.clone_time_smearing, len(muon))
    event, station = np.array(stations, dtype=int).reshape(-1, 2).T
    return Arrivals(
        np.full(count, shower.zenith),
        np.full(count, shower.azimuth),
        np.full(count, shower.lg_energy_ev),
        cores,
        event,
        station,
        distance[event, station],
        np.array(densities),
        owner,
        shower.momentum_gev[muon],
        np.tile(shower.axis, (len(muon), 1)) if simulation.muons.along_axis else shower.direction[muon],
        shower.delay_ns[muon] * smearing,
    )


def from_corsika(
    path: str, area_m2: float, simulation: Simulation, corsika: Corsika, rng: np.random.Generator
) -> Iterator[Arrivals]:
    """Every shower of the file, ``reuse`` times over with new cores."""
    for event in _events(path):
        shower = _Shower(event, simulation.muons.soil_threshold_gev)
        for start in range(0, corsika.reuse, _CORES_PER_STEP):
            yield _reuse(shower, min(_CORES_PER_STEP, corsika.reuse - start), area_m2, simulation, corsika, rng)

"""The muons of CORSIKA particle files, thinned or not. See docs/simulation.md, "CORSIKA showers".

A station is far too small to be struck by the stored particles themselves. So it samples a sector of a ring around the
shower axis, in which it lies. It takes each muon of that sector a Poisson number of times, with the mean

    the muon's weight × the station's area / the sector's area.

Angles are in radians. The files have lengths in cm, momenta and energies in GeV, and times in ns.
"""

import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from corsikaio import CorsikaParticleFile
from corsikaio.io import is_gzip, is_zstd, open_compressed
from zstandard import ZstdError

from cornerclip.config.simulation import Corsika, Simulation
from cornerclip.errors import CornerclipError
from cornerclip.simulation.array import (
    Arrivals,
    IncidentMuons,
    IncidentShowers,
    TriggeredStations,
    draw_cores_m,
    station_positions_m,
    triggers,
)
from cornerclip.simulation.vectors import C_M_PER_NS, dot, from_angles, turn_about_vertical

# These four are set by CORSIKA's file format.
_MUON_IDS = (5, 6)
_PLAIN_BLOCK_BYTES = 273 * 4
_THINNED_BLOCK_BYTES = 312 * 4
_FIRST_HEADER_WITHIN_BYTES = 8  # "RUNH" comes first, or after the 4 bytes of a Fortran record marker

_CORES_PER_GROUP = 200
"""A choice that bounds the memory: so many copies of a shower are simulated together."""
_UNPACKED_BYTES = 2**20
"""So much of a compressed file is checked at a time. A choice, on which no result depends."""


@dataclass(frozen=True)
class _StoredShower:
    """One event of a file, with its muons at the lowest observation level. They are sorted by ``r_m``."""

    zenith: float
    azimuth: float
    """The azimuth from which the shower comes, in the frame of the array."""
    lg_energy_ev: float
    axis: np.ndarray
    """The unit vector that points up the shower axis."""
    r_m: np.ndarray
    """Each muon's distance from the axis."""
    psi: np.ndarray
    """Each muon's polar angle in the shower plane."""
    momentum_gev: np.ndarray
    direction: np.ndarray
    weight: np.ndarray
    """The number of muons for which each stored one stands. It is 1 without thinning."""
    delay_ns: np.ndarray
    """How long after the plane front each muon arrives. The earliest muon defines that front."""


def from_corsika(
    path: str, area_m2: float, simulation: Simulation, corsika: Corsika, rng: np.random.Generator
) -> Iterator[Arrivals]:
    """Place every shower of the file on the array ``corsika.reuse`` times, each time with a new core.

    ``area_m2`` is the area of ground over which one station collects muons.
    """
    for event in _read_events(path):
        shower = _stored_shower(event, simulation.muons.soil_threshold_gev)
        for start in range(0, corsika.reuse, _CORES_PER_GROUP):
            n_cores = min(_CORES_PER_GROUP, corsika.reuse - start)
            yield _draw_arrivals(shower, n_cores, area_m2, simulation, corsika, rng)


def _read_events(path: str) -> Iterator[Any]:
    """Give the events of a particle file, and explain any failure to read it."""
    try:
        _check_packing(path)
        with CorsikaParticleFile(path, thinning=_is_thinned(path)) as file:
            yield from file
    except CornerclipError:
        raise
    except (OSError, ValueError, EOFError, RuntimeError, struct.error, zlib.error, ZstdError) as error:
        raise CornerclipError(f"{path}: is truncated or damaged ({error}). Copy or produce it again.") from error


def _check_packing(path: str) -> None:
    """Unpack a compressed file to its end, where its checksum is.

    The reader of events stops short of that, so a damaged file would give wrong muons in silence.
    """
    if not is_gzip(path) and not is_zstd(path):
        return
    with open_compressed(path) as stream:
        while stream.read(_UNPACKED_BYTES):
            pass


def _is_thinned(path: str) -> bool:
    """Tell whether the file has weights. They lengthen every block, so the first event header then comes later."""
    with open_compressed(path) as stream:
        head = stream.read(2 * _THINNED_BLOCK_BYTES)
    run_header = head.find(b"RUNH", 0, _FIRST_HEADER_WITHIN_BYTES)
    if run_header >= 0:
        if head.startswith(b"EVTH", run_header + _PLAIN_BLOCK_BYTES):
            return False
        if head.startswith(b"EVTH", run_header + _THINNED_BLOCK_BYTES):
            return True
    raise CornerclipError(f"{path}: is no CORSIKA particle file (no run and event header). Give the DATnnnnnn files.")


def _stored_shower(event: Any, threshold_gev: float) -> _StoredShower:
    """Take an event's muons that can pass the soil, and put them into the coordinates of the shower plane.

    A muon at the position x on the ground, at the time t, is t + x·u/c behind a plane front. u points up the axis.
    """
    header = event.header
    zenith = float(header["zenith"])
    # CORSIKA's azimuth is that of the momentum, from magnetic north. But its positions are in the frame of the array.
    azimuth = float(header["azimuth"] - header["angle_array_x_magnetic_north"] + np.pi) % (2 * np.pi)
    axis = from_angles(np.array([zenith]), np.array([azimuth]))[0]

    # A particle's description is 1000 × its id + 10 × its generation + the last digit of its observation level.
    particles = event.particles
    description = particles["particle_description"].astype(np.int64)
    is_muon = np.isin(description // 1000, _MUON_IDS)
    at_lowest_level = description % 10 == int(header["n_observation_levels"]) % 10
    # The soil's threshold on p grows as secθ, so it is a fixed threshold on the vertical momentum p cosθ.
    passes_soil = particles["pz"] >= threshold_gev
    muons = particles[is_muon & at_lowest_level & passes_soil]

    # CORSIKA counts pz downward, so reversing px and py gives the vector that points up the track.
    momentum = np.column_stack([-muons["px"], -muons["py"], muons["pz"]]).astype(float)
    momentum_gev = np.linalg.norm(momentum, axis=1)
    direction = momentum / momentum_gev[:, None]
    weight = muons["thinning_weight"] if "thinning_weight" in muons.dtype.names else np.ones(len(muons))

    position_m = np.column_stack([muons["x"], muons["y"], np.zeros(len(muons))]) / 100
    delay_ns = muons["t"] + dot(position_m, axis) / C_M_PER_NS
    if len(muons):
        delay_ns -= delay_ns.min()

    r_m, psi = _in_shower_plane(position_m, axis, azimuth)
    order = np.argsort(r_m, kind="stable")
    return _StoredShower(
        zenith=zenith,
        azimuth=azimuth,
        lg_energy_ev=float(np.log10(header["total_energy"]) + 9),
        axis=axis,
        r_m=r_m[order],
        psi=psi[order],
        momentum_gev=momentum_gev[order],
        direction=direction[order],
        weight=weight[order],
        delay_ns=delay_ns[order],
    )


def _in_shower_plane(position_m: np.ndarray, axis: np.ndarray, azimuth: float) -> tuple[np.ndarray, np.ndarray]:
    """Project positions, measured from the core, along the axis. Return their polar coordinates r in m, and ψ."""
    y_axis = turn_about_vertical(np.array([[0.0, 1.0, 0.0]]), np.array([azimuth]))[0]  # horizontal
    x_axis = np.cross(y_axis, axis)
    x = position_m @ x_axis
    y = position_m @ y_axis
    return np.hypot(x, y), np.arctan2(y, x)


def _draw_arrivals(
    shower: _StoredShower,
    n_cores: int,
    area_m2: float,
    simulation: Simulation,
    corsika: Corsika,
    rng: np.random.Generator,
) -> Arrivals:
    """Place a shower at ``n_cores`` random cores, and let each station sample the muons of its sector.

    The sector of a station at (r, ψ) spans r (1 ± δ) and ψ ± α, where δ is ``sampling_half_width`` and α is
    ``sampling_half_angle_deg``. Its area is 4 δ α r² in the shower plane, and 1/cosθ times that on the ground.
    """
    core_m = draw_cores_m(n_cores, simulation.array, rng)
    showers = IncidentShowers(
        zenith=np.full(n_cores, shower.zenith),
        azimuth=np.full(n_cores, shower.azimuth),
        lg_energy_ev=np.full(n_cores, shower.lg_energy_ev),
        core_m=core_m,
    )

    # These arrays are indexed by [core, station].
    offset_m = station_positions_m(simulation.array) - core_m[:, None]
    distance_m, psi = _in_shower_plane(offset_m, shower.axis, shower.azimuth)
    r_m = np.maximum(distance_m, simulation.showers.min_distance_m)
    half_width = corsika.sampling_half_width
    half_angle = np.radians(corsika.sampling_half_angle_deg)
    sector_m2 = 4 * half_width * half_angle * r_m**2 / np.cos(shower.zenith)
    ring_start = np.searchsorted(shower.r_m, r_m * (1 - half_width))
    ring_stop = np.searchsorted(shower.r_m, r_m * (1 + half_width))

    is_triggered = np.zeros(r_m.shape, dtype=bool)
    density_m2 = np.zeros(r_m.shape)
    n_muons = np.zeros(r_m.shape, dtype=int)
    sampled = [np.empty(0, dtype=int)]  # so that the list can be joined even if no station triggers
    for place in np.ndindex(r_m.shape):
        in_ring = np.arange(ring_start[place], ring_stop[place])
        in_sector = in_ring[np.cos(shower.psi[in_ring] - psi[place]) >= np.cos(half_angle)]
        density_of_each_m2 = shower.weight[in_sector] / sector_m2[place]
        density_m2[place] = density_of_each_m2.sum()
        is_triggered[place] = triggers(density_m2[place] / np.cos(shower.zenith), simulation.array, rng)
        if is_triggered[place]:
            copies = rng.poisson(density_of_each_m2 * area_m2)
            n_muons[place] = copies.sum()
            sampled.append(np.repeat(in_sector, copies))

    core, station = np.nonzero(is_triggered)
    stations = TriggeredStations(
        shower=core, station=station, distance_m=distance_m[core, station], density_m2=density_m2[core, station]
    )

    muon = np.concatenate(sampled)
    direction = np.tile(shower.axis, (len(muon), 1)) if simulation.muons.along_axis else shower.direction[muon]
    # Without this, the copies of one stored muon would arrive together, like the two hits of a clipping muon.
    smearing = rng.lognormal(0, corsika.clone_time_smearing, len(muon))
    muons = IncidentMuons(
        triggered_station=np.repeat(np.arange(len(station)), n_muons[core, station]),
        momentum_gev=shower.momentum_gev[muon],
        direction=direction,
        delay_ns=shower.delay_ns[muon] * smearing,
    )
    return Arrivals(showers=showers, stations=stations, muons=muons)

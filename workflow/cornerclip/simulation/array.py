"""The array of stations, and the records in which a source of showers delivers muons to it.

Positions are in metres. The central station is at the origin, and the ground is the plane z = 0.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.config.simulation import Array


@dataclass(frozen=True)
class IncidentShowers:
    """Some showers. Each array has an entry for each of them."""

    zenith: np.ndarray
    """The zenith angle of the axis, in radians."""
    azimuth: np.ndarray
    """The azimuth from which the shower comes, in radians."""
    lg_energy_ev: np.ndarray
    """The energy of the primary particle, as lg(E/eV)."""
    core_m: np.ndarray
    """The point (x, y, 0) where the axis meets the ground."""


@dataclass(frozen=True)
class TriggeredStations:
    """The stations that are read out. A station has one entry for each shower that triggers it."""

    shower: np.ndarray
    """The shower, as an index into ``IncidentShowers``."""
    station: np.ndarray
    """The station, as an index into ``station_positions_m``."""
    distance_m: np.ndarray
    """The station's distance from the shower axis."""
    density_m2: np.ndarray
    """The expected number of muons above the soil's threshold, per m² of ground."""


@dataclass(frozen=True)
class IncidentMuons:
    """The muons that reach the ground above the modules of the triggered stations."""

    triggered_station: np.ndarray
    """The muon's station, as an index into ``TriggeredStations``."""
    momentum_gev: np.ndarray
    """The momentum at the ground."""
    direction: np.ndarray
    """The unit vector that points up the track."""
    delay_ns: np.ndarray
    """How long after the plane front of the shower the muon arrives."""


@dataclass(frozen=True)
class Arrivals:
    """What some showers bring to the array. Both sources, ``showers`` and ``corsika``, deliver this."""

    showers: IncidentShowers
    stations: TriggeredStations
    muons: IncidentMuons


def station_positions_m(array: Array) -> np.ndarray:
    """Return (x, y, 0) of each station: the central one, and ``array.rings`` hexagons around it.

    The grid is triangular, as in section 4.1 of the paper. With the spacing s, station (i, j) stands at
    s (i + j/2, j √3/2).
    """
    steps = range(-array.rings, array.rings + 1)
    grid_points = []
    for i in steps:
        for j in steps:
            if abs(i + j) <= array.rings:
                grid_points.append((i, j))
    basis = np.array([[1, 0, 0], [0.5, np.sqrt(3) / 2, 0]])
    return (array.spacing_m * np.array(grid_points)) @ basis


def module_azimuths_deg(array: Array) -> np.ndarray:
    """Return the azimuth of the strips of each module, indexed by [station, module].

    Each station is turned by ``array.station_rotation_deg`` more than the one before it.
    """
    station = np.arange(len(station_positions_m(array)))
    station_azimuth_deg = station * array.station_rotation_deg
    return (station_azimuth_deg[:, None] + np.array(array.module_azimuths_deg)) % 360


def draw_cores_m(count: int, array: Array, rng: np.random.Generator) -> np.ndarray:
    """Draw shower cores (x, y, 0) uniformly over the hexagon that is nearest to the central station.

    This hexagon stands for any cell of a large array. Its corners lie at the distance s/√3 for the spacing s, and at
    30°, 90°, and so on. It consists of three rhombi, each spanned by the lines from the centre to two corners that are
    120° apart. So a rhombus is drawn first, and then a distance along each of its two edges.
    """
    rhombus = rng.integers(3, size=count)
    first_edge_azimuth = np.radians(30 + 120 * rhombus)
    edge_azimuths = first_edge_azimuth[:, None] + np.radians([0, 120])
    along_edges_m = rng.random((count, 2)) * array.spacing_m / np.sqrt(3)
    x = (along_edges_m * np.cos(edge_azimuths)).sum(axis=1)
    y = (along_edges_m * np.sin(edge_azimuths)).sum(axis=1)
    return np.column_stack([x, y, np.zeros(count)])


def triggers(density_m2: np.ndarray, array: Array, rng: np.random.Generator) -> np.ndarray:
    """Draw whether each station triggers, given the muons per m² of the shower plane there.

    A separate surface detector of area S is crossed by Poisson(density × S) muons, and triggers on at least
    ``array.trigger_muons``. These are not the muons of the buried modules, so the trigger does not select among their
    hits. The default run's value is a calibration; see docs/simulation.md, "Calibration".
    """
    surface_muons = rng.poisson(density_m2 * array.trigger_area_m2)
    return surface_muons >= array.trigger_muons

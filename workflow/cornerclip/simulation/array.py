"""The array of stations, and what a source of muons delivers to it."""

from dataclasses import dataclass

import numpy as np

from cornerclip.config.simulation import Array


@dataclass(frozen=True)
class Arrivals:
    """Some showers, the stations that they triggered, and the muons at the ground above those stations' modules."""

    zenith: np.ndarray
    """By shower, in radians."""
    azimuth: np.ndarray
    lg_energy_ev: np.ndarray
    core_m: np.ndarray
    shower: np.ndarray
    """By triggered station, like the next three."""
    station: np.ndarray
    distance_m: np.ndarray
    """From the shower's axis."""
    density_m2: np.ndarray
    """Expected muons above threshold, per area of ground."""
    owner: np.ndarray
    """By muon, like the rest: its triggered station."""
    momentum_gev: np.ndarray
    direction: np.ndarray
    delay_ns: np.ndarray
    """Behind the plane front."""


def station_positions_m(array: Array) -> np.ndarray:
    """A triangular grid: the central station and ``rings`` hexagons around it."""
    steps = range(-array.rings, array.rings + 1)
    cells = np.array([(i, j) for i in steps for j in steps if abs(i + j) <= array.rings])
    return array.spacing_m * cells @ np.array([[1, 0, 0], [0.5, np.sqrt(3) / 2, 0]])


def draw_cores_m(count: int, array: Array, rng: np.random.Generator) -> np.ndarray:
    """Uniform over the hexagonal cell of the central station, which stands for any cell of a large array."""
    corner = np.radians(30 + 120 * rng.integers(3, size=count))[:, None] + np.radians([0, 120])
    along = rng.random((count, 2)) * array.spacing_m / np.sqrt(3)
    return np.column_stack(
        [(along * np.cos(corner)).sum(axis=1), (along * np.sin(corner)).sum(axis=1), np.zeros(count)]
    )


def triggers(density_m2: np.ndarray, array: Array, rng: np.random.Generator) -> np.ndarray:
    """A surface detector fires on its own muons, so the trigger does not select among the buried modules' hits."""
    return rng.poisson(density_m2 * array.trigger_area_m2) >= array.trigger_muons


def module_azimuths_deg(array: Array) -> np.ndarray:
    """By station and module."""
    stations = np.arange(len(station_positions_m(array)))[:, None]
    return (stations * array.station_rotation_deg + np.array(array.module_azimuths_deg)) % 360

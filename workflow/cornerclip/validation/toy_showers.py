"""A toy array of showers with a known lateral distribution, to test the density of each shower.

Modules of 2 × 32 strips stand on a triangular grid. Each gets a Poisson number of muons from the shape of
``cornerclip/lateral.py``, and a muon clips with the paper's p_cc. The file has only hits, so silent modules must be
inferred. The sizes are choices, of about the Observatory's.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import uproot

from cornerclip.analysis.models import p_cc_model
from cornerclip.config.density import Density
from cornerclip.config.simulation import Array
from cornerclip.lateral import LateralShape
from cornerclip.simulation.array import station_positions_m
from cornerclip.storage.result_files import write_table
from cornerclip.validation.description import (
    DEAD_TIME_NS,
    FIRST_ARRIVAL_NS,
    JITTER_NS,
    MAX_ZENITH_DEG,
    READOUT_NS,
    SIGNAL_WINDOW_NS,
    TRUE_ABC,
)

_STRIPS = 32
_CHANNELS = 2 * _STRIPS
_AREA_M2 = 10.5
_FRONT_NS = 80.0
"""The mean of the muons' exponential arrival times."""
_DENSITY_M2 = 1.3
_ENERGY_EXPONENT = 0.91
"""At the reference distance, a shower of 10¹⁸ eV has this density, which grows as this power of the energy."""
_MOST_MUONS = 1000
"""A module gets no more. All its strips have long fired by then, and more would only fill the file."""
_EVENTS_AT_ONCE = 5000

Rows = dict[str, np.ndarray]


@dataclass(frozen=True)
class ToyShowers:
    """The array and its showers."""

    rings: int = 2
    """The hexagons of stations around the central one, 750 m apart. The cores fall within the last but one."""
    modules_per_station: int = 1
    lg_energy_ev: tuple[float, float] = (17.5, 19.0)
    """The range over which lg E is uniform."""
    noise_hits: float = 0.05
    """The mean number in a module's trace."""
    dead_share: float = 0.05
    """The chance that a channel is dead."""

    @property
    def positions_m(self) -> np.ndarray:
        """x and y, by module and axis."""
        return np.repeat(station_positions_m(Array(rings=self.rings))[:, :2], self.modules_per_station, axis=0)

    @property
    def azimuths_deg(self) -> np.ndarray:
        """Each module is turned by 25° more than the one before."""
        return 25.0 * np.arange(len(self.positions_m)) % 180

    def write(self, path: Path, modules_path: Path, events: int, rng: np.random.Generator) -> dict[str, Any]:
        """Write a ROOT file and the table of modules. Return a config for the target ``density`` on them.

        The tree ``showers`` has each event's true density, as ``true_density_m2``.
        """
        x_m, y_m = self.positions_m.T
        table = {"module": np.arange(len(x_m)), "azimuth_deg": self.azimuths_deg, "x_m": x_m, "y_m": y_m}
        write_table(modules_path, table)
        is_dead = rng.random((len(x_m), _CHANNELS)) < self.dead_share
        with uproot.recreate(path, compression=uproot.ZSTD(1)) as file:
            for first in range(0, events, _EVENTS_AT_ONCE):
                showers = self._draw_showers(np.arange(first, min(first + _EVENTS_AT_ONCE, events)), rng)
                for name, rows in (("showers", showers), ("hits", self._draw_hits(showers, is_dead, rng))):
                    if first == 0:
                        file.mktree(name, {branch: values.dtype for branch, values in rows.items()})
                    file[name].extend(rows)
        return _config(path, modules_path)

    def _draw_showers(self, event: np.ndarray, rng: np.random.Generator) -> Rows:
        n = len(event)
        radius_m = Array().spacing_m * max(self.rings - 1, 0.5) * np.sqrt(rng.random(n))
        direction = rng.uniform(0, 2 * np.pi, n)
        lg_energy_ev = rng.uniform(*self.lg_energy_ev, n)
        return {
            "event": event.astype(np.int32),
            "zenith": np.degrees(np.arcsin(np.sin(np.radians(MAX_ZENITH_DEG)) * np.sqrt(rng.random(n)))),
            "azimuth": rng.uniform(0, 360, n),
            "core_x": radius_m * np.cos(direction),
            "core_y": radius_m * np.sin(direction),
            "lg_energy": lg_energy_ev,
            "true_density_m2": _DENSITY_M2 * 10 ** (_ENERGY_EXPONENT * (lg_energy_ev - 18)),
        }

    def _expected_muons(self, showers: Rows) -> np.ndarray:
        """By event and module. The distance comes from turning each module into the plane of the shower."""
        zenith = np.radians(showers["zenith"])[:, None]
        azimuth = np.radians(showers["azimuth"])[:, None]
        east_m = self.positions_m[:, 0] - showers["core_x"][:, None]
        north_m = self.positions_m[:, 1] - showers["core_y"][:, None]
        along_m = east_m * np.cos(azimuth) + north_m * np.sin(azimuth)
        across_m = north_m * np.cos(azimuth) - east_m * np.sin(azimuth)
        distance_m = np.hypot(along_m * np.cos(zenith), across_m)

        defaults = Density()
        shape = LateralShape(**defaults.shape.model_dump())
        secant = 1 / np.cos(zenith)
        relative = shape.at(distance_m, secant) / shape.at(defaults.reference_m, secant)
        return showers["true_density_m2"][:, None] * relative * _AREA_M2 * np.cos(zenith)

    def _draw_hits(self, showers: Rows, is_dead: np.ndarray, rng: np.random.Generator) -> Rows:
        expected = self._expected_muons(showers)
        n_modules = expected.shape[1]

        # A readout is one module in one event.
        readout = np.repeat(np.arange(expected.size), rng.poisson(np.minimum(expected, _MOST_MUONS)).ravel())
        event, module = np.divmod(readout, n_modules)
        channel = rng.integers(_CHANNELS, size=len(readout))
        time_ns = FIRST_ARRIVAL_NS + rng.exponential(_FRONT_NS, len(readout))

        dphi_deg = showers["azimuth"][event] - self.azimuths_deg[module]
        neighbour = channel + rng.choice([-1, 1], len(channel))
        clips = rng.random(len(channel)) < p_cc_model(showers["zenith"][event], dphi_deg, *TRUE_ABC)
        clips &= neighbour // _STRIPS == channel // _STRIPS

        n_noise = rng.poisson(self.noise_hits * expected.size)
        readout = np.concatenate([readout, readout[clips], rng.integers(expected.size, size=n_noise)])
        channel = np.concatenate([channel, neighbour[clips], rng.integers(_CHANNELS, size=n_noise)])
        time_ns = np.concatenate([time_ns, time_ns[clips], rng.uniform(*READOUT_NS, n_noise)])
        time_ns = np.clip(rng.normal(time_ns, JITTER_NS), *READOUT_NS)

        is_live = ~is_dead[readout % n_modules, channel]
        order = np.flatnonzero(is_live)[np.argsort(readout[is_live], kind="stable")]
        event, module = np.divmod(readout[order], n_modules)
        return {
            "event": showers["event"][event],
            "module": module.astype(np.int16),
            "channel": channel[order].astype(np.int16),
            "time": time_ns[order].astype(np.float32),
        }


def _config(path: Path, modules_path: Path) -> dict[str, Any]:
    return {
        "detector": {
            "subunits_per_module": _CHANNELS // _STRIPS,
            "dead_time_ns": DEAD_TIME_NS,
            "readout_window_ns": list(READOUT_NS),
            "modules": str(modules_path),
        },
        "input": {
            "files": [str(path)],
            "tree": "hits",
            "columns": {"event": "event", "module": "module", "channel": "channel", "time": "time"},
            "events": {"tree": "showers", "columns": {"event": "event", "zenith": "zenith", "azimuth": "azimuth"}},
            "units": {"time": "ns", "angle": "deg"},
            "carry": ["core_x", "core_y", "lg_energy", "true_density_m2"],
        },
        "analysis": {"signal_window_ns": list(SIGNAL_WINDOW_NS)},
        "density": {"core": ["core_x", "core_y"], "area_m2": _AREA_M2},
    }

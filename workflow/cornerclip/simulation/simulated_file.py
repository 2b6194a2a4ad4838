"""Simulate one file of a library of showers, and write it as ROOT trees. See docs/simulation.md, "The files"."""

import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot

from cornerclip.config.detector import Detector
from cornerclip.config.simulation import Simulation
from cornerclip.simulation.array import Arrivals, IncidentShowers
from cornerclip.simulation.modules import Columns, Modules
from cornerclip.simulation.shards import Shard
from cornerclip.simulation.showers import parameterised

FORMAT_VERSION = 2
"""The version of the file's format. Version 1 lacks only the branches ``distance_m``."""

_BRANCH_TYPES = {
    "channels": {
        "event": "int32",
        "module": "int32",
        "module_azimuth_deg": "float32",
        "channel": "int64",
        "muon": "int64",
        "ones": "var * uint16",
        "distance_m": "float32",
    },
    "events": {
        "event": "int32",
        "zenith_deg": "float32",
        "azimuth_deg": "float32",
        "lg_energy_ev": "float32",
        "core_x_m": "float32",
        "core_y_m": "float32",
    },
    "modules": {
        "event": "int32",
        "module": "int32",
        "module_azimuth_deg": "float32",
        "expected_muons": "float32",
        "distance_m": "float32",
    },
    "muons": {
        "event": "int32",
        "module": "int32",
        "muon": "int64",
        "subunit": "int16",
        "n_fired": "int16",
        "clipped": "bool",
        "time_ns": "float32",
        "momentum_gev": "float32",
        "along_mm": "float32",
        "across_mm": "float32",
        "zenith_deg": "float32",
        "dphi_deg": "float32",
    },
}

# These numbers are joined to the seed, so that each purpose gets random numbers of its own.
_FAULT_STREAM = 0
_SHOWER_STREAM = 1


def simulate(
    path: Path,
    shard: Shard,
    detector: Detector,
    simulation: Simulation,
    seed: int,
    progress: Callable[[int], None] = lambda showers: None,
) -> None:
    """Simulate the showers of one shard, and write them to ``path``. The same arguments give the same contents.

    ``progress`` is called now and then with the number of showers that are done.
    """
    # The detector's faults depend only on the seed, so they are the same in all shards.
    modules = Modules(detector, simulation, np.random.default_rng([seed, _FAULT_STREAM]))
    rng = np.random.default_rng([seed, _SHOWER_STREAM, zlib.crc32(shard.name.encode())])

    with path.open("w+b") as stream, uproot.recreate(stream, compression=uproot.ZSTD(1)) as file:
        file["cornerclip_format_version"] = str(FORMAT_VERSION)
        trees = {name: file.mktree(name, types) for name, types in _BRANCH_TYPES.items()}
        n_events = 0
        n_muons = 0
        for arrivals in _draw_showers(shard, modules.station_area_m2, simulation, rng):
            response = modules.respond(arrivals, n_events, n_muons, rng)

            channels = _with_branch_types("channels", response.channels)
            channels["ones"] = ak.unflatten(response.ones, response.lengths)
            _append(trees["channels"], channels)
            _append(trees["events"], _with_branch_types("events", _event_columns(arrivals.showers, n_events)))
            _append(trees["modules"], _with_branch_types("modules", response.modules))
            _append(trees["muons"], _with_branch_types("muons", response.muons))

            n_events += len(arrivals.showers.zenith)
            n_muons += len(arrivals.muons.momentum_gev)
            progress(n_events)


def _draw_showers(shard: Shard, area_m2: float, simulation: Simulation, rng: np.random.Generator) -> Iterator[Arrivals]:
    """Give the shard's showers in groups, from its CORSIKA file if it has one."""
    if simulation.corsika and shard.corsika_file:
        from cornerclip.simulation.corsika import from_corsika  # so that other runs need not load corsikaio

        return from_corsika(shard.corsika_file, area_m2, simulation, simulation.corsika, rng)
    return parameterised(shard, area_m2, simulation, rng)


def _event_columns(showers: IncidentShowers, first_event: int) -> Columns:
    """Describe each shower, and number them from ``first_event`` on."""
    return {
        "event": first_event + np.arange(len(showers.zenith)),
        "zenith_deg": np.degrees(showers.zenith),
        "azimuth_deg": np.degrees(showers.azimuth),
        "lg_energy_ev": showers.lg_energy_ev,
        "core_x_m": showers.core_m[:, 0],
        "core_y_m": showers.core_m[:, 1],
    }


def _with_branch_types(tree_name: str, columns: Columns) -> Columns:
    """Convert each column to the type of its branch."""
    types = _BRANCH_TYPES[tree_name]
    return {branch: values.astype(types[branch]) for branch, values in columns.items()}


def _append(tree: Any, columns: Columns) -> None:
    """Add rows to a tree, if there are any."""
    if len(columns["event"]):
        tree.extend(columns)

"""The simulated ROOT file: its trees, and the loop that fills them."""

import zlib
from collections.abc import Callable
from pathlib import Path

import awkward as ak
import numpy as np
import uproot

from cornerclip.config.detector import Detector
from cornerclip.config.simulation import Simulation
from cornerclip.simulation.modules import Modules
from cornerclip.simulation.shards import Shard
from cornerclip.simulation.showers import parameterised

FORMAT_VERSION = 2
"""Version 1 lacks ``distance_m``."""

_MODULE = {"event": "int32", "module": "int32"}
_TREES = {
    "channels": _MODULE
    | {"module_azimuth_deg": "float32", "channel": "int64", "muon": "int64", "ones": "var * uint16"}
    | {"distance_m": "float32"},
    "events": {"event": "int32"}
    | dict.fromkeys(("zenith_deg", "azimuth_deg", "lg_energy_ev", "core_x_m", "core_y_m"), "float32"),
    "modules": _MODULE | dict.fromkeys(("module_azimuth_deg", "expected_muons", "distance_m"), "float32"),
    "muons": _MODULE
    | {"muon": "int64", "subunit": "int16", "n_fired": "int16", "clipped": "bool"}
    | dict.fromkeys(("time_ns", "momentum_gev", "along_mm", "across_mm", "zenith_deg", "dphi_deg"), "float32"),
}


def simulate(
    path: Path,
    shard: Shard,
    detector: Detector,
    simulation: Simulation,
    seed: int,
    progress: Callable[[int], None] = lambda showers: None,
) -> None:
    """Write one shard of the library. The same arguments give the same contents."""
    modules = Modules(detector, simulation, np.random.default_rng([seed, 0]))
    rng = np.random.default_rng([seed, 1, zlib.crc32(shard.name.encode())])
    if simulation.corsika and shard.corsika_file:
        from cornerclip.simulation.corsika import from_corsika

        source = from_corsika(shard.corsika_file, modules.station_area_m2, simulation, simulation.corsika, rng)
    else:
        source = parameterised(shard, modules.station_area_m2, simulation, rng)

    with path.open("w+b") as stream, uproot.recreate(stream, compression=uproot.ZSTD(1)) as file:
        file["cornerclip_format_version"] = str(FORMAT_VERSION)
        trees = {name: file.mktree(name, types) for name, types in _TREES.items()}
        n_events = n_muons = 0
        for arrivals in source:
            record = modules.respond(arrivals, n_events, n_muons, rng)
            events = {
                "event": n_events + np.arange(len(arrivals.zenith)),
                "zenith_deg": np.degrees(arrivals.zenith),
                "azimuth_deg": np.degrees(arrivals.azimuth),
                "lg_energy_ev": arrivals.lg_energy_ev,
                "core_x_m": arrivals.core_m[:, 0],
                "core_y_m": arrivals.core_m[:, 1],
            }
            for name, columns in zip(_TREES, (record.channels, events, record.modules, record.muons), strict=True):
                content = {branch: values.astype(_TREES[name][branch]) for branch, values in columns.items()}
                if name == "channels":
                    content["ones"] = ak.unflatten(record.ones, record.lengths)
                if len(content["event"]):
                    trees[name].extend(content)
            n_events, n_muons = n_events + len(arrivals.zenith), n_muons + len(arrivals.owner)
            progress(n_events)

"""Particle counts against the truth, on showers other than those the correction was measured on."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa

from cornerclip.config.schema import Config
from cornerclip.publishing.correction import Correction
from cornerclip.simulation.output import simulate
from cornerclip.simulation.shards import Shard
from cornerclip.steps.census import survey_readout
from cornerclip.steps.count_particles import Counting
from cornerclip.steps.counts import count_batch
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.steps.plateau import calibrate_all
from cornerclip.storage.simulated_files import module_keys, modules_with_muons

Modules = dict[str, np.ndarray]

_COUNTS = ("particles", "particles_uncorrected", "particles_lower", "particles_upper")
_MUON_EDGES = np.array([0, 1, 2, 4, 8, 16, 24, 32, 38, 44]) / 44
"""As shares of the number of muons that fires half the segments."""


def _counted(data: Path, config: Config, correction: Correction) -> Modules:
    """Through the same steps as the particle_counts target, in the order of the file's modules."""
    folder = data.with_name("hits")
    files = write_hit_lists(folder, [str(data)], config.source, config.detector)
    first_pass = count_batch(folder, config.detector, config.analysis.signal_window_ns)
    calibration = calibrate_all([first_pass], files, config.source, config.detector, config.analysis)
    readout = survey_readout([folder], config.source.carry, config.detector, silent_modules=True, simulated=True)
    table = pa.concat_tables(Counting(calibration, readout, correction, config.counting.confidence).tables(folder))
    order = np.argsort(
        module_keys(table["event"].to_numpy(), table["module"].cast(pa.string()).cast(pa.int64()).to_numpy())
    )
    return {name: table[name].to_numpy()[order] for name in _COUNTS}


def count_modules(shard: Shard, config: Config, correction: Correction, scratch: Path) -> Modules:
    """For every module of a triggered station, hit or not: its direction, its counts and the true numbers."""
    assert config.simulation
    with TemporaryDirectory(dir=scratch, prefix=".") as name:
        data = Path(name, "library.root")
        simulate(data, shard, config.detector, config.simulation, config.seed + 1)
        result, modules = _counted(data, config, correction), modules_with_muons(data)
    result |= {
        "zenith": modules["zenith_deg"],
        "dphi": np.abs(modules["dphi_deg"]),
        "expected": modules["expected_muons"],
        "incident": modules["incident_muons"],
        "fired": modules["detected_muons"],
    }
    return {name: column.astype(np.float32) for name, column in result.items()}


def _row(modules: Modules, member: np.ndarray) -> dict[str, float]:
    some = {name: column[member].astype(float) for name, column in modules.items()}
    fired, row = some["fired"].sum(), {"modules": float(member.sum())}
    for name, column in (("uncorrected", "particles_uncorrected"), ("corrected", "particles")):
        ratio = some[column].sum() / fired
        row[f"{name}_bias_percent"] = 100 * (ratio - 1)
        row[f"{name}_error_percent"] = 100 * np.linalg.norm(some[column] - ratio * some["fired"]) / fired
    row["bias_against_incident_percent"] = 100 * (some["particles"].sum() / some["incident"].sum() - 1)
    for name, truth in (("mean", "expected"), ("muons", "fired")):
        inside = (some["particles_lower"] <= some[truth]) & (some[truth] <= some["particles_upper"])
        row[f"coverage_of_{name}_percent"] = 100 * inside.mean()
    return row


def bias_rows(modules: Modules, segments: int, dphi_bins: int) -> Iterator[dict[str, str | float]]:
    """Modules are selected by their true number of muons, since a cut on the hits would itself bias the counts."""
    most = round(np.log(0.5) / np.log1p(-1 / segments))
    fired, zenith = modules["fired"], modules["zenith"].round(2)
    column = np.minimum(modules["dphi"] * dphi_bins // 90, dphi_bins - 1)
    zeniths = [({"zenith_deg": round(float(value), 2)}, zenith == value) for value in np.unique(zenith)]
    dphis = [({"dphi_deg": (i + 0.5) * 90 / dphi_bins}, column == i) for i in range(dphi_bins)]
    edges = np.unique(np.rint(_MUON_EDGES * most))
    groups: dict[str, list[tuple[dict, np.ndarray]]] = {
        "all": [({}, fired >= 0)],
        "zenith": zeniths,
        "dphi": dphis,
        "muons": [({"muons": (low + 1 + high) / 2}, (fired > low) & (fired <= high)) for low, high in pairwise(edges)],
        "angular bin": [(a | b, in_a & in_b) for a, in_a in zeniths for b, in_b in dphis],
    }
    place = dict.fromkeys(("zenith_deg", "dphi_deg", "muons"), np.nan)
    for variable, bins in groups.items():
        for where, member in bins:
            if fired[member := member & (fired <= most)].any():
                yield {"variable": variable, **place | where, **_row(modules, member)}

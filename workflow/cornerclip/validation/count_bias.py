"""Check the particle counts on the simulation, with other showers than those on which the correction was measured."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from cornerclip.analysis.angular_grid import AUTOMATIC_BINS
from cornerclip.config.schema import Config
from cornerclip.publishing.correction import Correction
from cornerclip.simulation.shards import Shard
from cornerclip.simulation.showers import isotropic_inner_edges_deg, isotropic_zenith
from cornerclip.steps.analyse import count_and_calibrate
from cornerclip.steps.census import take_census
from cornerclip.steps.count_particles import ParticleCounting, particle_tables
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.steps.simulate import write_simulated_file
from cornerclip.storage.hit_batches import stored_batch
from cornerclip.storage.simulated_files import module_keys, modules_with_muons

Modules = dict[str, np.ndarray]
"""Columns by name, with a value for each module in each event."""

_COUNT_COLUMNS = ("particles", "particles_uncorrected", "particles_lower", "particles_upper")

_MAX_SHARE_FIRED = 0.5
"""Modules are checked up to the number of muons that fires this share of their segments. A choice: it keeps them far
from saturation, where a count has no upper limit."""
_MUON_EDGE_SHARES = np.array([0, 1, 2, 4, 8, 16, 24, 32, 38, 44]) / 44
"""The edges of the bins in the number of muons, as shares of that largest number. It is 44 for 64 segments. A choice:
the bins are narrow at few muons, where most modules are."""
_ZENITH_DECIMALS = 2
"""Each bin in θ is known by one angle. Rounding that to 0.01° undoes the single precision of the files."""


class _Bin(NamedTuple):
    """A set of modules that gets a row in the table."""

    variable: str
    """What the modules were divided by."""
    position: dict[str, float]
    """The bin's ``zenith_deg``, ``dphi_deg`` and ``muons``, as far as it has them."""
    is_member: np.ndarray
    """For each module, whether it lies in the bin."""


def count_modules(shard: Shard, config: Config, correction: Correction, scratch: Path) -> Modules:
    """Simulate one file with the next seed, and count its muons with the correction.

    The result has a row for every module of a triggered station, hit or not. Beside the counts and the direction, it
    has three true numbers of muons: the Poisson mean (``expected``), those that entered the module (``incident``),
    and those that would fire a healthy strip (``fired``). The temporary files go into the folder ``scratch``.
    """
    assert config.simulation is not None
    with TemporaryDirectory(dir=scratch, prefix=".") as folder:
        path = Path(folder, "library.root")
        write_simulated_file(path, shard, config.detector, config.simulation, config.seed + 1)
        modules = _count_particles(path, config, correction)
        truth = modules_with_muons(path)
    modules["zenith"] = _zenith_of_bin_deg(truth["zenith_deg"], config.simulation.showers.zenith_range_deg)
    modules["dphi"] = np.abs(truth["dphi_deg"])
    modules["expected"] = truth["expected_muons"]
    modules["incident"] = truth["incident_muons"]
    modules["fired"] = truth["detected_muons"]
    return {name: column.astype(np.float32) for name, column in modules.items()}


def bias_rows(modules: Modules, segments: int, dphi_bins: int) -> Iterator[dict[str, str | float]]:
    """Yield the rows of ``count_bias.csv``, from the columns of ``count_modules``, for modules of so many segments.

    The modules are selected by their true number of muons, because a cut on the hits would itself bias the counts.
    On average, N muons fire the share 1 − (1 − 1/n)^N of n segments. That gives the largest N that is checked.
    """
    max_muons = round(np.log(1 - _MAX_SHARE_FIRED) / np.log1p(-1 / segments))
    is_checked = modules["fired"] <= max_muons
    for variable, position, is_member in _bins(modules, max_muons, dphi_bins):
        is_selected = is_member & is_checked
        if not modules["fired"][is_selected].any():
            continue
        row: dict[str, str | float] = {"variable": variable}
        for name in ("zenith_deg", "dphi_deg", "muons"):
            row[name] = position.get(name, np.nan)
        row.update(_biases({name: column[is_selected].astype(float) for name, column in modules.items()}))
        yield row


def _zenith_of_bin_deg(zenith_deg: np.ndarray, range_deg: tuple[float, float] | None) -> np.ndarray:
    """Return the angle that stands for each module's bin in θ. In a library of fixed angles, each is its own bin.

    A continuous range is divided into bins with equal shares of the showers, and each is known by its median.
    """
    if range_deg is None:
        return zenith_deg
    shares = np.linspace(0, 1, AUTOMATIC_BINS + 1)
    inner_edges_deg = isotropic_inner_edges_deg(AUTOMATIC_BINS, range_deg)
    medians_deg = np.degrees(isotropic_zenith((shares[:-1] + shares[1:]) / 2, range_deg))
    return medians_deg[np.searchsorted(inner_edges_deg, zenith_deg)]


def _count_particles(path: Path, config: Config, correction: Correction) -> Modules:
    """Take a simulated file through the steps of the target ``particle_counts``. Sort the rows as the file does."""
    hits = path.with_name("hits")
    write_hit_lists(hits, [str(path)], config.source, config.detector)
    counting = ParticleCounting(
        calibration=count_and_calibrate([stored_batch(hits)], config),
        census=take_census([hits], config.source.carry, config.detector, silent_modules=True, simulated=True),
        correction=correction,
        confidence=config.counting.confidence,
    )
    table = pa.concat_tables(particle_tables(hits, counting))
    module_numbers = table["module"].cast(pa.string()).cast(pa.int64()).to_numpy()
    order = np.argsort(module_keys(table["event"].to_numpy(), module_numbers))
    return {name: table[name].to_numpy()[order] for name in _COUNT_COLUMNS}


def _bins(modules: Modules, max_muons: int, dphi_bins: int) -> Iterator[_Bin]:
    """Yield all modules together, and then the bins in θ, in Δφ, in the number of muons, and in θ and Δφ at once."""
    muons = modules["fired"]
    yield _Bin("all", {}, np.ones(len(muons), dtype=bool))

    zenith_deg = modules["zenith"].round(_ZENITH_DECIMALS)
    by_zenith = []
    for value in np.unique(zenith_deg):
        by_zenith.append(_Bin("zenith", {"zenith_deg": round(float(value), _ZENITH_DECIMALS)}, zenith_deg == value))
    yield from by_zenith

    dphi_bin = np.minimum(modules["dphi"] * dphi_bins // 90, dphi_bins - 1)  # 90° belongs to the last bin
    by_dphi = []
    for number in range(dphi_bins):
        by_dphi.append(_Bin("dphi", {"dphi_deg": (number + 0.5) * 90 / dphi_bins}, dphi_bin == number))
    yield from by_dphi

    muon_edges = np.unique(np.rint(_MUON_EDGE_SHARES * max_muons))
    for low, high in pairwise(muon_edges):
        centre = (low + 1 + high) / 2  # the bin holds the whole numbers from low + 1 to high
        yield _Bin("muons", {"muons": centre}, (muons > low) & (muons <= high))

    for zenith in by_zenith:
        for dphi in by_dphi:
            yield _Bin("angular bin", zenith.position | dphi.position, zenith.is_member & dphi.is_member)


def _biases(modules: Modules) -> dict[str, float]:
    """Return the bias of the counts in some modules, and the coverage of their intervals, in per cent.

    For counts c and true numbers t, the bias is R − 1 with R = Σc / Σt. The modules are taken as independent, so R
    has the usual error of a ratio of sums, √Σ(c − R t)² / Σt.
    """
    true = modules["fired"]
    row = {"modules": float(len(true))}
    for name, column in (("uncorrected", "particles_uncorrected"), ("corrected", "particles")):
        ratio = modules[column].sum() / true.sum()
        residuals = modules[column] - ratio * true
        row[f"{name}_bias_percent"] = 100 * (ratio - 1)
        row[f"{name}_error_percent"] = 100 * np.linalg.norm(residuals) / true.sum()
    row["bias_against_incident_percent"] = 100 * (modules["particles"].sum() / modules["incident"].sum() - 1)

    for name, column in (("mean", "expected"), ("muons", "fired")):
        is_covered = (modules["particles_lower"] <= modules[column]) & (modules[column] <= modules["particles_upper"])
        row[f"coverage_of_{name}_percent"] = 100 * is_covered.mean()
    return row

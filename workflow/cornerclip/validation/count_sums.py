"""Check the particle counts on the toy: their sum over all modules must equal the number of incident particles.

Each condition writes its hits to files, measures its own correction from them, and counts the particles with it,
through the same steps as the workflow.
"""

import zlib
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cornerclip.analysis.bootstrap import ratio
from cornerclip.analysis.calibration import Calibration
from cornerclip.config.loading import check_config
from cornerclip.config.schema import Config
from cornerclip.publishing.correction import Correction
from cornerclip.publishing.correction_export import correction_json
from cornerclip.steps.analyse import analyse
from cornerclip.steps.census import take_census
from cornerclip.steps.count_particles import ParticleCounting, particle_tables
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.storage.hit_batches import stored_batch
from cornerclip.validation.conditions import LATE_PARTICLES, LATE_TRIGGERS, WEAK_EDGES, WEAK_HALF, array_toy, field_toy
from cornerclip.validation.description import Toy, Weakness
from cornerclip.validation.toy import Generator

_DEAD_70 = (Weakness(3 / 32, duration=0.7),)
_EFFICIENCY_70 = (Weakness(1, (0.7, 1)),)
_DENSE = {"particles": 20, "log_sigma": 0.0}
_NOISY = {"particles": 0.2, "noise": 0.05}

COUNT_TOYS = {
    "clean": field_toy("a healthy year"),
    "dense": field_toy("20 particles a sub-unit", **_DENSE),
    "noise": field_toy("0.05 noise hits, 0.2 particles", **_NOISY),
    "noise_one_module": Toy("the same noise, one sub-unit", particles=0.2, noise=0.05),
    "noise_hot": field_toy("noise and a hot channel", hot=(11,), **_NOISY),
    "afterpulses": field_toy("noise and 10 % afterpulses", afterpulses=0.1, **_NOISY),
    "wide_1.5": field_toy("1.5 % wide clusters", wide=0.015),
    "wide_10": Toy("10 % wide clusters, one sub-unit", wide=0.1),
    "wide_10_dense": field_toy("10 % wide clusters, 20 particles", wide=0.1, **_DENSE),
    "dead_70": field_toy("3 of 32 dead for 70 % of the year", weaknesses=_DEAD_70),
    "dead_70_files": field_toy("dead for 70 %, by weekly files", weaknesses=_DEAD_70, clock="files"),
    "monthly": field_toy("5 % dead, others each month", weaknesses=(Weakness(0.05, draws=12),)),
    "masked": field_toy("3 % masked, event by event", masked=0.03),
    "efficiency_70": field_toy("efficiencies 70 to 100 %", weaknesses=_EFFICIENCY_70),
    "efficiency_70_map": field_toy("70 to 100 %, in the map", weaknesses=_EFFICIENCY_70, declares_channels=True),
    "beam": Toy("beam spot, 4 particles", particles=4, log_sigma=0, beam_sigma=4),
    "all": field_toy(
        "noise, afterpulses, wide, dead, masks", afterpulses=0.1, wide=0.015, weaknesses=_DEAD_70, masked=0.01, **_NOISY
    ),
    "pads": field_toy("8 × 8 pads", segments=64, subunits=1, layout="grid", grid_columns=8),
    "weak_half": array_toy("array, one half 85 % efficient", declares_uniform=True, **WEAK_HALF),
    "weak_edges": array_toy("array, edges 85 % efficient", declares_uniform=True, **WEAK_EDGES),
    "array_noise": array_toy("array, 0.025 noise hits", noise=0.025),
    "late_particles": array_toy("array, 2 % of particles 2 µs late", **LATE_PARTICLES),
    "late_triggers": array_toy("array, 10 % of triggers late", **LATE_TRIGGERS),
}
"""The conditions, by name. ``docs/counting.md`` gives their results."""

_FAR_M = (1300, 1600)
"""In an array, only the modules at these distances are summed. Noise matters most there, and none saturates."""

_ARRAY_FACTOR = 4
"""An array gets so many times the particles, since few of them fall so far out."""

_ZENITH_EDGES_DEG = (15, 35, 50)
"""The sums are also made between these zenith angles, where a correction that ignores the direction would show."""

_N_PARTS = len(_ZENITH_EDGES_DEG) + 1

_RANDOM_STREAM = 5
"""Joined to the seed and the condition's name, this gives each condition random numbers of its own."""
_REPLICAS = 100
"""A choice: few replicas are enough, because no error is checked here. The errors only weigh the bins in the fit."""
_ROWS_PER_GROUP = 200_000
"""The size of the Parquet row groups. A choice: small enough that reading one takes little memory."""


class _Truth(NamedTuple):
    """Both arrays are indexed by [event, module]."""

    incident: np.ndarray
    """The particles that entered."""
    part: np.ndarray
    """The range of zenith angles in which the module is summed, or ``_N_PARTS`` if it is left out."""


def sum_row(name: str, particles: float, seed: int) -> dict[str, str | float]:
    """Count about so many particles under the named condition, and return the row of ``count_sums.csv``.

    Each bias is 100 × (Σ counts / Σ incident particles − 1), in per cent. The corrected counts are summed twice:
    over the modules with hits, and with the silent modules too. The noise is subtracted differently in the two.
    The second sum is also made by zenith angle, and the row has the bias that is furthest from zero.
    """
    toy = COUNT_TOYS[name]
    rng = np.random.default_rng([seed, _RANDOM_STREAM, zlib.crc32(name.encode())])
    generator = Generator(toy, rng)
    factor = _ARRAY_FACTOR if toy.is_array else 1
    events = max(round(factor * particles / toy.particles_per_event), 1)

    with TemporaryDirectory() as folder_name:
        folder = Path(folder_name)
        paths, truth = _write_toy_files(generator, events, folder)
        content = generator.config(folder)
        content["analysis"]["bootstrap"] = _REPLICAS
        config = check_config(content)

        hits = folder / "hits"
        write_hit_lists(hits, paths, config.source, config.detector, silent_modules=True)
        outputs = analyse([stored_batch(hits)], config)
        correction = Correction(correction_json(outputs.result.summary), toy.label)
        hit_only = _summed_counts(hits, outputs.calibration, correction, config, truth, silent_modules=False)
        with_silent = _summed_counts(hits, outputs.calibration, correction, config, truth, silent_modules=True)

    incident_by_zenith = np.bincount(truth.part.ravel(), truth.incident.ravel(), _N_PARTS + 1)[:_N_PARTS]
    incident = incident_by_zenith.sum()
    by_zenith = ratio(with_silent["particles_module"], incident_by_zenith) - 1
    return {
        "condition": toy.label,
        "hit_modules_bias_percent": 100 * (hit_only["particles_module"].sum() / incident - 1),
        "silent_modules_bias_percent": 100 * (with_silent["particles_module"].sum() / incident - 1),
        "uncorrected_bias_percent": 100 * (with_silent["particles_uncorrected"].sum() / incident - 1),
        "worst_zenith_bias_percent": 100 * by_zenith[np.nanargmax(np.abs(by_zenith))],
        "saturated": with_silent["saturated"].sum(),
        "particles": incident,
    }


def _write_toy_files(generator: Generator, events: int, folder: Path) -> tuple[list[str], _Truth]:
    """Write the toy's rows as Parquet files. Return their paths, and what really happened."""
    paths = []
    incident = []
    parts = []
    for number, draws in groupby(generator.draws(events), key=lambda draw: draw.file):
        tables = []
        for draw in draws:
            tables.append(pa.table(draw.rows))
            incident.append(draw.incident)
            part = np.broadcast_to(np.searchsorted(_ZENITH_EDGES_DEG, draw.zenith_deg)[:, None], draw.incident.shape)
            if draw.distance_m is not None:
                is_far = (draw.distance_m >= _FAR_M[0]) & (draw.distance_m <= _FAR_M[1])
                part = np.where(is_far, part, _N_PARTS)
            parts.append(part)
        path = str(folder / f"toy{number:02}.parquet")
        pq.write_table(pa.concat_tables(tables), path, row_group_size=_ROWS_PER_GROUP)
        paths.append(path)
    return paths, _Truth(incident=np.concatenate(incident), part=np.concatenate(parts))


def _summed_counts(
    hits: Path, calibration: Calibration, correction: Correction, config: Config, truth: _Truth, silent_modules: bool
) -> dict[str, np.ndarray]:
    """Count the particles in a folder of hit lists, and sum some columns in each part. A null adds nothing."""
    census = take_census([hits], [], config.detector, silent_modules, simulated=False)
    counting = ParticleCounting(
        calibration=calibration, census=census, correction=correction, confidence=config.counting.confidence
    )
    sums = {column: np.zeros(_N_PARTS) for column in ("particles_module", "particles_uncorrected", "saturated")}
    for table in particle_tables(hits, counting):
        module = table["module"].cast(pa.string()).cast(pa.int64()).to_numpy()
        part = truth.part[table["event"].to_numpy(), module]
        for column, by_part in sums.items():
            values = np.nan_to_num(table[column].to_numpy().astype(float))
            by_part += np.bincount(part, values, _N_PARTS + 1)[:_N_PARTS]
    return sums

"""Check the particle counts on the toy: their sum over all modules must equal the number of incident particles.

Each condition writes its hits to files, measures its own correction from them, and counts the particles with it,
through the same steps as the workflow.
"""

import zlib
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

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
from cornerclip.validation.conditions import field_toy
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
}
"""The conditions, by name. ``docs/counting.md`` gives their results."""

_RANDOM_STREAM = 5
"""Joined to the seed and the condition's name, this gives each condition random numbers of its own."""
_REPLICAS = 100
"""A choice: few replicas are enough, because no error is checked here. The errors only weigh the bins in the fit."""
_ROWS_PER_GROUP = 200_000
"""The size of the Parquet row groups. A choice: small enough that reading one takes little memory."""


def sum_row(name: str, particles: float, seed: int) -> dict[str, str | float]:
    """Count about so many particles under the named condition, and return the row of ``count_sums.csv``.

    Each bias is 100 × (Σ counts / Σ incident particles − 1), in per cent. The corrected counts are summed twice:
    over the modules with hits, and with the silent modules too. The noise is subtracted differently in the two.
    """
    toy = COUNT_TOYS[name]
    rng = np.random.default_rng([seed, _RANDOM_STREAM, zlib.crc32(name.encode())])
    generator = Generator(toy, rng)
    events = max(round(particles / toy.particles_per_event), 1)

    with TemporaryDirectory() as folder_name:
        folder = Path(folder_name)
        paths, incident = _write_toy_files(generator, events, folder)
        content = generator.config(folder)
        content["analysis"]["bootstrap"] = _REPLICAS
        config = check_config(content)

        hits = folder / "hits"
        write_hit_lists(hits, paths, config.source, config.detector, silent_modules=True)
        outputs = analyse([stored_batch(hits)], config)
        correction = Correction(correction_json(outputs.result.summary), toy.label)
        hit_only = _summed_counts(hits, outputs.calibration, correction, config, silent_modules=False)
        with_silent = _summed_counts(hits, outputs.calibration, correction, config, silent_modules=True)

    return {
        "condition": toy.label,
        "hit_modules_bias_percent": 100 * (hit_only["particles_module"] / incident - 1),
        "silent_modules_bias_percent": 100 * (with_silent["particles_module"] / incident - 1),
        "uncorrected_bias_percent": 100 * (with_silent["particles_uncorrected"] / incident - 1),
        "saturated": with_silent["saturated"],
        "particles": incident,
    }


def _write_toy_files(generator: Generator, events: int, folder: Path) -> tuple[list[str], int]:
    """Write the toy's rows as Parquet files. Return their paths, and the number of particles that entered."""
    paths = []
    incident = 0
    for number, draws in groupby(generator.draws(events), key=lambda draw: draw.file):
        tables = []
        for draw in draws:
            tables.append(pa.table(draw.rows))
            incident += int(draw.incident.sum())
        path = str(folder / f"toy{number:02}.parquet")
        pq.write_table(pa.concat_tables(tables), path, row_group_size=_ROWS_PER_GROUP)
        paths.append(path)
    return paths, incident


def _summed_counts(
    hits: Path, calibration: Calibration, correction: Correction, config: Config, silent_modules: bool
) -> dict[str, float]:
    """Count the particles in a folder of hit lists, and sum some columns over all rows. A null adds nothing."""
    census = take_census([hits], [], config.detector, silent_modules, simulated=False)
    counting = ParticleCounting(
        calibration=calibration, census=census, correction=correction, confidence=config.counting.confidence
    )
    sums = {"particles_module": 0.0, "particles_uncorrected": 0.0, "saturated": 0.0}
    for table in particle_tables(hits, counting):
        for column in sums:
            sums[column] += float(np.nansum(table[column].to_numpy(), dtype=float))
    return sums

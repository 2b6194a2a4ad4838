"""Summed particle counts against the incident particles, on the toy and through files, with its own correction."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cornerclip.config.loading import check_config
from cornerclip.publishing.correction import Correction, correction_json
from cornerclip.steps.census import survey_readout
from cornerclip.steps.count_particles import Counting
from cornerclip.steps.counts import count_batch
from cornerclip.steps.estimates import estimate
from cornerclip.steps.fits import fit_all
from cornerclip.steps.grid import sum_batch
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.steps.plateau import calibrate_all
from cornerclip.validation.conditions import field
from cornerclip.validation.description import Toy, Weakness
from cornerclip.validation.toy import Generator

_DEAD_70 = (Weakness(3 / 32, duration=0.7),)
_DENSE = {"particles": 20, "log_sigma": 0.0}
_NOISY = {"particles": 0.2, "noise": 0.05}

COUNT_TOYS = {
    "clean": field("a healthy year"),
    "dense": field("20 particles a sub-unit", **_DENSE),
    "noise": field("0.05 noise hits, 0.2 particles", **_NOISY),
    "noise_one_module": Toy("the same noise, one sub-unit", particles=0.2, noise=0.05),
    "noise_hot": field("noise and a hot channel", hot=(11,), **_NOISY),
    "afterpulses": field("noise and 10 % afterpulses", afterpulses=0.1, **_NOISY),
    "wide_1.5": field("1.5 % wide clusters", wide=0.015),
    "wide_10": Toy("10 % wide clusters, one sub-unit", wide=0.1),
    "wide_10_dense": field("10 % wide clusters, 20 particles", wide=0.1, **_DENSE),
    "dead_70": field("3 of 32 dead for 70 % of the year", weaknesses=_DEAD_70),
    "dead_70_files": field("dead for 70 %, by weekly files", weaknesses=_DEAD_70, clock="files"),
    "monthly": field("5 % dead, others each month", weaknesses=(Weakness(0.05, draws=12),)),
    "masked": field("3 % masked, event by event", masked=0.03),
    "efficiency_70": field("efficiencies 70 to 100 %", weaknesses=(Weakness(1, (0.7, 1)),)),
    "efficiency_70_map": field("70 to 100 %, in the map", weaknesses=(Weakness(1, (0.7, 1)),), declares_channels=True),
    "beam": Toy("beam spot, 4 particles", particles=4, log_sigma=0, beam_sigma=4),
    "all": field(
        "noise, afterpulses, wide, dead, masks", afterpulses=0.1, wide=0.015, weaknesses=_DEAD_70, masked=0.01, **_NOISY
    ),
}


@dataclass(frozen=True)
class ToyCounts:
    incident: np.ndarray
    """By event and module."""
    counting: dict[bool, Counting]
    """Without silent modules, and with them."""
    hits: Path

    def tables(self, silent_modules: bool) -> Iterator[pa.Table]:
        return self.counting[silent_modules].tables(self.hits)


def count_toy(toy: Toy, events: int, rng: np.random.Generator, folder: Path) -> ToyCounts:
    """Write the toy's hits into ``folder``, and take the workflow's steps up to the particle counts."""
    generator, paths, incident = Generator(toy, rng), [], []
    for number, draws in groupby(generator.draws(events), key=lambda draw: draw.file):
        paths.append(str(folder / f"toy{number:02}.parquet"))
        tables = []
        for draw in draws:
            tables.append(pa.table(draw.rows))
            incident.append(draw.incident.astype(np.int16))
        pq.write_table(pa.concat_tables(tables), paths[-1], row_group_size=200_000)
    config, hits = check_config(generator.config(folder)), folder / "hits"
    source, detector = config.source, config.detector
    files = write_hit_lists(hits, paths, source, detector, silent_modules=True)
    first_pass = count_batch(hits, detector, config.analysis.signal_window_ns)
    calibration = calibrate_all([first_pass], files, source, detector, config.analysis)
    results = fit_all([sum_batch(hits, calibration)], calibration, 100, config.seed)
    correction = Correction(
        correction_json(estimate(results, files, config.model_dump(mode="json")).summary), toy.label
    )
    counting = {
        silent: Counting(calibration, survey_readout([hits], [], detector, silent, False), correction, 0.6827)
        for silent in (False, True)
    }
    return ToyCounts(np.concatenate(incident), counting, hits)


def sum_row(name: str, particles: float, seed: int) -> dict[str, str | float]:
    """The biases of the sums over about so many particles."""
    toy, rng = COUNT_TOYS[name], np.random.default_rng([seed, 5, zlib.crc32(name.encode())])
    row: dict[str, str | float] = {"condition": toy.label}
    with TemporaryDirectory() as folder:
        counts = count_toy(toy, max(round(particles / toy.particles_per_event), 1), rng, Path(folder))
        for label, silent in (("hit_modules", False), ("silent_modules", True)):
            columns = ("particles_module", "particles_uncorrected", "saturated")
            sums = np.sum(
                [[np.nansum(t[c].to_numpy(), dtype=float) for c in columns] for t in counts.tables(silent)], 0
            )
            row[f"{label}_bias_percent"] = 100 * (sums[0] / counts.incident.sum() - 1)
    uncorrected = 100 * (sums[1] / counts.incident.sum() - 1)
    return row | {"uncorrected_bias_percent": uncorrected, "saturated": sums[2], "particles": counts.incident.sum()}

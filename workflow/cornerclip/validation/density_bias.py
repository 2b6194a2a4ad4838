"""The bias of each shower's density on a toy array, and the coverage of its interval.

This makes ``density_bias.csv``; see docs/density.md, "Validation".
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from cornerclip.config.loading import check_config
from cornerclip.config.schema import Config
from cornerclip.density.survey import Survey
from cornerclip.density.truth import closure_row
from cornerclip.publishing.correction import Correction
from cornerclip.steps.analyse import analyse
from cornerclip.steps.density_survey import survey_of
from cornerclip.steps.export import export
from cornerclip.steps.fit_densities import DensityFitter
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.storage.event_densities import read_events
from cornerclip.storage.hit_batches import stored_batch
from cornerclip.storage.result_files import Table
from cornerclip.validation.bias import Row
from cornerclip.validation.toy_showers import ToyShowers

_ENERGY_EDGES = (17.5, 18.0, 18.5, 19.0)
_ZENITH_EDGES_DEG = (0, 20, 30, 40, 48, 56)
_STREAM = 9
"""Joined to the seed, this gives these showers random numbers of their own."""


def density_rows(events: int, seed: int) -> list[Row]:
    """Draw so many showers, measure the correction on them, and compare their densities with the true ones."""
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rng = np.random.default_rng([seed, _STREAM])
        config = check_config(ToyShowers().write(folder / "toy.root", folder / "modules.csv", events, rng))
        columns, _, _ = measure_densities(config, folder)
    return list(closure_rows(columns))


def measure_densities(
    config: Config, folder: Path, correction: Correction | None = None
) -> tuple[dict[str, np.ndarray], Table, Survey]:
    """Take the steps of the target ``density``, a batch for each file. Return the events, the table and the survey."""
    hit_folders = []
    for number, path in enumerate(config.source.files):
        hit_folders.append(folder / f"hits{number}")
        write_hit_lists(hit_folders[-1], [path], config.source, config.detector, silent_modules=True)
    outputs = analyse([stored_batch(hits) for hits in hit_folders], config)
    if correction is None:
        correction = Correction(export(outputs.result.summary).correction, "the measurement")
    survey, census = survey_of(hit_folders, config, outputs.calibration)
    fitter = DensityFitter(config, outputs.calibration, census, survey, correction)
    tables = fitter.run(hit_folders, folder / "events.parquet")
    return read_events(folder / "events.parquet"), tables["density"], survey


def closure_rows(events: Mapping[str, np.ndarray]) -> Iterator[Row]:
    """Yield a row for each bin of energy and zenith angle. A row without an energy or an angle has all of them."""
    for lg_energy, of_energy in _bins(events["lg_energy"], _ENERGY_EDGES):
        for zenith_deg, of_zenith in _bins(events["zenith_deg"], _ZENITH_EDGES_DEG):
            some = {name: column[of_energy & of_zenith] for name, column in events.items()}
            yield {"lg_energy_ev": lg_energy, "zenith_deg": zenith_deg, **closure_row(some, some["true_density_m2"])}


def _bins(values: np.ndarray, edges: tuple[float, ...]) -> Iterator[tuple[float, np.ndarray]]:
    """Yield all events together, and then each bin's centre with its members."""
    yield np.nan, np.ones(len(values), bool)
    for low, high in pairwise(edges):
        yield (low + high) / 2, (values >= low) & (values < high)

"""The step ``systematic``: the whole measurement under one entry of the config's section ``systematics``."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from cornerclip.analysis.systematics.declared import VariedMeasurement
from cornerclip.analysis.systematics.smearing import smeared
from cornerclip.config.schema import Config, ZenithBins
from cornerclip.errors import NoHits
from cornerclip.hits import HitLists
from cornerclip.reading.hit_lists.blocks import uniform_by_event
from cornerclip.steps.analyse import analyse
from cornerclip.storage.hit_batches import HitBatch, Loader, stored_batch


def measure_variation(
    name: str,
    changes: str,
    hit_folders: Sequence[str | Path],
    config: Config,
    smear_deg: float | None,
    threads: int = 1,
) -> VariedMeasurement:
    """Analyse the hit lists with the variation's ``config``, and with their directions smeared if that is asked for."""
    if smear_deg:
        batches = [_smeared_batch(folder, smear_deg, config.seed) for folder in hit_folders]
        config = _without_fixed_zeniths(config)
    else:
        batches = [stored_batch(folder) for folder in hit_folders]
    try:
        outputs = analyse(batches, config, threads)
    except NoHits:
        return VariedMeasurement(name=name, changes=changes, headline=None)
    codes = [warning["code"] for warning in outputs.result.summary["warnings"] if warning["severity"] == "act"]
    return VariedMeasurement(
        name=name, changes=changes, headline=outputs.fits.budget.nominal, codes_to_act_on=tuple(codes)
    )


def _smeared_batch(folder: str | Path, smear_deg: float, seed: int) -> HitBatch:
    """The directions are smeared as the lists are loaded. Each event is moved alike in all modules and both passes."""
    batch = stored_batch(folder, with_ids=True)

    def load_smeared(load: Loader) -> HitLists:
        hits = load()
        normal = ndtri([uniform_by_event(hits, seed, stream) for stream in range(2)])
        return smeared(hits, smear_deg, np.asarray(normal))

    def loaders() -> Iterator[Loader]:
        for load in batch.loaders():
            yield partial(load_smeared, load)

    return HitBatch(files=batch.files, loaders=loaders)


def _without_fixed_zeniths(config: Config) -> Config:
    """Smeared directions would miss the narrow bins around fixed angles, so the bins are then chosen from the data."""
    bins = config.analysis.zenith_deg
    if isinstance(bins, ZenithBins) and bins.values:
        return config.model_copy(update={"analysis": config.analysis.model_copy(update={"zenith_deg": "auto"})})
    return config

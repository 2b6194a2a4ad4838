"""The chain of steps from hit lists to the result, in one process.

The workflow calls the same functions, each in a job of its own, and stores what passes between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.results import Results
from cornerclip.config.schema import Config
from cornerclip.steps.counts import count_batch
from cornerclip.steps.estimates import SummaryAndTables, estimate
from cornerclip.steps.fits import fit_all
from cornerclip.steps.grid import sum_batch
from cornerclip.steps.plateau import calibrate_batches
from cornerclip.storage.hit_batches import HitBatch
from cornerclip.storage.manifest import in_one_list


@dataclass(frozen=True)
class StepOutputs:
    """What the steps made of one data set."""

    calibration: Calibration
    """From ``plateau``: the cuts, the bins and the state of each channel. It also holds the first pass's counts."""
    fits: Results
    """From ``fits``: both estimates with their errors, and the fitted models. It also holds the second pass's sums."""
    result: SummaryAndTables
    """From ``estimates``: the summary and the tables."""


def analyse(batches: Sequence[HitBatch], config: Config, threads: int = 1) -> StepOutputs:
    """Take the steps ``counts``, ``plateau``, ``grid``, ``fits`` and ``estimates``."""
    calibration = count_and_calibrate(batches, config, threads)
    batch_sums = (sum_batch(batch, calibration, threads) for batch in batches)
    fits = fit_all(batch_sums, calibration, config.analysis.bootstrap, config.seed)
    files = in_one_list(batch.files for batch in batches)
    result = estimate(fits, files, config.model_dump(mode="json"))
    return StepOutputs(calibration=calibration, fits=fits, result=result)


def count_and_calibrate(batches: Sequence[HitBatch], config: Config, threads: int = 1) -> Calibration:
    """Take the steps ``counts`` and ``plateau``. No more is needed to count particles with a given correction."""
    window_ns = config.analysis.signal_window_ns
    batch_counts = (count_batch(batch, config.detector, window_ns, threads) for batch in batches)
    return calibrate_batches(
        batches=batches,
        batch_counts=batch_counts,
        detector=config.detector,
        analysis=config.analysis,
        has_directions=config.source.has_directions,
        is_simulated=config.simulation is not None,
    )

"""Fit the density of each event, and average the counts in rings around the axis."""

from pathlib import Path

from cornerclip.config.schema import Config
from cornerclip.errors import CornerclipError
from cornerclip.publishing.correction import load_correction
from cornerclip.running.job import Job, run_job
from cornerclip.simulation.shards import Shard
from cornerclip.steps.fit_densities import DensityFitter
from cornerclip.storage import cache
from cornerclip.storage.result_files import write_table


def main(job: Job) -> None:
    """Run the step ``fit_densities``."""
    try:
        correction = load_correction(job.input.correction)
    except CornerclipError:
        # The plan has checked a correction of the user's. So this is the run's own, whose report must still be made.
        job.warn("the data gave no correction, so all densities are null. Name one in counting.correction.")
        correction = None
    fitter = DensityFitter(
        config=Config.model_validate(job.params.settings),
        calibration=cache.load(job.input.calibration),
        census=cache.load(job.input.census),
        survey=cache.load(job.input.survey),
        correction=correction,
    )
    shards = {path: Shard(**shard) for path, shard in job.params.shards.items()}
    tables = fitter.run(job.input.hits, job.output.events, shards, job.threads, job.progress)
    for path in job.output.tables:
        write_table(path, tables[Path(path).stem])


run_job(main, globals())

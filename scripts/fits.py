"""Add up the batches, estimate p_cc in each angular bin with its bootstrap error, and fit the model."""

from cornerclip.running.job import Job, run_job
from cornerclip.steps.fits import fit_all
from cornerclip.storage import cache


def main(job: Job) -> None:
    """Run the step ``fits``."""
    batch_sums = (cache.load(path) for path in job.input.grid)
    calibration = cache.load(job.input.calibration)
    fits = fit_all(batch_sums, calibration, job.params.replicas, job.params.seed)
    cache.save(job.output[0], fits)


run_job(main, globals())

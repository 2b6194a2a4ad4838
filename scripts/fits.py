"""Add up the batches, bootstrap p_cc in each angular bin, and fit the model."""

from cornerclip.running.job import Job, run_job
from cornerclip.steps.fits import fit_all
from cornerclip.storage import cache


def main(job: Job) -> None:
    batch_sums, calibration = map(cache.load, job.input.grid), cache.load(job.input.calibration)
    cache.save(job.output[0], fit_all(batch_sums, calibration, job.params.replicas, job.params.seed))


run_job(main, globals())

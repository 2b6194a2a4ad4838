"""Add up the batches, bootstrap p_cc in each angular bin, and fit the model."""

from cornerclip.cli.workflow.job import Job, run_job
from cornerclip.pipeline.fits import fit_all
from cornerclip.storage import cache


def main(job: Job) -> None:
    tallies, calibration = map(cache.load, job.input.grid), cache.load(job.input.calibration)
    cache.save(job.output[0], fit_all(tallies, calibration, job.params.replicas, job.params.seed))


run_job(main, globals())

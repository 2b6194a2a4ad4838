"""Count one batch by bootstrap block and direction, on both sides of the cut."""

from cornerclip.cli.workflow.job import Job, run_job
from cornerclip.pipeline.grid import tally_batch
from cornerclip.storage import cache


def main(job: Job) -> None:
    cache.save(job.output[0], tally_batch(job.input.hits, cache.load(job.input.calibration), job.threads, job.progress))


run_job(main, globals())

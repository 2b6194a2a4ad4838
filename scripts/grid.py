"""Count one batch by bootstrap block and direction, on both sides of the cut."""

from cornerclip.running.job import Job, run_job
from cornerclip.steps.grid import sum_batch
from cornerclip.storage import cache


def main(job: Job) -> None:
    cache.save(job.output[0], sum_batch(job.input.hits, cache.load(job.input.calibration), job.threads, job.progress))


run_job(main, globals())

"""Sum one batch by bootstrap block and direction, for both estimators."""

from cornerclip.running.job import Job, run_job
from cornerclip.steps.grid import sum_batch
from cornerclip.storage import cache
from cornerclip.storage.hit_batches import stored_batch


def main(job: Job) -> None:
    """Run the step ``grid``."""
    batch = stored_batch(job.input.hits, job.progress)
    calibration = cache.load(job.input.calibration)
    sums = sum_batch(batch, calibration, job.threads)
    cache.save(job.output[0], sums)


run_job(main, globals())

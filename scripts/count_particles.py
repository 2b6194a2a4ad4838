"""Turn the hit lists of one batch into corrected particle counts."""

from cornerclip.publishing.correction import load_correction
from cornerclip.running.job import Job, run_job
from cornerclip.steps.count_particles import Counting
from cornerclip.storage import cache


def main(job: Job) -> None:
    calibration, correction = cache.load(job.input.calibration), load_correction(job.input.correction)
    if calibration.window_ratio and not correction.has_overcount:
        job.warn(
            f"{job.input.correction} is of release 1.0 and gives that release's counts, so noise is not subtracted. "
            "Measure the correction again."
        )
    counting = Counting(calibration, cache.load(job.input.readout), correction, job.params.confidence)
    counting.write(job.output[0], job.input.hits, job.threads)


run_job(main, globals())

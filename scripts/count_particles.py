"""Turn the hit lists of one batch into corrected particle counts."""

from cornerclip.publishing.correction import load_correction
from cornerclip.running.job import Job, run_job
from cornerclip.steps.count_particles import ParticleCounting, write_particle_counts
from cornerclip.storage import cache


def main(job: Job) -> None:
    """Run the step ``count_particles``."""
    counting = ParticleCounting(
        calibration=cache.load(job.input.calibration),
        census=cache.load(job.input.census),
        correction=load_correction(job.input.correction),
        confidence=job.params.confidence,
    )
    if counting.cannot_subtract_noise:
        job.warn(
            f"{job.input.correction} is of release 1.0 and gives that release's counts, so noise is not subtracted. "
            "Measure the correction again."
        )
    write_particle_counts(job.output[0], job.input.hits, counting, job.threads)


run_job(main, globals())

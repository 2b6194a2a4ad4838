"""Turn the hit lists of one batch into corrected particle counts."""

from cornerclip.cli.workflow.job import Job, run_job
from cornerclip.pipeline.particle_counts import write_particle_counts
from cornerclip.publishing.correction import load_correction
from cornerclip.storage import cache


def main(job: Job) -> None:
    calibration, correction = cache.load(job.input.calibration), load_correction(job.input.correction)
    write_particle_counts(job.output[0], job.input.hits, calibration, correction, job.params.confidence)


run_job(main, globals())

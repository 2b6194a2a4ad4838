"""Count the simulated muons with this run's correction, and set their density beside the true one."""

from cornerclip.config.loading import check_config
from cornerclip.errors import CornerclipError
from cornerclip.publishing.correction import load_correction
from cornerclip.running.job import Job, run_job
from cornerclip.steps.lateral import lateral_distribution
from cornerclip.storage import cache
from cornerclip.storage.result_files import write_table


def main(job: Job) -> None:
    """Run the step ``lateral``."""
    config = check_config(job.params.settings)
    calibration = cache.load(job.input.calibration)
    try:
        correction = load_correction(job.input.correction)
    except CornerclipError:
        correction = None  # a small library may be too small to measure one; the figure then says so
    table = lateral_distribution(job.input.hits, calibration, correction, config)
    write_table(job.output[0], table)


run_job(main, globals())

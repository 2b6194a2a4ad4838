"""Choose the cut and the bins, and find dead, hot and delayed channels."""

from cornerclip.config.detector import Detector
from cornerclip.config.schema import Analysis
from cornerclip.running.job import Job, run_job
from cornerclip.steps.plateau import calibrate_batches
from cornerclip.storage import cache
from cornerclip.storage.hit_batches import stored_batch


def main(job: Job) -> None:
    """Run the step ``plateau``."""
    settings = job.params.settings
    calibration = calibrate_batches(
        batches=[stored_batch(folder) for folder in job.input.hits],
        batch_counts=(cache.load(path) for path in job.input.counts),
        detector=Detector(**settings["detector"]),
        analysis=Analysis(**settings["analysis"]),
        has_directions=job.params.has_directions,
        is_simulated=job.params.is_simulated,
    )
    job.log(f"{calibration.plateau}; cut in use: {calibration.cuts.paper_ns} ns")
    cache.save(job.output[0], calibration)


run_job(main, globals())

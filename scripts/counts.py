"""Count the sub-units of one batch, and histogram what does not depend on a cut."""

from cornerclip.cli.workflow.job import Job, run_job
from cornerclip.config.detector import Detector
from cornerclip.pipeline.counts import survey_batch
from cornerclip.storage import cache


def main(job: Job) -> None:
    detector, window = Detector(**job.params.settings["detector"]), job.params.signal_window_ns
    cache.save(job.output[0], survey_batch(job.input.hits, detector, window, job.threads, job.progress))


run_job(main, globals())

"""Count the sub-units of one batch, and histogram what does not depend on a cut."""

from cornerclip.cli.workflow.job import Job, run_job
from cornerclip.pipeline.head_start import HeadStart
from cornerclip.storage import cache


def main(job: Job) -> None:
    settings, head_start = job.params.settings, HeadStart(job.input.hits)
    if (early := head_start.path(settings)).exists():
        early.replace(job.output[0]).touch()
        job.log("counted while the files were read")
        return
    head_start.discard()
    # Only now, since Numba takes a second to start.
    from cornerclip.config.detector import Detector
    from cornerclip.pipeline.counts import survey_batch

    detector, window = Detector(**settings["detector"]), settings["signal_window_ns"]
    cache.save(job.output[0], survey_batch(job.input.hits, detector, window, job.threads, job.progress))


run_job(main, globals())

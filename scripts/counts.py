"""Count the sub-units of one batch, and histogram what does not depend on a cut."""

import shutil

from cornerclip.running.job import Job, run_job
from cornerclip.steps.early_counts import HeadStart
from cornerclip.storage import cache
from cornerclip.storage.atomic import staged


def main(job: Job) -> None:
    settings = job.params.settings
    early = HeadStart(job.run_folder, job.wildcards.batch).path(settings)
    if early.exists():
        with staged(job.output[0]) as partial:
            shutil.copyfile(early, partial)
        early.unlink()
        job.log("counted while the files were read")
        return
    # Only now, since Numba takes a second to start.
    from cornerclip.config.detector import Detector
    from cornerclip.steps.counts import count_batch

    detector, window = Detector(**settings["detector"]), settings["signal_window_ns"]
    cache.save(job.output[0], count_batch(job.input.hits, detector, window, job.threads, job.progress))


run_job(main, globals())

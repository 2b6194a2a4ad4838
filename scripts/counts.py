"""Count the sub-units of one batch, and fill the histograms that do not depend on a cut."""

from cornerclip.running.job import Job, run_job
from cornerclip.steps.early_counts import take_early_counts
from cornerclip.storage import cache


def main(job: Job) -> None:
    """Run the step ``counts``, unless the job ``hit_lists`` has already done so."""
    settings = job.params.settings
    if take_early_counts(job.run_folder, job.wildcards.batch, settings, job.output[0]):
        job.log("counted by the job that read the files")
        return

    # These are imported only now, because Numba takes about a second to start.
    from cornerclip.config.detector import Detector
    from cornerclip.steps.counts import count_batch
    from cornerclip.storage.hit_batches import stored_batch

    batch = stored_batch(job.input.hits, job.progress)
    counts = count_batch(batch, Detector(**settings["detector"]), settings["signal_window_ns"], job.threads)
    cache.save(job.output[0], counts)


run_job(main, globals())

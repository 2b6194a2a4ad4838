"""Read a batch of files into hit lists."""

from pathlib import Path

from cornerclip.config.detector import Detector
from cornerclip.config.source import Input
from cornerclip.running.job import Job, run_job
from cornerclip.steps.counts import count_batch
from cornerclip.steps.early_counts import early_counts_path, early_settings
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.storage import cache
from cornerclip.storage.hit_batches import stored_batch


def main(job: Job) -> None:
    """Run the step ``hit_lists``."""
    settings = job.params.settings
    records = write_hit_lists(
        folder=job.output[0],
        files=job.params.files,
        source=Input(files=job.params.files, **settings["source"]),
        detector=Detector(**settings["detector"]),
        threads=job.threads,
        progress=job.progress,
        silent_modules=job.params.silent_modules,
        watch=job.watch,
        when_written=lambda folder: count_early(job, folder),
    )
    for file in records:
        cut_flow = {step: count for step, count in file.flow.items() if count > 0}
        job.log(f"{file.path}: {file.skipped or file.empty or cut_flow}")


def count_early(job: Job, folder: Path) -> None:
    """Run the step ``counts`` too, which saves time; see ``steps/early_counts.py``."""
    settings = early_settings(job.run_folder)
    if settings is None:
        return
    batch = stored_batch(folder, job.progress)
    counts = count_batch(batch, Detector(**settings["detector"]), settings["signal_window_ns"], job.threads)
    cache.save(early_counts_path(job.run_folder, job.wildcards.batch, settings), counts)


run_job(main, globals())

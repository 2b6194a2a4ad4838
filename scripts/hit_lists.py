"""Read a batch of files into hit lists."""

from pathlib import Path

from cornerclip.config.detector import Detector
from cornerclip.config.source import Input
from cornerclip.running.job import Job, run_job
from cornerclip.steps.early_counts import count_early
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.system.file_names import all_printable


def main(job: Job) -> None:
    """Run the step ``hit_lists``, and then ``counts`` too, which saves time; see ``steps/early_counts.py``."""
    settings = job.params.settings

    def count_if_wanted(folder: Path) -> None:
        if job.params.counts_early:
            count_early(folder, job.run_folder, job.wildcards.batch, job.threads, job.progress)

    records = write_hit_lists(
        folder=job.output[0],
        files=job.params.files,
        source=Input(files=all_printable(job.params.files), **settings["source"]),
        detector=Detector(**settings["detector"]),
        threads=job.threads,
        progress=job.progress,
        silent_modules=job.params.silent_modules,
        watch=job.watch,
        when_written=count_if_wanted,
    )
    for file in records:
        cut_flow = {step: count for step, count in file.cut_flow.items() if count > 0}
        job.log(f"{file.path}: {file.skipped or file.empty or cut_flow}")


run_job(main, globals())

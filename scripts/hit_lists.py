"""Read a batch of files into hit lists."""

from cornerclip.config.detector import Detector
from cornerclip.config.source import Input
from cornerclip.running.job import Job, run_job
from cornerclip.steps.counts import RunningCounts
from cornerclip.steps.early_counts import HeadStart
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.storage import cache


def main(job: Job) -> None:
    settings, files = job.params.settings, job.params.files
    source, detector = Input(files=files, **settings["source"]), Detector(**settings["detector"])
    head_start = HeadStart(job.run_folder, job.wildcards.batch)
    first_pass = None
    if counting := head_start.settings():
        first_pass = RunningCounts(Detector(**counting["detector"]), counting["signal_window_ns"], tuple(files))
    records = write_hit_lists(
        job.output[0],
        files,
        source,
        detector,
        job.threads,
        job.progress,
        silent_modules=job.params.silent_modules,
        first_pass=first_pass,
        watch=job.watch,
    )
    for file in records:
        job.log(f"{file.path}: {file.skipped or file.empty or dict(+file.flow)}")
    if counting and first_pass and (total := first_pass.total()):
        cache.save(head_start.path(counting), total)


run_job(main, globals())

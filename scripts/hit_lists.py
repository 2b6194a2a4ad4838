"""Read a batch of files into hit lists."""

from cornerclip.cli.workflow.job import Job, run_job
from cornerclip.config.detector import Detector
from cornerclip.config.source import Input
from cornerclip.pipeline.hit_lists import write_hit_lists


def main(job: Job) -> None:
    settings, files = job.params.settings, job.params.files
    source, detector = Input(files=files, **settings["source"]), Detector(**settings["detector"])
    silent = job.params.silent_modules
    for file in write_hit_lists(job.output[0], files, source, detector, job.threads, job.progress, silent):
        job.log(f"{file.path}: {file.skipped or file.empty or dict(+file.flow)}")


run_job(main, globals())

"""Read a batch of files into hit lists."""

import json

from cornerclip.config.detector import Detector
from cornerclip.config.source import Input
from cornerclip.pipeline.hit_lists import write_hit_lists
from cornerclip.pipeline.job import Job, run_job


def main(job: Job) -> None:
    settings, files = json.loads(job.params.settings), json.loads(job.params.files)
    source, detector = Input(files=files, **settings["source"]), Detector(**settings["detector"])
    for file in write_hit_lists(job.output[0], files, source, detector, job.threads, job.progress):
        job.log(f"{file.path}: {file.skipped or file.empty or dict(+file.flow)}")


run_job(main, globals())

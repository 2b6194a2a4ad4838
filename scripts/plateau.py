"""Choose the cut and the bins, and find dead, hot and delayed channels."""

from cornerclip.cli.workflow.job import Job, run_job
from cornerclip.config.detector import Detector
from cornerclip.config.schema import Analysis
from cornerclip.config.source import Input
from cornerclip.pipeline.plateau import calibrate_all
from cornerclip.storage import cache
from cornerclip.storage.manifest import file_records


def main(job: Job) -> None:
    settings, files = job.params.settings, file_records(job.input.hits)
    source = Input(files=[file.path for file in files], **settings["source"])
    detector, analysis = Detector(**settings["detector"]), Analysis(**settings["analysis"])
    calibration = calibrate_all(map(cache.load, job.input.counts), files, source, detector, analysis)
    job.log(f"{calibration.plateau}; cut in use: {calibration.cut_ns} ns")
    cache.save(job.output[0], calibration)


run_job(main, globals())

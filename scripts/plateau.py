"""Choose the cut and the bins, and find dead, hot and delayed channels."""

from cornerclip.analysis.counts import FirstPassCounts
from cornerclip.config.detector import Detector
from cornerclip.config.schema import Analysis
from cornerclip.config.source import Input
from cornerclip.reading.cut_flow import copies
from cornerclip.running.job import Job, run_job
from cornerclip.steps.plateau import calibrate_all
from cornerclip.storage import cache
from cornerclip.storage.manifest import file_records, holds_any


def main(job: Job) -> None:
    settings, files = job.params.settings, file_records(job.input.hits)
    source = Input(files=[file.path for file in files], **settings["source"])
    detector, analysis = Detector(**settings["detector"]), Analysis(**settings["analysis"])
    left_out = copies(files)

    def survey_of(hits: str, counts: str) -> FirstPassCounts | None:
        if not holds_any(hits, left_out):
            return cache.load(counts)
        # A batch's own count could not know that another batch holds some of its files too. Only this needs Numba.
        from cornerclip.steps.counts import count_batch

        return count_batch(hits, detector, analysis.signal_window_ns, left_out=left_out)

    first_passes = map(survey_of, job.input.hits, job.input.counts)
    calibration = calibrate_all(first_passes, files, source, detector, analysis)
    job.log(f"{calibration.plateau}; cut in use: {calibration.cut_ns} ns")
    cache.save(job.output[0], calibration)


run_job(main, globals())

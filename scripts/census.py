"""Note, over all batches, the modules that were read out and the types of the carried columns."""

from cornerclip.config.detector import Detector
from cornerclip.running.job import Job, run_job
from cornerclip.steps.census import survey_readout
from cornerclip.storage import cache


def main(job: Job) -> None:
    params, detector = job.params, Detector(**job.params.settings["detector"])
    readout = survey_readout(job.input.hits, params.carry, detector, params.silent_modules, params.simulated)
    cache.save(job.output[0], readout)


run_job(main, globals())

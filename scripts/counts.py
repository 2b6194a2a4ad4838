"""Count the sub-units of one batch, and histogram what does not depend on a cut."""

import json

from cornerclip.analysis.counts.count import survey_hits
from cornerclip.config.detector import Detector
from cornerclip.pipeline.job import Job, run_job
from cornerclip.pipeline.passes import add_up
from cornerclip.reading.wiring import Wiring
from cornerclip.storage import cache


def main(job: Job) -> None:
    geometry = Wiring(Detector(**json.loads(job.params.settings)["detector"])).geometry(has_traces=False)
    survey = add_up(lambda hits: survey_hits(hits, geometry), [job.input.hits], job.threads, job.progress)
    cache.save(job.output[0], survey)


run_job(main, globals())

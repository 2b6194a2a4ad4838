"""Measure the bias of both estimators under some of the conditions."""

from cornerclip.running.job import Job, run_job
from cornerclip.storage import cache
from cornerclip.validation.bias import measure_bias
from cornerclip.validation.conditions import BIAS_JOBS, CONDITIONS


def main(job: Job) -> None:
    rows = []
    for name in list(CONDITIONS)[int(job.wildcards.part) :: BIAS_JOBS]:
        job.progress(name)
        rows.append(measure_bias(name, job.params.events, job.params.seed))
    cache.save(job.output[0], rows)


run_job(main, globals())

"""Measure the bias of both estimators under this job's share of the conditions."""

from cornerclip.running.job import Job, run_job
from cornerclip.storage import cache
from cornerclip.validation.bias import measure_bias
from cornerclip.validation.conditions import CONDITIONS


def main(job: Job) -> None:
    """Store one row for each condition. The conditions are dealt out in turn, so that the jobs take similar times."""
    part = int(job.wildcards.part)
    rows = []
    for name in list(CONDITIONS)[part :: job.params.parts]:
        job.progress(name)
        rows.append(measure_bias(name, job.params.events, job.params.seed))
    cache.save(job.output[0], rows)


run_job(main, globals())

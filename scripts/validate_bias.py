"""Measure the bias of both estimators under one condition."""

from cornerclip.cli.workflow.job import Job, run_job
from cornerclip.storage import cache
from cornerclip.validation.bias import measure_bias


def main(job: Job) -> None:
    cache.save(job.output[0], measure_bias(job.wildcards.condition, job.params.events, job.params.seed))


run_job(main, globals())

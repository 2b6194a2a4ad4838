"""Run some pseudo-experiments."""

from cornerclip.cli.workflow.job import Job, run_job
from cornerclip.storage import cache
from cornerclip.validation.pulls import pulls


def main(job: Job) -> None:
    numbers = range(int(job.wildcards.first), job.params.stop)
    cache.save(job.output[0], pulls(job.wildcards.sample, numbers, job.params.seed, job.progress))


run_job(main, globals())

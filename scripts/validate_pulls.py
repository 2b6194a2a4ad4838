"""Run some repetitions of every sample, and some clean data sets."""

from cornerclip.running.job import Job, run_job
from cornerclip.storage import cache
from cornerclip.validation.clean_data import clean_row
from cornerclip.validation.pulls import SAMPLES, pulls

EXPERIMENTS_PER_CLEAN_SET = 5
"""A choice: the default of 1000 experiments then comes with 200 clean data sets."""


def main(job: Job) -> None:
    """Store the pulls of this job's experiments by sample, and the rows of its clean data sets."""
    numbers = range(int(job.wildcards.first), job.params.stop)

    pulls_by_sample = {}
    for name in SAMPLES:
        job.progress(name)
        pulls_by_sample[name] = pulls(name, numbers, job.params.seed)

    clean_rows = []
    for number in numbers:
        if number % EXPERIMENTS_PER_CLEAN_SET == 0:
            clean_rows.append(clean_row(number, job.params.seed))

    cache.save(job.output[0], {"pulls": pulls_by_sample, "clean": clean_rows})


run_job(main, globals())

"""Run some pseudo-experiments of every sample, and some clean data sets."""

from cornerclip.running.job import Job, run_job
from cornerclip.storage import cache
from cornerclip.validation.clean_data import clean_row
from cornerclip.validation.conditions import EXPERIMENTS_PER_CLEAN_SET, SAMPLES
from cornerclip.validation.pulls import pulls


def main(job: Job) -> None:
    numbers, by_sample = range(int(job.wildcards.first), job.params.stop), {}
    for name in SAMPLES:
        job.progress(name)
        by_sample[name] = pulls(name, numbers, job.params.seed)
    clean = [clean_row(number, job.params.seed) for number in numbers if number % EXPERIMENTS_PER_CLEAN_SET == 0]
    cache.save(job.output[0], {"pulls": by_sample, "clean": clean})


run_job(main, globals())

"""Count the toy's particles under each condition, and compare their sum with the incident ones."""

from cornerclip.running.job import Job, run_job
from cornerclip.storage import cache
from cornerclip.validation.count_sums import COUNT_TOYS, sum_row


def main(job: Job) -> None:
    rows, particles = [], min(max(job.params.events / 10, 10_000), 1_000_000)
    for name in COUNT_TOYS:
        job.progress(name)
        rows.append(sum_row(name, particles, job.params.seed))
    cache.save(job.output[0], rows)


run_job(main, globals())

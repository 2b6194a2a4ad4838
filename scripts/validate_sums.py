"""Count the toy's particles under each condition, and compare their sum with the number that entered."""

from cornerclip.running.job import Job, run_job
from cornerclip.storage import cache
from cornerclip.validation.count_sums import COUNT_TOYS, sum_row

# Choices: the default of ten million events gives a million particles, and a quick run still has enough to measure
# its own correction.
EVENTS_PER_PARTICLE = 10
FEWEST_PARTICLES = 10_000
MOST_PARTICLES = 1_000_000


def main(job: Job) -> None:
    """Store one row for each condition. The size of the samples follows the key ``validation.events``."""
    particles = job.params.events / EVENTS_PER_PARTICLE
    particles = min(max(particles, FEWEST_PARTICLES), MOST_PARTICLES)
    rows = []
    for name in COUNT_TOYS:
        job.progress(name)
        rows.append(sum_row(name, particles, job.params.seed))
    cache.save(job.output[0], rows)


run_job(main, globals())

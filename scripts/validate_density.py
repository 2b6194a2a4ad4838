"""Fit the densities of a toy's showers, and compare them with the true ones."""

from cornerclip.running.job import Job, run_job
from cornerclip.storage import cache
from cornerclip.validation.density_bias import density_rows

# Choices: the default of ten million events gives 100,000 showers, and a quick run still has some in every bin.
EVENTS_PER_SHOWER = 100
FEWEST_SHOWERS = 1000
MOST_SHOWERS = 500_000


def main(job: Job) -> None:
    """Store the rows of the table. The number of showers follows the key ``validation.events``."""
    showers = min(max(job.params.events // EVENTS_PER_SHOWER, FEWEST_SHOWERS), MOST_SHOWERS)
    cache.save(job.output[0], density_rows(showers, job.params.seed))


run_job(main, globals())

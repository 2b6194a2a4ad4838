"""Simulate one file with another seed, and count its muons with this run's correction."""

from pathlib import Path

from cornerclip.config.loading import check_config
from cornerclip.publishing.correction import load_correction
from cornerclip.running.job import Job, run_job
from cornerclip.simulation.shards import Shard
from cornerclip.storage import cache
from cornerclip.validation.count_bias import count_modules


def main(job: Job) -> None:
    """Store the counted and the true numbers of muons in each module. The simulated file is not kept."""
    config = check_config(job.params.settings)
    correction = load_correction(job.input.correction)
    scratch_folder = Path(job.output[0]).parent
    modules = count_modules(Shard(**job.params.shard), config, correction, scratch_folder)
    cache.save(job.output[0], modules)


run_job(main, globals())

"""Simulate one file with another seed, and count its muons with this run's correction."""

from pathlib import Path

from cornerclip.config.loading import check_config
from cornerclip.publishing.correction import load_correction
from cornerclip.running.job import Job, run_job
from cornerclip.simulation.shards import Shard
from cornerclip.storage import cache
from cornerclip.validation.count_bias import count_modules


def main(job: Job) -> None:
    config, correction = check_config(job.params.settings), load_correction(job.input.correction)
    modules = count_modules(Shard(**job.params.shard), config, correction, Path(job.output[0]).parent)
    cache.save(job.output[0], modules)


run_job(main, globals())

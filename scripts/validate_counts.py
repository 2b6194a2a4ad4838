"""Simulate one file with another seed, and count its muons with this run's correction."""

import json
from pathlib import Path

from cornerclip.config.loading import check_config
from cornerclip.pipeline.job import Job, run_job
from cornerclip.publishing.correction import load_correction
from cornerclip.simulation.shards import Shard
from cornerclip.storage import cache
from cornerclip.validation.count_bias import count_modules


def main(job: Job) -> None:
    config, correction = check_config(json.loads(job.params.settings)), load_correction(job.input.correction)
    modules = count_modules(Shard(**job.params.shard), config, correction, Path(job.output[0]).parent)
    cache.save(job.output[0], modules)


run_job(main, globals())

"""Measure under one variation of the section ``systematics``."""

from cornerclip.config.schema import Config
from cornerclip.running.job import Job, run_job
from cornerclip.steps.systematic import measure_variation
from cornerclip.storage import cache


def main(job: Job) -> None:
    """Run the step ``systematic``."""
    entry = job.params.settings
    varied = measure_variation(
        name=entry["name"],
        changes=entry["changes"],
        hit_folders=job.input.hits,
        config=Config.model_validate(entry["config"]),
        smear_deg=entry["smear_deg"],
        threads=job.threads,
    )
    cache.save(job.output[0], varied)


run_job(main, globals())

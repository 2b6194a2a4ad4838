"""Gather, over all batches, the modules that were read out and the types of the carried columns."""

from cornerclip.config.detector import Detector
from cornerclip.reading.silent_modules.silent_lists import check_silent_rows
from cornerclip.running.job import Job, run_job
from cornerclip.steps.census import take_census
from cornerclip.storage import cache


def main(job: Job) -> None:
    """Run the step ``census``."""
    census = take_census(
        folders=job.input.hits,
        carry=job.params.carry,
        detector=Detector(**job.params.settings["detector"]),
        silent_modules=job.params.silent_modules,
        simulated=job.params.simulated,
    )
    if census.known_modules is not None:
        for notice in check_silent_rows(census.known_modules.cut_flow):
            job.warn(f"[{notice.code}] {notice.message}")
    cache.save(job.output[0], census)


run_job(main, globals())

"""Check the estimates, and write the summary and the tables."""

from pathlib import Path

from cornerclip.running.job import Job, run_job
from cornerclip.steps.estimates import estimate
from cornerclip.storage import cache
from cornerclip.storage.manifest import file_records
from cornerclip.storage.result_files import write_summary, write_table


def main(job: Job) -> None:
    """Run the step ``estimates``."""
    fits = cache.load(job.input.fits)
    files = file_records(job.input.hits)
    variations = [cache.load(path) for path in job.input.variations]
    result = estimate(fits, files, job.params.settings, variations)
    for path in job.output.tables:
        write_table(path, result.tables[Path(path).stem])
    write_summary(job.output.summary, result.summary)


run_job(main, globals())

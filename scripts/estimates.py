"""Check the estimates, and write the summary and the tables."""

import json
from pathlib import Path

from cornerclip.running.job import Job, run_job
from cornerclip.steps.estimates import estimate
from cornerclip.storage import cache
from cornerclip.storage.atomic import write_text
from cornerclip.storage.result_files import write_table
from cornerclip.storage.manifest import file_records


def main(job: Job) -> None:
    result = estimate(cache.load(job.input.fits), file_records(job.input.hits), job.params.settings)
    for path in job.output.tables:
        write_table(path, result.tables[Path(path).stem])
    write_text(job.output.summary, json.dumps(result.summary, indent=1, allow_nan=False) + "\n")


run_job(main, globals())

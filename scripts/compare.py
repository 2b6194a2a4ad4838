"""Set the simulation's results beside the paper's, and split them by primary and by energy."""

from pathlib import Path

from cornerclip.running.job import Job, run_job
from cornerclip.steps.compare import compare
from cornerclip.storage.result_files import StoredResults, write_table


def main(job: Job) -> None:
    """Run the step ``compare``."""
    results = StoredResults(Path(job.input.summary).parent)
    tables = compare(results, job.params.groups)
    write_table(job.output.comparison, tables.with_paper)
    write_table(job.output.by_type, tables.by_shower_type)


run_job(main, globals())

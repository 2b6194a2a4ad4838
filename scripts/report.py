"""Gather the results into one HTML page."""

from pathlib import Path

from cornerclip.running.job import Job, run_job
from cornerclip.steps.report import report_page
from cornerclip.storage.atomic import write_text
from cornerclip.storage.result_files import StoredResults


def main(job: Job) -> None:
    """Run the step ``report``."""
    results = StoredResults(Path(job.input.summary).parent)
    page = report_page(results, job.input.figures, job.input.tables, job.params.has_comparison)
    write_text(job.output[0], page)


run_job(main, globals())

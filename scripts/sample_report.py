"""Draw the figures of one sample, and gather them into its report."""

from pathlib import Path

from cornerclip.running.job import Job, run_job
from cornerclip.steps.sample_report import draw_and_report
from cornerclip.storage.atomic import write_text
from cornerclip.storage.result_files import StoredResults


def main(job: Job) -> None:
    """Run the step ``sample_report``."""
    stored = StoredResults(Path(job.input.summary).parent)
    write_text(job.output.page, draw_and_report(stored))


run_job(main, globals())

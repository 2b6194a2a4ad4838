"""Gather the results into one HTML page."""

from pathlib import Path

from cornerclip.publishing.report import render_report
from cornerclip.running.job import Job, run_job
from cornerclip.storage.atomic import write_text
from cornerclip.storage.results import Stored


def main(job: Job) -> None:
    figures, tables = ([Path(path).stem for path in paths] for paths in (job.input.figures, job.input.tables))
    write_text(job.output[0], render_report(Stored(Path(job.input.summary).parent), figures, tables))


run_job(main, globals())

"""Write the table, the figure and the page that compare the samples."""

import os
from pathlib import Path

from cornerclip.comparison.table import comparison_table
from cornerclip.publishing.figures.comparison import comparison
from cornerclip.publishing.figures.style import journal_style, save
from cornerclip.publishing.report import render_comparison
from cornerclip.running.job import Job, run_job
from cornerclip.steps.comparison import load_sample
from cornerclip.storage.atomic import write_text
from cornerclip.storage.result_files import write_table


def main(job: Job) -> None:
    """Run the step ``comparison``."""
    entries = job.params.samples
    settings = job.params.settings["comparison"]
    samples = [load_sample(entry["name"], entry["at"], entry["folder"], entry["hits"]) for entry in entries]
    table = comparison_table(samples, settings["reference"])
    write_table(job.output.table, table)

    # Among other samples, a simulated one has a marker of its own.
    is_simulated = all(sample.is_simulated for sample in samples)
    with journal_style():
        save(comparison(table, settings["axis"]), job.output.pdf, job.output.png, is_simulated=is_simulated)

    reports = [os.path.relpath(entry["report"], Path(job.output.page).parent) for entry in entries]
    summaries = [sample.summary for sample in samples]
    write_text(job.output.page, render_comparison(table, settings["axis"], Path(job.output.png), summaries, reports))


run_job(main, globals())

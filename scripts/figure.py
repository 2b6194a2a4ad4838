"""Draw some of the figures, each as PDF and PNG."""

from pathlib import Path

from cornerclip.running.job import Job, run_job
from cornerclip.steps.figure import draw_figure
from cornerclip.storage.result_files import StoredResults


def main(job: Job) -> None:
    """Draw schematics from the config alone, and all other figures from the results alone."""
    output_folder = Path(job.output.pdf[0]).parents[1]
    source = job.params.settings.get("detector") or StoredResults(output_folder)
    for pdf, module, column in zip(job.output.pdf, job.params.modules, job.params.columns, strict=True):
        job.log(f"drawing {Path(pdf).stem}")
        draw_figure(Path(pdf), module, column, source)


run_job(main, globals())

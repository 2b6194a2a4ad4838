"""Write the correction for correctionlib, and the LaTeX macros."""

from pathlib import Path

from cornerclip.running.job import Job, run_job
from cornerclip.steps.export import export
from cornerclip.storage.atomic import write_text
from cornerclip.storage.result_files import StoredResults


def main(job: Job) -> None:
    """Run the step ``export``."""
    results = StoredResults(Path(job.input.summary).parent)
    texts = export(results.summary)
    write_text(job.output.correction, texts.correction)
    write_text(job.output.macros, texts.macros)


run_job(main, globals())

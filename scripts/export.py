"""Write the correction for correctionlib, and the LaTeX macros."""

from pathlib import Path

from cornerclip.publishing.correction import correction_json
from cornerclip.publishing.latex import macros
from cornerclip.running.job import Job, run_job
from cornerclip.storage.atomic import write_text
from cornerclip.storage.results import Stored


def main(job: Job) -> None:
    summary = Stored(Path(job.input.summary).parent).summary
    write_text(job.output.correction, correction_json(summary))
    write_text(job.output.macros, macros(summary))


run_job(main, globals())

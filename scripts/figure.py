"""Draw one figure, as PDF and PNG."""

from functools import partial
from importlib import import_module
from pathlib import Path

from cornerclip.publishing.figures.style import journal_style, save
from cornerclip.running.job import Job, run_job
from cornerclip.storage.results import Stored


def main(job: Job) -> None:
    path = Path(job.output.pdf)
    module, column = import_module(job.params.module), job.params.column
    draw = partial(module.by_column, column=column) if column else getattr(module, path.stem)
    with journal_style():
        # Schematics are drawn from the config alone, and all other figures from the results alone.
        figure = draw(job.params.settings["detector"] if job.params.settings else Stored(path.parents[1]))
        save(figure, job.output.pdf, job.output.png)


run_job(main, globals())

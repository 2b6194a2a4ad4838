"""Set the simulation's results beside the paper's, and split them by primary and energy."""

from pathlib import Path

from cornerclip.publishing.paper import by_shower_type, comparison
from cornerclip.running.job import Job, run_job
from cornerclip.storage.result_files import write_table
from cornerclip.storage.results import Stored


def main(job: Job) -> None:
    stored = Stored(Path(job.input.summary).parent)
    write_table(job.output.comparison, comparison(stored.summary))
    write_table(job.output.by_type, by_shower_type(stored.table("by_file"), job.params.groups))


run_job(main, globals())

"""Count by bootstrap block and direction, on both sides of the cut."""

from cornerclip.analysis.grid.count import tally_hits
from cornerclip.pipeline.job import Job, run_job
from cornerclip.pipeline.passes import add_up
from cornerclip.storage import cache
from cornerclip.storage.manifest import file_records


def main(job: Job) -> None:
    calibration, n_files = cache.load(job.input.calibration), len(file_records(job.input.hits))
    tally = add_up(lambda hits: tally_hits(hits, calibration, n_files), job.input.hits, job.threads, job.progress)
    cache.save(job.output[0], tally)


run_job(main, globals())

"""Check the estimates, and write the summary and the tables."""

from pathlib import Path

from cornerclip.reading.cut_flow import total_cut_flow
from cornerclip.reading.silent_modules.silent_lists import check_silent_rows
from cornerclip.running.job import Job, run_job
from cornerclip.steps.estimates import estimate
from cornerclip.storage import cache
from cornerclip.storage.manifest import file_records
from cornerclip.storage.result_files import write_summary, write_table
from cornerclip.system.file_names import all_printable


def main(job: Job) -> None:
    """Run the step ``estimates``."""
    fits = cache.load(job.input.fits)
    files = file_records(job.input.hits)
    survey = cache.load(job.input.survey[0]) if job.input.survey else None
    notices = survey.notices if survey else []
    if job.params.silent_modules and not any(notice.code == "silent_rows_incomplete" for notice in notices):
        notices.extend(check_silent_rows(total_cut_flow(files)))
    variations = [cache.load(path) for path in job.input.variations]
    result = estimate(fits, files, job.params.settings, variations, of_counting=notices)
    if survey is not None:
        result.summary["density"] = all_printable(survey.summary)
    for path in job.output.tables:
        write_table(path, result.tables[Path(path).stem])
    write_summary(job.output.summary, result.summary)


run_job(main, globals())

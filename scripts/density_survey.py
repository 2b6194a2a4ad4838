"""Count the events without a core and the modules without a position, and look for wrong units and frames."""

from cornerclip.config.schema import Config
from cornerclip.running.job import Job, run_job
from cornerclip.steps.density_survey import survey_of
from cornerclip.storage import cache


def main(job: Job) -> None:
    """Run the step ``density_survey``."""
    survey, census = survey_of(
        job.input.hits, Config.model_validate(job.params.settings), cache.load(job.input.calibration)
    )
    cache.save(job.output.survey, survey)
    cache.save(job.output.census, census)


run_job(main, globals())

"""Write the summary, the tables, the correction and the macros of one sample."""

from cornerclip.config.schema import Config
from cornerclip.running.job import Job, run_job
from cornerclip.steps.export import export
from cornerclip.steps.sample import analyse_sample, finished_sample
from cornerclip.storage.atomic import staged, write_text
from cornerclip.storage.result_files import write_summary, write_table


def main(job: Job) -> None:
    """Run the step ``sample``, and then ``export``."""
    sample = job.params.settings
    if "config" in sample:
        result = analyse_sample(sample["hits"], Config.model_validate(sample["config"]), job.threads)
    else:
        summary_path, *table_paths = job.input.data
        result = finished_sample(summary_path, table_paths)

    with staged(job.output.tables) as folder:
        folder.mkdir()
        for name, table in result.tables.items():
            write_table(folder / f"{name}.csv", table)
    texts = export(result.summary, sample["prefix"])
    write_text(job.output.correction, texts.correction)
    write_text(job.output.macros, texts.macros)
    write_summary(job.output.summary, result.summary)


run_job(main, globals())

"""Gather the results of the validation's jobs into tables, and draw a figure of each table."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cornerclip.publishing.figures import validation as figures
from cornerclip.publishing.figures.density import closure_figure
from cornerclip.publishing.figures.style import journal_style, save
from cornerclip.running.job import Job, run_job
from cornerclip.storage import cache
from cornerclip.storage.result_files import write_table
from cornerclip.validation.bias import Row
from cornerclip.validation.conditions import CONDITIONS
from cornerclip.validation.count_bias import bias_rows
from cornerclip.validation.pulls import SAMPLES, pull_rows


def main(job: Job) -> None:
    """Write a CSV, a PDF and a PNG file for each check."""
    folder = Path(job.output[0]).parent
    _publish(folder / "estimator_bias", _estimator_bias_rows(job.input.bias), figures.estimator_bias)
    _publish(folder / "pulls", _pull_rows(job.input.pulls), figures.pulls)
    _publish(folder / "clean_data", _clean_data_rows(job.input.pulls), figures.clean_data)
    _publish(folder / "count_sums", cache.load(job.input.sums), figures.count_sums)
    _publish(folder / "density_bias", cache.load(job.input.density), closure_figure)
    if job.input.counts:
        rows = _count_bias_rows(job.input.counts, job.params.segments, job.params.dphi_bins)
        _publish(folder / "count_bias", rows, figures.count_bias)


def _estimator_bias_rows(paths: list[str]) -> list[Row]:
    """Put the rows of all jobs into the order of the conditions."""
    row_by_name = {}
    for path in paths:
        for row in cache.load(path):
            row_by_name[row["name"]] = row
    return [row_by_name[name] for name in CONDITIONS]


def _pull_rows(paths: list[str]) -> list[Row]:
    """Join the pulls of all jobs, and summarise them sample by sample."""
    parts = [cache.load(path)["pulls"] for path in paths]
    rows: list[Row] = []
    for name in SAMPLES:
        values = np.concatenate([part[name] for part in parts])
        rows.extend(pull_rows(name, values))
    return rows


def _clean_data_rows(paths: list[str]) -> list[Row]:
    """Join the rows of the clean data sets of all jobs."""
    rows = []
    for path in paths:
        rows.extend(cache.load(path)["clean"])
    return rows


def _count_bias_rows(paths: list[str], segments: int, dphi_bins: int) -> list[Row]:
    """Join the modules of all simulated files, and compare their counts with the truth."""
    parts = [cache.load(path) for path in paths]
    modules = {}
    for column in parts[0]:
        modules[column] = np.concatenate([part[column] for part in parts])
    return list(bias_rows(modules, segments, dphi_bins))


def _publish(stem: Path, rows: list[Row], draw: Callable[[dict[str, np.ndarray]], Figure]) -> None:
    """Write the rows as a table, and the figure that ``draw`` makes of that table."""
    table = {}
    for column in rows[0]:
        table[column] = np.array([row[column] for row in rows])
    write_table(f"{stem}.csv", table)
    with journal_style():
        save(draw(table), f"{stem}.pdf", f"{stem}.png", is_simulated=True)


run_job(main, globals())

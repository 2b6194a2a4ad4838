"""Gather the validation's jobs into tables, and draw each."""

from pathlib import Path

import numpy as np

from cornerclip.publishing.figures import validation
from cornerclip.publishing.figures.style import journal_style, save
from cornerclip.reading.rows import concatenate
from cornerclip.running.job import Job, run_job
from cornerclip.storage import cache
from cornerclip.storage.csv_tables import write_table
from cornerclip.validation.conditions import CONDITIONS, SAMPLES
from cornerclip.validation.count_bias import bias_rows
from cornerclip.validation.pulls import pull_rows


def main(job: Job) -> None:
    biases = {row["name"]: row for path in job.input.bias for row in cache.load(path)}
    parts = [cache.load(path) for path in job.input.pulls]
    rows = {
        "estimator_bias": [biases[name] for name in CONDITIONS],
        "pulls": [
            row for name in SAMPLES for row in pull_rows(name, np.concatenate([p["pulls"][name] for p in parts]))
        ],
        "clean_data": [row for part in parts for row in part["clean"]],
        "count_sums": cache.load(job.input.sums),
    }
    if job.input.counts:
        modules = concatenate([cache.load(path) for path in job.input.counts])
        rows["count_bias"] = list(bias_rows(modules, job.params.segments, job.params.dphi_bins))
    for name, records in rows.items():
        table = {column: np.array([record[column] for record in records]) for column in records[0]}
        stem = Path(job.output[0]).with_name(name)
        write_table(f"{stem}.csv", table)
        with journal_style():
            save(getattr(validation, name)(table), f"{stem}.pdf", f"{stem}.png")


run_job(main, globals())

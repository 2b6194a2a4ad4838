"""List the jobs that the rules define, and tell Snakemake which of them are stale.

A Snakefile has one way to have a job run again: to give it an input that is newer than its outputs. So each job has
one more input, ``made_from``, which is a stamp file as in a Makefile. Whenever a run is planned, the stamp file is
dated long ago if the job's outputs are current, and later than those outputs if they are not.

A stamp file keeps nothing from one run to the next. It lies outside the output folder, so that a dry run leaves that
folder alone.
"""

import json
import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from cornerclip.running.job import LONG_AGO, STAMP_INPUT, Stamp, recipe_of
from cornerclip.running.staleness import PlannedJob, Recipe
from cornerclip.storage.atomic import write_text

_CLOCK_SKEW_S = 2
"""A file may be dated so far ahead and still count as normal. A choice: a file server's clock may differ from ours."""


@dataclass(frozen=True)
class TrackedRule:
    """A rule whose jobs have stamp files."""

    name: str
    """Its name in our Snakefile."""
    script: str
    """The name of its script in ``scripts/``, without the suffix."""
    wildcards: Mapping[str, Iterable[Any]]
    """All values that each of its wildcards can have."""

    def job_name(self, wildcards: Any) -> str:
        """Return the name of one job, which is also that of its stamp file. The wildcards come as attributes."""
        values = [str(getattr(wildcards, key)) for key in sorted(self.wildcards)]
        return ".".join([self.name, *values])

    def jobs(self, rules: Any) -> list[PlannedJob]:
        """Return a job for each combination of the wildcards' values. ``rules`` is Snakemake's object of that name."""
        rule = getattr(rules, self.name)
        jobs = []
        for values in product(*self.wildcards.values()):
            by_name = {key: str(value) for key, value in zip(self.wildcards, values, strict=True)}
            wildcards = SimpleNamespace(**by_name)
            job = PlannedJob(
                rule=self.name,
                name=self.job_name(wildcards),
                outputs=[_fill(pattern, wildcards) for pattern in rule.output],
                recipe=partial(_recipe, self.script, rule, wildcards),
                logs=[_fill(pattern, wildcards) for pattern in rule.log],
                script=self.script,
            )
            jobs.append(job)
        return jobs


def write_stamp(path: Path, job: PlannedJob, folder: str, reason: str | None, stale_inputs: dict[str, str]) -> None:
    """Write and date a job's stamp file. ``reason`` is why the job must run, or None if it need not."""
    now = time.time()
    stamp = Stamp(rule=job.rule, script=job.script, output=folder, reason=reason, stale_inputs=stale_inputs, time=now)
    write_text(path, json.dumps(vars(stamp)))
    if reason is None:
        os.utime(path, LONG_AGO)
        return
    after_outputs = [file.stat().st_mtime + 1 for file in _existing_outputs(job)]
    date = max([now, *after_outputs])
    os.utime(path, (date, date))


def repair_dates(job: PlannedJob) -> None:
    """Give the present date to each of a job's outputs that has an impossible one.

    Snakemake fails on an input from the future, and it never remakes an output whose date is zero.
    """
    for path in _existing_outputs(job):
        if not 0 < path.stat().st_mtime < time.time() + _CLOCK_SKEW_S:
            os.utime(path)


def _existing_outputs(job: PlannedJob) -> list[Path]:
    """With the files in an output that is a folder, since Snakemake takes a folder's date from one of them."""
    paths = []
    for name in job.outputs:
        output = Path(name)
        paths.append(output)
        if output.is_dir():
            paths += output.iterdir()
    return [path for path in paths if path.exists()]


def _recipe(script: str, rule: Any, wildcards: SimpleNamespace) -> Recipe:
    """Evaluate the rule's own ``params`` and ``input``, so that nothing that a job is given can go untracked."""
    params = {}
    for key, value in rule.params.items():
        params[key] = value(wildcards) if callable(value) else value

    inputs = []
    for item in rule.input:
        if item is getattr(rule.input, STAMP_INPUT):
            continue
        paths = item(wildcards) if callable(item) else _fill(item, wildcards)
        if isinstance(paths, str):
            inputs.append(paths)
        else:
            inputs.extend(paths)
    return recipe_of(script, params, inputs)


def _fill(pattern: Any, wildcards: SimpleNamespace) -> str:
    return str(pattern).format(**vars(wildcards))

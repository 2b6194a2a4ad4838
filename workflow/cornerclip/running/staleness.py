"""Judge whether a job's outputs are what it would make now, from the records in the output folder alone.

A job is stale if they are not. Snakemake's own triggers would keep stale results after ``--touch``, or once the folder
``.snakemake`` is gone.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cornerclip.errors import listing
from cornerclip.storage.provenance import Provenance, Record

# Two reasons for running a job that are too ordinary to be printed.
OUTPUT_IS_MISSING = "its output is missing"
EARLIER_JOB_IS_STALE = "an earlier step is out of date"

_ABSENT = object()
"""Stands for a key that one of two dicts lacks. None would not do, since a setting can have that value."""


@dataclass(frozen=True)
class Recipe:
    """All on which a job's outputs depend."""

    settings: dict[str, Any]
    """The ``params`` of its rule."""
    code: str
    """A digest of its script, and of all that the script imports."""
    inputs: list[str]
    """The paths of the files that it reads."""


@dataclass(frozen=True, eq=False)
class PlannedJob:
    """A job that the config implies, whether or not this run's targets need it."""

    rule: str
    """The name of its rule in our Snakefile. A host workflow may know the rule by another."""
    name: str
    """The rule's name with the values of its wildcards. No two jobs have the same."""
    outputs: list[str]
    """The paths of its outputs."""
    recipe: Callable[[], Recipe]
    """Works out its recipe. That means reading source files, so it is done only if the recipe is needed."""
    logs: list[str] = field(default_factory=list)
    """The paths of its logs."""
    script: str = ""
    """The name of its script in ``scripts/``, without the suffix."""


class Staleness:
    """Judges the jobs of a plan. Each job is judged once, and the verdict is kept."""

    def __init__(self, provenance: Provenance, jobs: Iterable[PlannedJob], accept_dates: bool = False) -> None:
        """With ``accept_dates``, input files that differ only in their dates are recorded as the same files."""
        self._provenance = provenance
        self._accept_dates = accept_dates
        self._reasons: dict[PlannedJob, str | None] = {}
        self.job_of: dict[str, PlannedJob] = {}
        """The job that makes each output, by the output's path."""
        for job in jobs:
            for path in job.outputs:
                self.job_of[path] = job

    def reason(self, job: PlannedJob) -> str | None:
        """Return why the job must run, or None if its outputs are current."""
        if job not in self._reasons:
            self._reasons[job] = None  # this ends the recursion if the jobs form a circle, which Snakemake reports
            self._reasons[job] = self._judge(job)
        return self._reasons[job]

    def is_stale(self, path: str) -> bool:
        """Tell whether a file is the output of a job that must run."""
        return path in self.job_of and self.reason(self.job_of[path]) is not None

    def stale_inputs(self, job: PlannedJob) -> dict[str, str]:
        """Return the inputs that other jobs must make anew, each with the mark of the job that made the stale one."""
        return {path: self._provenance.made_by(path) for path in job.recipe().inputs if self.is_stale(path)}

    def _judge(self, job: PlannedJob) -> str | None:
        for path in job.outputs:
            # A dry run may take a lost output as remade; see ProvenanceAfterRepair.
            if not Path(path).exists() and not self._provenance.verified(path):
                return OUTPUT_IS_MISSING

        recipe = job.recipe()
        if any(self.is_stale(path) for path in recipe.inputs):
            return EARLIER_JOB_IS_STALE

        inputs = {self._provenance.input_key(path): path for path in recipe.inputs}
        for path in job.outputs:
            record = self._provenance.verified(path)
            if record is None:
                return f"{path} was altered or damaged, or has no record of what it was made from"
            difference = self._difference(record, recipe, inputs)
            if difference:
                return difference
            if self._accept_dates:
                self._record_new_dates(path, record, recipe)
        return None

    def _difference(self, record: Record, recipe: Recipe, inputs: dict[str, str]) -> str | None:
        """How the recipe differs from the recorded one, in words. ``inputs`` has the recipe's paths by their keys."""
        changed_keys = _changed_keys(record.settings, recipe.settings)
        if changed_keys:
            return f"{listing(changed_keys, 3)} changed"
        if record.code != recipe.code:
            return "its code changed"
        if record.inputs.keys() != inputs.keys():
            return "its list of input files changed"

        signatures = {path: record.inputs[key] for key, path in inputs.items()} | record.linked
        for path, signature in signatures.items():
            if not self._provenance.is_unchanged(path, signature, any_date=self._accept_dates):
                return f"{path} changed"
        return None

    def _record_new_dates(self, output: str, record: Record, recipe: Recipe) -> None:
        inputs = self._provenance.signatures(recipe.inputs)
        linked = {path: self._provenance.linked_signature(path) for path in record.linked}
        self._provenance.write(output, replace(record, inputs=inputs, linked=linked))


def _changed_keys(old: Any, new: Any, key: str = "") -> list[str]:
    """The keys at which two nested dicts differ, written as in the manual: ``analysis.dt_cut_ns``."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [key.removeprefix("settings.")]
    changed = []
    for name in old | new:
        inner_key = f"{key}.{name}" if key else name
        changed += _changed_keys(old.get(name, _ABSENT), new.get(name, _ABSENT), inner_key)
    return changed

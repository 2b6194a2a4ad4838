"""Whether a job's outputs are what it would make now, judged from the records in the output folder alone."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cornerclip.errors import listing
from cornerclip.storage.provenance import Provenance

MISSING = "its output is missing"
FOLLOWS = "an earlier step is out of date"


@dataclass(frozen=True)
class Recipe:
    """All that a job's outputs depend on."""

    settings: dict[str, Any]
    code: str
    inputs: list[str]


@dataclass(frozen=True, eq=False)
class Step:
    """A job that the config implies, whether or not this run's targets need it."""

    rule: str
    name: str
    outputs: list[str]
    recipe: Callable[[], Recipe]
    logs: list[str] = field(default_factory=list)


def _changed_keys(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changed_keys(old.get(name, ...), new.get(name, ...), f"{key}.{name}" if key else name)
    elif old != new:
        yield key.removeprefix("settings.")


class Staleness:
    def __init__(self, provenance: Provenance, steps: Iterable[Step], accept_dates: bool = False) -> None:
        """With ``accept_dates``, input files that differ only in their dates are recorded as the same files."""
        self._provenance, self._accept_dates = provenance, accept_dates
        self.makers = {path: step for step in steps for path in step.outputs}
        self._reasons: dict[Step, str | None] = {}

    def reason(self, step: Step) -> str | None:
        """Why the step must run again, or None if its outputs are current."""
        if step not in self._reasons:
            self._reasons[step] = None  # a circle in the config is for Snakemake to report
            self._reasons[step] = self._judge(step)
        return self._reasons[step]

    def stale_inputs(self, step: Step) -> dict[str, str]:
        """Those that other jobs must make anew first, each with the mark of the job that made the stale one."""
        paths = [path for path in step.recipe().inputs if path in self.makers and self.reason(self.makers[path])]
        return {path: self._provenance.maker(path) for path in paths}

    def _judge(self, step: Step) -> str | None:
        provenance = self._provenance
        if not all(Path(path).exists() or provenance.read(path) for path in step.outputs):
            return MISSING
        recipe = step.recipe()
        if any(path in self.makers and self.reason(self.makers[path]) for path in recipe.inputs):
            return FOLLOWS
        inputs = {provenance.key(path): path for path in recipe.inputs}
        for output in step.outputs:
            if not (record := provenance.read(output)):
                return f"{output} was altered or damaged, or has no record of what it was made from"
            if keys := list(_changed_keys(record.settings, recipe.settings)):
                return f"{listing(keys, 3)} changed"
            if record.code != recipe.code:
                return "its code changed"
            if record.inputs.keys() != inputs.keys():
                return "its list of input files changed"
            recorded = {path: record.inputs[key] for key, path in inputs.items()} | record.linked
            for path, signature in recorded.items():
                if not provenance.is_unchanged(path, signature, self._accept_dates):
                    return f"{path} changed"
            if self._accept_dates:
                linked = {path: provenance.linked_signature(path) for path in record.linked}
                provenance.write(output, replace(record, inputs=provenance.signatures(recipe.inputs), linked=linked))
        return None

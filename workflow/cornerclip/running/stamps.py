"""Tell Snakemake which jobs are stale.

Snakemake reruns a job if an input is newer than its output; all else that it compares needs ``.snakemake/metadata``.
So each job has one more input, its ticket. Tickets are dated anew whenever a run is planned: long ago if the records
in the output folder show the job's outputs to be current, and later than those outputs if not. A ticket holds no
state of its own, and lies outside the output folder, which a dry run therefore leaves alone.
"""

import json
import os
import time
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import product
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from cornerclip.running.job import LONG_AGO, TICKET, recipe_of
from cornerclip.running.staleness import Recipe, Step
from cornerclip.storage.atomic import write_text

_CLOCK_SKEW_S = 2


def step_name(rule: str, wildcards: Mapping[str, Any]) -> str:
    return ".".join([rule, *(str(wildcards[key]) for key in sorted(wildcards))])


def _fill(pattern: Any, wildcards: Mapping[str, Any]) -> str:
    return str(pattern).format(**wildcards)


def _recipe(name: str, rule: Any, wildcards: Mapping[str, Any]) -> Recipe:
    """Evaluate the rule's own ``params`` and ``input``, so that nothing that a job is given can go untracked."""
    argument = SimpleNamespace(**wildcards)
    params = {key: value(argument) if callable(value) else value for key, value in rule.params.items()}
    inputs = []
    for item in rule.input:
        if item is not getattr(rule.input, TICKET):
            paths = item(argument) if callable(item) else _fill(item, wildcards)
            inputs += [paths] if isinstance(paths, str) else list(paths)
    return recipe_of(name, params, inputs)


def steps_of(rules: Any, name: str, values: Mapping[str, Iterable[Any]]) -> Iterator[Step]:
    """A step for each combination of the wildcards' ``values``. ``rules`` is Snakemake's object of that name."""
    rule = getattr(rules, name)
    for combination in product(*values.values()):
        wildcards = dict(zip(values, map(str, combination), strict=True))
        outputs = [_fill(pattern, wildcards) for pattern in rule.output]
        logs = [_fill(pattern, wildcards) for pattern in rule.log]
        yield Step(name, step_name(name, wildcards), outputs, partial(_recipe, name, rule, wildcards), logs)


def _dated_parts(step: Step) -> Iterator[Path]:
    for output in map(Path, step.outputs):
        parts = [output, *output.iterdir()] if output.is_dir() else [output]
        yield from filter(Path.exists, parts)


def repair_dates(step: Step) -> None:
    """Snakemake fails on an input from the future, and never reruns an output that is dated zero."""
    for path in _dated_parts(step):
        if not 0 < path.stat().st_mtime < time.time() + _CLOCK_SKEW_S:
            os.utime(path)


def write_ticket(path: Path, step: Step, folder: str, reason: str | None, stale_inputs: Mapping[str, str]) -> None:
    """``reason`` is None for a step that is current. The job reads the rest."""
    # Snakemake overlooks a newer input whose content it has seen before, hence the time in the text.
    now = time.time()
    content = {"rule": step.rule, "output": folder, "reason": reason, "stale_inputs": stale_inputs, "time": now}
    write_text(path, json.dumps(content))
    later = max([now, *(part.stat().st_mtime + 1 for part in _dated_parts(step))])
    os.utime(path, (later, later) if reason else LONG_AGO)

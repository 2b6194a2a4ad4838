"""One instance of the workflow in Snakemake's process: from its config to the last line on the terminal.

Snakemake drops ``onstart`` and its like in a module, and lets a user's own replace them. So a run begins here when
Snakemake first asks for a job's ticket, and ends when Python does.
"""

import atexit
import hashlib
import logging
import re
import sys
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

from cornerclip.cli.locations import workflow_root
from cornerclip.cli.workflow import configuration
from cornerclip.cli.workflow.ending import Ending
from cornerclip.cli.workflow.job import prepare_environment
from cornerclip.cli.workflow.recovery import leave_note, recover
from cornerclip.cli.workflow.terminal import Brief, say, shorten
from cornerclip.cli.workflow.tracking import repair_dates, step_name, steps_of, write_ticket
from cornerclip.errors import ERROR_MARK, CornerclipError
from cornerclip.pipeline.plan import Plan
from cornerclip.pipeline.staleness import FOLLOWS, MISSING, Staleness
from cornerclip.storage.lock import Lock
from cornerclip.storage.provenance import Provenance

_SESSIONS: dict[tuple[int, Path], "Session"] = {}


@cache
def _hold(path: Path) -> None:
    """Take the lock until the process ends."""
    lock = Lock(path)
    if not lock.acquire():
        cure = f" If none is, delete {lock.owner_file}." if lock.owner_file.exists() else ""
        raise CornerclipError(f"another run is writing to {path.parents[1]}. Wait, or choose another output.{cure}")
    atexit.register(lock.release)


class Session:
    def __init__(self, plan: Plan, workflow: Any, rules: Any, logger: logging.Logger) -> None:
        self.plan, self._workflow, self._rules, self._logger = plan, workflow, rules, logger
        self._state = configuration.STATE / hashlib.sha256(plan.output.encode(errors="replace")).hexdigest()[:8]
        self._note, self._lock = self._state / "running.json", Path(plan.path("cache", "lock")).absolute()
        self._tracked: dict[str, dict[str, Iterable[Any]]] = {}
        self._reasons: dict[str, str] = {}
        self._explained: set[str] = set()
        self._needed: set[str] = set()
        self._has_begun, self._refusal, self._brief = False, "", Brief()
        if workflow.is_main_process:
            recover(self._note, Lock(self._lock))
            atexit.register(self._ask_for_a_target)
            if not (workflow.output_settings.dryrun or workflow.output_settings.verbose):
                self._brief = shorten(logger)
                self._brief.folders.append(plan.output)

    def track(self, rule: str, **values: Iterable[Any]) -> Callable[[Any], str]:
        """The input ``made_from`` of a rule. ``values`` lists all that each of the rule's wildcards can be."""
        self._tracked[rule] = values

        def ticket(wildcards: Any) -> str:
            name = step_name(rule, {key: getattr(wildcards, key) for key in values})
            if self._workflow.is_main_process:
                self._begin_once()
                self._needed.add(name)
                if name in self._reasons and rule not in self._explained:
                    self._explained.add(rule)
                    self._logger.info(f"{rule} is out of date: {self._reasons[name]}.")
            return str(self._state / name)

        return ticket

    def threads(self, wildcards: Any) -> int:
        """For a job on a batch."""
        workflow = self._workflow
        is_local = workflow.is_main_process and workflow.local_exec
        return self.plan.threads(wildcards.batch, workflow.resource_settings.cores if is_local else None)

    def _ask_for_a_target(self) -> None:
        """Snakemake takes no default target from an included file, and would only say that all is done."""
        if self._workflow.default_target is None and self._workflow.executor_plugin and not self._has_begun:
            say("Your Snakefile has no rule of its own, and so no default target. Name one, as in `snakemake all`.")

    def _begin_once(self) -> None:
        if not self._has_begun:
            self._has_begun = True
            try:
                self._begin()
            except CornerclipError as error:
                self._refusal = str(error)
            except OSError as error:
                place = error.filename or self.plan.output
                self._refusal = f"{place}: {error.strerror}. Free some space, or choose another output."
            if self._refusal:
                self._brief.is_refused = True
                atexit.register(say, ERROR_MARK + self._refusal)
        if self._refusal:
            raise CornerclipError(self._refusal)

    def _begin(self) -> None:
        plan, workflow = self.plan, self._workflow
        steps = [step for rule, values in self._tracked.items() for step in steps_of(self._rules, rule, values)]
        if not all(Path(path).is_relative_to(plan.output) for step in steps for path in step.outputs):
            raise CornerclipError("a module's prefix would move its input files too. Remove it, and set output.")
        # Reports, graphs and listings have no executor, and like a dry run they write nothing.
        writes = workflow.executor_plugin is not None and not workflow.dryrun
        if writes:
            _hold(self._lock)
            repair_dates(steps)
        staleness = Staleness(Provenance(plan.output), steps, accept_dates=writes and workflow.touch)
        for step in steps:
            reason = staleness.reason(step)
            write_ticket(self._state / step.name, step, plan.output, None if workflow.touch else reason)
            if reason and reason not in (MISSING, FOLLOWS):
                self._reasons[step.name] = reason
        if writes and not workflow.touch:
            self._prepare_folder(staleness)

    def _prepare_folder(self, staleness: Staleness) -> None:
        plan, workflow = self.plan, self._workflow
        if not workflow.local_exec:
            _check_cluster(workflow, plan)
            configuration.pass_overrides_in_a_file(workflow.config_settings)
        if workflow.execution_settings.lock:
            leave_note(self._note, staleness.makers)
            atexit.register(self._note.absolute().unlink, missing_ok=True)
        plan.save_batches()
        atexit.register(Ending(plan, staleness).finish, self._needed)


def _check_cluster(workflow: Any, plan: Plan) -> None:
    if "htcondor" in workflow.executor_plugin.executor.__module__:
        paths = [str(Path.cwd()), plan.output, *plan.users_files, *map(str, workflow.config_settings.configfiles)]
        if torn := [path for path in paths if re.search(r"""[\s'"]""", path)]:
            raise CornerclipError(
                f"{torn[0]}: the HTCondor plugin cannot pass on a path with spaces or quotes. Rename it, or link to it."
            )


def open_session(names: dict[str, Any], snakefile: str) -> Session:
    """Check the config and plan the run. ``names`` is the ``globals()`` of the workflow's ``snakefile``."""
    workflow, given = names["workflow"], names["config"]
    try:
        if workflow.storage_settings.default_storage_provider:
            raise CornerclipError(
                "--default-storage-provider cannot be used: input files are found by listing folders, and reruns "
                "are decided from records in the output folder. Put both on a mounted file system, and drop the flag."
            )
        hosted = "DEFAULT_CONFIG" not in names and configuration.is_hosted(workflow, given, snakefile)
        default = names.get("DEFAULT_CONFIG", workflow_root() / "config" / "config.yaml")
        config = configuration.hosted_config(workflow, given) if hosted else configuration.own_config(workflow, default)
        prepare_environment()
        # Snakemake reads a module again for each `use rule`.
        key = id(workflow), Path(config.output).expanduser().resolve()
        if key not in _SESSIONS:
            plan = Plan(config, inside_job=not workflow.is_main_process, files_may_come=hosted)
            _SESSIONS[key] = Session(plan, workflow, names["rules"], names["logger"])
        elif _SESSIONS[key].plan.config != config:
            raise CornerclipError(f"two instances of the workflow write to {config.output}. Give each its own output.")
    except CornerclipError as error:
        sys.exit(f"{ERROR_MARK}{error}")
    return _SESSIONS[key]

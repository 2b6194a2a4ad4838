"""One instance of the workflow in Snakemake's process: from its config to the last line on the terminal.

Snakemake drops ``onstart`` and its like in a module, and lets a user's own replace them. So a run begins here when
Snakemake first asks for a job's ticket, and ends when Python does.
"""

import atexit
import hashlib
import logging
import re
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from cornerclip.errors import ERROR_MARK, CornerclipError
from cornerclip.running import configuration
from cornerclip.running.ending import Ending
from cornerclip.running.job import prepare_environment
from cornerclip.running.locations import workflow_root
from cornerclip.running.output_folder import OutputFolder
from cornerclip.running.plan import Plan
from cornerclip.running.locking import leave_note, recover
from cornerclip.running.staleness import FOLLOWS, MISSING, Staleness, Step
from cornerclip.running.terminal import say, shorten
from cornerclip.running.stamps import repair_dates, step_name, steps_of, write_ticket
from cornerclip.steps.head_start import prepare_head_start
from cornerclip.storage.lock import LEASE_S, Lock
from cornerclip.storage.provenance import Provenance

_SESSIONS: dict[tuple[int, Path], "Session"] = {}


@cache
def _hold(path: Path) -> None:
    """Take the lock until the process ends."""
    lock = Lock(path)
    if not lock.acquire():
        raise CornerclipError(
            f"another run is writing to {path.parents[1]}. Wait, or choose another output. If it was killed on "
            f"another machine, its lock ends within {LEASE_S} s, or when you move {lock.owner_file} away."
        )
    atexit.register(lock.release)


class Session:
    def __init__(self, plan: Plan, workflow: Any, rules: Any, logger: logging.Logger) -> None:
        self.plan, self._workflow, self._rules, self._logger = plan, workflow, rules, logger
        self._state = configuration.STATE / hashlib.sha256(plan.output.encode(errors="replace")).hexdigest()[:8]
        self._note = self._state / "running.json"
        self._lock = Path(plan.path("cache", "lock"))
        self._tracked: dict[str, dict[str, Iterable[Any]]] = {}
        self._steps: dict[str, Step] = {}
        self._explained: set[str] = set()
        self._needed: set[str] = set()
        self._has_begun = False
        self._is_refused = False
        if workflow.is_main_process:
            recover(self._note, Lock(self._lock))
            atexit.register(self._ask_for_a_target)
            if not (workflow.output_settings.dryrun or workflow.output_settings.verbose):
                shorten(logger).folders.append(plan.output)

    def track(self, rule: str, **values: Iterable[Any]) -> Callable[[Any], str]:
        """The input ``made_from`` of a rule. ``values`` lists all that each of the rule's wildcards can be."""
        self._tracked[rule] = values

        def ticket(wildcards: Any) -> str:
            name = step_name(rule, {key: getattr(wildcards, key) for key in values})
            if self._workflow.is_main_process:
                with self._refusing():
                    self._prepare_step(name)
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

    @contextmanager
    def _refusing(self) -> Iterator[None]:
        """Exit on an error. Snakemake would pass over an exception, and take the step's old outputs for current."""
        try:
            yield
        except (CornerclipError, OSError) as error:
            self._is_refused = True
            cause = str(error)
            if isinstance(error, OSError):
                place = error.filename or self.plan.output
                cause = f"{place}: {error.strerror or error}. Free some space, or choose another output."
            sys.exit(ERROR_MARK + cause)

    @property
    def _runs_jobs(self) -> bool:
        """Or would, but for ``--dry-run``. Reports, graphs and listings have no executor."""
        return self._workflow.executor_plugin is not None and not self._workflow.touch

    @property
    def _writes(self) -> bool:
        return self._workflow.executor_plugin is not None and not self._workflow.dryrun

    def _begin(self) -> None:
        """Once, when Snakemake first needs a step: lock the folder, judge every step, and clear what has lapsed."""
        plan = self.plan
        workflow = self._workflow
        steps = [step for rule, values in self._tracked.items() for step in steps_of(self._rules, rule, values)]
        if not all(Path(path).is_relative_to(plan.output) for step in steps for path in step.outputs):
            raise CornerclipError("a module's prefix would move its input files too. Remove it, and set output.")
        self._steps = {step.name: step for step in steps}
        provenance = Provenance(plan.output, renews_dates=self._writes)
        reads = [*plan.users_files, *map(str, workflow.configfiles)]
        self._folder = OutputFolder(provenance, steps, plan.batch_file, reads, dry_run=not self._writes)
        if self._writes:
            self._folder.check_folder(self._lock.parent)
            _hold(self._lock.absolute())
        self._staleness = Staleness(provenance, steps, accept_dates=self._writes and workflow.touch)
        self._state.mkdir(parents=True, exist_ok=True)
        for step in steps:
            self._staleness.reason(step)  # now, before anything is moved
            (self._state / step.name).open("a").close()  # Snakemake lists the tickets once, and misses later ones
        if self._runs_jobs:
            atexit.register(self._end, Ending(plan, self._folder, self._staleness, self._needed))
            self._folder.clear_leftovers()
            self._folder.write_note(plan.batch_file, plan.batches_as_text)
        if self._runs_jobs and self._writes:
            self._prepare_jobs()

    def _end(self, ending: Ending) -> None:
        workflow = self._workflow
        if workflow.dag_settings.until or workflow.dag_settings.omit_from:  # these drop jobs that had their tickets
            kept = {str(path) for job in workflow.dag.jobs for path in job.output}
            self._needed &= {name for name, step in self._steps.items() if step.outputs[0] in kept}
        if self._is_refused:
            say(*(self._folder.short_account() if self._writes else []))
        elif self._writes:
            ending.finish()
        else:
            ending.foresee()

    def _prepare_jobs(self) -> None:
        workflow = self._workflow
        if not workflow.local_exec:
            _check_cluster(workflow, self.plan)
            configuration.pass_overrides_in_a_file(workflow.config_settings)
        if workflow.execution_settings.lock:
            leave_note(self._note, self._staleness.makers)
            atexit.register(self._note.absolute().unlink, missing_ok=True)
        prepare_head_start(self._state, self.plan.counts_settings)

    def _prepare_step(self, name: str) -> None:
        """For each step that the targets need. Snakemake deletes a job's outputs and log unseen before it starts it.

        It may do so for a step that is current, as with ``--forceall``, so room is made for all.
        """
        if not self._has_begun:
            self._has_begun = True
            self._begin()
        if name in self._needed or name not in self._steps:
            return
        self._needed.add(name)
        step = self._steps[name]
        if self._runs_jobs:
            self._folder.make_room(step)
        elif _is_deleting_all_output():
            self._folder.check_all_is_ours(step)
        if self._writes:
            repair_dates(step)
            if self._folder.has_moved_any:
                self._workflow.iocache.deactivate()  # it lists folders ahead, and would still see the moved files
        reason = self._staleness.reason(step)
        stale_inputs = self._staleness.stale_inputs(step) if reason else {}
        write_ticket(self._state / name, step, self.plan.output, None if self._workflow.touch else reason, stale_inputs)
        if reason not in (None, MISSING, FOLLOWS) and step.rule not in self._explained:
            self._explained.add(step.rule)
            self._logger.info(f"{step.rule} is out of date: {reason}.")


def _is_deleting_all_output() -> bool:
    """The flag may come from a profile, and no setting holds it. So we look for the call in Snakemake's API."""
    frames = (frame for frame, _ in traceback.walk_stack(None))
    return any(frame.f_code.co_name == "delete_output" and not frame.f_locals.get("only_temp") for frame in frames)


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

"""One instance of the workflow in Snakemake's process, from its config to the last line on the terminal.

The order of events is this:

1. The Snakefile calls ``open_session``, which checks the config and makes the plan.
2. Each rule calls ``Session.track``, and gets a function that names a job's stamp file (see ``stamps.py``).
3. Snakemake calls that function for each job that the targets need. The first call begins the run: it locks the
   output folder, judges all jobs, and clears what is obsolete. Each call makes room for its job and dates its stamp.
4. Snakemake runs the stale jobs.
5. When Python ends, ``ending.py`` tidies up and prints the result.

Snakemake's ``onstart`` and ``onsuccess`` would be simpler. But it drops them in a module, and lets a user's own
replace them.
"""

import atexit
import hashlib
import logging
import re
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cornerclip.config.schema import Config
from cornerclip.errors import ERROR_MARK, CornerclipError
from cornerclip.running import configuration
from cornerclip.running.batches import batches_as_text
from cornerclip.running.ending import Ending
from cornerclip.running.job import explain_os_error, prepare_environment
from cornerclip.running.locations import workflow_root
from cornerclip.running.locking import hold_lock, keep_note_while_running, recover_from_kill
from cornerclip.running.output_folder import OutputFolder
from cornerclip.running.plan import Plan
from cornerclip.running.staleness import EARLIER_JOB_IS_STALE, OUTPUT_IS_MISSING, PlannedJob, Staleness
from cornerclip.running.stamps import TrackedRule, repair_dates, write_stamp
from cornerclip.running.terminal import allow_any_file_name, say, shorten_messages
from cornerclip.running.variations import Variations
from cornerclip.steps.early_counts import prepare_early_counts
from cornerclip.storage.atomic import write_text
from cornerclip.storage.provenance import Provenance

_SESSIONS: dict[tuple[int, Path], "Session"] = {}
"""The sessions by workflow and output folder. Snakemake reads a module's Snakefile again for each ``use rule``."""
_DEFAULT_JOBS_PER_SECOND = 100
"""Snakemake's default for ``--max-jobs-per-timespan``. A stricter limit is the user's own, and is kept."""


def open_session(names: dict[str, Any], snakefile: str) -> "Session":
    """Check the config and plan the run. ``names`` is the ``globals()`` of our Snakefile, which is ``snakefile``."""
    workflow = names["workflow"]
    try:
        _check_storage(workflow)
        config, has_host = _choose_config(names, snakefile)
        prepare_environment()
        key = (id(workflow), Path(config.output).expanduser().resolve())
        if key not in _SESSIONS:
            plan = Plan(config, inside_job=not workflow.is_main_process, files_may_come=has_host)
            _SESSIONS[key] = Session(plan, workflow, names["rules"], names["logger"])
        elif _SESSIONS[key].plan.config != config:
            raise CornerclipError(f"two instances of the workflow write to {config.output}. Give each its own output.")
    except CornerclipError as error:
        sys.exit(f"{ERROR_MARK}{error}")
    except OSError as error:
        sys.exit(f"{ERROR_MARK}{explain_os_error(error, '.')}")
    return _SESSIONS[key]


class Session:
    """Stands between the rules and Snakemake. ``workflow``, ``rules`` and ``logger`` are Snakemake's own objects."""

    def __init__(self, plan: Plan, workflow: Any, rules: Any, logger: logging.Logger) -> None:
        self.plan = plan
        self.variations = Variations(plan)
        self._workflow = workflow
        self._rules = rules
        self._logger = logger

        digest_of_output = hashlib.sha256(plan.output.encode(errors="replace")).hexdigest()[:8]
        self._run_folder = configuration.STATE_FOLDER / digest_of_output  # it holds the stamp files
        self._note = self._run_folder / "running.json"
        self._lock = Path(plan.path("cache", "lock"))

        self._tracked: dict[str, TrackedRule] = {}
        self._jobs: dict[str, PlannedJob] = {}  # all that the config implies, by name
        self._needed: dict[str, PlannedJob] = {}  # those that the targets need
        self._explained_rules: set[str] = set()
        self._has_begun = False
        self._is_refused = False

        if workflow.is_main_process:
            allow_any_file_name(logger)
            recover_from_kill(self._note, self._lock)
            atexit.register(self._ask_for_a_target)
            if not workflow.output_settings.dryrun and not workflow.output_settings.verbose:
                shorten_messages(logger, plan.output)

    # What the rules call

    def track(self, rule: str, *, script: str | None = None, **wildcards: Iterable[Any]) -> Callable[[Any], str]:
        """Return the input ``made_from`` of a rule, with which it reruns when its params, inputs or code change.

        ``wildcards`` lists all values that each of the rule's wildcards can have. ``script`` is the name of the rule's
        script, if that is not the name of the rule.
        """
        tracked = TrackedRule(name=rule, script=script or rule, wildcards=wildcards)
        self._tracked[rule] = tracked

        def stamp_file(job_wildcards: Any) -> str:
            name = tracked.job_name(job_wildcards)
            if self._workflow.is_main_process:
                with self._exit_on_error():
                    self._prepare_job(name)
            return str(self._run_folder / name)

        return stamp_file

    def threads(self, wildcards: Any) -> int:
        """Return the threads for a job on the batch ``wildcards.batch``."""
        return self.plan.threads(wildcards.batch, self._shared_cores)

    def variation_threads(self) -> int:
        """Return the threads for a job of a variation."""
        return self.variations.threads(self._shared_cores)

    def refuse(self, message: str) -> None:
        """End the run with this error, while Snakemake plans it."""
        with self._exit_on_error():
            raise CornerclipError(message)

    def caption_file(self, figure: str) -> str:
        """Return the path of a file with a figure's caption, which is how ``snakemake --report`` takes captions."""
        path = self._run_folder.absolute() / "captions" / f"{figure}.rst"
        if self._workflow.is_main_process:
            text = self.plan.figures[figure].caption.replace("|", r"\|")  # a bar has a meaning in reStructuredText
            with self._exit_on_error():
                write_text(path, f"{text}\n")
        return str(path)

    # What kind of run this is. Snakemake knows that only after it has read the Snakefile.

    @property
    def _shared_cores(self) -> int | None:
        """The cores that the jobs share on one machine. It is None on a cluster, where each job has its own."""
        workflow = self._workflow
        is_local = workflow.is_main_process and workflow.local_exec
        return workflow.resource_settings.cores if is_local else None

    @property
    def _runs_jobs(self) -> bool:
        """True also for a dry run. False for ``--touch``, and for reports, graphs and listings."""
        return self._workflow.executor_plugin is not None and not self._workflow.touch

    @property
    def _writes(self) -> bool:
        """True also for ``--touch``. False for a dry run, and for reports, graphs and listings."""
        return self._workflow.executor_plugin is not None and not self._workflow.dryrun

    # The beginning

    def _begin(self) -> None:
        """Lock the output folder, judge every job, and clear what is obsolete."""
        plan = self.plan
        workflow = self._workflow
        jobs = self._list_jobs()
        self._jobs = {job.name: job for job in jobs}

        provenance = Provenance(plan.output, renews_dates=self._writes)
        reads = plan.users_files + self.variations.users_files + [str(path) for path in workflow.configfiles]
        self._folder = OutputFolder(provenance, jobs, plan.batch_file, reads, dry_run=not self._writes)
        if self._writes:
            self._folder.check_folder(self._lock.parent)
            hold_lock(self._lock.absolute())

        self._staleness = Staleness(provenance, jobs, accept_dates=self._writes and workflow.touch)
        self._run_folder.mkdir(parents=True, exist_ok=True)
        for job in jobs:
            # Every job is judged now, before any file is moved.
            self._staleness.reason(job)
            # Every stamp file must exist now. Snakemake lists their folder once, and would miss a later one.
            (self._run_folder / job.name).open("a").close()

        if self._runs_jobs:
            atexit.register(self._end, Ending(plan, self._folder, self._staleness))
            self._folder.clear_leftovers()
            self._folder.write_batch_file(batches_as_text(list(plan.batches.values())))
        if self._runs_jobs and self._writes:
            self._prepare_real_run()

    def _list_jobs(self) -> list[PlannedJob]:
        jobs = []
        for rule in self._tracked.values():
            jobs += rule.jobs(self._rules)
        for job in jobs:
            if not all(Path(path).is_relative_to(self.plan.output) for path in job.outputs):
                raise CornerclipError("a module's prefix would move its input files too. Remove it, and set output.")
        return jobs

    def _prepare_real_run(self) -> None:
        workflow = self._workflow
        if workflow.local_exec:
            _drop_default_rate_limit(workflow.scheduling_settings)
        else:
            _check_cluster(workflow, self.plan, self.variations)
            configuration.pass_overrides_in_a_file(workflow.config_settings)
        if workflow.execution_settings.lock:
            keep_note_while_running(self._note, self._staleness.job_of)
        prepare_early_counts(self._run_folder, self.plan.counts_settings)

    # Each job that the targets need

    def _prepare_job(self, name: str) -> None:
        if not self._has_begun:
            self._has_begun = True
            self._begin()
        if name in self._needed or name not in self._jobs:
            return
        job = self._jobs[name]
        self._needed[name] = job
        self._protect_users_files(job)
        self._write_stamp(job)

    def _protect_users_files(self, job: PlannedJob) -> None:
        """Snakemake deletes a job's outputs and log, without looking at them, before it starts the job.

        It may also start a job that is current, as under ``--forceall``. So room is made for every job that is needed.
        """
        if self._runs_jobs and self._writes and self._staleness.reason(job):
            self._folder.check_permissions(job)
        if self._runs_jobs:
            self._folder.make_room(job)
        elif _is_deleting_all_output():
            self._folder.check_all_is_ours(job)
        if self._writes:
            repair_dates(job)
        if self._writes and self._folder.has_moved_any:
            # Snakemake lists folders ahead, and would still see the moved files. Clearing its cache is not enough: it
            # would then take every file in a folder that it has listed for missing.
            self._workflow.iocache.deactivate()

    def _write_stamp(self, job: PlannedJob) -> None:
        reason = self._staleness.reason(job)
        stale_inputs = self._staleness.stale_inputs(job) if reason else {}
        if reason not in (None, OUTPUT_IS_MISSING, EARLIER_JOB_IS_STALE) and job.rule not in self._explained_rules:
            self._explained_rules.add(job.rule)
            self._logger.info(f"{job.rule} is out of date: {reason}.")

        if self._workflow.touch:
            reason = None  # the records keep the job stale for the next run
        elif reason is None and self._is_forced_with_its_script(job):
            reason = "it was forced"
        write_stamp(self._run_folder / job.name, job, self.plan.output, reason, stale_inputs)

    def _is_forced_with_its_script(self, job: PlannedJob) -> bool:
        """Several rules share the script of the rule ``figure``. ``--forcerun figure`` is meant for all of them."""
        if job.script == job.rule:
            return False
        name_in_host = getattr(self._rules, job.script).rule.name
        return name_in_host in self._workflow.dag_settings.forcerun

    @contextmanager
    def _exit_on_error(self) -> Iterator[None]:
        """Snakemake passes over an exception in an input function if the job's old outputs exist. So we exit."""
        try:
            yield
        except CornerclipError as error:
            self._is_refused = True
            sys.exit(f"{ERROR_MARK}{error}")
        except OSError as error:
            self._is_refused = True
            sys.exit(f"{ERROR_MARK}{explain_os_error(error, self.plan.output)}")

    # The end

    def _end(self, ending: Ending) -> None:
        if self._is_refused:
            if self._writes:
                say(*self._folder.short_account())
        elif self._writes:
            ending.end_real_run(self._jobs_of_targets())
        else:
            ending.end_dry_run(self._jobs_of_targets())

    def _jobs_of_targets(self) -> list[PlannedJob]:
        """``--until``, ``--omit-from`` and ``--batch`` drop jobs after Snakemake has asked for their stamp files."""
        settings = self._workflow.dag_settings
        if not (settings.until or settings.omit_from or settings.batch):
            return list(self._needed.values())
        kept_outputs: set[str] = set()
        for snakemake_job in self._workflow.dag.jobs:
            kept_outputs.update(str(path) for path in snakemake_job.output)
        return [job for job in self._needed.values() if job.outputs[0] in kept_outputs]

    def _ask_for_a_target(self) -> None:
        """Snakemake takes no default target from an included file, and would only say that all is done."""
        if self._workflow.default_target is None and self._workflow.executor_plugin and not self._has_begun:
            say("Your Snakefile has no rule of its own, and so no default target. Name one, as in `snakemake all`.")


def _choose_config(names: dict[str, Any], snakefile: str) -> tuple[Config, bool]:
    """The config, and whether it comes from a host workflow. A Snakefile may name a default of its own."""
    workflow = names["workflow"]
    if "DEFAULT_CONFIG" in names:
        return configuration.own_config(workflow, names["DEFAULT_CONFIG"]), False
    if configuration.has_host(workflow, names["config"], snakefile):
        return configuration.config_from_host(workflow, names["config"]), True
    return configuration.own_config(workflow, workflow_root() / "config" / "config.yaml"), False


def _check_storage(workflow: Any) -> None:
    if workflow.storage_settings.default_storage_provider:
        raise CornerclipError(
            "--default-storage-provider cannot be used: input files are found by listing folders, and reruns "
            "are decided from records in the output folder. Put both on a mounted file system, and drop the flag."
        )


def _drop_default_rate_limit(settings: Any) -> None:
    """By default Snakemake starts at most 100 jobs a second, and its timer for that delays each run's end by a second.

    The limit protects a cluster's queue, so a local run does without it. A profile has no way to switch it off.
    """
    limit = settings.max_jobs_per_timespan
    if limit and limit.max_jobs >= _DEFAULT_JOBS_PER_SECOND * limit.timespan:
        settings.max_jobs_per_timespan = None


def _check_cluster(workflow: Any, plan: Plan, variations: Variations) -> None:
    if "htcondor" not in workflow.executor_plugin.executor.__module__:
        return
    of_variations = [*variations.samples, *variations.systematics, *variations.users_files]
    for path in [Path.cwd(), plan.output, *plan.users_files, *of_variations, *workflow.config_settings.configfiles]:
        if re.search(r"""[\s'"]""", str(path)):
            raise CornerclipError(
                f"{path}: the HTCondor plugin cannot pass on a path with spaces or quotes. Rename it, or link to it."
            )


def _is_deleting_all_output() -> bool:
    """Whether Snakemake was started with ``--delete-all-output``.

    The flag may come from a profile, and no setting holds it. So we look for Snakemake's function among our callers.
    """
    for frame, _ in traceback.walk_stack(None):
        if frame.f_code.co_name == "delete_output" and not frame.f_locals.get("only_temp"):
            return True
    return False

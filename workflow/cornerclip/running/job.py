"""The frame in which each rule's script runs.

It keeps the job's log, shows progress, turns a failure into one line, and records what the outputs were made from.
Every job imports this file. So it imports little, and an edit to it or to its imports reruns everything.
"""

import errno
import gc
import json
import os
import resource
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cornerclip.errors import ERROR_MARK, CornerclipError, DamagedFile
from cornerclip.running.locations import is_checkout, workflow_root
from cornerclip.running.staleness import Recipe
from cornerclip.storage.provenance import Provenance
from cornerclip.storage.signatures import Signature, mark_for_checking
from cornerclip.system.file_names import printable
from cornerclip.system.scratch import redirect_caches
from cornerclip.system.shortening import shortened
from cornerclip.system.sources import PACKAGE, source_digest

STAMP_INPUT = "made_from"
"""The name of the input that is a job's stamp file. ``stamps.py`` explains these files."""

LONG_AGO = (1, 1)
"""Dates for ``os.utime`` that are older than any output: one second after the start of 1970."""

_PROGRESS_EVERY_S = 5.0
"""The least time between two messages of progress. A choice: short jobs then stay silent."""

_FREE_SPACE = "Free some space and run again; finished steps are kept."
_GET_PERMISSION = "Give yourself the permission to read and write there (chmod), or choose another output."
_USUAL_CURE = "Check the path and its permissions, and run again."
_CURES = {
    errno.ENOSPC: _FREE_SPACE,
    errno.EDQUOT: _FREE_SPACE,
    errno.EFBIG: _FREE_SPACE,
    errno.EACCES: _GET_PERMISSION,
    errno.EPERM: _GET_PERMISSION,
    errno.EROFS: "Nobody has the permission to write on this disk. Choose another output.",
    errno.ENAMETOOLONG: "Choose a shorter name.",
}
"""For each of the system's error numbers, what the user can do."""


@dataclass(frozen=True)
class Stamp:
    """What a job is told in its stamp file."""

    rule: str
    """The name of its rule in our Snakefile."""
    script: str
    """The name of its script in ``scripts/``, without the suffix."""
    output: str
    """The output folder."""
    reason: str | None
    """Why the job must run, or None if its outputs are current."""
    stale_inputs: dict[str, str]
    """The inputs that other jobs must make anew first, each with the mark of the job that made the stale one."""
    time: float
    """When the file was written. Snakemake overlooks a newer input if it has seen the same content before."""


def run_job(main: Callable[["Job"], None], namespace: dict[str, Any]) -> None:
    """Run a script's ``main``. ``namespace`` is the script's ``globals()``, into which Snakemake has put the job."""
    start = time.monotonic()
    job = Job(namespace["snakemake"])
    warnings.showwarning = lambda message, category, *_, **__: job.log(f"{category.__name__}: {message}")
    gc.freeze()  # the imported libraries stay until the end, so the garbage collector need not look at them
    try:
        job.run_and_record(main)
        job.log(f"done in {time.monotonic() - start:.2f} s, {_peak_memory_mb():.0f} MB")
        job.record_log()
    except Exception as error:
        _report_failure(error, job)
        sys.exit(1)
    gc.freeze()  # nor need it look, as Python ends, at what the job has loaded since


class Job:
    """A running job, as its script sees it. Its input, output, params, wildcards and threads are Snakemake's."""

    def __init__(self, snakemake: Any) -> None:
        self.input = snakemake.input
        self.output = snakemake.output
        self.params = snakemake.params
        self.wildcards = snakemake.wildcards
        self.threads: int = snakemake.threads
        self.log_path = Path(snakemake.log[0])

        self._name = " ".join([snakemake.rule, *snakemake.wildcards])
        self._stamp_path = Path(getattr(self.input, STAMP_INPUT))
        self._stamp = Stamp(**json.loads(self._stamp_path.read_text()))
        self._provenance = Provenance(self._stamp.output)
        self._linked: dict[str, Signature] = {}
        self._last_progress = time.monotonic()

        self.run_folder = self._stamp_path.parent
        """A folder for files that pass between the jobs of one run."""

    def log(self, message: str) -> None:
        """Add a line to the job's log."""
        with self.log_path.open("a", encoding="utf-8", errors="backslashreplace") as stream:
            print(message, file=stream)

    def warn(self, message: str) -> None:
        """Show a warning on the terminal, and add it to the log."""
        print(f"{self._name}: warning: {message}", file=sys.stderr, flush=True)
        self.log(f"warning: {message}")

    def progress(self, message: str) -> None:
        """Show and log a message of progress, unless the job began or showed another moments ago."""
        if time.monotonic() - self._last_progress >= _PROGRESS_EVERY_S:
            self._last_progress = time.monotonic()
            print(f"{self._name}: {message}", file=sys.stderr, flush=True)
            self.log(message)

    def watch(self, path: str) -> None:
        """Have the job run again when this file changes, appears or goes. It is for files that an input file names."""
        if path not in self._linked:
            self._linked[path] = self._provenance.linked_signature(path)

    def run_and_record(self, main: Callable[["Job"], None]) -> None:
        """Run ``main``, and then record its outputs.

        The old records are cancelled first, so that a kill cannot leave an output that seems current.
        """
        os.utime(self._stamp_path, LONG_AGO)  # Snakemake refuses an output that is older than an input
        for path in self.output:
            self._provenance.begin(path)

        inputs = [path for path in self.input if Path(path) != self._stamp_path]
        recipe = recipe_of(self._stamp.script, dict(self.params.items()), inputs)
        # The signatures are taken before the files are read, so that one that changes meanwhile is read again.
        signatures = self._provenance.signatures(recipe.inputs)
        self.log_path.write_text("")
        self._check_inputs_were_remade()

        main(self)
        self._provenance.record(
            self.output,
            rule=self._stamp.rule,
            settings=recipe.settings,
            code=recipe.code,
            inputs=signatures,
            linked=self._linked,
        )

    def record_log(self) -> None:
        """Record the finished log, so that the next run can tell it from a user's file."""
        # A host workflow may have put the log outside the output folder.
        if self.log_path.is_relative_to(self._provenance.folder):
            self._provenance.record([str(self.log_path)], self._stamp.rule)

    def _check_inputs_were_remade(self) -> None:
        """Snakemake takes an old file as it is if it may not run the rule for it, as under ``--allowed-rules``."""
        for path, stale_mark in self._stamp.stale_inputs.items():
            if self._provenance.made_by(path) == stale_mark:
                raise CornerclipError(
                    f"{path}: is out of date, and this run did not make it again. Allow all rules to run, and "
                    "check that their input files are there."
                )


def recipe_of(script: str, params: Mapping[str, Any], inputs: Iterable[str]) -> Recipe:
    """Return all on which a job's outputs depend. The plan and the job both call this, so they cannot disagree.

    Two params have a meaning here. ``files`` lists further input files, and ``modules`` lists the modules that the
    script imports by name.
    """
    settings = json.loads(json.dumps(dict(params)))  # as they will come back from a record, with lists for tuples
    code = source_digest(workflow_root() / "scripts" / f"{script}.py", *params.get("modules", []))
    paths = [str(Path(path)) for path in [*inputs, *params.get("files", [])]]
    return Recipe(settings=settings, code=code, inputs=list(dict.fromkeys(paths)))


def prepare_environment() -> None:
    """Set the environment variables that the jobs inherit from Snakemake's process."""
    if is_checkout():  # the jobs must use this checkout's library, even if another one is installed
        search_path = [str(PACKAGE.parent)]
        if os.environ.get("PYTHONPATH"):
            search_path.append(os.environ["PYTHONPATH"])
        os.environ["PYTHONPATH"] = os.pathsep.join(search_path)
    redirect_caches()
    # Jobs free and allocate arrays of some megabytes all the time. With these limits, in bytes, the C library keeps
    # that memory for the next array, and does not hand it back to the system.
    os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
    os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**27))
    # By default it keeps such memory apart for each thread. Sharing it saves a job of eight threads over 200 MB.
    os.environ.setdefault("MALLOC_ARENA_MAX", "1")


def explain_os_error(error: OSError, output: str) -> str:
    """Return the file, the cause and the cure. ``output`` is named if the error names no file, as on a full disk."""
    place = shortened(str(error.filename or output))
    if error.errno is None:
        return f"{place}: {error}. {_USUAL_CURE}"
    return f"{place}: {os.strerror(error.errno)}. {_CURES.get(error.errno, _USUAL_CURE)}"


def _report_failure(error: Exception, job: Job) -> None:
    """The terminal gets one line. The log gets the traceback and then that line, which ``ending.py`` repeats."""
    if isinstance(error, DamagedFile):
        mark_for_checking(error.path)
    line = ERROR_MARK + printable(" ".join(_cause(error, job).splitlines()))
    print(line, file=sys.stderr, flush=True)
    with suppress(OSError):
        job.log(f"{traceback.format_exc()}\n{line}")
        job.record_log()


def _cause(error: Exception, job: Job) -> str:
    if isinstance(error, DamagedFile):
        return f"{error.path}: is damaged ({error.cause}). Run again, and it is made anew."
    if isinstance(error, CornerclipError):
        return str(error)
    if isinstance(error, OSError):
        return explain_os_error(error, job.output[0])
    return f"unexpected {type(error).__name__}: {error}. The traceback is in {job.log_path}; please report it."


def _peak_memory_mb() -> float:
    """On Linux, ``ru_maxrss`` includes the peak of the parent process, so the figure in ``/proc`` is used there."""
    try:
        status = Path("/proc/self/status").read_text()
    except OSError:
        peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # macOS gives it in bytes
        return peak_bytes / 2**20
    peak_kb = int(status.partition("VmHWM:")[2].split()[0])
    return peak_kb / 1024

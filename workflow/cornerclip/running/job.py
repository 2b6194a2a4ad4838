"""The frame around each rule's script: a log, progress, failures in a line, and the record of what it made."""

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
from pathlib import Path
from typing import Any

from cornerclip.errors import ERROR_MARK, CornerclipError, DamagedFile
from cornerclip.running.locations import workflow_root
from cornerclip.running.staleness import Recipe
from cornerclip.storage.provenance import Provenance
from cornerclip.storage.signatures import Signature, distrust
from cornerclip.system.scratch import redirect_caches
from cornerclip.system.sources import PACKAGE, source_digest

TICKET = "made_from"
"""The name of the input through which a stale job is rerun; see ``tracking``."""
LONG_AGO = (1, 1)
_PROGRESS_EVERY_S = 5.0


def prepare_environment() -> None:
    """Called by the Snakefile, for the jobs to inherit."""
    if workflow_root() != PACKAGE / "_workflow":  # a checkout, which need not be the installed one
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]))
    redirect_caches()
    # Jobs free and allocate arrays of megabytes all the time; glibc should keep that memory, not remap it.
    os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
    os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**27))


def recipe_of(rule: str, params: Mapping[str, Any], inputs: Iterable[str]) -> Recipe:
    """Two params have a meaning here: ``files`` are further inputs, and ``module`` is imported by its name."""
    code = source_digest(workflow_root() / "scripts" / f"{rule}.py", params.get("module"))
    files = dict.fromkeys(str(Path(path)) for path in [*inputs, *params.get("files", [])])
    return Recipe(json.loads(json.dumps(dict(params))), code, list(files))


class Job:
    def __init__(self, snakemake: Any) -> None:
        self.input, self.output, self.params = snakemake.input, snakemake.output, snakemake.params
        self.wildcards = snakemake.wildcards
        self.threads: int = snakemake.threads
        self._name = " ".join([snakemake.rule, *snakemake.wildcards])
        self.log_path = Path(snakemake.log[0])
        self._last_progress = time.monotonic()
        self._ticket = Path(getattr(self.input, TICKET))
        self.run_folder = self._ticket.parent
        """For files that pass between the jobs of one run."""
        ticket = json.loads(self._ticket.read_text())
        self._rule: str = ticket["rule"]
        self._provenance = Provenance(ticket["output"])
        self._stale_inputs: dict[str, str] = ticket["stale_inputs"]
        self._linked: dict[str, Signature] = {}

    def watch(self, path: str) -> None:
        """Have the job run again when this file changes, appears or goes. For files that only an input can name."""
        if path not in self._linked:
            self._linked[path] = self._provenance.linked_signature(path)

    def run_and_record(self, main: Callable[["Job"], None]) -> None:
        """The outputs' records prove nothing while ``main`` runs, so a kill cannot leave one that seems current."""
        os.utime(self._ticket, LONG_AGO)  # Snakemake refuses an output that is older than an input
        for path in self.output:
            self._provenance.begin(path)
        inputs = [path for path in self.input if Path(path) != self._ticket]
        recipe = recipe_of(self._rule, dict(self.params.items()), inputs)
        # First, so that a file that changes meanwhile is read again.
        signatures = self._provenance.signatures(recipe.inputs)
        self.log_path.write_text("")
        self._check_inputs_were_remade()
        main(self)
        self._provenance.record(self.output, self._rule, recipe.settings, recipe.code, signatures, self._linked)

    def _check_inputs_were_remade(self) -> None:
        """Snakemake takes an old file as it is if it cannot run the rule for it, as under ``--allowed-rules``."""
        for path, stale_maker in self._stale_inputs.items():
            if self._provenance.maker(path) == stale_maker:
                raise CornerclipError(
                    f"{path}: is out of date, and this run did not make it again. Allow all rules to run, and "
                    "check that their input files are there."
                )

    def record_log(self) -> None:
        """Or the next run could not tell it from a user's file. A user's own rule may have put the log elsewhere."""
        if self.log_path.is_relative_to(self._provenance.folder):
            self._provenance.record([str(self.log_path)], self._rule)

    def log(self, message: str) -> None:
        with self.log_path.open("a", encoding="utf-8", errors="backslashreplace") as stream:
            print(message, file=stream)

    def warn(self, message: str) -> None:
        print(f"{self._name}: warning: {message}", file=sys.stderr, flush=True)
        self.log(f"warning: {message}")

    def progress(self, message: str) -> None:
        """Show the message unless another was shown moments ago; short jobs stay silent."""
        if time.monotonic() - self._last_progress >= _PROGRESS_EVERY_S:
            self._last_progress = time.monotonic()
            print(f"{self._name}: {message}", file=sys.stderr, flush=True)
            self.log(message)


def _cause(error: Exception, job: Job) -> str:
    if isinstance(error, DamagedFile):
        return f"{error.path}: is damaged ({error.cause}). Run again, and it is made anew."
    if isinstance(error, CornerclipError):
        return str(error)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"{job.output[0]}: {os.strerror(error.errno)}. Free some space and run again; finished steps are kept."
    if isinstance(error, OSError):
        return f"{error}. Check the path and its permissions, and run again."
    return f"unexpected {type(error).__name__}: {error}. The traceback is in {job.log_path}; please report it."


def run_job(main: Callable[[Job], None], namespace: dict[str, Any]) -> None:
    """Run a script's ``main``. ``namespace`` is its ``globals()``, into which Snakemake has put the job."""
    job, start = Job(namespace["snakemake"]), time.monotonic()
    warnings.showwarning = lambda message, category, *_, **__: job.log(f"{category.__name__}: {message}")
    gc.freeze()  # the imported libraries are here to stay, so the collector need not walk them
    try:
        job.run_and_record(main)
        job.log(f"done in {time.monotonic() - start:.2f} s, {_peak_memory_mb():.0f} MB")
        job.record_log()
    except Exception as error:
        if isinstance(error, DamagedFile):
            distrust(error.path)
        line = ERROR_MARK + " ".join(_cause(error, job).splitlines())
        print(line, file=sys.stderr, flush=True)
        with suppress(OSError):
            job.log(f"{traceback.format_exc()}\n{line}")
            job.record_log()
        sys.exit(1)
    gc.freeze()  # nor need it walk, as Python ends, what the job has loaded since


def _peak_memory_mb() -> float:
    """Linux carries ru_maxrss over from the parent process, so its own record is the better one."""
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20

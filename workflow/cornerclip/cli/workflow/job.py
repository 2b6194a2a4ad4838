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

from cornerclip.cli.locations import workflow_root
from cornerclip.common.scratch import redirect_caches
from cornerclip.common.sources import PACKAGE, source_digest
from cornerclip.errors import ERROR_MARK, CornerclipError
from cornerclip.pipeline.staleness import Recipe
from cornerclip.storage.provenance import Provenance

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
    if isinstance(error, CornerclipError):
        return str(error)
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"{job.output[0]}: {os.strerror(error.errno)}. Free some space and run again; finished steps are kept."
    if isinstance(error, OSError):
        return f"{error}. Check the path and its permissions, and run again."
    return f"unexpected {type(error).__name__}: {error}. The traceback is in {job.log_path}; please report it."


def _run_and_record(main: Callable[[Job], None], job: Job) -> None:
    ticket_path = getattr(job.input, TICKET)
    ticket = json.loads(Path(ticket_path).read_text())
    os.utime(ticket_path, LONG_AGO)  # Snakemake refuses an output that is older than an input
    provenance = Provenance(ticket["output"])
    for path in job.output:
        provenance.record_path(path).unlink(missing_ok=True)
    recipe = recipe_of(ticket["rule"], dict(job.params.items()), [path for path in job.input if path != ticket_path])
    inputs = provenance.signatures(recipe.inputs)  # first, so that a file that changes meanwhile is read again
    main(job)
    provenance.record(job.output, ticket["rule"], recipe.settings, recipe.code, inputs)


def run_job(main: Callable[[Job], None], namespace: dict[str, Any]) -> None:
    """Run a script's ``main``. ``namespace`` is its ``globals()``, into which Snakemake has put the job."""
    job, start = Job(namespace["snakemake"]), time.monotonic()
    warnings.showwarning = lambda message, category, *_, **__: job.log(f"{category.__name__}: {message}")
    gc.freeze()  # the imported libraries are here to stay, so the collector need not walk them
    try:
        job.log_path.write_text("")
        _run_and_record(main, job)
        job.log(f"done in {time.monotonic() - start:.2f} s, {_peak_memory_mb():.0f} MB")
    except Exception as error:
        line = ERROR_MARK + " ".join(_cause(error, job).splitlines())
        print(line, file=sys.stderr, flush=True)
        with suppress(OSError):
            job.log(f"{traceback.format_exc()}\n{line}")
        sys.exit(1)
    gc.freeze()  # nor need it walk, as Python ends, what the job has loaded since


def _peak_memory_mb() -> float:
    """Linux carries ru_maxrss over from the parent process, so its own record is the better one."""
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20

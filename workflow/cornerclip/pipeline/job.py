"""The frame around each rule's script: a log, progress on the terminal, and failures in a line."""

import errno
import gc
import os
import resource
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cornerclip.errors import CornerclipError
from cornerclip.pipeline.locations import PACKAGE, workflow_root

ERROR_MARK = "cornerclip error: "
_PROGRESS_EVERY_S = 5.0


def prepare_environment() -> None:
    """Called by the Snakefile, for the jobs to inherit."""
    if workflow_root() != PACKAGE / "_workflow":  # a checkout, which need not be the installed one
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]))
    # Jobs free and allocate arrays of megabytes all the time; glibc should keep that memory, not remap it.
    os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
    os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**27))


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


def run_job(main: Callable[[Job], None], namespace: dict[str, Any]) -> None:
    """Run a script's ``main``. ``namespace`` is its ``globals()``, into which Snakemake has put the job."""
    job, start = Job(namespace["snakemake"]), time.monotonic()
    warnings.showwarning = lambda message, category, *_, **__: job.log(f"{category.__name__}: {message}")
    gc.freeze()  # the imported libraries are here to stay, so the collector need not walk them
    try:
        job.log_path.write_text("")
        main(job)
        job.log(f"done in {time.monotonic() - start:.2f} s, {_peak_memory_mb():.0f} MB")
    except Exception as error:
        line = ERROR_MARK + " ".join(_cause(error, job).splitlines())
        print(line, file=sys.stderr, flush=True)
        with suppress(OSError):
            job.log(f"{traceback.format_exc()}\n{line}")
        sys.exit(1)
    sys.stderr.flush()
    os._exit(0)  # every file is closed, and unloading the libraries would take a tenth of a second


def _peak_memory_mb() -> float:
    """Linux carries ru_maxrss over from the parent process, so its own record is the better one."""
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20

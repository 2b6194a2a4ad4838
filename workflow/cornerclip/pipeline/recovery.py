"""One run at a time in an output folder, and a clean start after one that was killed."""

import errno
import fcntl
import os
from base64 import urlsafe_b64decode
from contextlib import suppress
from pathlib import Path

from cornerclip.storage.atomic import remove


def take_lock(output: str) -> int | None:
    """A descriptor that holds the folder until it is closed or the process ends; None if another run has it."""
    path = Path(output, "cache", "lock")
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_CREAT | os.O_RDWR, 0o666)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # anything else: a file system without locks
            os.close(descriptor)
            return None
    return descriptor


def _unfinished(output: str) -> list[Path]:
    """Snakemake marks an output by its path in base64, cut into folders that start with @ if it is long."""
    folder = Path(".snakemake", "incomplete")
    names = ["".join(marker.relative_to(folder).parts) for marker in folder.rglob("*") if marker.is_file()]
    paths = []
    for name in names:
        with suppress(ValueError):
            paths.append(urlsafe_b64decode(name.replace("@", "")).decode())
    return [Path(path) for path in paths if path.startswith(output + os.sep) and Path(path).exists()]


def _lock_files(output: str) -> list[Path]:
    found = []
    for path in Path(".snakemake", "locks").glob("*.output.lock"):
        if any(name.startswith(output + os.sep) for name in path.read_text(errors="replace").splitlines()):
            found += [path, path.with_name(path.name.replace("output", "input"))]
    return found


def recover(output: str) -> None:
    """Do what ``--unlock`` and ``--rerun-incomplete`` would, for this folder only, unless a live run holds it."""
    with suppress(OSError):
        if _unfinished(output) + _lock_files(output) and (held := take_lock(output)):
            for path in _unfinished(output) + _lock_files(output):
                remove(path)
            os.close(held)

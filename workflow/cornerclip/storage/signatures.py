"""Tell one version of a file from another, both for the files that a run reads and for those that it makes.

A file has three dates, of which two are used here. Any program can set the date of the last modification
(``mtime``), and ``mv``, ``cp -p`` and ``rsync -a`` carry it over to another file. The date of the last change of
status (``ctime``) is set by the system alone. So a file that has its old ``ctime`` has not been replaced or edited.
"""

import hashlib
import os
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any

from cornerclip.system.checksums import file_checksum

Signature = dict[str, Any]
"""Some of a file's size, dates and checksum, as they are stored in a record. It is empty for a missing file."""

ALWAYS_CHECKED_BYTES = 2**20
"""An output up to this size is read whenever a run is planned. A larger one is read only if its ``ctime`` is new.

A choice: the summary and ordinary tables are smaller, and cost nothing to read. Most parts of hit lists are larger.
"""


def file_status(path: str) -> Signature:
    """Return a file's size and dates, without opening it."""
    try:
        status = os.stat(path)  # noqa: PTH116 (it is called for thousands of files, and Path is slower)
    except OSError:
        return {}
    return {"bytes": status.st_size, "mtime_ns": status.st_mtime_ns, "ctime_ns": status.st_ctime_ns}


def sha256(path: str) -> str | None:
    """Return the SHA-256 of an input file, or None if it cannot be read."""
    try:
        with Path(path).open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None


def output_signature(path: Path, known_checksum: str | None = None) -> Signature:
    """Return the size and the checksum of a file that a job has made, and the ``ctime`` of a large one.

    The file is not read if the job already knows its checksum.
    """
    status = path.stat()
    signature = {"bytes": status.st_size, "checksum": known_checksum or file_checksum(path)}
    if status.st_size > ALWAYS_CHECKED_BYTES:
        signature["ctime_ns"] = status.st_ctime_ns
    return signature


def verify_output(path: Path, recorded: Signature) -> Signature | None:
    """Return the file's present ``output_signature`` if it still has the recorded content, and else None.

    The two signatures differ if the file has a new ``ctime``, as a copy does.
    """
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode) or status.st_size != recorded.get("bytes"):
            return None
        if status.st_ctime_ns == recorded.get("ctime_ns"):
            return recorded
        signature = output_signature(path)
    except OSError:
        return None
    if signature["checksum"] != recorded.get("checksum"):
        return None
    return signature


def mark_for_checking(path: Path) -> None:
    """Give a file new dates, so that the next run reads it. A faulty disk damages a file and leaves its dates."""
    with suppress(OSError):
        os.utime(path)

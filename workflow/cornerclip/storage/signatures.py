"""What tells one version of a file from another, for the files that a run reads and for those that it makes."""

import hashlib
import os
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any

from cornerclip.system.checksums import file_checksum

Signature = dict[str, Any]
"""Some of a file's size, dates and checksum. It is empty for a missing file."""

ALWAYS_CHECKED_BYTES = 2**20
"""An output up to this size is read whenever a run is planned; a larger one only if its status has changed."""


def file_status(path: str) -> Signature:
    """The status-change time is the one date that `mv`, `cp -p` and `rsync -a` cannot carry over to another file."""
    try:
        status = os.stat(path)  # noqa: PTH116 (called for thousands of files)
    except OSError:
        return {}
    return {"bytes": status.st_size, "mtime_ns": status.st_mtime_ns, "ctime_ns": status.st_ctime_ns}


def sha256(path: str) -> str | None:
    """Of an input file. None if it cannot be read."""
    try:
        with Path(path).open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError:
        return None


def output_signature(path: Path) -> Signature:
    """The size and checksum, which prove the content. A large file's status-change time spares reading it again."""
    status = path.stat()
    signature = {"bytes": status.st_size, "checksum": file_checksum(path)}
    if status.st_size > ALWAYS_CHECKED_BYTES:
        signature["ctime_ns"] = status.st_ctime_ns
    return signature


def verified(path: Path, recorded: Signature) -> Signature | None:
    """The file's ``output_signature``, if it still has the recorded content. Its date may be another, as a copy's."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode) or status.st_size != recorded.get("bytes"):
            return None
        if status.st_ctime_ns == recorded.get("ctime_ns"):
            return recorded
        signature = output_signature(path)
    except OSError:
        return None
    return signature if signature["checksum"] == recorded.get("checksum") else None


def distrust(path: Path) -> None:
    """Have the next run read this file to verify it. A faulty disk damages a file without changing its dates."""
    with suppress(OSError):
        os.utime(path)

"""Write under a temporary name and rename, so that a kill or a full disk leaves nothing half-written."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL = ".partial"


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def staged(path: str | Path) -> Iterator[Path]:
    """Yield a path for a file or folder that becomes ``path`` if the block succeeds."""
    final = Path(path)
    partial = final.with_name(f".{final.name}.{os.getpid()}{PARTIAL}")  # a job may outlive its killed run
    final.parent.mkdir(parents=True, exist_ok=True)
    remove(partial)
    try:
        yield partial
        if final.is_dir():
            remove(final)
        partial.replace(final)
    finally:
        remove(partial)


def write_text(path: str | Path, text: str) -> None:
    with staged(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace")

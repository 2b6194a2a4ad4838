"""Write under a temporary name and rename, so that a kill or a full disk leaves nothing half-written."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL = ".partial"
PROCESS_MARK = secrets.token_hex(6)
"""In the temporary names of this process. It is random, so that no other file has one, nor any other job."""


def partial_path(path: Path, mark: str) -> Path:
    """Beside the final one, since a rename is atomic only within a file system."""
    return path.with_name(f".{path.name}.{mark}{PARTIAL}")


def remove(path: Path) -> None:
    """A file, a whole folder, or a link without what it leads to."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def staged(path: str | Path) -> Iterator[Path]:
    """Yield a path for a file or folder that becomes ``path`` if the block succeeds."""
    final = Path(path)
    partial = partial_path(final, PROCESS_MARK)
    final.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield partial
        partial.replace(final)
    finally:
        remove(partial)


def write_text(path: str | Path, text: str) -> None:
    with staged(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace")

"""Write under a temporary name and then rename, so that a kill or a full disk leaves nothing half-written."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL = ".partial"
"""The ending of every temporary name."""
PROCESS_MARK = secrets.token_hex(6)
"""A random text in the temporary names of this process, so that they match no file of a user or of another job."""


@contextmanager
def staged(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path, at which the caller makes a file or a folder.

    If the ``with`` block succeeds, that file or folder is renamed to ``path``. Otherwise it is deleted.
    """
    final = Path(path)
    temporary = partial_path(final, PROCESS_MARK)
    final.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield temporary
        temporary.replace(final)
    finally:
        remove(temporary)


def write_text(path: str | Path, text: str) -> None:
    """Write a whole text file in UTF-8, or leave ``path`` as it was."""
    with staged(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def partial_path(path: Path, mark: str) -> Path:
    """Return the temporary name under which the process with this ``mark`` writes ``path``.

    It lies in the same folder, because a rename is atomic only within one file system.
    """
    return path.with_name(f".{path.name}.{mark}{PARTIAL}")


def remove(path: Path) -> None:
    """Delete a file, a whole folder or a link, if it exists. What a link leads to is left alone."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)

"""From paths, globs and folders to the list of files to read."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

from cornerclip.errors import CornerclipError

HIT_SUFFIXES = (".root", ".parquet", ".pq", ".csv", ".tsv")


def _in_folder(folder: str, suffixes: tuple[str, ...], output: Path | None) -> list[str]:
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name[0] != "." and Path(parent, name).resolve() != output]
        found += [str(Path(parent, name)) for name in names if name[0] != "." and name.lower().endswith(suffixes)]
    return sorted(found)


def find_files(
    patterns: Iterable[str],
    key: str = "input.files",
    suffixes: tuple[str, ...] = HIT_SUFFIXES,
    exclude: Iterable[str] = (),
    output: str | None = None,
) -> list[str]:
    """Sorted paths, each file once however many names lead to it. Folders give their files with ``suffixes``."""
    files: dict[tuple[int, int] | str, str] = {}
    for pattern in patterns:
        literal = os.path.expanduser(pattern)  # noqa: PTH111 (keeps the rest of the pattern as typed)
        matches = [literal] if os.path.lexists(literal) else sorted(glob.glob(literal, recursive=True))  # noqa: PTH207
        found = []
        for match in matches:
            is_folder = Path(match).is_dir()
            found += _in_folder(match, suffixes, Path(output).resolve() if output else None) if is_folder else [match]
        if not found:
            raise CornerclipError(f"{key}: {pattern!r} matches no file. Check the path; it starts at {Path.cwd()}.")
        for path in found:
            files.setdefault(_identity(path), str(Path(path)))
    for path in exclude:
        files.pop(_identity(path), None)
    return sorted(files.values())


def _identity(path: str) -> tuple[int, int] | str:
    try:
        status = Path(path).stat()
    except OSError:
        return path  # a broken link: the reader reports it, and may skip it
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)

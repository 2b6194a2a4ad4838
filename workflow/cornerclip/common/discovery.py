"""From paths, globs and folders to the list of files to read."""

import glob
import os
from collections.abc import Iterable
from functools import cache
from itertools import takewhile
from pathlib import Path

from cornerclip.errors import CornerclipError

_PACKINGS = ("", ".gz", ".zst", ".bz2", ".xz")
HIT_SUFFIXES = (".root", ".parquet", ".pq", ".h5", ".hdf5", *(a + b for a in (".csv", ".tsv") for b in _PACKINGS))
_PLAIN_SUFFIXES = tuple(a + b for a in (".txt", ".dat") for b in _PACKINGS)
"""Notes have these too, so they count only in a folder without other hit files."""
_NEVER_DATA = (".py", ".pyc", ".yaml", ".yml", ".md", ".json", ".log", "snakefile")
_OUR_FOLDERS = (
    "hits",
    "tables",
    "particle_counts",
    "simulated",
    "validation",
    "figures",
    "cache",
    "logs",
    "provenance",
)
_OUR_FILES = ("summary.json", "correction.json", "report.html", "macros.tex")


@cache
def _is_output(folder: Path) -> bool:
    return (folder / "cache" / "batches.json").is_file() or all(
        (folder / name).is_dir() for name in ("cache", "logs", "hits")
    )


def _is_ours(path: Path, start: Path, output: Path | None) -> bool:
    """Whether a run made it, this one or another. What the pattern names itself, down to ``start``, is wanted."""
    parts = path.parts[len(start.parts) :]
    for depth, name in enumerate(parts):
        parent = start.joinpath(*parts[:depth])
        if name in _OUR_FOLDERS + _OUR_FILES and (
            _is_output(parent.absolute()) or (depth and parent.resolve() == output)
        ):
            return True
    return False


def _in_folder(folder: str, output: Path | None) -> list[str]:
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name[0] != "." and Path(parent, name).resolve() != output]
        found += [str(Path(parent, name)) for name in names if name[0] != "."]
    return sorted(found)


def _of_a_data_type(paths: list[str], suffixes: tuple[str, ...] | None) -> list[str]:
    if suffixes is None:
        return [path for path in paths if not path.lower().endswith(_NEVER_DATA)]
    found = [path for path in paths if path.lower().endswith(suffixes)]
    return found if found or suffixes != HIT_SUFFIXES else _of_a_data_type(paths, _PLAIN_SUFFIXES)


def find_files(
    patterns: Iterable[str],
    key: str = "input.files",
    suffixes: tuple[str, ...] | None = HIT_SUFFIXES,
    exclude: Iterable[str] = (),
    output: str | None = None,
) -> list[str]:
    """Sorted paths, each file once however many names lead to it, and none that a run has made.

    Folders give their files with ``suffixes``; with None, all but code and configs.
    """
    files: dict[tuple[int, int] | str, str] = {}
    excluded, own = set(map(_identity, exclude)), Path(output).resolve() if output else None
    _is_output.cache_clear()
    for pattern in patterns:
        literal = os.path.expanduser(pattern)  # noqa: PTH111 (keeps the rest of the pattern as typed)
        if os.path.lexists(literal):
            start, matches = Path(literal), [literal]
        else:
            start = Path(*takewhile(lambda part: not glob.has_magic(part), Path(literal).parts))
            matches = sorted(glob.glob(literal, recursive=True))  # noqa: PTH207
        found = []
        for match in matches:
            is_folder = Path(match).is_dir()
            paths = [
                path
                for path in (_in_folder(match, own) if is_folder else [match])
                if not _is_ours(Path(path), start, own)
            ]
            found += (
                _of_a_data_type([path for path in paths if _identity(path) not in excluded], suffixes)
                if is_folder
                else paths
            )
        if not found:
            raise CornerclipError(f"{key}: {pattern!r} matches no file. Check the path; it starts at {Path.cwd()}.")
        for path in found:
            files.setdefault(_identity(path), str(Path(path)))
    return sorted(path for identity, path in files.items() if identity not in excluded)


def _identity(path: str) -> tuple[int, int] | str:
    try:
        status = Path(path).stat()
    except OSError:
        return path  # a broken link: the reader reports it, and may skip it
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)

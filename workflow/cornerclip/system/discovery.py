"""From paths, globs and folders to the list of files to read."""

import glob
import os
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import takewhile
from pathlib import Path

from cornerclip.errors import CornerclipError
from cornerclip.system.folders import OUTDATED, walk_folders

_PACKINGS = ("", ".gz", ".zst", ".bz2", ".xz")
HIT_SUFFIXES = (".root", ".parquet", ".pq", ".h5", ".hdf5", *(a + b for a in (".csv", ".tsv") for b in _PACKINGS))
_PLAIN_SUFFIXES = tuple(a + b for a in (".txt", ".dat") for b in _PACKINGS)
"""Notes have these too, so they count only in a folder without other hit files."""
_NEVER_DATA = (".py", ".pyc", ".yaml", ".yml", ".md", ".json", ".log", "snakefile")
_NEVER_DATA_FOLDERS = ("cache", "logs", "provenance", OUTDATED)
_OUR_FOLDERS = ("hits", "tables", "particle_counts", "simulated", "validation", "figures", *_NEVER_DATA_FOLDERS)
_OUR_FILES = ("summary.json", "correction.json", "report.html", "macros.tex")
_UNFINISHED = "_temporary"
"""Where Spark and Hadoop keep the files of tasks that are running, have failed, or were repeated."""


@cache
def _is_output(folder: Path) -> bool:
    return (folder / "cache" / "batches.json").is_file() or any(folder.glob("hits/*/part000.modules.*"))


def _is_ours(path: Path, start: Path, output: Path | None) -> bool:
    """Whether a run made it, this one or another. What the pattern names itself, down to ``start``, is wanted."""
    parts = path.parts[len(start.parts) :]
    for depth, name in enumerate(parts):
        parent = start.joinpath(*parts[:depth])
        if name not in _OUR_FOLDERS + _OUR_FILES:
            continue
        is_own_output = parent.resolve() == output
        if is_own_output and not depth and (parent / "provenance").is_dir():
            # Input and output share a folder, so a user's data may lie in a subfolder with one of our names.
            return name in _NEVER_DATA_FOLDERS or _has_record(parent, Path(*parts))
        if _is_output(parent.absolute()) or (depth and is_own_output):
            return True
    return False


def _has_record(output: Path, name: Path) -> bool:
    """The file's own, or that of the folder of hit lists that holds it."""
    return any((output / "provenance" / f"{place}.json").exists() for place in (name, name.parent))


def _folders(top: Path, output: Path | None, passed_over: Callable[[str], None]) -> Iterator[tuple[Path, list[str]]]:
    """``top`` and the folders below it that may hold data, each with the names of its files."""

    def holds_no_data(folder: Path) -> bool:
        return folder.name.startswith(".") or folder.name == _UNFINISHED or folder.resolve() == output

    return walk_folders(top, holds_no_data, passed_over)


def _in_folder(top: str, output: Path | None, passed_over: Callable[[str], None]) -> list[str]:
    found = []
    for folder, names in _folders(Path(top), output, passed_over):
        found += [str(folder / name) for name in names if not name.startswith(".")]
    return found


def _matches(pattern: str, passed_over: Callable[[str], None]) -> list[str]:
    """As ``glob`` finds them, but for ``**``, with which it would go round a loop of links again and again."""
    parts = Path(pattern).parts
    if "**" not in parts:
        return sorted(glob.glob(pattern))  # noqa: PTH207
    place = parts.index("**")
    rest = parts[place + 1 :] or ("*",)
    found = []
    tops = map(Path, _matches(str(Path(*parts[:place])), passed_over))
    for top in filter(Path.is_dir, tops):
        for folder, _ in _folders(top, None, passed_over):
            found += _matches(str(Path(glob.escape(str(folder)), *rest)), passed_over)
    if rest == ("*",):  # every file has matched by itself, and a folder among the matches may be a loop
        return [path for path in found if not Path(path).is_dir()]
    return found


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
    passed_over: Callable[[str], None] = lambda message: None,
) -> list[str]:
    """Sorted paths, each file once however many names lead to it, and none that a run has made.

    Folders give their files with ``suffixes``; with None, all but code and configs. ``passed_over`` is told of
    whatever may be a folder of data and cannot be opened.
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
            matches = _matches(literal, passed_over)
            if _UNFINISHED not in Path(literal).parts:
                matches = [match for match in matches if _UNFINISHED not in Path(match).parts]
        found = []
        for match in matches:
            if Path(match).is_dir():
                paths = _in_folder(match, own, passed_over)
                paths = [path for path in paths if not _is_ours(Path(path), start, own)]
                found += _of_a_data_type([path for path in paths if _identity(path) not in excluded], suffixes)
            elif not _is_ours(Path(match), start, own):
                found.append(match)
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

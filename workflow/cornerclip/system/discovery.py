"""Turn paths, globs and folders into the list of files to read.

Which endings mark a file of hits is not decided here, but in the table of formats, ``reading/formats/registry.py``.
"""

import glob
import os
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path

from cornerclip.errors import CornerclipError
from cornerclip.system.folders import OUTDATED, walk_folders

_ENDINGS_OF_CODE_AND_CONFIGS = (".py", ".pyc", ".yaml", ".yml", ".md", ".json", ".log", "snakefile")
_UNFINISHED = "_temporary"
"""The folder in which Spark and Hadoop keep the files of tasks that are running, have failed, or were repeated."""

# The names that a run gives to what it makes directly in its output folder.
_BOOKKEEPING_FOLDERS = ("cache", "logs", "provenance", OUTDATED)
_RESULT_FOLDERS = ("hits", "tables", "particle_counts", "simulated", "validation", "figures")
_RESULT_FILES = ("summary.json", "correction.json", "report.html", "macros.tex")
_NAMES_IN_OUTPUT = _BOOKKEEPING_FOLDERS + _RESULT_FOLDERS + _RESULT_FILES


def find_files(
    patterns: Iterable[str],
    key: str,
    suffixes: tuple[str, ...] | None,
    exclude: Iterable[str] = (),
    output: str | None = None,
    passed_over: Callable[[str], None] = lambda message: None,
    fallback_suffixes: tuple[str, ...] = (),
) -> list[str]:
    """Return the sorted paths of the files, each once however many names lead to it, and none that a run has made.

    Args:
        patterns: Paths of files, paths of folders, and globs. Each must lead to some file.
        key: The key of the config that holds the patterns, for messages.
        suffixes: A folder gives its files with these endings, at any depth. With None, it gives all but code and
            configs.
        exclude: Files to leave out, such as the channel map.
        output: This run's output folder.
        passed_over: Gets a message about anything that may be a folder of data and cannot be opened.
        fallback_suffixes: The endings that count in a folder without any file that has one of ``suffixes``.
    """
    excluded = {_identity(path) for path in exclude}
    own_output = Path(output).resolve() if output else None
    _is_output_folder.cache_clear()  # Runs may have made folders since the last call.
    path_by_identity: dict[tuple[int, int] | str, str] = {}
    for pattern in patterns:
        start, matches = _expand(pattern, passed_over)
        found = []
        for match in matches:
            if Path(match).is_dir():
                paths = _files_below(Path(match), own_output, passed_over)
                paths = [path for path in paths if not _is_made_by_a_run(Path(path), start, own_output)]
                paths = [path for path in paths if _identity(path) not in excluded]
                found += _with_endings(paths, suffixes, fallback_suffixes)
            elif not _is_made_by_a_run(Path(match), start, own_output):
                found.append(match)
        if not found:
            raise CornerclipError(f"{key}: {pattern!r} matches no file. Check the path; it starts at {Path.cwd()}.")
        for path in found:
            path_by_identity.setdefault(_identity(path), str(Path(path)))
    return sorted(path for identity, path in path_by_identity.items() if identity not in excluded)


def _expand(pattern: str, passed_over: Callable[[str], None]) -> tuple[Path, list[str]]:
    """Return the start of a pattern up to its first wildcard, and the files and folders that it matches."""
    pattern = os.path.expanduser(pattern)  # noqa: PTH111 (keeps the rest of the pattern as typed)
    if os.path.lexists(pattern):  # A real name is no glob, even if it holds [ or *.
        return Path(pattern), [pattern]
    parts = Path(pattern).parts
    start = Path()
    for part in parts:
        if glob.has_magic(part):
            break
        start /= part
    matches = _glob(pattern, passed_over)
    if _UNFINISHED not in parts:
        matches = [match for match in matches if _UNFINISHED not in Path(match).parts]
    return start, matches


def _glob(pattern: str, passed_over: Callable[[str], None]) -> list[str]:
    """Match as Python's ``glob`` does. We walk ``**`` ourselves, since it would go round and round a loop of links."""
    parts = Path(pattern).parts
    if "**" not in parts:
        return sorted(glob.glob(pattern))  # noqa: PTH207
    place = parts.index("**")
    before = Path(*parts[:place])
    after = parts[place + 1 :] or ("*",)
    matches = []
    for top in _glob(str(before), passed_over):
        if not Path(top).is_dir():
            continue
        for folder, _ in _data_folders(Path(top), None, passed_over):
            in_this_folder = Path(glob.escape(str(folder)), *after)
            matches += _glob(str(in_this_folder), passed_over)
    if after == ("*",):  # Every file has matched by itself, and a folder among the matches may be a loop.
        return [path for path in matches if not Path(path).is_dir()]
    return matches


def _data_folders(
    top: Path, own_output: Path | None, passed_over: Callable[[str], None]
) -> Iterator[tuple[Path, list[str]]]:
    """Yield ``top`` and the folders below it that may hold data, each with the names of its files."""

    def holds_no_data(folder: Path) -> bool:
        return folder.name.startswith(".") or folder.name == _UNFINISHED or folder.resolve() == own_output

    return walk_folders(top, skip=holds_no_data, passed_over=passed_over)


def _files_below(top: Path, own_output: Path | None, passed_over: Callable[[str], None]) -> list[str]:
    paths = []
    for folder, names in _data_folders(top, own_output, passed_over):
        paths += [str(folder / name) for name in names if not name.startswith(".")]
    return paths


def _with_endings(paths: list[str], suffixes: tuple[str, ...] | None, fallback_suffixes: tuple[str, ...]) -> list[str]:
    if suffixes is None:
        return [path for path in paths if not path.lower().endswith(_ENDINGS_OF_CODE_AND_CONFIGS)]
    found = [path for path in paths if path.lower().endswith(suffixes)]
    if found:
        return found
    return [path for path in paths if path.lower().endswith(fallback_suffixes)]


def _identity(path: str) -> tuple[int, int] | str:
    """Return something that is equal for all names of one file: its device and inode, or else its real path."""
    try:
        status = Path(path).stat()
    except OSError:
        return path  # A broken link. The reader reports it, and may skip it.
    if status.st_ino:
        return status.st_dev, status.st_ino
    return os.path.realpath(path)


def _is_made_by_a_run(path: Path, start: Path, own_output: Path | None) -> bool:
    """Return whether this run or another has made the file, so that results are not read as data.

    Only the part of the path below ``start`` is judged. What the pattern names itself, the user wants.
    """
    parts = path.parts[len(start.parts) :]
    for depth, name in enumerate(parts):
        if name not in _NAMES_IN_OUTPUT:
            continue
        parent = start.joinpath(*parts[:depth])
        is_own_output = parent.resolve() == own_output
        if is_own_output and depth == 0 and (parent / "provenance").is_dir():
            # Input and output share a folder, so the user's data may lie in a subfolder with one of our names.
            return name in _BOOKKEEPING_FOLDERS or _has_provenance(parent, Path(*parts))
        if _is_output_folder(parent.absolute()) or (is_own_output and depth > 0):
            return True
    return False


@cache
def _is_output_folder(folder: Path) -> bool:
    """Recognise any run's output folder by its list of batches, or by its hit lists if the cache was deleted."""
    return (folder / "cache" / "batches.json").is_file() or any(folder.glob("hits/*/part000.modules.*"))


def _has_provenance(output: Path, relative_path: Path) -> bool:
    """Return whether a run has recorded that it made the file, or the folder of hit lists that holds it."""
    records = output / "provenance"
    return (records / f"{relative_path}.json").exists() or (records / f"{relative_path.parent}.json").exists()

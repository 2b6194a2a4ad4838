"""Walk a tree of folders with its links, as data on several disks are often joined by them."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

OUTDATED = "outdated"
"""The folder in an output folder to which a run moves what is out of date or in its way."""


def _is_folder(entry: os.DirEntry[str]) -> bool:
    """Also for a link to a folder. False for a link that leads nowhere, or to itself."""
    try:
        return entry.is_dir()
    except OSError:
        return False


def walk_folders(
    top: Path, skip: Callable[[Path], bool], passed_over: Callable[[str], None] = lambda message: None
) -> Iterator[tuple[Path, list[str]]]:
    """``top`` and each folder below it that can be listed, once, but for those to ``skip`` and all in them.

    Each comes with the sorted names of all in it that is no folder.

    Links come last, so that a folder that is reached both ways keeps its real name. A link to a folder that holds
    ``top``, or the link itself, is a loop and is not followed: it would bring in everything beside the data.
    """
    seen: set[Path] = set()
    waiting = deque([top])
    while waiting:
        folder = waiting.popleft()
        real = folder.resolve()
        if real in seen:
            continue
        seen.add(real)
        try:
            with os.scandir(folder) as listing:
                entries = sorted(listing, key=lambda entry: entry.name)
        except OSError as error:
            passed_over(f"{folder} cannot be listed ({error.strerror})")
            continue
        files = []
        subfolders = []
        for entry in entries:
            path = folder / entry.name
            if not _is_folder(entry):
                files.append(entry.name)
                if entry.is_symlink() and not path.exists():
                    passed_over(f"{path} is a link that leads nowhere")
            elif skip(path):
                continue
            elif not entry.is_symlink():
                subfolders.append(path)
            elif path.resolve() not in (*real.parents, *top.resolve().parents):
                waiting.append(path)
        waiting.extendleft(reversed(subfolders))
        yield folder, files

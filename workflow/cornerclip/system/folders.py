"""Walk a tree of folders and follow its links, since data on several disks are often joined by links."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

OUTDATED = "outdated"
"""The subfolder of an output folder to which a run moves what is out of date or in its way."""


def walk_folders(
    top: Path, skip: Callable[[Path], bool], passed_over: Callable[[str], None] = lambda message: None
) -> Iterator[tuple[Path, list[str]]]:
    """Yield ``top`` and each folder below it once, with the sorted names of the files in it.

    A folder for which ``skip`` is true is left out, with all that it holds. ``passed_over`` gets a message about each
    folder that cannot be listed, and each link that leads nowhere.

    Linked folders come last, so that a folder that is reached both ways keeps its real name. A link is not followed
    if it leads to a folder above itself or above ``top``, since that would bring in everything beside the data.
    """
    above_top = top.resolve().parents
    seen: set[Path] = set()
    waiting = deque([top])
    while waiting:
        folder = waiting.popleft()
        real_folder = folder.resolve()
        if real_folder in seen:
            continue
        seen.add(real_folder)
        try:
            with os.scandir(folder) as listing:
                entries = sorted(listing, key=lambda entry: entry.name)
        except OSError as error:
            passed_over(f"{folder} cannot be listed ({error.strerror})")
            continue

        file_names = []
        subfolders = []
        for entry in entries:
            path = folder / entry.name
            if not _is_folder(entry):
                file_names.append(entry.name)
                if entry.is_symlink() and not path.exists():
                    passed_over(f"{path} is a link that leads nowhere")
            elif skip(path):
                continue
            elif entry.is_symlink():
                target = path.resolve()
                if target not in real_folder.parents and target not in above_top:
                    waiting.append(path)
            else:
                subfolders.append(path)
        waiting.extendleft(reversed(subfolders))  # Real subfolders go to the front, in the order of their names.
        yield folder, file_names


def _is_folder(entry: os.DirEntry[str]) -> bool:
    """Return True for a folder or a link to one, and False for a link that leads nowhere or to itself."""
    try:
        return entry.is_dir()
    except OSError:
        return False

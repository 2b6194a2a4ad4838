"""Move files out of a run's way, into ``outdated/``, without ever overwriting one there."""

import os
import shutil
from itertools import count
from pathlib import Path

from cornerclip.system.folders import OUTDATED


class Outdated:
    """Where one run puts what it sets aside: ``outdated/`` if that is empty, and else ``outdated/2/`` and so on.

    So the files of one run stay together, and the particle counts of two never open as one table.
    """

    def __init__(self, output: Path) -> None:
        self._output = output
        self._top = output / OUTDATED
        is_in_use = self._top.is_dir() and any(self._top.iterdir())
        self.folder = self._new_folder() if is_in_use else self._top

    def _new_folder(self) -> Path:
        folders = (self._top / str(number) for number in count(2))
        return next(folder for folder in folders if not os.path.lexists(folder))

    def take(self, path: Path) -> None:
        """From another disk, the original is deleted only when its copy is whole. A link is moved as a link."""
        name = path.relative_to(self._output)
        if not _is_free(self.folder / name):  # a file has come back to a place that this run has cleared
            self.folder = self._new_folder()
        target = self.folder / name
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(path, target)


def _is_free(path: Path) -> bool:
    return not os.path.lexists(path) and all(parent.is_dir() or not os.path.lexists(parent) for parent in path.parents)

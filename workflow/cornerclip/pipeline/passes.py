"""A pass over stored hit lists: count each row group on some thread, and add up."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cornerclip.common.hits import HitLists, positions
from cornerclip.common.parallel import ordered_map
from cornerclip.storage.hitlists import row_groups
from cornerclip.storage.manifest import read_manifest

T = TypeVar("T")


def add_up(
    count: Callable[[HitLists], T],
    folder: str | Path,
    files: Sequence[str] | None = None,
    threads: int = 1,
    progress: Callable[[str], None] = lambda message: None,
) -> T | None:
    """The sum of ``count`` over a batch's hit lists, or None if it has none. Files are numbered as in ``files``."""
    numbers: np.ndarray | None = None
    if files is not None:
        numbers = positions(tuple(file.path for file in read_manifest(folder).files), tuple(files))
    total: Any = None
    for done, part in enumerate(ordered_map(lambda load: count(load()), row_groups(folder, numbers), threads), 1):
        total = part if total is None else total + part
        progress(f"{done} row groups counted")
    return total

"""A pass over stored hit lists: count each row group on some thread, and add up."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cornerclip.common.hits import HitLists
from cornerclip.common.parallel import ordered_map
from cornerclip.storage.hitlists import row_groups
from cornerclip.storage.manifest import file_records, read_manifest

T = TypeVar("T")


def _row_groups(folders: Sequence[str | Path]) -> Iterator[Callable[[], HitLists]]:
    number = {record.path: i for i, record in enumerate(file_records(folders))}
    for folder in folders:
        yield from row_groups(folder, np.array([number[r.path] for r in read_manifest(folder).files], dtype=np.int32))


def add_up(
    count: Callable[[HitLists], T],
    folders: Sequence[str | Path],
    threads: int = 1,
    progress: Callable[[str], None] = lambda message: None,
) -> T | None:
    """The sum of ``count`` over all hit lists, or None if there are none. Files are numbered as in ``file_records``."""
    total: Any = None
    for done, part in enumerate(ordered_map(lambda load: count(load()), _row_groups(folders), threads), 1):
        total = part if total is None else total + part
        progress(f"{done} row groups counted")
    return total

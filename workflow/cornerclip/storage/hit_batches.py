"""A pass over the stored hit lists of one batch, shared out among threads."""

from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Lock
from typing import TypeVar

from cornerclip.hits import HitLists, positions
from cornerclip.storage.hit_folders import hit_parts
from cornerclip.storage.manifest import read_manifest

T = TypeVar("T")


def files_of(folder: str | Path) -> tuple[str, ...]:
    return tuple(file.path for file in read_manifest(folder).files)


def share_out(
    count: Callable[[Iterator[HitLists]], T],
    folder: str | Path,
    files: Sequence[str],
    threads: int,
    progress: Callable[[str], None],
    left_out: Collection[str] = (),
) -> list[T]:
    """Each thread's ``count`` of the parts that it took. Their files are numbered as in ``files``."""
    numbers = positions(files_of(folder), tuple(files))
    waiting, turn = list(hit_parts(folder, numbers, left_out=left_out))[::-1], Lock()
    total = len(waiting)

    def pieces() -> Iterator[HitLists]:
        while True:
            with turn:
                if not waiting:
                    return
                load = waiting.pop()
                progress(f"part {total - len(waiting)} of {total}")
            yield load()

    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda _: count(pieces()), range(min(threads, total))))

"""The hit lists of one batch of input files, as the steps take them.

They may be stored in a folder, as in the workflow, or held in memory, as in ``cornerclip.measure``. The steps cannot
tell the difference.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from cornerclip.hits import HitLists, positions
from cornerclip.reading.cut_flow import FileRecord
from cornerclip.storage.manifest import read_manifest
from cornerclip.system.parallel import share_out

T = TypeVar("T")

Loader = Callable[[], HitLists]
"""A function that returns one part of the hit lists. So the thread that counts a part can also load it."""


@dataclass(frozen=True)
class HitBatch:
    """The input files of one batch, and the way to their hit lists."""

    files: Sequence[FileRecord]
    """The input files. The ``file`` of a hit list is a position among them."""
    loaders: Callable[[], Iterable[Loader]]
    """Returns a loader for each part of the hit lists. It is called once for each pass."""

    @property
    def paths(self) -> tuple[str, ...]:
        """The paths of the input files."""
        return tuple(file.path for file in self.files)

    def modules_in_first_part(self) -> int:
        """Return the number of modules in the first part. It shows the size of the array without a whole pass."""
        for load in self.loaders():
            return len(load().module_names)
        return 0

    def holds_any(self, paths: Collection[str]) -> bool:
        """Whether the batch has hit lists of any of these files. It has none of a copy that it found by itself."""
        return any(file.path in paths and not file.copy_of for file in self.files)

    def without_files(self, hits: HitLists, left_out: Collection[str]) -> HitLists:
        """Return some hit lists of this batch, less those of the files ``left_out``. None of the lists may remain."""
        if not self.holds_any(left_out):
            return hits
        is_kept = np.array([path not in left_out for path in self.paths])
        return hits.take(np.flatnonzero(is_kept[hits.file]))

    def run_pass(
        self, count: Callable[[Iterator[HitLists]], T], paths: tuple[str, ...], left_out: Collection[str], threads: int
    ) -> list[T]:
        """Go through all hit lists once, on several threads, and return the result of ``count`` from each thread.

        Each thread takes the next part as soon as it is free. So all threads stay busy, whatever the number and the
        sizes of the input files.

        Args:
            count: Sums up the parts that one thread takes. A thread may get none.
            paths: ``count`` gets the ``file`` of each list as a position among these.
            left_out: The paths of files to skip, because they are copies of files in other batches.
            threads: The most threads to use.
        """
        new_numbers = positions(self.paths, paths)
        needs_new_numbers = paths != self.paths

        def load(loaders: Iterator[Loader]) -> Iterator[HitLists]:
            for loader in loaders:
                hits = self.without_files(loader(), left_out)
                if needs_new_numbers:
                    hits = replace(hits, file=new_numbers.take(hits.file))
                if len(hits.file) > 0:
                    yield hits

        return share_out(lambda loaders: count(load(loaders)), self.loaders(), threads)


def stored_batch(
    folder: str | Path, progress: Callable[[str], None] = lambda message: None, with_ids: bool = False
) -> HitBatch:
    """Open the batch in a folder of hit lists. During a pass, ``progress`` is told of each part that is begun."""

    def loaders() -> Iterator[Loader]:
        # Only here, because the rule plateau opens all batches but seldom loads one, and so need not import pyarrow.
        from cornerclip.storage.hit_folders import hit_parts

        parts = hit_parts(folder, with_ids)
        for number, loader in enumerate(parts, start=1):
            progress(f"part {number} of {len(parts)}")
            yield loader

    return HitBatch(files=read_manifest(folder).files, loaders=loaders)


def batch_in_memory(files: Sequence[FileRecord], parts: Callable[[], Iterable[HitLists]]) -> HitBatch:
    """Make a batch of hit lists that are not stored. ``parts`` must return the same lists at each call."""

    def loaders() -> Iterator[Loader]:
        for hits in parts():
            yield partial(already_loaded, hits)

    return HitBatch(files=files, loaders=loaders)


def already_loaded(hits: HitLists) -> HitLists:
    """Return ``hits``. With ``functools.partial``, this makes a loader for lists that are in memory."""
    return hits

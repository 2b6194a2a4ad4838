"""The step from the hit lists of one batch to the counts that need no cut."""

from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from threading import Lock

from cornerclip.analysis.counts import FirstPassCounts, add_counts
from cornerclip.analysis.first_pass import count_first_pass
from cornerclip.config.detector import Detector
from cornerclip.hits import HitLists
from cornerclip.reading.detector_map import DetectorMap
from cornerclip.storage.hit_batches import files_of, share_out

_MOST_WAITING, _MOST_COUNTS, _MOST_SMALL_FILES, _SMALL_FILE_HITS = 8, 1_000_000, 20, 100_000


class RunningCounts:
    """Counts hit lists as they are read. It gives up where a pass of its own is cheaper in time or in memory."""

    def __init__(
        self, detector: Detector, signal_window_ns: tuple[float, float] | None, files: tuple[str, ...]
    ) -> None:
        self._arguments, self._turn = (DetectorMap(detector).geometry(), signal_window_ns, files), Lock()
        self._committed: FirstPassCounts | None = None
        self._pending: list[FirstPassCounts | None] = []
        self._hits, self._small_files, self._has_given_up = 0, 0, False

    def look(self, hits: HitLists) -> None:
        """On any thread."""
        if self._has_given_up:
            return
        first_pass = count_first_pass(hits, *self._arguments)
        with self._turn:
            self._hits += len(hits.segment)
            self._pending.append(first_pass)
            if len(self._pending) > _MOST_WAITING:
                self._pending = [self._sum(self._pending)]

    def _sum(self, parts: list[FirstPassCounts | None]) -> FirstPassCounts | None:
        total = add_counts(parts)
        self._has_given_up |= total is not None and total.channels.size + total.signed_dt.size > _MOST_COUNTS
        return None if self._has_given_up else total

    def commit(self) -> None:
        self._small_files += self._hits < _SMALL_FILE_HITS
        self._has_given_up |= self._small_files > _MOST_SMALL_FILES
        self._committed = self._sum([self._committed, *self._pending])
        self.roll_back()

    def roll_back(self) -> None:
        self._pending, self._hits = [], 0

    def total(self) -> FirstPassCounts | None:
        return None if self._has_given_up else self._committed


def count_batch(
    folder: str | Path,
    detector: Detector,
    signal_window_ns: tuple[float, float] | None,
    threads: int = 1,
    progress: Callable[[str], None] = lambda message: None,
    left_out: Collection[str] = (),
) -> FirstPassCounts | None:
    geometry, files = DetectorMap(detector).geometry(), files_of(folder)

    def count(pieces: Iterator[HitLists]) -> FirstPassCounts | None:
        return add_counts(count_first_pass(hits, geometry, signal_window_ns, files) for hits in pieces)

    return add_counts(share_out(count, folder, files, threads, progress, left_out))

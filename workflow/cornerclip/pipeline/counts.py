"""The step from the hit lists of one batch to the counts that need no cut."""

from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from threading import Lock

from cornerclip.analysis.counts.count import survey_hits
from cornerclip.analysis.counts.survey import Survey, add_surveys
from cornerclip.common.hits import HitLists
from cornerclip.config.detector import Detector
from cornerclip.pipeline.passes import files_of, share_out
from cornerclip.reading.wiring import Wiring

_MOST_WAITING, _MOST_COUNTS, _MOST_SMALL_FILES, _SMALL_FILE_HITS = 8, 1_000_000, 20, 100_000


class RunningSurvey:
    """Counts hit lists as they are read. It gives up where a pass of its own is cheaper in time or in memory."""

    def __init__(
        self, detector: Detector, signal_window_ns: tuple[float, float] | None, files: tuple[str, ...]
    ) -> None:
        self._arguments, self._turn = (Wiring(detector).geometry(), signal_window_ns, files), Lock()
        self._committed: Survey | None = None
        self._pending: list[Survey | None] = []
        self._hits, self._small_files, self._has_given_up = 0, 0, False

    def look(self, hits: HitLists) -> None:
        """On any thread."""
        if self._has_given_up:
            return
        survey = survey_hits(hits, *self._arguments)
        with self._turn:
            self._hits += len(hits.segment)
            self._pending.append(survey)
            if len(self._pending) > _MOST_WAITING:
                self._pending = [self._sum(self._pending)]

    def _sum(self, parts: list[Survey | None]) -> Survey | None:
        total = add_surveys(parts)
        self._has_given_up |= total is not None and total.channels.size + total.signed_dt.size > _MOST_COUNTS
        return None if self._has_given_up else total

    def commit(self) -> None:
        self._small_files += self._hits < _SMALL_FILE_HITS
        self._has_given_up |= self._small_files > _MOST_SMALL_FILES
        self._committed = self._sum([self._committed, *self._pending])
        self.roll_back()

    def roll_back(self) -> None:
        self._pending, self._hits = [], 0

    def total(self) -> Survey | None:
        return None if self._has_given_up else self._committed


def survey_batch(
    folder: str | Path,
    detector: Detector,
    signal_window_ns: tuple[float, float] | None,
    threads: int = 1,
    progress: Callable[[str], None] = lambda message: None,
    left_out: Collection[str] = (),
) -> Survey | None:
    geometry, files = Wiring(detector).geometry(), files_of(folder)

    def count(pieces: Iterator[HitLists]) -> Survey | None:
        return add_surveys(survey_hits(hits, geometry, signal_window_ns, files) for hits in pieces)

    return add_surveys(share_out(count, folder, files, threads, progress, left_out))

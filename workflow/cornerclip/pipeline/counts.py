"""The step from the hit lists of one batch to the counts that need no cut."""

from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from cornerclip.analysis.counts.count import survey_hits
from cornerclip.analysis.counts.survey import Survey, add_surveys
from cornerclip.common.hits import HitLists
from cornerclip.config.detector import Detector
from cornerclip.pipeline.passes import files_of, share_out
from cornerclip.reading.wiring import Wiring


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

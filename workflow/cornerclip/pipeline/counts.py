"""The step from the hit lists of one batch to the counts that need no cut."""

from collections.abc import Callable
from pathlib import Path

from cornerclip.analysis.counts.count import survey_hits
from cornerclip.analysis.counts.survey import Survey
from cornerclip.config.detector import Detector
from cornerclip.pipeline.passes import add_up
from cornerclip.reading.wiring import Wiring


def survey_batch(
    folder: str | Path, detector: Detector, threads: int = 1, progress: Callable[[str], None] = lambda message: None
) -> Survey | None:
    geometry = Wiring(detector).geometry(has_traces=False)
    return add_up(lambda hits: survey_hits(hits, geometry), folder, None, threads, progress)

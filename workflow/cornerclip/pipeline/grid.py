"""The step from the hit lists of one batch to sums by bootstrap block and direction."""

from collections.abc import Callable
from pathlib import Path

from cornerclip.analysis.grid.count import tally_hits
from cornerclip.analysis.grid.tally import Tally
from cornerclip.analysis.plateau.calibration import Calibration
from cornerclip.pipeline.passes import add_up


def tally_batch(
    folder: str | Path,
    calibration: Calibration,
    threads: int = 1,
    progress: Callable[[str], None] = lambda message: None,
) -> Tally | None:
    return add_up(lambda hits: tally_hits(hits, calibration), folder, calibration.files, threads, progress)

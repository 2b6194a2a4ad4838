"""The step from the hit lists of one batch to sums by bootstrap block and direction."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path

from cornerclip.analysis.grid.count import tally_hits
from cornerclip.analysis.grid.tally import Tally
from cornerclip.analysis.grid.views import views_of
from cornerclip.analysis.plateau.calibration import Calibration
from cornerclip.pipeline.passes import share_out

_MOST_CELLS = 1500
"""Angular bins × views × threads. Each takes 130 kB."""
_MANY_STATES = 2_000_000
"""Channels × periods that leave memory for only two threads."""


def tally_batch(
    folder: str | Path,
    calibration: Calibration,
    threads: int = 1,
    progress: Callable[[str], None] = lambda message: None,
) -> Tally | None:
    views = list(views_of(calibration))
    threads = min(threads, max(_MOST_CELLS // ((calibration.grid.size + 1 if calibration.grid else 1) * len(views)), 1))
    threads = min(threads, 2) if calibration.survey.channels.size > _MANY_STATES else threads
    count = partial(tally_hits, calibration=calibration, views=views)
    parts = share_out(count, folder, calibration.files, threads, progress, calibration.copies)
    return reduce(operator.add, parts) if parts else None

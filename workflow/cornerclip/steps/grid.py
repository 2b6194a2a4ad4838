"""The step from the hit lists of one batch to sums by bootstrap block and direction."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.corrected.corrections import correction_steps
from cornerclip.analysis.second_pass import sum_second_pass
from cornerclip.analysis.sums import GridSums
from cornerclip.storage.hit_batches import share_out

_MOST_CELLS = 1500
"""Angular bins × views × threads. Each takes 130 kB."""
_MANY_STATES = 2_000_000
"""Channels × periods that leave memory for only two threads."""


def sum_batch(
    folder: str | Path,
    calibration: Calibration,
    threads: int = 1,
    progress: Callable[[str], None] = lambda message: None,
) -> GridSums | None:
    views = list(correction_steps(calibration))
    threads = min(threads, max(_MOST_CELLS // ((calibration.grid.size + 1 if calibration.grid else 1) * len(views)), 1))
    threads = min(threads, 2) if calibration.first_pass.channels.size > _MANY_STATES else threads
    count = partial(sum_second_pass, calibration=calibration, views=views)
    parts = share_out(count, folder, calibration.files, threads, progress, calibration.copies)
    return reduce(operator.add, parts) if parts else None

"""The step ``grid``: the second pass over the hit lists of one batch, now with the cut and the channels' states.

It sums the paper's counts and the corrected estimator's trials, by angular bin and by bootstrap block. So the errors
need no further pass. ``analysis/second_pass.py`` does the counting.
"""

from collections.abc import Iterator

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.corrected.corrections import correction_steps
from cornerclip.analysis.second_pass import sum_second_pass
from cornerclip.analysis.sums import GridSums
from cornerclip.hits import HitLists
from cornerclip.storage.hit_batches import HitBatch

_MAX_BINS_OF_ALL_THREADS = 1500
"""Each thread has sums of its own, which take about 130 kB for each angular bin and correction step. A choice: this
limit on bins × steps × threads keeps them within 200 MB, unless a single thread needs more."""
_OTHER_CUTS = 2
"""The cuts of the systematic error have sums like those of a step."""

_MANY_CHANNEL_COUNTS = 2_000_000
_THREADS_FOR_MANY_CHANNEL_COUNTS = 2
"""A choice: with more channels × periods than this, their states leave memory for only two threads."""


def sum_batch(batch: HitBatch, calibration: Calibration, threads: int = 1) -> GridSums | None:
    """Return the sums of a batch. They may be None if it has no hit lists.

    The sums are integers, so they do not depend on how the threads share the parts.
    """
    steps = list(correction_steps(calibration))

    def count(parts: Iterator[HitLists]) -> GridSums:
        return sum_second_pass(parts, calibration, steps)

    threads = _threads_that_fit_in_memory(threads, calibration, len(steps) + _OTHER_CUTS)
    sums_by_thread = batch.run_pass(count, calibration.files, calibration.copies, threads)
    if not sums_by_thread:
        return None
    return sum(sums_by_thread[1:], start=sums_by_thread[0])


def _threads_that_fit_in_memory(threads: int, calibration: Calibration, n_steps: int) -> int:
    n_bins = 1  # for the lists that fall into no angular bin
    if calibration.grid is not None:
        n_bins += calibration.grid.size
    threads = min(threads, _MAX_BINS_OF_ALL_THREADS // (n_bins * n_steps))
    if calibration.first_pass.channels.size > _MANY_CHANNEL_COUNTS:
        threads = min(threads, _THREADS_FOR_MANY_CHANNEL_COUNTS)
    return max(threads, 1)

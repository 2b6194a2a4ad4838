"""The step ``counts``: the first pass over the hit lists of one batch.

The cut on the time difference is chosen from the data, so this pass counts only what does not depend on a cut.
``analysis/first_pass.py`` does the counting.
"""

from collections.abc import Collection, Iterator

from cornerclip.analysis.counts import FirstPassCounts, add_counts
from cornerclip.analysis.first_pass import count_first_pass
from cornerclip.config.detector import Detector
from cornerclip.hits import HitLists
from cornerclip.reading.detector.detector_map import DetectorMap
from cornerclip.storage.hit_batches import HitBatch

_LISTS_AT_ONCE = 130_000
"""A thread counts so many hit lists together. A choice: they take about 30 MB, and more would be no quicker."""


def count_batch(
    batch: HitBatch,
    detector: Detector,
    signal_window_ns: tuple[float, float] | None,
    threads: int = 1,
    left_out: Collection[str] = (),
) -> FirstPassCounts | None:
    """Return the counts of a batch, or None if it has no hit lists. The files ``left_out`` are skipped.

    The counts are integers, so their sum does not depend on how the threads share the parts.
    """
    geometry = DetectorMap(detector).geometry()
    paths = batch.paths

    def count(parts: Iterator[HitLists]) -> FirstPassCounts | None:
        slices = (hits for part in parts for hits in part.slices(_LISTS_AT_ONCE))
        return add_counts(count_first_pass(hits, geometry, signal_window_ns, paths) for hits in slices)

    counts_by_thread = batch.run_pass(count, paths, left_out, threads)
    return add_counts(counts_by_thread)

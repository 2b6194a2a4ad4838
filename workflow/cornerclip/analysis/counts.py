"""What a first look at the hit lists records. None of it depends on a cut, so it adds across files."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cornerclip.analysis.periods import ByPeriod, add_periods, file_epochs
from cornerclip.analysis.time_bins import SIGNED_CENTRES_NS
from cornerclip.hits import positions

ZENITH_STEPS_PER_DEG = 100
N_SIGNED = len(SIGNED_CENTRES_NS)
MAX_MULTIPLICITY = 12
EXPOSURE_UNIT = 256
"""An exposure counts its sub-unit's hits, in whole multiples of one over this, so that it adds exactly."""
_MOST_CHANNEL_COUNTS, _MOST_SIGNED_COUNTS = 12_500_000, 3_000_000


def check_detector_size(modules: int, segments: int) -> None:
    pass


class Topology(NamedTuple):
    """Sub-units by the paper's counting rules, and their hits."""

    subunits_hit: int
    subunits_vetoed: int
    subunits_3_or_more: int
    n_1seg: int
    n_2seg: int
    n_neigh: int
    hits_vetoed: int
    hits_in_3_or_more: int


class Multiplicity(NamedTuple):
    """Modules by a number of theirs, up to ``MAX_MULTIPLICITY``. A trigger or zero suppression leaves a hole here."""

    segments: np.ndarray
    patches: np.ndarray
    """Runs of touching segments."""
    in_window: np.ndarray
    """Segments with a hit inside the signal window."""
    early_hits: np.ndarray
    """Not modules, but their hits before the window, by ``in_window``; ``late_hits`` likewise."""
    late_hits: np.ndarray


@dataclass(frozen=True)
class FirstPassCounts:
    files: tuple[str, ...]
    """Those that the hit lists' numbers refer to."""
    has_epochs: bool
    has_masks: bool
    topology: Topology
    multiplicity: Multiplicity
    two_segment_dt: np.ndarray
    """Non-neighbouring and neighbouring pairs of two-segment sub-units, on ``FINE_EDGES``."""
    first_hit_dt: np.ndarray
    """The same for pairs of first hits, in all but saturated sub-units. Far pairs within one patch are left out."""
    off_clock_pairs: int
    occupancy: np.ndarray
    """Hits by module and segment."""
    channels: ByPeriod
    """By segment: first ``hits`` in the signal window; their expectation in a healthy and evenly lit sub-unit,
    ``exposure``; and ``noise`` hits outside the window. By sub-unit, over those with a hit inside the window: their
    ``quiet`` segments, and the noise hits on those, ``noise_beside``."""
    signed_dt: ByPeriod
    """``pairs`` of neighbours' first hits, in sub-units with few. A cell is (lower segment, upper segment within the
    sub-unit, signed Δt bin)."""
    signed_far: np.ndarray
    """The other pairs of those sub-units, on ``FINE_EDGES``."""
    times: np.ndarray
    """Hit times on ``time_axis``, with one bin on either side for what lies outside."""
    zenith: np.ndarray
    """Lists with hits, by zenith in steps of 0.01°."""

    @property
    def modules(self) -> tuple[str, ...]:
        return self.channels.modules

    def tick_ns(self, sample_ns: float | None) -> float | None:
        """The declared clock period, if the times do fall on its ticks."""
        return None if self.off_clock_pairs else sample_ns

    def in_time_order(self, files: tuple[str, ...]) -> "FirstPassCounts":
        """Without epochs, number the files by their place in time among all ``files``."""
        if self.has_epochs:
            return self
        numbers = file_epochs(files)[positions(self.files, files)]
        return replace(self, channels=self.channels.renumbered(numbers), signed_dt=self.signed_dt.renumbered(numbers))


def _sum(parts: Sequence[FirstPassCounts], pool_files: bool) -> FirstPassCounts:
    pool = pool_files or parts[0].has_epochs
    channels = add_periods([part.channels for part in parts], _MOST_CHANNEL_COUNTS if pool else None)
    occupancy = np.zeros((len(channels.modules), parts[0].occupancy.shape[1]), dtype=np.int64)
    for part in parts:
        occupancy[positions(part.modules, channels.modules)] += part.occupancy
    return FirstPassCounts(
        parts[0].files,
        parts[0].has_epochs,
        any(part.has_masks for part in parts),
        Topology(*np.sum([part.topology for part in parts], axis=0).tolist()),
        Multiplicity(*np.sum([part.multiplicity for part in parts], axis=0)),
        np.sum([part.two_segment_dt for part in parts], axis=0),
        np.sum([part.first_hit_dt for part in parts], axis=0),
        sum(part.off_clock_pairs for part in parts),
        occupancy,
        channels,
        add_periods([part.signed_dt for part in parts], _MOST_SIGNED_COUNTS if pool else None),
        np.sum([part.signed_far for part in parts], axis=0),
        np.sum([part.times for part in parts], axis=0),
        np.sum([part.zenith for part in parts], axis=0),
    )


def add_counts(first_passes: Iterable[FirstPassCounts | None], pool_files: bool = False) -> FirstPassCounts | None:
    """Their sum, or None of none. Files may be pooled into periods only once they are ``in_time_order``."""
    waiting: list[FirstPassCounts] = []
    for first_pass in filter(None, first_passes):
        waiting.append(first_pass)
        sizes = [part.channels.size + part.signed_dt.size + part.times.size for part in waiting]
        if sum(sizes[1:]) > max(sizes[0] // 2, 1_000_000):  # adding each at once would take quadratic time
            waiting = [_sum(waiting, pool_files)]
    return _sum(waiting, pool_files) if waiting else None

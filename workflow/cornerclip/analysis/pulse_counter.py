"""Sum the sizes of the pulses in the second pass, which knows the signal window and the state of each channel.

Only first hits count, which leaves out hot channels and most other noise, whose pulses are small. They must also be
lone, since a clipping particle shares its light between two segments.
"""

import math

import numpy as np

from cornerclip.analysis.binning import Places
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.first_hits import HitGroups, Subunits, Windows
from cornerclip.analysis.pulse_sums import ZENITH_BINS, ZENITH_STEP, PulseSums, PulseTerms
from cornerclip.hits import HitLists
from cornerclip.system.compiled import kernel

_PRECISION = 2.0**12
"""Logarithms and shares are rounded to multiples of one over this; see ``PulseTerms``."""
_STEPS_PER_DEG = 10
"""The zenith bins are looked up in steps of 0.1°."""
_LOG_SECANT = -np.log(np.cos(np.radians(np.arange(90 * _STEPS_PER_DEG + 1) / _STEPS_PER_DEG)))
_BIN_OF_STEP = np.minimum(_LOG_SECANT / ZENITH_STEP, ZENITH_BINS - 1).astype(np.int64)
_MOST_WAITING_CELLS = 500_000
"""Parts are added to the total once they have so many cells."""


class PulseCounter:
    """Fills ``GridSums.pulses``, from the sample."""

    def __init__(self, calibration: Calibration, sample_blocks: int) -> None:
        self._neighbours = calibration.geometry.neighbours
        self._modules = len(calibration.first_pass.modules)
        self._windows = Windows.of(calibration.options.signal_window_ns, calibration.readout_window_ns)
        self._sample_blocks = sample_blocks
        self._total = PulseSums.empty()
        self._waiting: list[PulseSums] = []

    def add(self, hits: HitLists, first_hits: HitGroups, subunits: Subunits, places: Places) -> None:
        """Count some hit lists. ``first_hits`` has a group for each of their ``subunits``."""
        if hits.pulses is None:
            return
        sample = np.flatnonzero(places.block < self._sample_blocks)
        if len(sample) == 0:
            return
        zenith_step = (places.directions.zenith_deg.take(sample) * _STEPS_PER_DEG).astype(np.int64)
        row = places.period.take(sample).astype(np.int64) * self._modules + places.module.take(sample)
        keys, cell = _distinct(row * ZENITH_BINS + _BIN_OF_STEP.take(zenith_step))
        cell_of_list = np.full(len(hits.n_hits), -1, np.int64)
        cell_of_list[sample] = cell

        terms = PulseTerms(*np.zeros((len(PulseTerms._fields), len(keys))))
        size = hits.pulses.size.astype(np.float32)
        _add_lone_hits(subunits, first_hits, size, cell_of_list, self._neighbours, self._windows, terms)
        self._waiting.append(PulseSums(kind=hits.pulses.kind, keys=keys, terms=terms))
        if sum(len(part.keys) for part in self._waiting) > _MOST_WAITING_CELLS:
            self.sums()

    def sums(self) -> PulseSums:
        """Return the sums so far."""
        self._total = PulseSums.joined([self._total, *self._waiting])
        self._waiting = []
        return self._total


def _distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct keys, and each key's place among them. A table is several times quicker than a sort."""
    lowest = keys.min()
    above_lowest = keys - lowest
    occurs = np.zeros(above_lowest.max() + 1, bool)
    occurs[above_lowest] = True
    distinct = np.flatnonzero(occurs)
    place = np.empty(len(occurs), np.int32)
    place[distinct] = np.arange(len(distinct))
    return distinct + lowest, place.take(above_lowest)


@kernel
def _add_lone_hits(
    subunits: Subunits,
    first_hits: HitGroups,
    size: np.ndarray,
    cell_of_list: np.ndarray,
    neighbours: np.ndarray,
    windows: Windows,
    terms: PulseTerms,
) -> None:
    """``size`` is in the order of ``HitLists``. A list whose cell is −1 is left out."""
    start, hit_list, _, source, segment, time_ns = subunits
    first_start, first_segment, _ = first_hits
    hits, sizes, log_sizes, log_sizes_squared, occupancies = terms
    n = len(neighbours)
    # By segment: the last sub-unit in which it had a first hit.
    fired_in = np.full(n, -1, np.int64)
    for u in range(len(hit_list)):
        cell = cell_of_list[hit_list[u]]
        if cell < 0:
            continue
        for h in range(first_start[u], first_start[u + 1]):
            fired_in[first_segment[h]] = u
        others = np.int64(first_start[u + 1]) - np.int64(first_start[u]) - 1

        last_taken = np.int64(-1)
        for h in range(np.int64(start[u]), np.int64(start[u + 1])):
            s = np.int64(segment[h])
            if s == last_taken or fired_in[s] != u or not windows.signal_start <= time_ns[h] <= windows.signal_stop:
                continue
            last_taken = s
            is_lone = True
            other_segments = n - 1
            for side in range(neighbours.shape[1]):
                if neighbours[s, side] >= 0:
                    other_segments -= 1
                    is_lone &= fired_in[neighbours[s, side]] != u
            own_size = size[np.int64(source[u]) + h - np.int64(start[u])]
            if not is_lone or not 0 < own_size < np.inf:
                continue
            log_size = np.rint(math.log(own_size) * _PRECISION) / _PRECISION
            hits[cell] += 1
            sizes[cell] += own_size
            log_sizes[cell] += log_size
            log_sizes_squared[cell] += np.rint(log_size**2 * _PRECISION) / _PRECISION
            occupancies[cell] += np.rint(others / max(other_segments, 1) * _PRECISION) / _PRECISION

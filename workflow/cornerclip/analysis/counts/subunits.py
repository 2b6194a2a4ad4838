"""The compiled loops of the first pass that look at all hits."""

import math
from typing import NamedTuple

import numpy as np

from cornerclip.analysis.counts.first_hits import Lists, Windows
from cornerclip.analysis.counts.survey import MAX_MULTIPLICITY, ZENITH_STEPS_PER_DEG, Multiplicity, Topology
from cornerclip.common.borrowing import borrowed
from cornerclip.common.compiled import inlined, kernel
from cornerclip.common.timegrid import TOLERANCE_NS

_DECADE_ENDS, _TO_DIGITS = 10.0 ** np.arange(-2, 8), 10.0 ** np.arange(5, -5, -1)


class Clock(NamedTuple):
    unit_ns: float
    """Of ``FINE_EDGES``."""
    on_tick: float
    """How near to a tick, in that unit, a time difference lies on it."""
    time_start: float
    """Of the histogram of hit times."""
    time_step: float


class Histograms(NamedTuple):
    """As in ``Survey``."""

    fine_dt: np.ndarray
    occupancy: np.ndarray
    times: np.ndarray
    zenith: np.ndarray


@inlined
def fine_bin(dt: float, clock: Clock) -> int:
    """Index in ``FINE_EDGES`` of the first edge at or above |Δt|."""
    ticks = abs(dt) / clock.unit_ns
    x = (np.rint(ticks) if abs(ticks - np.rint(ticks)) <= clock.on_tick else ticks) - TOLERANCE_NS / clock.unit_ns
    if x <= 0:
        return 0
    decade = 0
    for end in _DECADE_ENDS:
        decade += x > end
    return 9001 if decade == 10 else 1 + 900 * decade + min(max(math.ceil(x * _TO_DIGITS[decade]) - 100, 0), 900)


@kernel
def count_subunits(
    lists: Lists, zenith_deg: np.ndarray, adjacent: np.ndarray, clock: Clock, out: Histograms
) -> tuple[Topology, int]:
    """Fill ``out``. Return the topology, and the pairs that are off the clock."""
    lists, zenith_deg, adjacent, out = borrowed((lists, zenith_deg, adjacent, out))
    segment, time, n = lists.segment, lists.time_ns, len(adjacent)
    subunits = vetoed = crowded = singles = pairs = neighbours = hits_vetoed = hits_crowded = off_clock = i = 0
    for row in range(len(lists.n_hits)):
        end = i + lists.n_hits[row]
        if i < end and len(zenith_deg):
            out.zenith[int(zenith_deg[row] * ZENITH_STEPS_PER_DEG + 0.5)] += 1
        while i < end:
            first, base, twice = i, segment[i] // n * n, False
            while i < end and segment[i] < base + n:
                twice |= i > first and segment[i] == segment[i - 1]
                out.occupancy[lists.module[row], segment[i]] += 1
                out.times[int(min(max((time[i] - clock.time_start) / clock.time_step + 1, 0), len(out.times) - 1))] += 1
                i += 1
            k, subunits = i - first, subunits + 1
            if twice:
                vetoed, hits_vetoed = vetoed + 1, hits_vetoed + k
            elif k > 2:
                crowded, hits_crowded = crowded + 1, hits_crowded + k
            elif k == 1:
                singles += 1
            else:
                upper, dt = segment[first + 1] - base, time[first + 1] - time[first]
                touch, ticks = int(adjacent[segment[first] - base, upper]), abs(dt) / clock.unit_ns
                off_clock += abs(ticks - np.rint(ticks)) > clock.on_tick
                out.fine_dt[touch, fine_bin(dt, clock)] += 1
                pairs += 1
                neighbours += touch
    return Topology(subunits, vetoed, crowded, singles, pairs, neighbours, hits_vetoed, hits_crowded), off_clock


@kernel
def count_modules(lists: Lists, windows: Windows, out: Multiplicity) -> None:
    lists, out = borrowed((lists, out))
    segment, time, stop = lists.segment, lists.time_ns, 0
    for n_hits in lists.n_hits:
        segments = patches = inside = early = late = 0
        previous = previous_inside = -2
        for h in range(stop, stop + n_hits):
            is_early, is_late = time[h] < windows.signal_start, time[h] > windows.signal_stop
            segments, patches = segments + (segment[h] > previous), patches + (segment[h] > previous + 1)
            early, late, previous = early + is_early, late + is_late, segment[h]
            if not (is_early or is_late):
                inside, previous_inside = inside + (previous > previous_inside), previous
        stop, inside = stop + n_hits, min(inside, MAX_MULTIPLICITY)
        out.segments[min(segments, MAX_MULTIPLICITY)] += 1
        out.patches[min(patches, MAX_MULTIPLICITY)] += 1
        out.in_window[inside] += 1
        out.early_hits[inside] += early
        out.late_hits[inside] += late

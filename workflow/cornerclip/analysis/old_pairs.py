"""The first pass's |Δt| histograms.

A bin takes long to work out, and the loop over the hits would wait for each. So pairs queue up, and are binned
many at a time.
"""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.time_bins import FINE_EDGES
from cornerclip.hits import TOLERANCE_NS
from cornerclip.system.compiled import called, inlined

TWO_SEGMENTS, SPARSE, DENSE = 0, 2, 4
"""Kinds of pair that are no neighbours; add one for those that are. The last two are pairs of first hits."""
_MOST_TIMED = 5
"""First hits of a sparse sub-unit, whose pairs still serve to find delays. With more, most are accidental."""
_MOST_PAIRS = 300
"""Of one sub-unit. Where it has more, they are thinned evenly, since the cost grows with the square."""
FULL = 1024
"""With fewer waiting, the queue has room for the pairs of any sub-unit."""
_DECADES = tuple(zip((10.0 ** np.arange(-2, 7)).tolist(), (10.0 ** np.arange(4, -5, -1)).tolist(), strict=True))
"""Of ``FINE_EDGES``, from the second on: its start, and the factor that gives its numbers three digits."""


class Clock(NamedTuple):
    unit_ns: float
    """Of ``FINE_EDGES``."""
    on_tick: float
    """How near to a tick, in that unit, a time difference lies on it."""


class Queue(NamedTuple):
    dt_ns: np.ndarray
    boundary: np.ndarray
    """Its row of ``FirstPassCounts.channels`` and its two segments, as one number."""
    kind: np.ndarray
    place: np.ndarray
    """Scratch, like ``patch``, which is by hit."""
    patch: np.ndarray

    @classmethod
    def of(cls, n: int) -> "Queue":
        size = FULL + 2 * _MOST_PAIRS + 2 * n
        return cls(np.empty(size), *np.zeros((4, size), np.int64))


class Pairs(NamedTuple):
    fine_dt: np.ndarray
    """By kind, on ``FINE_EDGES``."""
    totals: np.ndarray
    """Two-segment pairs that are off the clock, and those listed below."""
    signed_boundary: np.ndarray
    """For each pair of ``FirstPassCounts.signed_dt``, as in ``Queue``."""
    signed_ns: np.ndarray

    @classmethod
    def of(cls, hits: int) -> "Pairs":
        most = hits * _MOST_TIMED // 2
        return cls(
            np.zeros((6, len(FINE_EDGES)), np.int64), np.zeros(2, np.int64), np.empty(most, np.int64), np.empty(most)
        )


@inlined
def _fine_bin(x: float) -> int:
    """Index in ``FINE_EDGES`` of the first edge at or above x."""
    first, to_digits = 1.0, 1e5
    for start, factor in _DECADES:
        first, to_digits = (first + 900, factor) if x > start else (first, to_digits)
    return int(first + min(max(np.ceil(x * to_digits) - 100, 0), 900) if x > 0 else 0.0)


@called
def bin_pairs(queue: Queue, waiting: int, clock: Clock, out: Pairs) -> None:
    off_clock, listed = out.totals[0], out.totals[1]
    for i in range(waiting):
        ticks = abs(queue.dt_ns[i]) / clock.unit_ns
        is_off = abs(ticks - np.rint(ticks)) > clock.on_tick
        off_clock += is_off & (queue.kind[i] < SPARSE)
        queue.place[i] = _fine_bin((ticks if is_off else np.rint(ticks)) - TOLERANCE_NS / clock.unit_ns)
    for i in range(waiting):
        out.signed_boundary[listed], out.signed_ns[listed] = queue.boundary[i], queue.dt_ns[i]
        listed += queue.kind[i] == SPARSE + 1
    for i in range(waiting):
        out.fine_dt[queue.kind[i], queue.place[i]] += 1
    out.totals[0], out.totals[1] = off_clock, listed


@inlined
def queue_first_hits(hit: np.ndarray, k: int, base: int, adjacent: np.ndarray, queue: Queue, waiting: int) -> int:
    """Return how many wait now. ``base`` numbers the sub-unit's first segment among those of all rows."""
    n, patch = len(adjacent), queue.patch
    if not 2 <= k <= max(n * 3 // 5, 3):
        return waiting
    # The far pairs of a wide cluster are prompt, and would hide the peak. So only separate patches give any.
    for b in range(k if k > 2 else 0):
        a = b - 1
        while a >= max(b - _MOST_PAIRS, 0) and not adjacent[hit[a].segment, hit[b].segment]:
            a -= 1
        patch[b] = patch[a] if a >= max(b - _MOST_PAIRS, 0) else b
    step, kind = 1 + k * k // (2 * _MOST_PAIRS), SPARSE if k <= _MOST_TIMED else DENSE
    a = step // 2
    while a < k - 1:
        for b in range(a + 1, k):
            touch = adjacent[hit[a].segment, hit[b].segment]
            queue.dt_ns[waiting], queue.kind[waiting] = hit[b].time - hit[a].time, kind + touch
            queue.boundary[waiting] = (base + hit[a].segment) * n + hit[b].segment
            waiting += touch | (k == 2) | (patch[a] != patch[b])
        a += step
    return waiting

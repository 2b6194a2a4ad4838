"""Each segment's first hit inside the signal window. Dead time and afterpulses cannot touch it."""

from typing import Any, NamedTuple

import numpy as np

from cornerclip.hits import TOLERANCE_NS, HitLists
from cornerclip.system.compiled import inlined, read_only

ALL_TIMES = (-np.inf, np.inf)
FOUND = np.dtype([("segment", int), ("time", float)])
"""A hit, with its segment within the sub-unit."""


class Lists(NamedTuple):
    """Hit lists as the kernels take them."""

    module: np.ndarray
    period: np.ndarray
    """The row of ``Channels.efficiency`` and ``delay_ns`` that holds for each list."""
    declared_range: np.ndarray
    """The same for ``Channels.declared``."""
    n_hits: np.ndarray
    segment: np.ndarray
    time_ns: np.ndarray
    n_masked: np.ndarray
    """Empty without masks."""
    masked_segment: np.ndarray


class Channels(NamedTuple):
    """Their state as the kernels take it, by period, module and segment. A first axis of one holds at all times."""

    efficiency: np.ndarray
    """Zero for a channel that is not live."""
    delay_ns: np.ndarray
    declared: np.ndarray
    """By range of epochs: zero if masked, else a declared efficiency or NaN."""
    light: np.ndarray
    """By module and segment: the rate of singles on a healthy channel, on any scale."""


class Windows(NamedTuple):
    signal_start: float
    signal_stop: float
    readout_start: float
    readout_stop: float

    @classmethod
    def of(cls, signal_ns: tuple[float, float] | None, readout_ns: tuple[float, float] | None) -> "Windows":
        (start, stop), readout = signal_ns or ALL_TIMES, readout_ns or ALL_TIMES
        return cls(start - TOLERANCE_NS, stop + TOLERANCE_NS, float(readout[0]), float(readout[1]))


class Span(NamedTuple):
    """The hits of one sub-unit in a list."""

    start: int
    stop: int
    unit: int
    base: int
    """Its first segment."""
    is_vetoed: bool
    """A segment has two hits."""


def lists_of(hits: HitLists, module: np.ndarray, period: np.ndarray, declared_range: np.ndarray) -> Lists:
    masks = (hits.masks.n_masked, hits.masks.segment) if hits.masks else (np.empty(0, np.int32), np.empty(0, np.int16))
    return Lists(*read_only(module, period, declared_range, hits.n_hits, hits.segment, hits.time_ns, *masks))


@inlined
def span_at(lists: Lists, start: int, end: int, n: int) -> Span:
    """Of the sub-unit whose hits begin at ``start``, in a list that has them up to ``end``."""
    unit: Any = np.int64(np.uint32(lists.segment[start]) // np.uint32(n))
    stop, twice = start + 1, False
    while stop < end and lists.segment[stop] < unit * n + n:
        twice |= lists.segment[stop] == lists.segment[stop - 1]
        stop += 1
    return Span(start, stop, unit, unit * n, twice)


@inlined
def first_hits(lists: Lists, span: Span, delay_ns: np.ndarray, offset: int, windows: Windows, out: np.ndarray) -> int:
    """Put them into ``out`` by segment, and return how many.

    The module's delays start at ``offset``. One that is NaN hides the hits of its channel.
    """
    k, taken, h = 0, -1, span.start
    while True:
        s = lists.segment[h]
        when = lists.time_ns[h] - delay_ns[offset + s]
        if s != taken and windows.signal_start <= when <= windows.signal_stop:
            out[k].segment, out[k].time = s - span.base, when
            k, taken = k + 1, s
        h += 1
        if h == span.stop:
            return k


@inlined
def noise_hits(lists: Lists, span: Span, delay_ns: np.ndarray, offset: int, windows: Windows, out: np.ndarray) -> int:
    """The same for the hits outside the window. Those of a segment with one inside may be afterpulses, so are none."""
    # Inside the window a second noise hit of a segment is lost, so outside it must be, too.
    apart = (windows.signal_stop - windows.signal_start) / 2
    count, before, in_hand, taken, previous = 0, 0, -1, -1, -np.inf
    for h in range(span.start, span.stop):
        s = lists.segment[h]
        when = lists.time_ns[h] - delay_ns[offset + s]
        if s != in_hand:
            in_hand, before, previous = s, count, -np.inf
        if windows.signal_start <= when <= windows.signal_stop:
            count, taken = before, s
        elif s != taken and windows.readout_start <= when <= windows.readout_stop and when - previous > apart:
            out[count].segment, out[count].time = s - span.base, when
            count += 1
        previous = when
    return count

"""From hit lists to sub-units, and to the first hit of each of their segments. Both passes begin with these steps.

All hits lie in flat arrays. An array ``start`` divides them: group g has the hits ``start[g]`` to ``start[g + 1]``,
the last one excluded. Places and segments are unsigned, which spares the compiled loops a test for negative indices.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cornerclip.geometry import Geometry
from cornerclip.hits import TOLERANCE_NS, HitLists
from cornerclip.system.compiled import kernel, read_only

_SORTED_LENGTHS = 8
"""Longer hit lists are rare, or else so long that their loops are foreseen anyway."""


class Subunits(NamedTuple):
    """The sub-units that have a hit, with all their hits, sorted by segment and then by time.

    Those of one hit list follow each other. The lists come in no particular order.
    """

    start: np.ndarray
    hit_list: np.ndarray
    """By sub-unit: the hit list that it is part of."""
    number: np.ndarray
    """By sub-unit: its number within its module."""
    source: np.ndarray
    """By sub-unit: the place of its first hit in the arrays of ``HitLists``."""
    segment: np.ndarray
    """By hit: the segment, numbered within the sub-unit."""
    time_ns: np.ndarray

    def sum_over_module(self, counts: np.ndarray) -> np.ndarray:
        """Given a count for each sub-unit, return for each the sum over its hit list."""
        return np.bincount(self.hit_list, counts).astype(np.int64)[self.hit_list]


class HitGroups(NamedTuple):
    """Groups of selected hits, each from one sub-unit. A group may be empty."""

    start: np.ndarray
    segment: np.ndarray
    """By hit: the segment, numbered within the sub-unit."""
    time_ns: np.ndarray
    """By hit: the time, with the channel's delay taken out."""

    @property
    def sizes(self) -> np.ndarray:
        """The number of hits in each group."""
        return np.diff(self.start).view(np.int32)

    @property
    def group_of_hit(self) -> np.ndarray:
        """By hit: the number of its group."""
        return np.repeat(np.arange(len(self.start) - 1), self.sizes)


class Windows(NamedTuple):
    """The signal window, and the readout window around it, in ns. Both include their ends."""

    signal_start: float
    signal_stop: float
    readout_start: float
    readout_stop: float

    @classmethod
    def of(cls, signal_ns: tuple[float, float] | None, readout_ns: tuple[float, float] | None) -> "Windows":
        """Make the windows from the config's values. One that is not given takes in all times."""
        signal_start, signal_stop = signal_ns or (-np.inf, np.inf)
        readout_start, readout_stop = readout_ns or (-np.inf, np.inf)
        return cls(
            signal_start=signal_start - TOLERANCE_NS,
            signal_stop=signal_stop + TOLERANCE_NS,
            readout_start=float(readout_start),
            readout_stop=float(readout_stop),
        )


class SubunitDelays(NamedTuple):
    """The delays of the channels of each sub-unit."""

    row: np.ndarray
    """By sub-unit: its row of ``delay_ns``."""
    delay_ns: np.ndarray
    """By row and segment. It is NaN for a channel that is not live, whose hits then lie in no window."""


def split_into_subunits(hits: HitLists, n: int) -> Subunits:
    """Divide each hit list among its module's sub-units of ``n`` segments. Clipping never crosses between them.

    The lists are taken in order of their length. No sum depends on that, but the processor can then foresee how often
    each loop over a sub-unit's hits repeats, which makes all later loops several times faster.
    """
    order = np.argsort(np.minimum(hits.n_hits, _SORTED_LENGTHS).astype(np.uint8), kind="stable")
    list_start = np.zeros(len(hits.n_hits) + 1, np.uint32)
    list_start[1:] = np.cumsum(hits.n_hits, dtype=np.int32)
    most = len(hits.segment)
    room = Subunits(
        start=np.empty(most + 1, np.uint32),
        hit_list=np.empty(most, np.uint32),
        number=np.empty(most, np.uint32),
        source=np.empty(most, np.uint32),
        segment=np.empty(most, np.uint16),
        time_ns=np.empty(most),
    )
    module_segment, time_ns = read_only(hits.segment, hits.time_ns)
    count = _split(order, list_start, module_segment, time_ns, n, room)
    return room._replace(
        start=room.start[: count + 1],
        hit_list=room.hit_list[:count],
        number=room.number[:count],
        source=room.source[:count],
    )


def find_first_hits(subunits: Subunits, delays: SubunitDelays, windows: Windows) -> HitGroups:
    """Keep each segment's first hit inside the signal window: a group for each sub-unit, sorted by segment.

    Dead time and afterpulses act only after a hit, so they cannot change a first one.
    """
    return _trimmed(_first_hits, subunits, delays, windows)


def find_noise_hits(subunits: Subunits, delays: SubunitDelays, windows: Windows) -> HitGroups:
    """Keep the hits outside the signal window that stand for the noise inside it: a group for each sub-unit.

    A segment with a hit inside the window gives none, since its other hits may be afterpulses. Inside the window
    only a segment's first noise hit counts. To lose about as many outside, a hit is dropped if it follows another of
    its segment by less than half the window's length. A segment can so occur twice in a group, at distant times.
    """
    return _trimmed(_noise_hits, subunits, delays, windows)


def masked_segments(hits: HitLists, subunits: Subunits, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """List the segments that their event masks, in the sub-units that have a hit.

    Returns each one's place in ``subunits``, and its number within the sub-unit.
    """
    if hits.masks is None or not len(subunits.hit_list):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    hit_list = np.repeat(np.arange(len(hits.n_hits)), hits.masks.n_masked)
    number, segment = np.divmod(hits.masks.segment.astype(np.int64), geometry.n)
    wanted = hit_list * geometry.subunits + number
    present = subunits.hit_list.astype(np.int64) * geometry.subunits + subunits.number
    order = np.argsort(present)
    place = order[np.minimum(np.searchsorted(present[order], wanted), len(present) - 1)]
    has_hit = present[place] == wanted
    return place[has_hit], segment[has_hit]


def _trimmed(fill: Callable[..., None], subunits: Subunits, delays: SubunitDelays, windows: Windows) -> HitGroups:
    """Give a loop room for all hits, and keep the part that it has filled."""
    most = len(subunits.segment)
    found = HitGroups(np.zeros_like(subunits.start), np.empty(most, np.uint16), np.empty(most))
    fill(subunits, delays, windows, found)
    count = found.start[-1]
    return HitGroups(found.start, found.segment[:count], found.time_ns[:count])


@kernel
def _split(
    order: np.ndarray, list_start: np.ndarray, module_segment: np.ndarray, time_ns: np.ndarray, n: int, out: Subunits
) -> int:
    """Fill ``out``, and return the number of sub-units."""
    count = 0
    filled = 0
    for hit_list in order:
        number = -1
        for h in range(list_start[hit_list], list_start[hit_list + 1]):
            if module_segment[h] >= (number + 1) * n:
                while module_segment[h] >= (number + 1) * n:
                    number += 1
                out.start[count] = filled
                out.hit_list[count] = hit_list
                out.number[count] = number
                out.source[count] = h
                count += 1
            out.segment[filled] = module_segment[h] - number * n
            out.time_ns[filled] = time_ns[h]
            filled += 1
    out.start[count] = filled
    return count


@kernel
def _first_hits(subunits: Subunits, delays: SubunitDelays, windows: Windows, found: HitGroups) -> None:
    count = 0
    for u in range(len(subunits.hit_list)):
        row = delays.row[u]
        last_taken = -1
        for h in range(subunits.start[u], subunits.start[u + 1]):
            s = subunits.segment[h]
            time = subunits.time_ns[h] - delays.delay_ns[row, s]
            if s != last_taken and windows.signal_start <= time <= windows.signal_stop:
                found.segment[count] = s
                found.time_ns[count] = time
                count += 1
                last_taken = s
        found.start[u + 1] = count


@kernel
def _noise_hits(subunits: Subunits, delays: SubunitDelays, windows: Windows, found: HitGroups) -> None:
    least_gap = (windows.signal_stop - windows.signal_start) / 2
    count = 0
    for u in range(len(subunits.hit_list)):
        row = delays.row[u]
        h = int(subunits.start[u])
        stop = subunits.start[u + 1]
        while h < stop:
            s = subunits.segment[h]
            count_before_segment = count
            has_signal = False
            previous_time = -np.inf
            while h < stop and subunits.segment[h] == s:
                time = subunits.time_ns[h] - delays.delay_ns[row, s]
                if windows.signal_start <= time <= windows.signal_stop:
                    has_signal = True
                elif windows.readout_start <= time <= windows.readout_stop and time - previous_time > least_gap:
                    found.segment[count] = s
                    found.time_ns[count] = time
                    count += 1
                previous_time = time
                h += 1
            if has_signal:
                count = count_before_segment
        found.start[u + 1] = count


@kernel
def sort_by_time(groups: HitGroups) -> None:
    """Sort each group's hits by time, in place. Groups are short, so an insertion sort is the quickest."""
    for g in range(len(groups.start) - 1):
        first = groups.start[g]
        for h in range(first + 1, groups.start[g + 1]):
            segment = groups.segment[h]
            time = groups.time_ns[h]
            place = h
            while place > first and groups.time_ns[place - 1] > time:
                groups.segment[place] = groups.segment[place - 1]
                groups.time_ns[place] = groups.time_ns[place - 1]
                place -= 1
            groups.segment[place] = segment
            groups.time_ns[place] = time

"""Each segment's first hit inside the signal window. Dead time and afterpulses cannot touch it."""

from typing import NamedTuple

import numpy as np

from cornerclip.common.borrowing import borrowed
from cornerclip.common.compiled import kernel, read_only
from cornerclip.common.hits import HitLists
from cornerclip.common.timegrid import TOLERANCE_NS

ALL_TIMES = (-np.inf, np.inf)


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


class FirstHits(NamedTuple):
    """A group for each sub-unit with a hit, in the order of the lists."""

    owner: np.ndarray
    """Its list."""
    unit: np.ndarray
    start: np.ndarray
    """Of its hits, with one more entry for the end of the last group."""
    noise_start: np.ndarray
    """The same for the hits outside the window on its other segments."""
    segment: np.ndarray
    """Within the sub-unit, rising."""
    time_ns: np.ndarray
    noise_segment: np.ndarray
    noise_time_ns: np.ndarray


def lists_of(hits: HitLists, module: np.ndarray, period: np.ndarray, declared_range: np.ndarray) -> Lists:
    masks = (hits.masks.n_masked, hits.masks.segment) if hits.masks else (np.empty(0, np.int32), np.empty(0, np.int16))
    return Lists(*read_only(module, period, declared_range, hits.n_hits, hits.segment, hits.time_ns, *masks))


def healthy(modules: int, segments: int) -> Channels:
    ones = np.ones((1, modules, segments), dtype=np.float32)
    return Channels(ones, np.zeros_like(ones), np.full_like(ones, np.nan), ones[0])


@kernel
def _select(lists: Lists, channels: Channels, windows: Windows, unit_of: np.ndarray, out: FirstHits) -> int:
    lists, channels, unit_of, out = borrowed((lists, channels, unit_of, out))
    efficiency, delay, declared = channels.efficiency, channels.delay_ns, channels.declared
    segment, time, n = lists.segment, lists.time_ns, len(unit_of) // (unit_of[len(unit_of) - 1] + 1)
    # Inside the window a second noise hit of a segment is lost, so outside it must be, too.
    apart = (windows.signal_stop - windows.signal_start) / 2
    i = groups = found = noise = 0
    for row in range(len(lists.n_hits)):
        end, m, unit = i + lists.n_hits[row], lists.module[row], -1
        period, declared_range = lists.period[row], lists.declared_range[row]
        while i < end:
            s, first = segment[i], i
            i += 1
            while i < end and segment[i] == s:
                i += 1
            if efficiency[min(period, len(efficiency) - 1), m, s] == 0 or declared[declared_range, m, s] == 0:
                continue
            if unit_of[s] != unit:
                unit = unit_of[s]
                out.owner[groups], out.unit[groups] = row, unit
                out.start[groups], out.noise_start[groups] = found, noise
                groups += 1
            late, before, previous = delay[min(period, len(delay) - 1), m, s], noise, -np.inf
            for h in range(first, i):
                when = time[h] - late
                if windows.signal_start <= when <= windows.signal_stop:
                    out.segment[found], out.time_ns[found] = s - unit * n, when
                    found, noise = found + 1, before  # its other hits may be afterpulses
                    break
                if windows.readout_start <= when <= windows.readout_stop and when - previous > apart:
                    out.noise_segment[noise], out.noise_time_ns[noise] = s - unit * n, when
                    noise += 1
                previous = when
    out.start[groups], out.noise_start[groups] = found, noise
    return groups


def first_hits(lists: Lists, channels: Channels, windows: Windows, segments_per_subunit: int) -> FirstHits:
    n, index = len(lists.segment), np.int32
    owner, unit, start, noise_start = np.empty((4, n + 1), index)
    out = FirstHits(owner, unit, start, noise_start, np.empty(n, index), np.empty(n), np.empty(n, index), np.empty(n))
    unit_of = np.arange(channels.light.shape[1], dtype=index) // segments_per_subunit
    found = _select(lists, channels, windows, unit_of, out)
    return out._replace(
        owner=out.owner[:found],
        unit=out.unit[:found],
        start=out.start[: found + 1],
        noise_start=out.noise_start[: found + 1],
    )

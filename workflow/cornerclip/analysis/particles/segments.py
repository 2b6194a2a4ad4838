"""The live and the fired segments of each module in each event."""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.first_hits import Channels, Lists, Windows
from cornerclip.system.compiled import inlined, kernel


class Segments(NamedTuple):
    """By hit list. A segment's weight is its illumination times its efficiency."""

    k: np.ndarray
    """Live segments with a hit inside the signal window."""
    n_live: np.ndarray
    fired_weight: np.ndarray
    weight: np.ndarray
    live_light: np.ndarray
    has_noise: np.ndarray
    """Whether a live segment has a hit outside the signal window. Only where ``k`` is zero is that certain."""


class _Sums(NamedTuple):
    n_live: int
    weight: float
    live_light: float


@inlined
def _weight(channels: Channels, period: int, declared_range: int, m: int, s: int) -> float:
    declared = channels.declared[declared_range, m, s]
    return (1.0 if np.isnan(declared) else declared) * channels.efficiency[period, m, s] * channels.light[m, s]


@inlined
def _sums(channels: Channels, is_live: np.ndarray, period: int, declared_range: int, m: int) -> _Sums:
    n_live, total, light = 0, 0.0, 0.0
    for s in range(channels.light.shape[1]):
        weight = _weight(channels, period, declared_range, m, s)
        total += weight
        if weight > 0 and is_live[period, m, s]:
            n_live, light = n_live + 1, light + channels.light[m, s]
    return _Sums(n_live, total, light)


@kernel
def _count(lists: Lists, channels: Channels, is_live: np.ndarray, windows: Windows, out: Segments) -> None:
    # A module's sums hold until its period or its declared state changes.
    known, summed_for = [_Sums(0, 0.0, 0.0)] * len(channels.light), np.full(len(channels.light), -1)
    stop = masks_stop = 0
    for row in range(len(lists.n_hits)):
        m, declared_range = lists.module[row], lists.declared_range[row]
        period = min(lists.period[row], len(channels.efficiency) - 1)
        key = period * len(channels.declared) + declared_range
        if summed_for[m] != key:
            known[m], summed_for[m] = _sums(channels, is_live, period, declared_range, m), key
        n_live, total, light = known[m]

        for h in range(masks_stop, masks_stop + (lists.n_masked[row] if len(lists.n_masked) else 0)):
            s, masks_stop = lists.masked_segment[h], h + 1
            weight = _weight(channels, period, declared_range, m, s)
            total -= weight
            if weight > 0 and is_live[period, m, s]:
                n_live, light = n_live - 1, light - channels.light[m, s]

        k, fired, last, has_noise = 0, 0.0, -1, False
        for h in range(stop, stop + lists.n_hits[row]):
            s = lists.segment[h]
            weight = _weight(channels, period, declared_range, m, s)
            if s == last or weight == 0:
                continue
            when = lists.time_ns[h] - channels.delay_ns[min(lists.period[row], len(channels.delay_ns) - 1), m, s]
            if windows.signal_start <= when <= windows.signal_stop:
                k, fired, last = k + 1, fired + weight, s
                if not is_live[period, m, s]:  # it was only likely to be dead
                    n_live, light = n_live + 1, light + channels.light[m, s]
            else:
                has_noise |= windows.readout_start <= when <= windows.readout_stop
        stop += lists.n_hits[row]
        out.k[row], out.n_live[row], out.has_noise[row] = k, n_live, has_noise
        out.fired_weight[row], out.weight[row], out.live_light[row] = fired, total, light


def count_segments(lists: Lists, channels: Channels, is_live: np.ndarray, windows: Windows) -> Segments:
    """``is_live`` has the shape of the efficiencies. A channel that is probably dead keeps its small weight."""
    rows = len(lists.n_hits)
    out = Segments._make([*np.empty((2, rows), np.int32), *np.empty((3, rows)), np.empty(rows, bool)])
    _count(lists, channels, is_live, windows, out)
    return out

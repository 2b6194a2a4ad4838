"""The live and the fired segments of each hit list, under the state that its channels had at the time.

A segment's *weight* is its illumination times its efficiency, so it is proportional to the hits that it expects.
"""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.first_hits import Windows
from cornerclip.hits import HitLists, Masks
from cornerclip.system.compiled import kernel, read_only


class ChannelTables(NamedTuple):
    """The state of the channels, in the types that the compiled loops take.

    The tables "by period" are by period, module and segment. One with a single period holds at all times.
    """

    declared: np.ndarray
    """By row of the `DeclaredTable` and segment: the declared efficiency, 1 if there is none, and 0 if masked."""
    efficiency: np.ndarray
    """By period: the efficiency that the data show. A channel that is only probably dead keeps a small one."""
    probably_live: np.ndarray
    """By period, with the shape of ``efficiency``: whether the channel is more likely live than dead."""
    delay_ns: np.ndarray
    """By period: what to subtract from a hit's time."""
    illumination: np.ndarray
    """By module and segment."""


class TableRows(NamedTuple):
    """For each hit list, the indices at which `ChannelTables` holds its state."""

    module: np.ndarray
    period: np.ndarray
    declared_row: np.ndarray


class Segments(NamedTuple):
    """Sums over the segments of each hit list."""

    k: np.ndarray
    """The number of live segments with a hit inside the signal window."""
    n_live: np.ndarray
    """The number of live segments."""
    fired_weight: np.ndarray
    """The summed weight of the k fired segments."""
    weight: np.ndarray
    """The summed weight of all segments that are not masked."""
    live_illumination: np.ndarray
    """The summed illumination of the live segments."""
    has_noise: np.ndarray
    """Whether a live segment has a hit outside the signal window. This is complete only where ``k`` is zero."""


def sum_segments(hits: HitLists, rows: TableRows, tables: ChannelTables, windows: Windows) -> Segments:
    """Count the live and the fired segments of each hit list, and sum their weights."""
    lists = len(hits.n_hits)
    sums = Segments(
        k=np.zeros(lists, dtype=np.int32),
        n_live=np.zeros(lists, dtype=np.int32),
        fired_weight=np.zeros(lists),
        weight=np.zeros(lists),
        live_illumination=np.zeros(lists),
        has_noise=np.zeros(lists, dtype=bool),
    )
    latest_list = np.full(len(tables.illumination), -1, dtype=np.int64)
    _sum_live(rows, tables, latest_list, sums)
    if hits.masks:
        n_masked, masked_segment = read_only(hits.masks.n_masked, hits.masks.segment)
        _subtract_masked(n_masked, masked_segment, rows, tables, sums)
    n_hits, segment, time_ns = read_only(hits.n_hits, hits.segment, hits.time_ns)
    _sum_fired(n_hits, segment, time_ns, rows, tables, windows, sums)
    return sums


@kernel
def _sum_live(rows: TableRows, tables: ChannelTables, latest_list: np.ndarray, sums: Segments) -> None:
    """Sum over the live segments of each list's module.

    A module's sums hold until its state changes, so they are copied from its latest list where possible.
    ``latest_list`` keeps the number of that list for each module, and starts at −1.
    """
    last_period = len(tables.efficiency) - 1
    for i in range(len(rows.module)):
        module = rows.module[i]
        period = min(rows.period[i], last_period)
        declared_row = rows.declared_row[i]
        latest = latest_list[module]
        latest_list[module] = i
        if (
            latest >= 0
            and min(rows.period[latest], last_period) == period
            and rows.declared_row[latest] == declared_row
        ):
            sums.n_live[i] = sums.n_live[latest]
            sums.weight[i] = sums.weight[latest]
            sums.live_illumination[i] = sums.live_illumination[latest]
            continue
        for s in range(tables.illumination.shape[1]):
            illumination = tables.illumination[module, s]
            weight = tables.declared[declared_row, s] * tables.efficiency[period, module, s] * illumination
            sums.weight[i] += weight
            if weight > 0 and tables.probably_live[period, module, s]:
                sums.n_live[i] += 1
                sums.live_illumination[i] += illumination


@kernel
def _subtract_masked(
    n_masked: np.ndarray, masked_segment: np.ndarray, rows: TableRows, tables: ChannelTables, sums: Segments
) -> None:
    """Take the segments that are masked in single events out of the sums of `_sum_live`."""
    start = 0
    for i in range(len(n_masked)):
        module = rows.module[i]
        period = min(rows.period[i], len(tables.efficiency) - 1)
        for position in range(start, start + n_masked[i]):
            s = masked_segment[position]
            illumination = tables.illumination[module, s]
            weight = tables.declared[rows.declared_row[i], s] * tables.efficiency[period, module, s] * illumination
            sums.weight[i] -= weight
            if weight > 0 and tables.probably_live[period, module, s]:
                sums.n_live[i] -= 1
                sums.live_illumination[i] -= illumination
        start += n_masked[i]


@kernel
def _sum_fired(
    n_hits: np.ndarray,
    segment: np.ndarray,
    time_ns: np.ndarray,
    rows: TableRows,
    tables: ChannelTables,
    windows: Windows,
    sums: Segments,
) -> None:
    """Sum over the segments that have a hit inside the signal window. A list's hits are sorted by segment."""
    start = 0
    for i in range(len(n_hits)):
        module = rows.module[i]
        period = min(rows.period[i], len(tables.efficiency) - 1)
        delay_period = min(rows.period[i], len(tables.delay_ns) - 1)
        last_fired = -1
        for hit in range(start, start + n_hits[i]):
            s = segment[hit]
            illumination = tables.illumination[module, s]
            weight = tables.declared[rows.declared_row[i], s] * tables.efficiency[period, module, s] * illumination
            if s == last_fired or weight == 0:
                continue
            time = time_ns[hit] - tables.delay_ns[delay_period, module, s]
            if windows.signal_start <= time <= windows.signal_stop:
                last_fired = s
                sums.k[i] += 1
                sums.fired_weight[i] += weight
                if not tables.probably_live[period, module, s]:  # the hit shows that it was live after all
                    sums.n_live[i] += 1
                    sums.live_illumination[i] += illumination
            elif windows.readout_start <= time <= windows.readout_stop:
                sums.has_noise[i] = True
        start += n_hits[i]


def compile_kernels() -> None:
    """Run the loops on no hit lists, so that they are compiled and cached."""
    none = np.empty(0, dtype=np.int32)
    hits = HitLists(
        module_names=(),
        file=none,
        event=none,
        module=none,
        block=none,
        n_hits=none,
        zenith_deg=np.empty(0),
        dphi_deg=np.empty(0),
        segment=np.empty(0, dtype=np.int16),
        time_ns=np.empty(0),
        masks=Masks(n_masked=none, segment=np.empty(0, dtype=np.int16)),
    )
    tables = ChannelTables(
        declared=np.ones((1, 1)),
        efficiency=np.ones((1, 1, 1), dtype=np.float32),
        probably_live=np.ones((1, 1, 1), dtype=bool),
        delay_ns=np.zeros((1, 1, 1), dtype=np.float32),
        illumination=np.ones((1, 1), dtype=np.float32),
    )
    sum_segments(hits, TableRows(module=none, period=none, declared_row=none), tables, Windows.of(None, None))

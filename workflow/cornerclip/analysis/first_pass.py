"""The first pass over hit lists: sub-units by number of segments, and every cut-independent histogram."""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.counts import (
    MAX_MULTIPLICITY,
    N_SIGNED,
    ZENITH_STEPS_PER_DEG,
    FirstPassCounts,
    Multiplicity,
    Topology,
)
from cornerclip.analysis.first_hits import FOUND, Lists, Windows, first_hits, lists_of, noise_hits, span_at
from cornerclip.analysis.old_exposure import ChannelCounts, Exposures, count_channels, count_masks, count_noise
from cornerclip.analysis.old_pairs import (
    DENSE,
    FULL,
    SPARSE,
    TWO_SEGMENTS,
    Clock,
    Pairs,
    Queue,
    bin_pairs,
    queue_first_hits,
)
from cornerclip.analysis.old_subunits import TOPOLOGY, Histograms, count_module, count_subunit, histogram
from cornerclip.analysis.periods import FINEST_SHIFT, MAX_PERIODS, ByPeriod, least_shift, narrowed, period_start
from cornerclip.analysis.time_bins import ON_TICK, TIME_BINS, signed_bins, time_axis
from cornerclip.geometry import Geometry
from cornerclip.hits import HitLists, module_order
from cornerclip.system.borrowing import borrowed
from cornerclip.system.compiled import kernel, read_only


def _zeros(*shape: int) -> np.ndarray:
    return np.zeros(shape, dtype=np.int64)


def _periods(hits: HitLists) -> tuple[np.ndarray, int, np.ndarray]:
    """Their starts, their shift, and each list's period."""
    epoch = hits.file if hits.epoch is None else hits.epoch
    run_starts = np.flatnonzero(np.append(True, epoch[1:] != epoch[:-1]))
    values = epoch[run_starts].astype(float)
    shift = FINEST_SHIFT if hits.epoch is None else least_shift(np.unique(values), MAX_PERIODS)
    starts, period = np.unique(period_start(values, shift), return_inverse=True)
    return starts, shift, np.repeat(period, np.diff(run_starts, append=len(epoch)))


class _Setup(NamedTuple):
    adjacent: np.ndarray
    shares: Exposures
    clock: Clock
    windows: Windows
    no_delays: np.ndarray
    hit: np.ndarray
    """Scratch."""
    queue: Queue


class _Counts(NamedTuple):
    of_all: Histograms
    channels: ChannelCounts
    pairs: Pairs


@kernel
def _count(lists: Lists, row_of: np.ndarray, setup: _Setup, out: _Counts) -> None:
    """``row_of`` gives each list's row of ``out.channels``."""
    lists, row_of, setup, out = borrowed((lists, row_of, setup, out))
    (adjacent, shares, clock, windows, delays, hit, queue), waiting, start, masks = setup, 0, 0, 0
    for owner in range(len(lists.n_hits)):
        end, row, masked = (
            start + lists.n_hits[owner],
            row_of[owner],
            lists.n_masked[owner] if len(lists.n_masked) else 0,
        )
        count_module(lists, lists.module[owner], start, end, windows, out.of_all)
        while start < end:
            span = span_at(lists, start, end, len(adjacent))
            waiting = count_subunit(lists, span, adjacent, queue, waiting, out.of_all)
            k = first_hits(lists, span, delays, 0, windows, hit)
            count_channels(hit, k, span, row, shares, out.channels)
            waiting = queue_first_hits(hit, k, row * len(delays) + span.base, adjacent, queue, waiting)
            if k < span.stop - start:
                count_noise(hit, noise_hits(lists, span, delays, 0, windows, hit), k, span, row, out.channels)
            if masked:
                count_masks(lists.masked_segment[masks : masks + masked], k, span, row, shares, out.channels)
            if waiting >= FULL:
                bin_pairs(queue, waiting, clock, out.pairs)
                waiting = 0
            start = span.stop
        masks += masked
    bin_pairs(queue, waiting, clock, out.pairs)


def _empty_counts(hits: HitLists, rows: int, geometry: Geometry) -> _Counts:
    multiplicity = Multiplicity(*_zeros(len(Multiplicity._fields), MAX_MULTIPLICITY + 1))
    return _Counts(
        Histograms(np.zeros(1, TOPOLOGY), multiplicity, _zeros(len(hits.module_names), geometry.segments)),
        ChannelCounts(*_zeros(3, rows, geometry.segments), *_zeros(3, rows, geometry.subunits)),
        Pairs.of(len(hits.segment)),
    )


def _channel_columns(counts: ChannelCounts, n: int, windowed: bool) -> dict[str, np.ndarray]:
    columns = {"hits": counts.hits, "exposure": np.repeat(counts.exposure, n, axis=1) - counts.unexposed}
    if windowed:
        columns |= {"noise": counts.noise, "quiet": counts.quiet, "noise_beside": counts.noise_beside}
    return {name: narrowed(column) for name, column in columns.items()}


def _spectra(hits: HitLists, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """``FirstPassCounts.times`` and ``zenith``."""
    (start, step), zenith_deg = time_axis(geometry.readout_window_ns), hits.zenith_deg
    with_hits = zenith_deg[hits.n_hits > 0] if len(zenith_deg) and not hits.n_hits.all() else zenith_deg
    times, zenith = _zeros(TIME_BINS + 2), _zeros(90 * ZENITH_STEPS_PER_DEG + 1)
    histogram(read_only(hits.time_ns)[0], float(start), float(step), 1.0, times)
    histogram(read_only(with_hits)[0], 0.0, 1 / ZENITH_STEPS_PER_DEG, 0.5, zenith)
    return times, zenith


def count_first_pass(
    hits: HitLists, geometry: Geometry, signal_window_ns: tuple[float, float] | None, files: tuple[str, ...]
) -> FirstPassCounts:
    modules = tuple(sorted(hits.module_names, key=module_order))
    always = np.zeros(len(hits.n_hits), dtype=np.int32)
    lists = lists_of(hits, hits.module_index(modules), always, always)
    starts, shift, period = _periods(hits)
    key = period * len(modules) + lists.module
    filled = np.bincount(key) > 0
    keys = np.flatnonzero(filled)
    out = _empty_counts(hits, len(keys), geometry)
    setup = _Setup(
        geometry.adjacent,
        Exposures.of(geometry.n),
        Clock(float(geometry.sample_ns or 1), ON_TICK if geometry.sample_ns else 0.0),
        Windows.of(signal_window_ns, geometry.readout_window_ns),
        np.zeros(geometry.segments),
        np.empty(hits.n_hits.max(initial=0), FOUND),
        Queue.of(geometry.n),
    )
    _count(lists, key if filled.all() else (np.cumsum(filled) - 1)[key], setup, out)

    (off_clock, listed), cells = out.pairs.totals.tolist(), geometry.segments * geometry.n * N_SIGNED
    signed = out.pairs.signed_boundary[:listed] * N_SIGNED + signed_bins(out.pairs.signed_ns[:listed])
    signed, counts = np.unique(signed, return_counts=True)
    two_segments, sparse, dense = (out.pairs.fine_dt[kind : kind + 2] for kind in (TWO_SEGMENTS, SPARSE, DENSE))
    return FirstPassCounts(
        files,
        hits.epoch is not None,
        len(lists.masked_segment) > 0,
        Topology(*out.of_all.topology.item()),
        out.of_all.multiplicity,
        two_segments.copy(),
        sparse + dense,
        off_clock,
        out.of_all.occupancy,
        ByPeriod(starts, shift, modules, 1, keys, _channel_columns(out.channels, geometry.n, bool(signal_window_ns))),
        ByPeriod(
            starts, shift, modules, cells, keys[signed // cells] * cells + signed % cells, {"pairs": narrowed(counts)}
        ),
        sparse[0].copy(),
        *_spectra(hits, geometry),
    )

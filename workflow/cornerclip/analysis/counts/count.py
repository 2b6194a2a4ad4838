"""The first pass over hit lists: sub-units by number of segments, and every cut-independent histogram."""

import numpy as np

from cornerclip.analysis.counts.exposure import MOST_TIMED, ChannelCounts, Exposures, Pairs, count_channels, count_pairs
from cornerclip.analysis.counts.first_hits import FirstHits, Lists, Windows, first_hits, healthy, lists_of
from cornerclip.analysis.counts.periods import FINEST_SHIFT, MAX_PERIODS, ByPeriod, least_shift, narrowed, period_start
from cornerclip.analysis.counts.subunits import Clock, Histograms, count_modules, count_subunits
from cornerclip.analysis.counts.survey import MAX_MULTIPLICITY, N_SIGNED, ZENITH_STEPS_PER_DEG, Multiplicity, Survey
from cornerclip.common.compiled import read_only
from cornerclip.common.geometry import Geometry
from cornerclip.common.hits import HitLists, module_order
from cornerclip.common.timegrid import FINE_EDGES, ON_TICK, TIME_BINS, time_axis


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


def _channel_columns(
    first: FirstHits, lists: Lists, row_of: np.ndarray, geometry: Geometry, windowed: bool
) -> dict[str, np.ndarray]:
    rows, n = int(row_of.max()) + 1, geometry.n
    out = ChannelCounts(*_zeros(3, rows, geometry.segments), *_zeros(3, rows, geometry.subunits))
    count_channels(first, lists, row_of, Exposures.of(n), out)
    columns = {"hits": out.hits, "exposure": np.repeat(out.exposure, n, axis=1) - out.unexposed}
    if windowed:
        columns |= {"noise": out.noise, "quiet": out.quiet, "noise_beside": out.noise_beside}
    return {name: narrowed(column) for name, column in columns.items()}


def survey_hits(
    hits: HitLists, geometry: Geometry, signal_window_ns: tuple[float, float] | None, files: tuple[str, ...]
) -> Survey:
    modules = tuple(sorted(hits.module_names, key=module_order))
    always = np.zeros(len(hits.n_hits), dtype=np.int32)
    lists = lists_of(hits, hits.module_index(modules), always, always)
    start, step = time_axis(geometry.readout_window_ns)
    clock = Clock(float(geometry.sample_ns or 1), ON_TICK if geometry.sample_ns else 0.0, float(start), float(step))
    windows = Windows.of(signal_window_ns, geometry.readout_window_ns)

    out = Histograms(
        _zeros(2, len(FINE_EDGES)),
        _zeros(len(modules), geometry.segments),
        _zeros(TIME_BINS + 2),
        _zeros(90 * ZENITH_STEPS_PER_DEG + 1),
    )
    topology, off_clock = count_subunits(lists, read_only(hits.zenith_deg)[0], geometry.adjacent, clock, out)
    multiplicity = Multiplicity(*_zeros(len(Multiplicity._fields), MAX_MULTIPLICITY + 1))
    count_modules(lists, windows, multiplicity)
    first = first_hits(lists, healthy(*out.occupancy.shape), windows, geometry.n)
    owner, cell = np.empty((2, len(hits.segment) * MOST_TIMED // 2), dtype=np.int64)
    pairs = Pairs(_zeros(2, len(FINE_EDGES)), _zeros(len(FINE_EDGES)), owner, cell)
    listed = count_pairs(first, geometry.adjacent, clock, pairs)

    starts, shift, period = _periods(hits)
    key = period * len(modules) + lists.module
    filled = np.bincount(key) > 0
    columns = _channel_columns(first, lists, (np.cumsum(filled) - 1).take(key), geometry, signal_window_ns is not None)
    cells = geometry.segments * geometry.n * N_SIGNED
    signed, counts = np.unique(key[owner[:listed]] * cells + cell[:listed], return_counts=True)
    return Survey(
        files,
        hits.epoch is not None,
        len(lists.masked_segment) > 0,
        topology,
        multiplicity,
        out.fine_dt,
        pairs.first_dt,
        off_clock,
        out.occupancy,
        ByPeriod(starts, shift, modules, 1, np.flatnonzero(filled), columns),
        ByPeriod(starts, shift, modules, cells, signed, {"pairs": narrowed(counts)}),
        pairs.signed_far,
        out.times,
        out.zenith,
    )

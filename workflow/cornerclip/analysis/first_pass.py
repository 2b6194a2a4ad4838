"""The first pass over the hit lists. It fills all that needs no cut; ``counts.py`` describes each histogram.

The cut, the angular bins and the state of each channel are then chosen from these counts.
"""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis import counting_rules as rules
from cornerclip.analysis.channel_counts import count_channels, count_outside, count_sparse_hits
from cornerclip.analysis.counts import (
    MAX_MULTIPLICITY,
    N_SIGNED,
    ZENITH_STEPS_PER_DEG,
    FirstPassCounts,
    Multiplicity,
    Topology,
)
from cornerclip.analysis.first_hits import (
    SubunitDelays,
    Subunits,
    Windows,
    find_first_hits,
    find_noise_hits,
    split_into_subunits,
)
from cornerclip.analysis.pair_times import count_first_hit_pairs, count_two_segment_pairs
from cornerclip.analysis.periods import FINEST_SHIFT, ByPeriod, least_shift, most_periods_for, narrowed, period_start
from cornerclip.analysis.time_bins import TIME_BINS, signed_bins, time_axis
from cornerclip.geometry import Geometry, check_array_size
from cornerclip.hits import HitLists, module_order
from cornerclip.system.compiled import kernel, read_only


class _Rows(NamedTuple):
    """The channels are counted in a table with a row for each period and module that has a hit list."""

    period_starts: np.ndarray
    shift: int
    """The periods are 2^shift wide; see ``periods.py``."""
    keys: np.ndarray
    """By row: period × modules + module."""
    of_list: np.ndarray
    """By hit list: its row."""


def count_first_pass(
    hits: HitLists, geometry: Geometry, signal_window_ns: tuple[float, float] | None, files: tuple[str, ...]
) -> FirstPassCounts:
    """Count some hit lists, whose file numbers are places in ``files``. ``add_counts`` adds such results."""
    modules = tuple(sorted(hits.module_names, key=module_order))
    check_array_size(len(modules), geometry.segments)
    module = hits.module_index(modules)
    rows = _rows_by_period(hits, module, len(modules), geometry.segments)
    windows = Windows.of(signal_window_ns, geometry.readout_window_ns)

    subunits = split_into_subunits(hits, geometry.n)
    pattern = rules.classify(subunits, geometry.adjacent)
    two_segment_dt, off_clock_pairs = count_two_segment_pairs(rules.two_segment_pairs(subunits, pattern), geometry)

    # The delays are not known yet. They are found from what this pass counts.
    no_delays = SubunitDelays(row=np.zeros_like(subunits.hit_list), delay_ns=np.zeros((1, geometry.n)))
    first_hits = find_first_hits(subunits, no_delays, windows)
    noise_hits = find_noise_hits(subunits, no_delays, windows) if signal_window_ns else None
    # Each row of the table is divided among the module's sub-units.
    place = rows.of_list.take(subunits.hit_list) * np.uint32(geometry.subunits) + subunits.number
    channels = count_channels(hits, subunits, first_hits, noise_hits, place, len(rows.keys), geometry)
    pairs = count_first_hit_pairs(first_hits, geometry)

    row, subunit = np.divmod(place[pairs.neighbours.group].astype(np.int64), geometry.subunits)
    boundary = (subunit * geometry.n + pairs.neighbours.lower) * geometry.n + pairs.neighbours.upper
    cells = geometry.segments * geometry.n * N_SIGNED
    signed_keys = rows.keys[row] * cells + boundary * N_SIGNED + signed_bins(pairs.neighbours.dt_ns)
    signed_keys, signed_pairs = np.unique(signed_keys, return_counts=True)

    multiplicity, occupancy = _count_modules(hits, subunits, module, len(modules), windows, geometry)
    sparse_hits, gaps = count_sparse_hits(subunits, first_hits, module, len(modules), geometry)
    outside = None
    if signal_window_ns and noise_hits is not None:
        outside = count_outside(subunits, first_hits, noise_hits, module, len(modules), signal_window_ns, geometry.n)
    return FirstPassCounts(
        files=files,
        has_epochs=hits.epoch is not None,
        has_masks=hits.masks is not None and len(hits.masks.segment) > 0,
        topology=_topology(subunits, pattern),
        multiplicity=multiplicity,
        two_segment_dt=two_segment_dt,
        first_hit_dt=pairs.by_dt,
        saturated_dt=pairs.saturated_by_dt,
        off_clock_pairs=off_clock_pairs,
        occupancy=occupancy,
        subunits_by_hits=np.bincount(first_hits.sizes, minlength=geometry.n + 1),
        sparse_hits=sparse_hits,
        gaps=gaps,
        outside=outside,
        channels=ByPeriod(rows.period_starts, rows.shift, modules, cells=1, keys=rows.keys, columns=channels),
        signed_dt=ByPeriod(
            rows.period_starts, rows.shift, modules, cells, signed_keys, columns={"pairs": narrowed(signed_pairs)}
        ),
        signed_far=pairs.sparse_far_by_dt,
        times=_hit_times(hits, geometry),
        zenith=_zenith_angles(hits),
    )


def _rows_by_period(hits: HitLists, module: np.ndarray, n_modules: int, segments: int) -> _Rows:
    """Without epochs, each file is a period of its own."""
    epoch = hits.file if hits.epoch is None else hits.epoch
    # Lists of one epoch mostly follow each other, so only the first of each run is looked up.
    run_starts = np.flatnonzero(np.append(True, epoch[1:] != epoch[:-1]))
    run_lengths = np.diff(run_starts, append=len(epoch))
    run_epochs = epoch[run_starts].astype(float)
    shift = FINEST_SHIFT
    if hits.epoch is not None:
        shift = least_shift(np.unique(run_epochs), most_periods_for(n_modules * segments))
    period_starts, run_period = np.unique(period_start(run_epochs, shift), return_inverse=True)
    key = np.repeat(run_period * n_modules, run_lengths) + module
    is_filled = np.zeros(len(period_starts) * n_modules, bool)
    is_filled[key] = True
    row_of_key = np.cumsum(is_filled) - 1
    return _Rows(period_starts, shift, keys=np.flatnonzero(is_filled), of_list=row_of_key.astype(np.uint32).take(key))


def _topology(subunits: Subunits, pattern: np.ndarray) -> Topology:
    count = [int(np.count_nonzero(pattern == kind)) for kind in range(rules.N_PATTERNS)]
    n_2seg = count[rules.TWO_APART] + count[rules.TWO_NEIGHBOURS]
    vetoed = np.flatnonzero(pattern == rules.VETOED)
    hits_vetoed = int(np.sum(subunits.start[vetoed + 1] - subunits.start[vetoed]))
    return Topology(
        subunits_hit=len(pattern),
        subunits_vetoed=count[rules.VETOED],
        subunits_3_or_more=count[rules.THREE_OR_MORE],
        n_1seg=count[rules.ONE_SEGMENT],
        n_2seg=n_2seg,
        n_neigh=count[rules.TWO_NEIGHBOURS],
        hits_vetoed=hits_vetoed,
        hits_in_3_or_more=len(subunits.segment) - count[rules.ONE_SEGMENT] - 2 * n_2seg - hits_vetoed,
    )


def _count_modules(
    hits: HitLists, subunits: Subunits, module: np.ndarray, n_modules: int, windows: Windows, geometry: Geometry
) -> tuple[Multiplicity, np.ndarray]:
    """``FirstPassCounts.multiplicity`` and ``occupancy``."""
    multiplicity = Multiplicity(*np.zeros((len(Multiplicity._fields), MAX_MULTIPLICITY + 1), np.int64))
    occupancy = np.zeros((n_modules, geometry.segments), np.int64)
    _count_all_hits(subunits, module, geometry.n, windows, multiplicity, occupancy)
    without_hits = np.count_nonzero(hits.n_hits == 0)
    for modules in (multiplicity.segments, multiplicity.patches, multiplicity.in_window):
        modules[0] += without_hits
    return multiplicity, occupancy


def _hit_times(hits: HitLists, geometry: Geometry) -> np.ndarray:
    start_ns, step_ns = time_axis(geometry.readout_window_ns)
    histogram = np.zeros(TIME_BINS + 2, np.int64)
    # The shift of one bin leaves the first bin to the times before the start.
    _fill_histogram(read_only(hits.time_ns)[0], float(start_ns), float(step_ns), 1.0, histogram)
    return histogram


def _zenith_angles(hits: HitLists) -> np.ndarray:
    zenith_deg = hits.zenith_deg
    if len(zenith_deg) and not hits.n_hits.all():
        zenith_deg = zenith_deg[hits.n_hits > 0]
    histogram = np.zeros(90 * ZENITH_STEPS_PER_DEG + 1, np.int64)
    # The shift of half a bin rounds to the nearest step.
    _fill_histogram(read_only(zenith_deg.astype(float))[0], 0.0, 1 / ZENITH_STEPS_PER_DEG, 0.5, histogram)
    return histogram


@kernel
def _count_all_hits(
    subunits: Subunits, module: np.ndarray, n: int, windows: Windows, multiplicity: Multiplicity, occupancy: np.ndarray
) -> None:
    u = 0
    while u < len(subunits.hit_list):
        hit_list = subunits.hit_list[u]
        segments = 0
        patches = 0
        in_window = 0
        early_hits = 0
        late_hits = 0
        # No segment is at or beside −2.
        previous_in_window = -2
        while u < len(subunits.hit_list) and subunits.hit_list[u] == hit_list:
            previous = -2  # a patch ends with its sub-unit
            for h in range(subunits.start[u], subunits.start[u + 1]):
                s = int(subunits.number[u]) * n + int(subunits.segment[h])
                occupancy[module[hit_list], s] += 1
                if s > previous:
                    segments += 1
                if s > previous + 1:
                    patches += 1
                previous = s
                if subunits.time_ns[h] < windows.signal_start:
                    early_hits += 1
                elif subunits.time_ns[h] > windows.signal_stop:
                    late_hits += 1
                elif s > previous_in_window:
                    in_window += 1
                    previous_in_window = s
            u += 1
        in_window = min(in_window, MAX_MULTIPLICITY)
        multiplicity.segments[min(segments, MAX_MULTIPLICITY)] += 1
        multiplicity.patches[min(patches, MAX_MULTIPLICITY)] += 1
        multiplicity.in_window[in_window] += 1
        if early_hits or late_hits:
            multiplicity.early_hits[in_window] += early_hits
            multiplicity.late_hits[in_window] += late_hits


@kernel
def _fill_histogram(values: np.ndarray, start: float, step: float, shift: float, histogram: np.ndarray) -> None:
    """Count each value in the bin (value − start) / step + shift, or in the nearest bin that exists."""
    last_bin = len(histogram) - 1.0
    for i in range(len(values)):
        position = (values[i] - start) / step + shift
        histogram[int(min(max(position, 0.0), last_bin))] += 1

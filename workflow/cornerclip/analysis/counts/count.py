"""The first pass over hit lists: sub-units by number of segments, and every cut-independent histogram."""

import math

import numpy as np

from cornerclip.analysis.counts.sparse import SparseCounts
from cornerclip.analysis.counts.survey import N_SIGNED, TOPOLOGY, ZENITH_STEPS_PER_DEG, Survey
from cornerclip.common.compiled import inlined, kernel, read_only
from cornerclip.common.geometry import Geometry
from cornerclip.common.hits import HitLists, module_order
from cornerclip.common.timegrid import FINE_EDGES, ON_TICK, SIGNED_SCALE, TIME_BINS, TOLERANCE_NS, time_axis

Array = np.ndarray


@inlined
def _fine_bin(x: float) -> int:
    """Index in ``FINE_EDGES`` of the first edge at or above ``x``."""
    if x <= 0:
        return 0
    scaled, decade = x * 1e5, 0
    while scaled > 1000 and decade < 10:
        scaled *= 0.1
        decade += 1
    return 9001 if decade == 10 else 1 + 900 * decade + max(math.ceil(scaled) - 100, 0)


@kernel
def _survey(
    lists: tuple[Array, Array, Array],
    hits: tuple[Array, Array],
    adjacent: Array,
    scales: tuple[float, float, float, float, float, float],
    out: tuple[Array, Array, Array, Array, Array, Array],
) -> tuple[int, int]:
    module, n_hits, zenith_deg = lists
    segment, time = hits
    unit_ns, tolerance_ns, time_start, time_step, signed_scale, on_tick_within = scales
    topology, fine, occupancy, signed, times, zenith = out
    n, segments, n_times = len(adjacent), occupancy.shape[1], len(times)
    half = N_SIGNED // 2
    off_clock = n_signed = i = 0
    for row in range(len(n_hits)):
        end = i + n_hits[row]
        if i < end and len(zenith_deg):
            zenith[int(zenith_deg[row] * ZENITH_STEPS_PER_DEG + 0.5)] += 1
        while i < end:
            first, base, vetoed = i, segment[i] // n * n, False
            while i < end and segment[i] < base + n:
                vetoed |= i > first and segment[i] == segment[i - 1]
                occupancy[module[row], segment[i]] += 1
                times[int(min(max((time[i] - time_start) / time_step + 1, 0), n_times - 1))] += 1
                i += 1
            k = i - first
            topology[0] += 1
            topology[1 if vetoed else 2 if k > 2 else 2 + k] += 1
            if vetoed or k > 2:
                topology[6 if vetoed else 7] += k
            if vetoed or k != 2:
                continue
            upper = segment[first + 1] - base
            neighbours = int(adjacent[segment[first] - base, upper])
            dt = time[first + 1] - time[first]
            ticks = abs(dt) / unit_ns
            on_tick = abs(ticks - np.rint(ticks)) <= on_tick_within
            off_clock += not on_tick
            fine[neighbours, _fine_bin((np.rint(ticks) if on_tick else ticks) - tolerance_ns / unit_ns)] += 1
            if neighbours:
                topology[5] += 1
                step = int(min(max(np.rint(signed_scale * math.asinh(dt)), -half), half))
                boundary = (module[row] * segments + segment[first]) * n + upper
                signed[n_signed] = boundary * N_SIGNED + step + half
                n_signed += 1
    return off_clock, n_signed


def survey_hits(hits: HitLists, geometry: Geometry) -> Survey:
    modules = tuple(sorted(hits.module_names, key=module_order))
    topology = np.zeros(len(TOPOLOGY), dtype=np.int64)
    fine = np.zeros((2, len(FINE_EDGES)), dtype=np.int64)
    occupancy = np.zeros((len(modules), geometry.segments), dtype=np.int64)
    signed = np.empty(len(hits.segment) // 2, dtype=np.int64)
    times = np.zeros(TIME_BINS + 2, dtype=np.int64)
    zenith = np.zeros(90 * ZENITH_STEPS_PER_DEG + 1, dtype=np.int64)
    start, step = time_axis(geometry.readout_window_ns)
    on_tick = ON_TICK if geometry.sample_ns else 0.0
    off_clock, n_signed = _survey(
        read_only(hits.module_index(modules), hits.n_hits, hits.zenith_deg),
        read_only(hits.segment, hits.time_ns),
        geometry.adjacent,
        (float(geometry.sample_ns or 1), TOLERANCE_NS, float(start), float(step), SIGNED_SCALE, on_tick),
        (topology, fine, occupancy, signed, times, zenith),
    )
    cells = geometry.segments * geometry.n * N_SIGNED
    return Survey(
        modules, topology, fine, off_clock, occupancy, SparseCounts.of(signed[:n_signed]), cells, times, zenith
    )

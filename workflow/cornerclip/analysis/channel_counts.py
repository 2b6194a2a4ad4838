"""What the first pass counts of each channel and sub-unit. ``channels/`` finds their states from it."""

import numpy as np

from cornerclip.analysis.counts import N_SIDEBANDS, WIDEST_GAP, OutsideHits, exposures
from cornerclip.analysis.first_hits import HitGroups, Subunits, masked_segments
from cornerclip.analysis.pair_times import most_sparse_hits
from cornerclip.analysis.periods import narrowed
from cornerclip.analysis.sidebands import sideband_edges_ns
from cornerclip.geometry import Geometry
from cornerclip.hits import HitLists
from cornerclip.system.compiled import kernel

_MOST_FIRED_FOR_FLUX = 0.75
"""Sub-units are compared only in the events in which at most this share of their module fired. A choice: where all
segments fire, a weak sub-unit looks like a healthy one."""


def count_channels(
    hits: HitLists,
    subunits: Subunits,
    first_hits: HitGroups,
    noise_hits: HitGroups | None,
    place: np.ndarray,
    n_rows: int,
    geometry: Geometry,
) -> dict[str, np.ndarray]:
    """The columns of ``FirstPassCounts.channels``. ``place`` numbers each sub-unit among those of all rows."""
    n = geometry.n
    shape = (n_rows * geometry.subunits, n)
    k = first_hits.sizes
    if_quiet, if_fired = exposures(n)

    # All segments of a sub-unit get the exposure of a quiet one. The fired and the masked ones then give some back.
    fired = np.zeros(shape, np.int64)
    exposure = np.zeros(shape, np.int64)
    exposure_if_quiet = np.zeros(shape[0], np.int64)
    _count_first_hits(first_hits, place, if_quiet, if_fired, fired, exposure, exposure_if_quiet)
    exposure += exposure_if_quiet[:, None]
    masked_subunit, masked_segment = masked_segments(hits, subunits, geometry)
    np.subtract.at(exposure, (place[masked_subunit], masked_segment), if_quiet[k[masked_subunit]])
    columns = {"hits": fired, "exposure": exposure}

    if geometry.subunits > 1:
        is_compared = subunits.sum_over_module(k) <= _MOST_FIRED_FOR_FLUX * geometry.segments
        columns["flux"] = np.bincount(place, if_quiet.take(k) * is_compared, shape[0]).astype(np.int64)
    if noise_hits is not None:
        has_signal = k > 0
        n_noise = noise_hits.sizes
        n_quiet = n - k - np.bincount(masked_subunit, minlength=len(k))
        noise_channel = np.repeat(place, n_noise).astype(np.int64) * n + noise_hits.segment
        columns["noise"] = np.bincount(noise_channel, minlength=fired.size)
        columns["quiet"] = np.bincount(place[has_signal], n_quiet[has_signal], shape[0]).astype(np.int64)
        columns["noise_beside"] = np.bincount(place[has_signal], n_noise[has_signal], shape[0]).astype(np.int64)
    return {name: narrowed(column.reshape(n_rows, -1)) for name, column in columns.items()}


def count_outside(
    subunits: Subunits,
    first_hits: HitGroups,
    noise_hits: HitGroups,
    module_of_list: np.ndarray,
    n_modules: int,
    signal_window_ns: tuple[float, float],
    n: int,
) -> OutsideHits:
    """``FirstPassCounts.outside``, for sub-units of ``n`` segments."""
    module = module_of_list.take(subunits.hit_list).astype(np.int64)
    fired = first_hits.sizes
    k = subunits.sum_over_module(fired)
    quiet = np.where(fired > 0, n - fired, 0)

    subunit = noise_hits.group_of_hit
    cell = module[subunit] * N_SIDEBANDS + np.searchsorted(sideband_edges_ns(signal_window_ns), noise_hits.time_ns)
    is_beside = fired[subunit] > 0

    def by_sideband(weights: np.ndarray | None) -> np.ndarray:
        return np.bincount(cell, weights, n_modules * N_SIDEBANDS).astype(np.int64).reshape(n_modules, N_SIDEBANDS)

    def by_module(weights: np.ndarray) -> np.ndarray:
        return np.bincount(module, weights, n_modules).astype(np.int64)

    return OutsideHits(
        all_hits=by_sideband(None),
        hits=by_sideband(is_beside),
        hits_k=by_sideband(is_beside * k[subunit]),
        quiet=by_module(quiet),
        quiet_k=by_module(quiet * k),
        quiet_k2=by_module(quiet * k**2),
    )


def count_sparse_hits(
    subunits: Subunits, first_hits: HitGroups, module_of_list: np.ndarray, n_modules: int, geometry: Geometry
) -> tuple[np.ndarray, np.ndarray]:
    """``FirstPassCounts.sparse_hits`` and ``gaps``. The hits of each group must be sorted by segment."""
    hits = np.zeros((n_modules, geometry.subunits, geometry.n), np.int64)
    gaps = np.zeros((WIDEST_GAP + 1, WIDEST_GAP + 1), np.int64)
    _count_sparse_hits(subunits, first_hits, module_of_list, most_sparse_hits(geometry), hits, gaps)
    return hits.reshape(n_modules, -1), gaps


@kernel
def _count_first_hits(
    first_hits: HitGroups,
    place: np.ndarray,
    if_quiet: np.ndarray,
    if_fired: np.ndarray,
    fired: np.ndarray,
    exposure: np.ndarray,
    exposure_if_quiet: np.ndarray,
) -> None:
    for u in range(len(place)):
        first = first_hits.start[u]
        stop = first_hits.start[u + 1]
        k = stop - first
        exposure_if_quiet[place[u]] += if_quiet[k]
        for h in range(first, stop):
            fired[place[u], first_hits.segment[h]] += 1
            exposure[place[u], first_hits.segment[h]] -= if_quiet[k] - if_fired[k]


@kernel
def _count_sparse_hits(
    subunits: Subunits, first_hits: HitGroups, module: np.ndarray, most_hits: int, hits: np.ndarray, gaps: np.ndarray
) -> None:
    """The gaps are counted in all sub-units. Below the lowest hit, and above the highest, they count as the widest."""
    segment = first_hits.segment
    for u in range(len(subunits.hit_list)):
        first = first_hits.start[u]
        stop = first_hits.start[u + 1]
        if stop - first <= most_hits:
            for h in range(first, stop):
                hits[module[subunits.hit_list[u]], subunits.number[u], segment[h]] += 1
        if stop - first < 2:
            continue
        below = WIDEST_GAP
        for h in range(first + 1, stop):
            above = min(int(segment[h]) - int(segment[h - 1]) - 1, WIDEST_GAP)
            gaps[below, above] += 1
            below = above
        gaps[below, WIDEST_GAP] += 1

"""Compiled loops for the published estimator's counts."""

import numpy as np

from cornerclip.analysis.grid import tally as t
from cornerclip.common.compiled import inlined, kernel

Array = np.ndarray

# Sine and tangent in steps of 0.01°: finer than directions are known, yet small enough for the cache.
_STEPS = 100
_ANGLES = np.radians(np.arange(90 * _STEPS + 1) / _STEPS)
TRIGONOMETRY = np.stack([np.sin(_ANGLES), np.minimum(np.tan(_ANGLES), 60.0)], axis=1).astype(np.float32)


@kernel
def angular_bins(zenith_deg: Array, dphi_deg: Array, low: Array, high: Array, dphi_bins: int) -> Array:
    bins = np.empty(len(zenith_deg), dtype=np.int32)
    per_deg = dphi_bins / 90
    for row in range(len(bins)):
        i = -1
        for edge in low:
            i += zenith_deg[row] >= edge
        if i < 0 or zenith_deg[row] > high[i]:
            bins[row] = len(low) * dphi_bins
        else:
            bins[row] = i * dphi_bins + min(int(dphi_deg[row] * per_deg + 1e-9), dphi_bins - 1)
    return bins


@inlined
def _true_class(segment: Array, particle: Array, first: int, stop: int, base: int, adjacent: Array) -> int:
    """0 if the sub-unit's one particle left no hit, 2 if it fired exactly two neighbours, else 1."""
    k, lower, upper = 0, -1, -1
    for h in range(first, stop):
        if particle[h] >= 0 and segment[h] != upper:
            k, lower, upper = k + 1, upper, segment[h]
    return 2 if k == 2 and adjacent[lower - base, upper - base] else min(k, 1)


@kernel
def count_published(
    lists: tuple[Array, Array, Array, Array, Array, Array, Array],
    hits: tuple[Array, Array],
    truth: tuple[Array, Array, Array],
    tables: tuple[Array, tuple[Array, Array, float], Array],
    cut: float,
    out: tuple[Array, Array, Array, Array, Array],
) -> None:
    file, module, block, angle_bin, n_hits, zenith_deg, dphi_deg = lists
    segment, time = hits
    particle, subunit_particles, n_missed = truth
    adjacent, (edges, guide, per_ns), trigonometry = tables
    binned, dt_counts, sums, by_module, by_file = out
    n, has_truth, i = len(adjacent), len(n_missed) > 0, 0
    for row in range(len(n_hits)):
        end, b, a, one_particle = i + n_hits[row], block[row], angle_bin[row], 0
        if has_truth:
            binned[b, a, t.TRUE_ONE] += n_missed[row]
        while i < end:
            first, base, vetoed = i, segment[i] // n * n, False
            i += 1
            while i < end and segment[i] < base + n:
                vetoed |= segment[i] == segment[i - 1]
                i += 1
            if has_truth and subunit_particles[first] == 1:
                outcome = _true_class(segment, particle, first, i, base, adjacent)
                binned[b, a, t.TRUE_ONE : t.TRUE_ONE + outcome + 1] += 1
            if vetoed or i - first > 2:
                continue
            column = t.SINGLE
            if i - first == 2:
                neighbours = int(adjacent[segment[first] - base, segment[first + 1] - base])
                dt = abs(time[first + 1] - time[first])
                column = (t.FAR_SIGNAL if dt <= cut else t.FAR_CONTROL) + neighbours
                dt_bin = guide[int(min(dt * per_ns, len(guide) - 1))]
                while edges[dt_bin] < dt:
                    dt_bin += 1
                dt_counts[b, neighbours, dt_bin] += 1
                if has_truth and neighbours and particle[first] == particle[first + 1] >= 0:
                    dt_counts[b, 2, dt_bin] += 1
            binned[b, a, column] += 1
            by_module[module[row], column] += 1
            by_file[file[row], column] += 1
            one_particle += (column == t.SINGLE) | (column == t.NEIGH_SIGNAL)
        if one_particle and len(zenith_deg):
            step = int(zenith_deg[row] * _STEPS + 0.5)
            scale = t.FIXED_POINT * one_particle
            across = scale * trigonometry[int(dphi_deg[row] * _STEPS + 0.5), 0]
            terms = (one_particle, int(across * trigonometry[step, 1]), int(across * trigonometry[step, 0]))
            for j in range(3):
                sums[a, j] += terms[j]
                by_module[module[row], 5 + j] += terms[j]
                by_file[file[row], 5 + j] += terms[j]
            sums[a, t.ZENITH] += int(scale * zenith_deg[row])
            sums[a, t.DPHI] += int(scale * dphi_deg[row])
            sums[a, t.SIN_DPHI] += int(across)

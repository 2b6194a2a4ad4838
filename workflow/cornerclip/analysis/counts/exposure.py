"""The compiled loops of the first pass that look at first hits: by channel, and in pairs."""

import math
from typing import NamedTuple

import numpy as np

from cornerclip.analysis.counts.first_hits import FirstHits, Lists
from cornerclip.analysis.counts.subunits import Clock, fine_bin
from cornerclip.analysis.counts.survey import EXPOSURE_UNIT, N_SIGNED
from cornerclip.common.borrowing import borrowed
from cornerclip.common.compiled import kernel
from cornerclip.common.timegrid import SIGNED_SCALE

_MOST_PAIRS = 300
"""Of one sub-unit. Where it has more, they are thinned evenly, since the cost grows with the square."""
MOST_TIMED = 5
"""First hits of a sub-unit whose pairs still serve to find delays. With more, most are accidental."""


class Exposures(NamedTuple):
    """What a sub-unit with k of its n segments fired adds to the exposure of each, by k.

    A segment can have only one first hit, so one that fired was exposed for only part of the time. The shares
    sum to k. They keep hits over exposure proportional to the efficiency where a plain count would saturate.
    """

    quiet: np.ndarray
    fired: np.ndarray

    @classmethod
    def of(cls, n: int) -> "Exposures":
        k = np.arange(n + 1)
        quiet = np.append(0, np.cumsum(1 / (n - k[:-1])))
        fired = (k - (n - k) * quiet) / np.maximum(k, 1)
        return cls(*(np.rint(share * n * EXPOSURE_UNIT).astype(np.int64) for share in (quiet, fired)))


class ChannelCounts(NamedTuple):
    """By row of ``Survey.channels``; see there."""

    hits: np.ndarray
    noise: np.ndarray
    unexposed: np.ndarray
    """By segment: what it lacks of its sub-unit's ``exposure``, for having fired or been masked."""
    exposure: np.ndarray
    quiet: np.ndarray
    noise_beside: np.ndarray


@kernel
def count_channels(first: FirstHits, lists: Lists, row_of: np.ndarray, shares: Exposures, out: ChannelCounts) -> None:
    mask_start = np.cumsum(lists.n_masked) - lists.n_masked
    first, lists, row_of, shares, out = borrowed((first, lists, row_of, shares, out))
    n = len(shares.quiet) - 1
    for group in range(len(first.owner)):
        owner, unit, k = first.owner[group], first.unit[group], first.start[group + 1] - first.start[group]
        row, base = row_of[owner], unit * n
        out.exposure[row, unit] += shares.quiet[k]
        for h in range(first.start[group], first.start[group + 1]):
            out.hits[row, base + first.segment[h]] += 1
            out.unexposed[row, base + first.segment[h]] += shares.quiet[k] - shares.fired[k]
        for h in range(first.noise_start[group], first.noise_start[group + 1]):
            out.noise[row, base + first.noise_segment[h]] += 1
            out.noise_beside[row, unit] += k > 0
        out.quiet[row, unit] += n - k if k else 0
        if len(mask_start):
            for h in range(mask_start[owner], mask_start[owner] + lists.n_masked[owner]):
                if base <= lists.masked_segment[h] < base + n:
                    out.unexposed[row, lists.masked_segment[h]] += shares.quiet[k]
                    out.quiet[row, unit] -= k > 0


class Pairs(NamedTuple):
    """As in ``Survey``."""

    first_dt: np.ndarray
    signed_far: np.ndarray
    signed_owner: np.ndarray
    """For each pair of ``Survey.signed_dt``: its list, and its cell."""
    signed_cell: np.ndarray


@kernel
def count_pairs(first: FirstHits, adjacent: np.ndarray, clock: Clock, out: Pairs) -> int:
    """Return how many pairs were listed."""
    first, adjacent, out = borrowed((first, adjacent, out))
    segment, time, n, half, listed = first.segment, first.time_ns, len(adjacent), N_SIGNED // 2, 0
    patch = np.empty(n, np.int64)
    for group in range(len(first.owner)):
        start, stop = first.start[group], first.start[group + 1]
        if not 2 <= stop - start <= max(n * 3 // 5, 3):
            continue
        # The far pairs of a wide cluster are prompt, and would hide the peak. So only separate patches give any.
        for b in range(start, stop):
            patch[b - start] = b
            for a in range(b - 1, max(start, b - _MOST_PAIRS) - 1, -1):
                if adjacent[segment[a], segment[b]]:
                    patch[b - start] = patch[a - start]
                    break
        step, is_sparse = 1 + (stop - start) ** 2 // (2 * _MOST_PAIRS), stop - start <= MOST_TIMED
        for a in range(start + step // 2, stop, step):
            for b in range(a + 1, stop):
                touch, dt = adjacent[segment[a], segment[b]], time[b] - time[a]
                if not touch and patch[a - start] == patch[b - start]:
                    continue
                place = fine_bin(dt, clock)
                out.first_dt[int(touch), place] += 1
                out.signed_far[place] += is_sparse & (not touch)
                if is_sparse & touch:
                    signed = int(min(max(np.rint(SIGNED_SCALE * math.asinh(dt)), -half), half)) + half
                    out.signed_cell[listed] = (
                        (first.unit[group] * n + segment[a]) * n + segment[b]
                    ) * N_SIGNED + signed
                    out.signed_owner[listed], listed = first.owner[group], listed + 1
    return listed

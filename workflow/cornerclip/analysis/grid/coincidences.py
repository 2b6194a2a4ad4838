"""The compiled loop that counts prompt hits wherever they lie, to show those that clipping does not explain."""

import numpy as np

from cornerclip.analysis.counts.first_hits import FirstHits
from cornerclip.analysis.grid.tally import Coincidences
from cornerclip.common.borrowing import borrowed
from cornerclip.common.compiled import kernel

LATER_CUTS = 3
"""Pairs up to this many cuts apart are the comparison. Over a longer time the share of noise would change."""
_MOST_HITS = 16
"""Of a module. With more, chance hides what is looked for."""


@kernel
def count_coincidences(
    first: FirstHits, adjacent: np.ndarray, cut_ns: float, out: Coincidences, prompt: np.ndarray
) -> int:
    """Fill ``out``, and list the keys of ``Tally.prompt`` in ``prompt``. Return how many there are."""
    first, adjacent, out, prompt = borrowed((first, adjacent, out, prompt))
    segment, time, n = first.segment, first.time_ns, len(adjacent)
    lone, lone_unit = np.empty(_MOST_HITS, np.int64), np.empty(_MOST_HITS, np.int64)
    listed = g = 0
    while g < len(first.owner):
        head, last, found = g, g, 0
        while last < len(first.owner) and first.owner[last] == first.owner[head]:
            last += 1
        is_sparse = first.start[last] - first.start[head] <= _MOST_HITS
        for g in range(head, last):
            start, stop = first.start[g], first.start[g + 1]
            if stop - start == 2 and abs(time[start + 1] - time[start]) <= cut_ns:
                prompt[listed], listed = (first.unit[g] * n + segment[start]) * n + segment[start + 1], listed + 1
            for a in range(start, stop if is_sparse else start):
                touches = False
                for b in range(start, stop):
                    touches |= adjacent[segment[a], segment[b]]
                lone[found], lone_unit[found] = a, first.unit[g]
                found += not touches
        out.lone_hits[0] += found
        for a in range(found):
            for b in range(a + 1, found):
                dt, lower, upper = abs(time[lone[b]] - time[lone[a]]), segment[lone[a]], segment[lone[b]]
                if dt <= LATER_CUTS * cut_ns and lone_unit[a] == lone_unit[b]:
                    out.within[int(dt <= cut_ns), upper - lower] += 1
                elif dt <= LATER_CUTS * cut_ns:
                    out.shifted[int(dt <= cut_ns), upper - lower + n] += 1
                    out.mirrored[int(dt <= cut_ns), upper + lower] += 1
        g = last
    return listed

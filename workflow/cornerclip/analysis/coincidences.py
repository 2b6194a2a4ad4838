"""Prompt hits wherever they lie, counted to show those that clipping does not explain."""

import numpy as np

from cornerclip.analysis.sums import Coincidences
from cornerclip.system.compiled import inlined

LATER_CUTS = 3
"""Pairs up to this many cuts apart are the comparison. Over a longer time the share of noise would change."""
MOST_HITS = 16
"""Of a module. With more, chance hides what is looked for."""
LONE = np.dtype([("segment", int), ("time", float), ("unit", int)])
"""A first hit whose neighbours have none."""


@inlined
def note_lone_hits(hit: np.ndarray, k: int, unit: int, adjacent: np.ndarray, lone: np.ndarray, found: int) -> int:
    """Add those of one sub-unit to the ``found`` ones of its module, and return how many they are now."""
    for a in range(k):
        touches = False
        for b in range(k if k > 1 else 0):
            touches |= adjacent[hit[a].segment, hit[b].segment]
        lone[found].segment, lone[found].time, lone[found].unit = hit[a].segment, hit[a].time, unit
        found += not touches
    return found


@inlined
def count_coincidences(lone: np.ndarray, found: int, n: int, cut_ns: float, out: Coincidences) -> None:
    out.lone_hits[0] += found
    for b in range(1, found):
        for a in range(b):
            dt, lower, upper = abs(lone[b].time - lone[a].time), lone[a].segment, lone[b].segment
            is_prompt, counts = int(dt <= cut_ns), dt <= LATER_CUTS * cut_ns
            if lone[a].unit == lone[b].unit:
                out.within[is_prompt, upper - lower] += counts
            else:
                out.shifted[is_prompt, upper - lower + n] += counts
                out.mirrored[is_prompt, upper + lower] += counts

"""Hits that come together wherever they lie. The checks use them to show what clipping does not explain."""

import numpy as np

from cornerclip.analysis.first_hits import HitGroups, Subunits
from cornerclip.analysis.sums import Coincidences, SparseCounts
from cornerclip.geometry import Geometry
from cornerclip.system.compiled import kernel

LATER_CUTS = 3
"""Pairs up to so many cuts apart are the comparison. A choice: over a longer time the share of noise would change."""
MOST_HITS = 16
"""A module with more first hits is left out. A choice: chance then hides what is looked for."""
_MOST_WAITING_KEYS = 500_000
"""Prompt pairs are sorted into their cells so many at a time."""


class CoincidenceCounter:
    """Fills ``GridSums.prompt`` and ``GridSums.coincidences``."""

    def __init__(self, geometry: Geometry, cut_ns: float) -> None:
        self._geometry = geometry
        self._cut_ns = cut_ns
        self._prompt = SparseCounts.of(np.empty(0, np.int64))
        self._waiting_keys = [np.empty(0, np.int64)]
        within, shifted, mirrored = np.zeros((3, 2, 2 * geometry.n), np.int64)
        self.lone_pairs = Coincidences(within, shifted, mirrored, lone_hits=np.zeros(1, np.int64))

    def add(self, first_hits: HitGroups, subunits: Subunits, is_in_sample: np.ndarray) -> None:
        """Count the first hits of some sub-units, which must be sorted by time.

        The pairs of lone hits are counted in the sample alone. A first hit is lone if its neighbours have none.
        """
        k = first_hits.sizes
        self._waiting_keys.append(self._prompt_keys(first_hits, subunits, np.flatnonzero(k == 2)))
        if sum(len(keys) for keys in self._waiting_keys) > _MOST_WAITING_KEYS:
            self.prompt()

        sample = np.flatnonzero(is_in_sample)
        hit_list = subunits.hit_list[sample]
        fired_in_module = np.bincount(hit_list, k[sample])[hit_list]
        chosen = sample[fired_in_module <= MOST_HITS]
        _count(first_hits, subunits.hit_list, chosen, self._geometry.adjacent, self._cut_ns, self.lone_pairs)

    def prompt(self) -> SparseCounts:
        """Return the sub-units so far that have exactly two first hits, within the cut, by their two segments."""
        self._prompt += SparseCounts.of(np.concatenate(self._waiting_keys))
        self._waiting_keys = [np.empty(0, np.int64)]
        return self._prompt

    def _prompt_keys(self, first_hits: HitGroups, subunits: Subunits, with_two_hits: np.ndarray) -> np.ndarray:
        n = self._geometry.n
        earlier = first_hits.start.take(with_two_hits).astype(np.int64)
        dt_ns = first_hits.time_ns.take(earlier + 1) - first_hits.time_ns.take(earlier)
        prompt = np.flatnonzero(dt_ns <= self._cut_ns)
        one = first_hits.segment[earlier[prompt]]
        other = first_hits.segment[earlier[prompt] + 1]
        lower_in_module = subunits.number[with_two_hits[prompt]].astype(np.int64) * n + np.minimum(one, other)
        return lower_in_module * n + np.maximum(one, other)


@kernel
def _count(
    hits: HitGroups, hit_list: np.ndarray, chosen: np.ndarray, adjacent: np.ndarray, cut_ns: float, counts: Coincidences
) -> None:
    start, segment, time_ns = hits
    within, shifted, mirrored, all_lone_hits = counts
    n = len(adjacent)
    # The lone hits that were found so far in the current module.
    lone_hits = np.empty(MOST_HITS, np.int64)
    found = 0
    current_list = -1
    for u in chosen:
        if hit_list[u] != current_list:
            current_list = hit_list[u]
            found = 0
        first = start[u]
        stop = start[u + 1]
        for h in range(first, stop):
            is_lone = True
            for other in range(first, stop):
                if adjacent[segment[h], segment[other]]:
                    is_lone = False
            if not is_lone:
                continue
            for place in range(found):
                other = lone_hits[place]
                dt_ns = abs(time_ns[h] - time_ns[other])
                if dt_ns > LATER_CUTS * cut_ns:
                    continue
                row = 1 if dt_ns <= cut_ns else 0
                this_segment = np.int64(segment[h])
                other_segment = np.int64(segment[other])
                if other >= first:
                    within[row, abs(this_segment - other_segment)] += 1
                else:
                    shifted[row, this_segment - other_segment + n] += 1
                    mirrored[row, this_segment + other_segment] += 1
            lone_hits[found] = h
            found += 1
            all_lone_hits[0] += 1

"""Hits that come together wherever they lie. The checks use them to show what clipping does not explain."""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.corrected.leaders import Leaders
from cornerclip.analysis.first_hits import HitGroups, Subunits
from cornerclip.analysis.holes import WEAK_BELOW, efficiency_from_hits
from cornerclip.analysis.sums import Coincidences, ModulePairs, SparseCounts
from cornerclip.system.compiled import kernel

LATER_CUTS = 3
"""Pairs up to so many cuts apart are the comparison. A choice: over a longer time the share of noise would change."""
MOST_HITS = 16
"""A module with more first hits is left out. A choice: chance then hides what is looked for."""
_SPARSE_SHARE = 1 / 16
"""Pairs are kept by module if at most this share of its segments fired. A choice: on the toy's array, denser
events add more accidental pairs than their clipped ones are worth."""
_ALWAYS_SPARSE_HITS = 3
"""So many hits are allowed even in a small module: a clipped pair and one more."""
_MOST_WAITING_KEYS = 500_000
"""Pairs are sorted into their cells so many at a time."""


class _Channels(NamedTuple):
    """What the compiled loops know of the channels."""

    adjacent: np.ndarray
    neighbours: np.ndarray
    """Both are those of ``Geometry``."""
    efficiency: np.ndarray
    """By state and segment: the lower of the known efficiency and the one that the hit counts suggest."""
    state: np.ndarray
    """By sub-unit: its row of ``efficiency``."""
    first: np.ndarray
    """By state: the number of its sub-unit's first channel. Channels are numbered through all modules."""


class _KeyCounter:
    """Counts keys that come a few at a time."""

    def __init__(self) -> None:
        self._counts = SparseCounts.of(np.empty(0, np.int64))
        self._waiting = [np.empty(0, np.int64)]

    def add(self, keys: np.ndarray) -> None:
        """Take some keys."""
        self._waiting.append(keys)
        if sum(len(waiting) for waiting in self._waiting) > _MOST_WAITING_KEYS:
            self.counts()

    def counts(self) -> SparseCounts:
        """Return how often each key has come so far."""
        self._counts += SparseCounts.of(np.concatenate(self._waiting))
        self._waiting = [np.empty(0, np.int64)]
        return self._counts


class CoincidenceCounter:
    """Fills ``prompt``, ``holes``, ``coincidences`` and ``module_pairs`` of ``GridSums``."""

    def __init__(self, calibration: Calibration, cut_ns: float, sample_blocks: int) -> None:
        geometry = calibration.geometry
        self._geometry = geometry
        self._cut_ns = cut_ns
        self._sample_blocks = sample_blocks
        self._efficiency_from_hits = efficiency_from_hits(calibration.first_pass.occupancy, geometry)
        self._most_sparse_hits = max(int(_SPARSE_SHARE * geometry.segments), _ALWAYS_SPARSE_HITS)
        self._pairs_by_module = _KeyCounter()
        self._hits_by_channel = np.zeros(calibration.first_pass.occupancy.size, np.int64)
        self.prompt = _KeyCounter()
        self.holes = _KeyCounter()
        within, shifted, mirrored = np.zeros((3, 2, 2 * geometry.n), np.int64)
        self.lone_pairs = Coincidences(within, shifted, mirrored, lone_hits=np.zeros(1, np.int64))

    def add(self, leaders: Leaders, subunits: Subunits, module: np.ndarray) -> None:
        """Count the first hits of some sub-units. ``module`` is by hit list.

        The pairs of lone hits are counted in the sample alone. A first hit is lone if its neighbours have none.
        """
        k = leaders.hits.sizes
        self._add_prompt(leaders, subunits, module, np.flatnonzero(k == 2))

        sample = np.flatnonzero(leaders.info.block < self._sample_blocks)
        hit_list = subunits.hit_list[sample]
        fired_by_list = np.bincount(hit_list, k[sample]).astype(np.int64)
        chosen = sample[fired_by_list[hit_list] <= MOST_HITS]
        is_sparse = fired_by_list <= self._most_sparse_hits
        channels = self._channels(leaders, subunits, module, chosen)

        # Each hit can pair with each earlier one of its module.
        keys = np.empty(int(fired_by_list.sum()) * MOST_HITS // 2, np.int64)
        by_module = _ByModule(is_sparse, self._geometry.segments, self._hits_by_channel, keys)
        n_keys = _count(leaders.hits, subunits.hit_list, chosen, channels, self._cut_ns, self.lone_pairs, by_module)
        self._pairs_by_module.add(keys[:n_keys].copy())

    def module_pairs(self) -> ModulePairs:
        """Return the pairs so far, by module."""
        return ModulePairs(pairs=self._pairs_by_module.counts(), hits=self._hits_by_channel)

    def _channels(self, leaders: Leaders, subunits: Subunits, module: np.ndarray, wanted: np.ndarray) -> _Channels:
        """Look up the channels of the ``wanted`` sub-units. They are often few, and the others are left out."""
        geometry = self._geometry
        state = leaders.info.state
        subunit_of_array = module.take(subunits.hit_list.take(wanted)) * geometry.subunits + subunits.number.take(
            wanted
        )
        subunit_of_state = np.zeros(len(leaders.weights.efficiency), np.int64)
        subunit_of_state[state.take(wanted)] = subunit_of_array
        known = leaders.weights.efficiency[:, : geometry.n]
        return _Channels(
            adjacent=geometry.adjacent,
            neighbours=geometry.neighbours,
            efficiency=np.minimum(known, self._efficiency_from_hits[subunit_of_state]),
            state=state,
            first=subunit_of_state * geometry.n,
        )

    def _add_prompt(self, leaders: Leaders, subunits: Subunits, module: np.ndarray, with_two_hits: np.ndarray) -> None:
        """Count the sub-units that have exactly two first hits, within the cut, by their two segments."""
        n = self._geometry.n
        hits = leaders.hits
        earlier = hits.start.take(with_two_hits).astype(np.int64)
        is_prompt = hits.time_ns.take(earlier + 1) - hits.time_ns.take(earlier) <= self._cut_ns
        subunit = with_two_hits[is_prompt]
        one = hits.segment[earlier[is_prompt]]
        other = hits.segment[earlier[is_prompt] + 1]
        lower_in_module = subunits.number[subunit].astype(np.int64) * n + np.minimum(one, other)
        keys = lower_in_module * n + np.maximum(one, other)
        self.prompt.add(keys)

        is_hole = np.zeros(len(keys), bool)
        _mark_holes(self._channels(leaders, subunits, module, subunit), subunit, one, other, is_hole)
        self.holes.add(keys[is_hole])


class _ByModule(NamedTuple):
    """What ``_count`` needs to fill ``ModulePairs``."""

    is_sparse: np.ndarray
    """By hit list: whether it enters."""
    segments: int
    """The number of segments in a module."""
    hits: np.ndarray
    keys: np.ndarray
    """Room for a key for each pair."""


@kernel
def _spans_hole(
    adjacent: np.ndarray, neighbours: np.ndarray, efficiency: np.ndarray, state: int, one: int, other: int
) -> bool:
    """Whether two segments that do not touch may be the ends of one cluster, whose middle was not recorded.

    The hole may be one weak channel or two. A row of dead ones may have any length.
    """
    for i in range(neighbours.shape[1]):
        beside_one = neighbours[one, i]
        if beside_one < 0 or efficiency[state, beside_one] >= WEAK_BELOW:
            continue
        for j in range(neighbours.shape[1]):
            beside_other = neighbours[other, j]
            if beside_other < 0 or efficiency[state, beside_other] >= WEAK_BELOW:
                continue
            are_dead = efficiency[state, beside_one] == 0 and efficiency[state, beside_other] == 0
            if are_dead or beside_one == beside_other or adjacent[beside_one, beside_other]:
                return True
    return False


@kernel
def _mark_holes(
    channels: _Channels, subunit: np.ndarray, one: np.ndarray, other: np.ndarray, is_hole: np.ndarray
) -> None:
    adjacent, neighbours, efficiency, state, _ = channels
    for pair in range(len(is_hole)):
        if not adjacent[one[pair], other[pair]]:
            is_hole[pair] = _spans_hole(adjacent, neighbours, efficiency, state[subunit[pair]], one[pair], other[pair])


@kernel
def _count(
    hits: HitGroups,
    hit_list: np.ndarray,
    chosen: np.ndarray,
    channels: _Channels,
    cut_ns: float,
    counts: Coincidences,
    by_module: _ByModule,
) -> int:
    """Count the pairs of lone hits. Also list the keys of ``ModulePairs``, and return how many there are."""
    start, segment, time_ns = hits
    adjacent, neighbours, efficiency, state, first_channel = channels
    within, shifted, mirrored, all_lone_hits = counts
    is_sparse, segments, hits_by_channel, keys = by_module
    n = len(adjacent)
    n_keys = 0
    # The lone hits that were found so far in the current module, and their channels.
    lone_hits = np.empty(MOST_HITS, np.int64)
    lone_channels = np.empty(MOST_HITS, np.int64)
    # By hit of the current sub-unit: the number of hits that it touches.
    touching = np.empty(MOST_HITS, np.int64)
    found = 0
    current_list = -1
    for u in chosen:
        if hit_list[u] != current_list:
            current_list = hit_list[u]
            found = 0
        first = np.int64(start[u])
        stop = np.int64(start[u + 1])
        for h in range(first, stop):
            channel = first_channel[state[u]] + segment[h]
            hits_by_channel[channel] += is_sparse[current_list]
            n_touching = 0
            partner = h
            for other in range(first, stop):
                if adjacent[segment[h], segment[other]]:
                    n_touching += 1
                    partner = other
            touching[h - first] = n_touching

            if n_touching > 0:
                # Two neighbours that touch nothing else would be two lone hits if one of them were wired elsewhere.
                ends_pair = n_touching == 1 and partner < h and touching[partner - first] == 1
                if ends_pair and is_sparse[current_list] and time_ns[h] - time_ns[partner] <= cut_ns:
                    other_channel = first_channel[state[u]] + segment[partner]
                    keys[n_keys] = min(channel, other_channel) * segments + max(channel, other_channel) % segments
                    n_keys += 1
                continue

            for place in range(found):
                other = lone_hits[place]
                dt_ns = abs(time_ns[h] - time_ns[other])
                if dt_ns > LATER_CUTS * cut_ns:
                    continue
                row = 1 if dt_ns <= cut_ns else 0
                this_segment = np.int64(segment[h])
                other_segment = np.int64(segment[other])
                if other < first:
                    shifted[row, this_segment - other_segment + n] += 1
                    mirrored[row, this_segment + other_segment] += 1
                elif _spans_hole(adjacent, neighbours, efficiency, state[u], segment[h], segment[other]):
                    continue
                else:
                    within[row, abs(this_segment - other_segment)] += 1
                if row == 1 and is_sparse[current_list]:
                    other_channel = lone_channels[place]
                    keys[n_keys] = min(channel, other_channel) * segments + max(channel, other_channel) % segments
                    n_keys += 1
            lone_hits[found] = h
            lone_channels[found] = channel
            found += 1
            all_lone_hits[0] += 1
    return n_keys

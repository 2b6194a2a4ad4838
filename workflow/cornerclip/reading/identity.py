"""Are rows with one event id one event? Ids cannot tell, since separate runs reuse them; the hits can.

Parts of one event share a direction, and have more neighbouring pairs between them than chance gives, since a
particle that clips a corner fires two neighbours. Separate events have neither.
"""

from dataclasses import dataclass
from math import log

import numpy as np

from cornerclip.reading.fingerprint import Sketch

_LEAST_ROWS_OF_A_COPY = 3


@dataclass(frozen=True)
class _Pairs:
    total: int
    on_one_segment: int
    adjacent: int

    def __sub__(self, other: "_Pairs") -> "_Pairs":
        return _Pairs(
            self.total - other.total, self.on_one_segment - other.on_one_segment, self.adjacent - other.adjacent
        )

    @property
    def adjacent_share(self) -> float:
        return self.adjacent / max(self.total, 1)


def _groups(*keys: np.ndarray) -> np.ndarray:
    """The same number for rows that agree in all keys, from 0."""
    group = np.zeros(len(keys[0]), dtype=np.int64)
    for key in keys:
        group = np.unique(group * len(key) + np.unique(key, return_inverse=True)[1], return_inverse=True)[1]
    return group


def _pairs(segment: np.ndarray, *keys: np.ndarray) -> _Pairs:
    """Among rows that agree in the keys. Consecutive segments stand for neighbours, in any layout."""
    group = _groups(*keys)
    places, counts = np.unique(group * 2**17 + segment % 2**16, return_counts=True)
    sizes, adjacent = np.bincount(group), (counts[1:] * counts[:-1])[np.diff(places) == 1]
    return _Pairs(int((sizes * (sizes - 1)).sum() // 2), int((counts * (counts - 1)).sum() // 2), int(adjacent.sum()))


def _sigmas(seen: int, expected: float) -> float:
    """The Poisson significance, from the likelihood ratio; negative for a deficit."""
    expected = max(expected, 0.1)
    size = (2 * max((seen * log(seen / expected) if seen else 0) - seen + expected, 0)) ** 0.5
    return size if seen > expected else -size


def _distinct(sample: np.ndarray, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One row for each mapped segment that a part has in an event."""
    first = np.unique(_groups(sample["event"], sample["module"], part, sample["segment"]), return_index=True)[1]
    first = first[sample["segment"][first] >= 0]
    return sample[first], part[first]


def _directions_differ(direction: np.ndarray, unit: np.ndarray, part: np.ndarray) -> bool | None:
    """Between the parts of one event and module, which are in order. None if the directions cannot tell."""
    in_unit, in_part, changes = np.diff(unit) == 0, np.diff(part) == 0, np.diff(direction) != 0
    inside, between, by_chance = changes[in_unit & in_part], changes[in_unit & ~in_part], changes[~in_unit]
    if len(between) < 3 or not len(by_chance) or by_chance.mean() < 0.3:
        return None
    if between.mean() < 0.1 * by_chance.mean():
        return False
    is_steady = len(inside) >= 3 and inside.mean() < 0.05
    return True if is_steady and between.mean() > 0.5 * by_chance.mean() else None


def runs_were_merged(sample: np.ndarray, stretch: np.ndarray) -> bool:
    """Whether each stretch of adjacent rows with one id is an event of its own, although ids come again."""
    sample, stretch = _distinct(sample, stretch)
    segment, unit = sample["segment"], _groups(sample["event"], sample["module"])
    across = _pairs(segment, unit) - _pairs(segment, unit, stretch)
    if not across.total:
        return False
    in_order = np.argsort(stretch, kind="stable")
    restarts = np.count_nonzero(np.diff(sample["event"][in_order]) < 0)
    if restarts < 0.02 * len(unit) and _groups(unit, segment, sample["time_ns"]).max() < 0.55 * len(unit):
        return True  # one run twice
    if (differ := _directions_differ(sample["direction"], unit, stretch)) is not None:
        return differ
    chance = _pairs(segment, sample["module"]) - _pairs(segment, unit)
    is_first = stretch == stretch[np.searchsorted(unit, unit)]
    within = [_pairs(segment[rows], unit[rows], stretch[rows]) for rows in (is_first, ~is_first)]
    if any(_sigmas(pairs.adjacent, pairs.total * chance.adjacent_share) < 3 for pairs in within):
        return False  # the stretches are not like whole events
    inside = min(pairs.adjacent_share for pairs in within)
    # Boards with channels of their own never meet on a segment, as separate events do.
    by_chance = across.total * chance.on_one_segment / max(chance.total, 1)
    if _sigmas(across.on_one_segment, 2 * by_chance) > 4:
        return False  # later pulses of the same channels
    meetings = _sigmas(across.on_one_segment, by_chance / 2)
    is_chance = across.adjacent_share < (inside + 2 * chance.adjacent_share) / 3
    return is_chance and _sigmas(across.adjacent, across.total * inside) < -3 and meetings > -1.5


def share_events(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two files' samples seem to hold parts of the same modules in the same events."""
    if min(one["event"].max(), other["event"].max()) < max(one["event"].min(), other["event"].min()):
        return False
    both, file = _distinct(np.concatenate([one, other]), np.repeat([0, 1], [len(one), len(other)]))
    shared = np.isin(both["module"], np.intersect1d(both["module"][file == 0], both["module"][file == 1]))
    both, file = both[shared], file[shared]
    if not len(both):
        return False
    segment, module, unit = both["segment"], both["module"], _groups(both["event"], both["module"])
    for place in (np.zeros_like(module), module):  # each file has channels of its own
        pooled = _pairs(segment, place)
        between = pooled - _pairs(segment, place, file)
        if not between.on_one_segment and between.total * pooled.on_one_segment >= 20 * pooled.total > 0:
            return True
    is_second_part = np.append(False, (np.diff(unit) == 0) & (np.diff(file) != 0))
    directions = both["direction"][is_second_part]
    if len(np.unique(directions)) >= max(10, 0.8 * len(directions)):
        return _directions_differ(both["direction"], unit, file) is False
    across = _pairs(segment, unit) - _pairs(segment, unit, file)
    chance = _pairs(segment, module) - _pairs(segment, module, file) - across
    return _sigmas(across.adjacent, 1.2 * across.total * chance.adjacent_share) > 4.5


def same_hits(one: Sketch, other: Sketch) -> bool:
    """Times and angles may differ by the rounding of a copy in another format."""
    if (one.rows, one.digest, one.first_epoch) != (other.rows, other.digest, other.first_epoch):
        return False
    a, b = one.sample, other.sample
    close = (np.allclose(a[name], b[name], rtol=1e-5, atol=0.006) for name in ("time_ns", "direction"))
    return one.rows >= _LEAST_ROWS_OF_A_COPY and all(close)

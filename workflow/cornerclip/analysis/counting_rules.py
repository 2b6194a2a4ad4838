"""The paper's counting rules (arXiv:2606.11097, section 2): which sub-units enter its estimator, and as what.

``published.py`` turns the counts into p_cc.
"""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.first_hits import Subunits
from cornerclip.hits import Truth
from cornerclip.system.compiled import kernel, read_only

ONE_SEGMENT = 0
"""The paper's N_1-seg."""
TWO_APART = 1
"""Two segments that do not touch: the paper's N_non-neigh."""
TWO_NEIGHBOURS = 2
"""The paper's N_neigh."""
THREE_OR_MORE = 3
VETOED = 4
"""A segment has two hits. The second may be an afterpulse or another particle, so the sub-unit is not counted."""
N_PATTERNS = 5


class Pairs(NamedTuple):
    """The sub-units in which exactly two segments have one hit each."""

    subunit: np.ndarray
    """Places in ``Subunits``."""
    are_neighbours: np.ndarray
    dt_ns: np.ndarray
    """|Δt| of the two hits."""


def classify(subunits: Subunits, adjacent: np.ndarray) -> np.ndarray:
    """Give each sub-unit its pattern: one of the five constants above."""
    pattern = np.empty(len(subunits.hit_list), np.uint8)
    _classify(subunits, adjacent, pattern)
    return pattern


def two_segment_pairs(subunits: Subunits, pattern: np.ndarray) -> Pairs:
    """Pick the paper's N_2-segs = N_neigh + N_non-neigh (its equation 1), with their time differences."""
    chosen = np.flatnonzero((pattern == TWO_APART) | (pattern == TWO_NEIGHBOURS))
    first_hit = subunits.start.take(chosen).astype(np.int64)
    dt_ns = np.abs(subunits.time_ns.take(first_hit + 1) - subunits.time_ns.take(first_hit))
    return Pairs(subunit=chosen, are_neighbours=pattern[chosen] == TWO_NEIGHBOURS, dt_ns=dt_ns)


class TrueSubunits(NamedTuple):
    """The sub-units with a hit that exactly one particle entered, as places in ``Subunits``."""

    entered: np.ndarray
    detected: np.ndarray
    """Those in which the particle itself left a hit. The others have only noise."""
    single: np.ndarray
    """Those in which it fired exactly one segment."""
    clipped: np.ndarray
    """Those in which it fired exactly two segments, and these are neighbours."""


def one_particle_subunits(subunits: Subunits, truth: Truth, adjacent: np.ndarray) -> TrueSubunits:
    """Find the sub-units that give the true p_cc of a simulation: clipped over entered."""
    entered = np.flatnonzero(truth.subunit_particles[subunits.source] == 1)
    segments_fired = np.zeros(len(entered), np.int64)
    is_clipped = np.zeros(len(entered), bool)
    (particle,) = read_only(truth.particle)
    _follow_particles(subunits, particle, entered, adjacent, segments_fired, is_clipped)
    return TrueSubunits(
        entered=entered,
        detected=entered[segments_fired > 0],
        single=entered[segments_fired == 1],
        clipped=entered[is_clipped],
    )


@kernel
def _classify(subunits: Subunits, adjacent: np.ndarray, pattern: np.ndarray) -> None:
    segment = subunits.segment
    for u in range(len(pattern)):
        first = subunits.start[u]
        stop = subunits.start[u + 1]
        has_repeat = False
        for h in range(first + 1, stop):
            if segment[h] == segment[h - 1]:
                has_repeat = True
        if has_repeat:
            pattern[u] = VETOED
        elif stop - first == 1:
            pattern[u] = ONE_SEGMENT
        elif stop - first > 2:
            pattern[u] = THREE_OR_MORE
        elif adjacent[segment[first], segment[first + 1]]:
            pattern[u] = TWO_NEIGHBOURS
        else:
            pattern[u] = TWO_APART


@kernel
def _follow_particles(
    subunits: Subunits,
    particle: np.ndarray,
    entered: np.ndarray,
    adjacent: np.ndarray,
    segments_fired: np.ndarray,
    is_clipped: np.ndarray,
) -> None:
    """A negative ``particle`` marks a noise hit."""
    for place in range(len(entered)):
        u = entered[place]
        fired = 0
        lower = -1
        upper = -1
        for h in range(subunits.start[u], subunits.start[u + 1]):
            is_particle = particle[subunits.source[u] + (h - subunits.start[u])] >= 0
            if is_particle and subunits.segment[h] != upper:
                fired += 1
                lower = upper
                upper = subunits.segment[h]
        segments_fired[place] = fired
        is_clipped[place] = fired == 2 and adjacent[lower, upper]

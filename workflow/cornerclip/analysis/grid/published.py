"""The compiled loop for the published estimator's counts."""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.counts.first_hits import Lists
from cornerclip.analysis.grid.places import DtBins, Places, dt_bin
from cornerclip.analysis.grid.tally import FIXED_POINT, Subunits, dtype_of
from cornerclip.common.borrowing import borrowed
from cornerclip.common.compiled import inlined, kernel
from cornerclip.common.records import add_to

Array = np.ndarray

_ROW = dtype_of(Subunits)


class Particles(NamedTuple):
    """As ``Truth``; empty without it."""

    particle: Array
    subunit_particles: Array
    n_missed: Array


class PublishedSums(NamedTuple):
    """As in ``Tally``."""

    binned: Array
    by_group: Array
    by_dt: Array


@inlined
def _true_segments(segment: Array, particle: Array, first: int, stop: int, base: int, adjacent: Array) -> int:
    """0 if the sub-unit's one particle left no hit, 2 if it fired exactly two neighbours, else 1."""
    k, lower, upper = 0, -1, -1
    for h in range(first, stop):
        if particle[h] >= 0 and segment[h] != upper:
            k, lower, upper = k + 1, upper, segment[h]
    return 2 if k == 2 and adjacent[lower - base, upper - base] else min(k, 1)


@kernel
def count_published(
    lists: Lists, truth: Particles, places: Places, adjacent: Array, cut_ns: float, bins: DtBins, out: PublishedSums
) -> None:
    lists, truth, places, adjacent, bins, out = borrowed((lists, truth, places, adjacent, bins, out))
    segment, time, n, has_truth, i = lists.segment, lists.time_ns, len(adjacent), len(truth.n_missed) > 0, 0
    rows = np.zeros(2, _ROW)
    row = rows[0]
    for owner in range(len(lists.n_hits)):
        end, place = i + lists.n_hits[owner], places.place[owner]
        if has_truth:
            row.true_one = truth.n_missed[owner]
        while i < end:
            first, base, vetoed = i, segment[i] // n * n, False
            i += 1
            while i < end and segment[i] < base + n:
                vetoed |= segment[i] == segment[i - 1]
                i += 1
            if has_truth and truth.subunit_particles[first] == 1:
                fired = _true_segments(segment, truth.particle, first, i, base, adjacent)
                row.true_one += 1
                row.true_detected += fired > 0
                row.true_clipped += fired == 2
            row.singles += i - first == 1
            if i - first == 2 and not vetoed:
                touch, dt = (
                    adjacent[segment[first] - base, segment[first + 1] - base],
                    abs(time[first + 1] - time[first]),
                )
                prompt, pairs = dt <= cut_ns, out.by_dt[place.block, dt_bin(dt, bins)]
                row.far_signal += prompt & (not touch)
                row.neigh_signal += prompt & touch
                row.far_control += (not prompt) & (not touch)
                row.neigh_control += (not prompt) & touch
                pairs.far += not touch
                pairs.neigh += touch
                pairs.clipped += has_truth and touch and truth.particle[first] == truth.particle[first + 1] >= 0
        row.weight = row.singles + row.neigh_signal
        scale = FIXED_POINT * row.weight
        across = scale * place.sin_dphi
        row.tan_term, row.sin_term = int(across * place.tan_zenith), int(across * place.sin_zenith)
        row.zenith, row.dphi, row.sin_dphi = int(scale * place.zenith), int(scale * place.dphi), int(across)
        for kind in range(len(places.groups)):
            add_to(out.by_group[places.groups[kind, owner]], row, 1.0)
        add_to(out.binned[place.block, place.bin], row, 1.0)
        rows[0] = rows[1]

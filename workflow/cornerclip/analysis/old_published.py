"""The compiled loop for the published estimator's counts."""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.first_hits import Lists, Span, span_at
from cornerclip.analysis.old_by_dt import ByDt, add_by_dt, settle
from cornerclip.analysis.old_places import Places
from cornerclip.analysis.sums import FIXED_POINT, PairsByDt
from cornerclip.system.borrowing import borrowed
from cornerclip.system.compiled import inlined, kernel
from cornerclip.system.records import add_to

Array = np.ndarray

_CLIPPED = PairsByDt._fields.index("clipped")


class Particles(NamedTuple):
    """As ``Truth``; empty without it."""

    particle: Array
    subunit_particles: Array
    n_missed: Array


class PublishedSums(NamedTuple):
    rows: Array
    """Of ``SubunitCounts``, as in ``Places.rows``."""
    by_dt: ByDt
    """With the fields of ``PairsByDt``."""


@inlined
def _true_segments(segment: Array, particle: Array, span: Span, adjacent: Array) -> int:
    """0 if the sub-unit's one particle left no hit, 2 if it fired exactly two neighbours, else 1."""
    k, lower, upper = 0, -1, -1
    for h in range(span.start, span.stop):
        if particle[h] >= 0 and segment[h] != upper:
            k, lower, upper = k + 1, upper, segment[h]
    return 2 if k == 2 and adjacent[lower - span.base, upper - span.base] else min(k, 1)


@kernel
def count_published(
    lists: Lists,
    truth: Particles,
    places: Places,
    adjacent: Array,
    cut_ns: float,
    out: PublishedSums,
) -> None:
    lists, truth, places, adjacent, out = borrowed((lists, truth, places, adjacent, out))
    segment, time, has_truth, start = lists.segment, lists.time_ns, len(truth.n_missed) > 0, 0
    for owner in range(len(lists.n_hits)):
        end, place = start + lists.n_hits[owner], places.place[owner]
        singles = far_signal = neigh_signal = far_control = neigh_control = one = detected = clipped = 0
        while start < end:
            span = span_at(lists, start, end, len(adjacent))
            if has_truth and truth.subunit_particles[start] == 1:
                fired = _true_segments(segment, truth.particle, span, adjacent)
                one, detected, clipped = one + 1, detected + (fired > 0), clipped + (fired == 2)
            singles += span.stop - start == 1
            if span.stop - start == 2 and not span.is_vetoed:
                touch = adjacent[segment[start] - span.base, segment[start + 1] - span.base]
                dt = abs(time[start + 1] - time[start])
                prompt = dt <= cut_ns
                far_signal += prompt & (not touch)
                neigh_signal += prompt & touch
                far_control += (not prompt) & (not touch)
                neigh_control += (not prompt) & touch
                add_by_dt(out.by_dt, int(touch), place.block, dt, 1)
                if has_truth and touch and truth.particle[start] == truth.particle[start + 1] >= 0:
                    add_by_dt(out.by_dt, _CLIPPED, place.block, dt, 1)
            start = span.stop
        scale = FIXED_POINT * (singles + neigh_signal)
        across = scale * place.sin_dphi
        terms = (  # the fields of Subunits
            singles,
            far_signal,
            neigh_signal,
            far_control,
            neigh_control,
            one + truth.n_missed[owner] if has_truth else 0,
            detected,
            clipped,
            singles + neigh_signal,
            int(across * place.tan_zenith),
            int(across * place.sin_zenith),
            int(scale * place.zenith),
            int(scale * place.dphi),
            int(across),
        )
        for kind in range(len(places.rows)):
            add_to(out.rows[places.rows[kind, owner]], terms)
    settle(out.by_dt)

"""What the first pass counts of all hits: modules by their segments, and sub-units by the rules of the paper."""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.counts import MAX_MULTIPLICITY, Multiplicity, Topology
from cornerclip.analysis.first_hits import Lists, Span, Windows
from cornerclip.analysis.old_pairs import TWO_SEGMENTS, Queue
from cornerclip.system.borrowing import borrowed
from cornerclip.system.compiled import inlined, kernel

TOPOLOGY = np.dtype([(name, int) for name in Topology._fields])


class Histograms(NamedTuple):
    """As in ``FirstPassCounts``."""

    topology: np.ndarray
    """One record, of ``TOPOLOGY``."""
    multiplicity: Multiplicity
    occupancy: np.ndarray


@kernel
def histogram(values: np.ndarray, start: float, step: float, shift: float, out: np.ndarray) -> None:
    """Count each value in the bin (value − start) / step + shift, or in the nearest."""
    values, out = borrowed((values, out))
    for i in range(len(values)):
        out[int(min(max((values[i] - start) / step + shift, 0), len(out) - 1))] += 1


@inlined
def count_module(lists: Lists, module: int, start: int, stop: int, windows: Windows, out: Histograms) -> None:
    segments = patches = inside = early = late = 0
    previous = previous_inside = -2
    for h in range(start, stop):
        s, time = lists.segment[h], lists.time_ns[h]
        out.occupancy[module, s] += 1
        segments, patches, previous = segments + (s > previous), patches + (s > previous + 1), s
        if time < windows.signal_start:
            early += 1
        elif time > windows.signal_stop:
            late += 1
        else:
            inside, previous_inside = inside + (s > previous_inside), s
    modules, inside = out.multiplicity, min(inside, MAX_MULTIPLICITY)
    modules.segments[min(segments, MAX_MULTIPLICITY)] += 1
    modules.patches[min(patches, MAX_MULTIPLICITY)] += 1
    modules.in_window[inside] += 1
    if early + late:
        modules.early_hits[inside] += early
        modules.late_hits[inside] += late


@inlined
def count_subunit(lists: Lists, span: Span, adjacent: np.ndarray, queue: Queue, waiting: int, out: Histograms) -> int:
    """Return how many pairs wait now."""
    topology, a, hits = out.topology[0], span.start, span.stop - span.start
    topology.subunits_hit += 1
    if span.is_vetoed:
        topology.subunits_vetoed += 1
        topology.hits_vetoed += hits
    elif hits > 2:
        topology.subunits_3_or_more += 1
        topology.hits_in_3_or_more += hits
    elif hits == 1:
        topology.n_1seg += 1
    else:
        touch = int(adjacent[lists.segment[a] - span.base, lists.segment[a + 1] - span.base])
        topology.n_2seg += 1
        topology.n_neigh += touch
        queue.dt_ns[waiting], queue.kind[waiting] = lists.time_ns[a + 1] - lists.time_ns[a], TWO_SEGMENTS + touch
        return waiting + 1
    return waiting

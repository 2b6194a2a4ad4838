"""The density of particles at a sub-unit, judged by something that its own trials do not touch.

The sub-unit's own hits would not do: a particle that clips adds a hit, and so would move its own trial into a denser
class. So the density is judged by the *other* sub-units of its module. Their clusters are counted, and not their hits,
because an event whose particles clip often does so in all sub-units.
"""

import numpy as np

from cornerclip.analysis.first_hits import HitGroups
from cornerclip.analysis.groups import occupancy_edges
from cornerclip.geometry import Geometry
from cornerclip.system.compiled import kernel


def occupancy_class(first_hits: HitGroups, hit_list: np.ndarray, geometry: Geometry, cut_ns: float) -> np.ndarray:
    """Return the class of each sub-unit. ``hit_list`` is by sub-unit too, and the hits must be sorted by time."""
    classes = np.zeros(len(hit_list), np.uint32)
    if geometry.subunits > 1:
        edges = occupancy_edges(geometry)
        class_of_count = np.repeat(np.arange(len(edges) - 1, dtype=np.uint32), np.diff(edges))
        n_lists = int(hit_list.max(initial=0)) + 1
        _classify(first_hits, hit_list, geometry.adjacent, n_lists, cut_ns, class_of_count, classes)
    return classes


@kernel
def _classify(
    hits: HitGroups,
    hit_list: np.ndarray,
    adjacent: np.ndarray,
    n_lists: int,
    cut_ns: float,
    class_of_count: np.ndarray,
    classes: np.ndarray,
) -> None:
    """A hit starts a cluster unless a neighbour has fired at most a cut before it.

    Once most of a sub-unit has fired, its clusters merge and get fewer. All its hits count then.
    """
    start, segment, time_ns = hits
    in_subunit = np.zeros(len(hit_list), np.uint32)
    in_module = np.zeros(n_lists, np.uint32)
    for u in range(len(hit_list)):
        first = np.int64(start[u])
        stop = np.int64(start[u + 1])
        clusters = stop - first
        if 2 * clusters <= len(adjacent):
            for hit in range(first + 1, stop):
                earlier = hit - 1
                while earlier >= first and time_ns[hit] - time_ns[earlier] <= cut_ns:
                    if adjacent[segment[hit], segment[earlier]]:
                        clusters -= 1
                        break
                    earlier -= 1
        in_subunit[u] = clusters
        in_module[hit_list[u]] += in_subunit[u]

    for u in range(len(hit_list)):
        classes[u] = class_of_count[in_module[hit_list[u]] - in_subunit[u]]

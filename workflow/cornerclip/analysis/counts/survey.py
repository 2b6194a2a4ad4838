"""What a first look at the hit lists records. None of it depends on a cut, so it adds across files."""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.counts.sparse import SparseCounts
from cornerclip.common.hits import module_order, positions
from cornerclip.common.timegrid import SIGNED_CENTRES_NS

TOPOLOGY = (
    "subunits_hit",
    "subunits_vetoed",
    "subunits_3_or_more",
    "n_1seg",
    "n_2seg",
    "n_neigh",
    "hits_vetoed",
    "hits_in_3_or_more",
)
ZENITH_STEPS_PER_DEG = 100
N_SIGNED = len(SIGNED_CENTRES_NS)


@dataclass(frozen=True)
class Survey:
    modules: tuple[str, ...]
    topology: np.ndarray
    """Numbers of sub-units and of their hits, in the order of ``TOPOLOGY``."""
    fine_dt: np.ndarray
    """Non-neighbouring and neighbouring pairs on ``FINE_EDGES``."""
    off_clock_pairs: int
    occupancy: np.ndarray
    """Hits by module and segment."""
    signed_dt: SparseCounts
    """Neighbouring pairs by (module, lower segment, upper segment within the sub-unit, signed Δt bin)."""
    signed_cells: int
    """Cells of ``signed_dt`` per module."""
    times: np.ndarray
    """Hit times on ``time_axis``, with one bin on either side for what lies outside."""
    zenith: np.ndarray
    """Lists with hits, by zenith in steps of 0.01°."""

    def tick_ns(self, sample_ns: float | None) -> float | None:
        """The declared clock period, if the times do fall on its ticks."""
        return None if self.off_clock_pairs else sample_ns

    def __add__(self, other: "Survey") -> "Survey":
        modules = tuple(sorted({*self.modules, *other.modules}, key=module_order))
        occupancy = np.zeros((len(modules), self.occupancy.shape[1]), dtype=np.int64)
        keys = []
        for part in (self, other):
            index = positions(part.modules, modules).astype(np.int64)
            occupancy[index] += part.occupancy
            module, cell = np.divmod(part.signed_dt.keys, self.signed_cells)
            keys.append(index[module] * self.signed_cells + cell)
        return Survey(
            modules,
            self.topology + other.topology,
            self.fine_dt + other.fine_dt,
            self.off_clock_pairs + other.off_clock_pairs,
            occupancy,
            SparseCounts.of(np.concatenate(keys), np.concatenate([self.signed_dt.counts, other.signed_dt.counts])),
            self.signed_cells,
            self.times + other.times,
            self.zenith + other.zenith,
        )

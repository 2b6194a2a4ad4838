"""Sums by bootstrap block and |Δt| bin.

Their cells are slow to find and to reach, and the loop over the hits would wait for each. So terms queue up, and are
added many at a time.
"""

from typing import NamedTuple

import numpy as np

from cornerclip.hits import N_BLOCKS
from cornerclip.system.compiled import called, inlined

_GUIDE_STEPS, _QUEUE = 4096, 1024
_TERM = np.dtype([("cell", int), ("dt_ns", float), ("amount", int)])


class ByDt(NamedTuple):
    edges: np.ndarray
    guide: np.ndarray
    """The bin at which to start looking, which spares a binary search."""
    steps_per_ns: float
    queue: np.ndarray
    waiting: np.ndarray
    """One number."""
    sums: np.ndarray
    """By block and field together, and by bin."""

    @classmethod
    def of(cls, edges: np.ndarray, fields: int) -> "ByDt":
        per_ns = _GUIDE_STEPS / edges[-2]
        guide = np.searchsorted(edges, np.arange(_GUIDE_STEPS) / per_ns * (1 - 1e-9)).astype(np.int32)
        sums = np.zeros((fields * N_BLOCKS, len(edges)), np.int64)
        return cls(edges, guide, float(per_ns), np.empty(_QUEUE, _TERM), np.zeros(1, int), sums)

    @property
    def fields(self) -> np.ndarray:
        """The sums by field, block and bin."""
        return self.sums.reshape(-1, N_BLOCKS, len(self.edges))


@called
def settle(by_dt: ByDt) -> None:
    """Add all that waits."""
    for i in range(by_dt.waiting[0]):
        term = by_dt.queue[i]
        found = by_dt.guide[int(min(term.dt_ns * by_dt.steps_per_ns, _GUIDE_STEPS - 1))]
        while by_dt.edges[found] < term.dt_ns:
            found += 1
        by_dt.sums[term.cell, found] += term.amount
    by_dt.waiting[0] = 0


@inlined
def add_by_dt(by_dt: ByDt, field: int, block: int, dt_ns: float, amount: int) -> None:
    term = by_dt.queue[by_dt.waiting[0]]
    term.cell, term.dt_ns, term.amount = field * N_BLOCKS + block, dt_ns, amount
    by_dt.waiting[0] += amount != 0
    if by_dt.waiting[0] == _QUEUE:
        settle(by_dt)


@inlined
def waiting(by_dt: ByDt, field: int) -> int:
    """What has been added to a field since it was last settled."""
    total = 0
    for i in range(by_dt.waiting[0]):
        total += by_dt.queue[i].amount * (by_dt.queue[i].cell // N_BLOCKS == field)
    return total

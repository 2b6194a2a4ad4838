"""Counts over more cells than would fit in memory."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class SparseCounts:
    keys: np.ndarray
    """Sorted and distinct."""
    counts: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray, weights: np.ndarray | None = None) -> "SparseCounts":
        if len(keys) and keys.max() < 32 * len(keys):
            counts = np.bincount(keys, weights).astype(np.int64)
            filled = np.flatnonzero(counts)
            return cls(filled, counts[filled])
        distinct, inverse = np.unique(keys, return_inverse=True)
        return cls(distinct, np.bincount(inverse, weights).astype(np.int64))

    def __add__(self, other: "SparseCounts") -> "SparseCounts":
        return self.of(np.concatenate([self.keys, other.keys]), np.concatenate([self.counts, other.counts]))

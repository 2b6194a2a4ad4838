"""The bootstrap over events, done on the blocks that they are hashed into."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from cornerclip.analysis.sums import map_fields
from cornerclip.hits import N_BLOCKS

R = TypeVar("R", bound=tuple)


@dataclass(frozen=True)
class Value:
    """NaN stands for undefined, and becomes null in the summary."""

    value: float
    error: float


class Bootstrap:
    """Arrays that come from ``resample`` have a leading axis: the data first, then the replicas."""

    def __init__(self, replicas: int, rng: np.random.Generator) -> None:
        draws = rng.integers(N_BLOCKS, size=(replicas, N_BLOCKS)) + N_BLOCKS * np.arange(replicas)[:, None]
        weights = np.bincount(draws.ravel(), minlength=draws.size).reshape(draws.shape)
        self._weights = np.vstack([np.ones(N_BLOCKS), weights])

    def resample(self, by_block: np.ndarray) -> np.ndarray:
        # Sums of whole numbers are exact in floating point, so the result does not depend on BLAS.
        return (self._weights @ by_block.reshape(N_BLOCKS, -1)).reshape(-1, *by_block.shape[1:])

    def resample_all(self, by_block: R, unit: float = 1.0) -> R:
        return map_fields(lambda sums: self.resample(sums) / unit, by_block)


def spread(samples: np.ndarray) -> np.ndarray:
    """Standard deviation over the replicas in which the quantity is defined; NaN unless most are."""
    replicas = samples[1:]
    defined = np.isfinite(replicas)
    n = defined.sum(axis=0)
    mean = np.where(defined, replicas, 0).sum(axis=0) / np.maximum(n, 1)
    variance = (np.where(defined, replicas - mean, 0) ** 2).sum(axis=0) / np.maximum(n - 1, 1)
    return np.where((2 * n > len(replicas)) & np.isfinite(samples[0]), np.sqrt(variance), np.nan)


def summarise(samples: np.ndarray, least_error: float = 0.0) -> Value:
    return Value(float(samples[0]), float(np.maximum(spread(samples), least_error)))


def ratio(numerator: np.ndarray | float, denominator: np.ndarray | float) -> np.ndarray:
    """The quotient where the denominator is positive, else NaN."""
    return numerator / np.where(np.greater(denominator, 0), denominator, np.nan)

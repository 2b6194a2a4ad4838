"""Statistical errors from a bootstrap over events (docs/method.md, "Errors").

The sub-units of one event are not independent, so whole events are resampled. To keep that cheap, a hash puts each
event into one of ``N_BLOCKS`` blocks, and all sums are kept by block. A replica draws ``N_BLOCKS`` blocks with
replacement and adds up their sums.

Throughout the analysis, an array that is "by replica" has the data themselves in row 0 and the replicas after them.
One formula then gives both the estimate and, through ``spread``, its error.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.sums import Record, map_fields
from cornerclip.hits import N_BLOCKS


@dataclass(frozen=True)
class Value:
    """A number with its error. NaN stands for undefined, and becomes null in the summary."""

    value: float
    error: float
    """The statistical error, as one standard deviation."""


class Bootstrap:
    """One set of replicas. All sums of an analysis are resampled with the same set, which keeps their correlations."""

    def __init__(self, replicas: int, rng: np.random.Generator) -> None:
        drawn_blocks = rng.integers(N_BLOCKS, size=(replicas, N_BLOCKS))
        times_drawn = [np.bincount(blocks, minlength=N_BLOCKS) for blocks in drawn_blocks]
        every_block_once = np.ones(N_BLOCKS)
        self._weights = np.vstack([every_block_once, *times_drawn])

    def resample(self, by_block: np.ndarray) -> np.ndarray:
        """Turn sums by block (the first axis) into sums by replica. All other axes are kept."""
        # Sums of whole numbers are exact in floating point, so the result does not depend on the BLAS library.
        by_replica = self._weights @ by_block.reshape(N_BLOCKS, -1)
        return by_replica.reshape(-1, *by_block.shape[1:])

    def resample_all(self, by_block: Record, unit: float = 1.0) -> Record:
        """Resample every field of a named tuple of sums, and divide each by ``unit``."""
        return map_fields(lambda sums: self.resample(sums) / unit, by_block)


def summarise(samples: np.ndarray, least_error: float = 0.0) -> Value:
    """Return the value in the data and its bootstrap error, for one quantity that is given by replica."""
    error = np.maximum(spread(samples), least_error)
    return Value(value=float(samples[0]), error=float(error))


def spread(samples: np.ndarray) -> np.ndarray:
    """Return the bootstrap error of quantities that are given by replica: the standard deviation of the replicas.

    Replicas in which a quantity is undefined are left out. Its error is NaN unless it is defined in the data and in
    more than half of the replicas.
    """
    data = samples[0]
    replicas = samples[1:]
    is_defined = np.isfinite(replicas)
    n_defined = is_defined.sum(axis=0)

    mean = np.where(is_defined, replicas, 0).sum(axis=0) / np.maximum(n_defined, 1)
    deviations = np.where(is_defined, replicas - mean, 0)
    variance = (deviations**2).sum(axis=0) / np.maximum(n_defined - 1, 1)

    has_error = np.isfinite(data) & (n_defined > len(replicas) / 2)
    return np.where(has_error, np.sqrt(variance), np.nan)


def ratio(numerator: np.ndarray | float, denominator: np.ndarray | float) -> np.ndarray:
    """Return the quotient where the denominator is positive, and NaN elsewhere, as in an empty bin."""
    is_positive = np.greater(denominator, 0)
    return numerator / np.where(is_positive, denominator, np.nan)

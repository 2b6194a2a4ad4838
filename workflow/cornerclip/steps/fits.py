"""The step from the sums of all batches to p_cc in each angular bin, and the model fitted to it."""

import operator
from collections.abc import Iterable
from functools import reduce

import numpy as np

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.results import Results, estimate_all
from cornerclip.analysis.sums import GridSums
from cornerclip.errors import CornerclipError

MAX_REPLICA_BINS = 2_500_000


def fit_all(batch_sums: Iterable[GridSums | None], calibration: Calibration, replicas: int, seed: int) -> Results:
    bins = max((calibration.grid.size if calibration.grid else 0) + 1, len(calibration.dt_edges_ns))
    if replicas * bins > MAX_REPLICA_BINS:
        raise CornerclipError(
            f"analysis.bootstrap: {replicas} replicas of {bins} bins are over the limit of {MAX_REPLICA_BINS:,} "
            "in all. Use fewer of either."
        )
    grid_sums = reduce(operator.add, filter(None, batch_sums))
    return estimate_all(grid_sums, calibration, replicas, np.random.default_rng([seed, 2]))

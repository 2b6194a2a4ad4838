"""The step ``fits``: from the sums of all batches to p_cc in each angular bin, and to the model fitted to it.

``analysis/results.py`` computes both estimates, their bootstrap errors, the fits and the closure test.
"""

from collections.abc import Iterable

import numpy as np

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.results import Results, estimate_all
from cornerclip.analysis.sums import GridSums
from cornerclip.errors import CornerclipError

MAX_REPLICA_BINS = 2_500_000
"""The limit on replicas × bins. A choice that bounds the memory: each quantity with a value for every replica and
bin then takes about 20 MB at most."""

_BOOTSTRAP_STREAM = 2
"""Joined to the seed, this gives the bootstrap other random numbers than the simulation, which takes 0 and 1."""


def fit_all(batch_sums: Iterable[GridSums | None], calibration: Calibration, replicas: int, seed: int) -> Results:
    """Add up the sums of the batches, and estimate p_cc from them, with errors from so many bootstrap replicas."""
    _refuse_too_many_replicas(replicas, calibration)
    total = None
    for sums in batch_sums:
        if total is None:
            total = sums
        elif sums is not None:
            total = total + sums
    assert total is not None  # the step plateau has refused a data set without hits
    rng = np.random.default_rng([seed, _BOOTSTRAP_STREAM])
    return estimate_all(total, calibration, replicas, rng)


def _refuse_too_many_replicas(replicas: int, calibration: Calibration) -> None:
    """The replicas are held both by angular bin and by bin of the time difference. The larger number decides."""
    angular_bins = 0 if calibration.grid is None else calibration.grid.size
    dt_bins = len(calibration.dt_edges_ns)
    bins = max(angular_bins, dt_bins)
    if replicas * bins > MAX_REPLICA_BINS:
        kind = "angular bins" if bins == angular_bins else "bins of Δt"
        raise CornerclipError(
            f"analysis.bootstrap: {replicas} replicas of {bins} {kind} are over the limit of {MAX_REPLICA_BINS:,} "
            f"in all. Use at most {MAX_REPLICA_BINS // bins} replicas, or fewer bins."
        )

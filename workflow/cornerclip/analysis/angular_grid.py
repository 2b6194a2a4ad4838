"""The grid of zenith angle and Δφ."""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.counts import ZENITH_STEPS_PER_DEG
from cornerclip.analysis.options import Options

MAX_ZENITH_DEG = 89.0
"""tanθ diverges, so flatter tracks count in the overall result only."""
MAX_DISCRETE = 11
AUTO_BINS = 7
VALUE_TOLERANCE_DEG = 0.5


@dataclass(frozen=True)
class AngularGrid:
    """Zenith bins run from ``low`` to ``high``, both included; on a shared edge the upper bin wins."""

    zenith_low_deg: np.ndarray
    zenith_high_deg: np.ndarray
    dphi_bins: int

    @property
    def size(self) -> int:
        return len(self.zenith_low_deg) * self.dphi_bins


def _around(values: np.ndarray, dphi_bins: int) -> AngularGrid:
    reach = min(VALUE_TOLERANCE_DEG, np.diff(values).min(initial=np.inf) / 2)
    return AngularGrid(values - reach, np.minimum(values + reach, MAX_ZENITH_DEG), dphi_bins)


def choose_grid(zenith: np.ndarray, options: Options) -> AngularGrid:
    """The user's bins; else a bin for each of a few distinct angles, or bins of equal population."""
    zenith = zenith[: int(MAX_ZENITH_DEG * ZENITH_STEPS_PER_DEG)]
    seen = np.flatnonzero(zenith) / ZENITH_STEPS_PER_DEG
    if options.zenith_values_deg:
        return _around(np.array(options.zenith_values_deg, dtype=float), options.dphi_bins)
    if options.zenith_edges_deg:
        edges = np.array(options.zenith_edges_deg, dtype=float)
    elif len(seen) <= MAX_DISCRETE or (len(seen) <= 30 and zenith[zenith > 0].min() >= 100):
        return _around(seen, options.dphi_bins)
    else:
        steps = np.searchsorted(np.cumsum(zenith), np.arange(1, AUTO_BINS) / AUTO_BINS * zenith.sum())
        # A step of the histogram reaches 0.005° to either side.
        low, high = max(np.floor(seen[0] * 10 - 0.05) / 10, 0), np.ceil(seen[-1] * 10 + 0.05) / 10
        edges = np.unique([low, *np.round(steps / ZENITH_STEPS_PER_DEG, 1), high])
    return AngularGrid(edges[:-1], np.minimum(edges[1:], MAX_ZENITH_DEG), options.dphi_bins)

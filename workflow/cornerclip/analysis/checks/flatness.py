"""Is the neighbour fraction constant beyond the cut?"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

MAX_GROUPS = 12
NEIGHBOURS_PER_GROUP = 15


@dataclass(frozen=True)
class Flatness:
    """The control region in groups of |Δt| bins with about equal numbers of pairs."""

    low_ns: np.ndarray
    high_ns: np.ndarray
    fraction: np.ndarray
    error: np.ndarray
    chi2: float
    ndf: int
    p_value: float
    """NaN if there are too few pairs for two groups."""
    relative_spread: float
    """Scatter of the fraction beyond its errors, over its mean."""


def flatness(dt: np.ndarray, edges_ns: np.ndarray, cut_ns: float, p_expected: float) -> Flatness:
    """From the non-neighbouring and neighbouring |Δt| histograms."""
    control = edges_ns > cut_ns
    far, neigh, high = dt[0, control], dt[1, control], edges_ns[control]
    # Non-neighbours alone set the groups, so that their borders do not follow the fluctuations under test.
    wanted = int(np.clip(far.sum() * p_expected / NEIGHBOURS_PER_GROUP, 1, MAX_GROUPS))
    last = np.unique(np.searchsorted(np.cumsum(far), far.sum() * np.arange(1, wanted) / wanted))
    last = np.append(last[np.cumsum(far)[last] < far.sum() * (1 - 0.5 / wanted)], len(far) - 1)
    near, pairs = (np.diff(np.cumsum(x)[last], prepend=0) for x in (neigh, neigh + far))
    mean = near.sum() / max(pairs.sum(), 1)
    pairs_or_nan = np.where(pairs > 0, pairs, np.nan)
    fraction, error = near / pairs_or_nan, np.sqrt(mean * (1 - mean) / pairs_or_nan)
    chi2, ndf = float(np.sum(((fraction - mean) / error) ** 2)) if 0 < mean < 1 else 0.0, len(last) - 1
    spread = np.sqrt(max(chi2 - ndf, 0) / max(near.sum(), 1))
    p_value = float(chdtrc(ndf, chi2)) if ndf else np.nan
    return Flatness(np.append(cut_ns, high[last][:-1]), high[last], fraction, error, chi2, ndf, p_value, float(spread))

"""p_cc against the cut, and the systematic error that follows from the choices made."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.estimates.published import Estimates, control_fraction
from cornerclip.analysis.grid import tally as t

Estimator = Callable[[np.ndarray, np.ndarray], Estimates]
"""Counts by replica, bin and column, and p_2μ by replica, to estimates."""

CUT_RANGE = (0.8, 2.0)


@dataclass(frozen=True)
class Systematic:
    cut: float
    """The largest shift for a cut between 0.8 and 2 times the chosen one."""
    p_2mu: float
    """The shift when the combinatorial p_2μ replaces the observed one."""
    total: float


def scan_cuts(total: np.ndarray, dt: np.ndarray, expected: float, per_pair: int, estimator: Estimator) -> np.ndarray:
    """p_cc by replica, with the cut at each finite edge of the |Δt| bins. p_2μ is measured anew each time."""
    below = np.cumsum(dt[:, :2], axis=-1)
    p_cc = []
    for i in range(dt.shape[-1] - 1):
        counts = total.copy()
        counts[:, [t.FAR_SIGNAL, t.NEIGH_SIGNAL]] = below[..., i]
        counts[:, [t.FAR_CONTROL, t.NEIGH_CONTROL]] = below[..., -1] - below[..., i]
        p_2mu = control_fraction(counts, expected, per_pair)
        p_cc.append(estimator(counts[:, None], p_2mu).p_cc[:, 0])
    return np.stack(p_cc, axis=1)


def systematic_error(
    scan: np.ndarray, edges_ns: np.ndarray, cut_ns: float, peak_cut_ns: float, p_cc: float, p_cc_combinatorial: float
) -> Systematic:
    """From the data's row of ``scan_cuts``. Only ``peak_cut_ns`` of the cut is a choice; the rest is dead time."""
    low, high = (cut_ns + (factor - 1) * peak_cut_ns for factor in CUT_RANGE)
    varied = (edges_ns[:-1] >= low * (1 - 1e-9)) & (edges_ns[:-1] <= high * (1 + 1e-9))
    from_cut, from_p_2mu = float(np.abs(scan[varied] - p_cc).max()), abs(p_cc_combinatorial - p_cc)
    return Systematic(from_cut, from_p_2mu, float(np.hypot(from_cut, from_p_2mu)))

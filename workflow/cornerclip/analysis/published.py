"""The published estimator (arXiv:2606.11097, section 2). Counts are by replica and bin."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cornerclip.analysis.bootstrap import Bootstrap, Value, ratio, spread, summarise
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.cut import MIN_CONTROL_PAIRS
from cornerclip.analysis.measurement import Estimates, Measurement, Systematic, cut_shift, design_of
from cornerclip.analysis.sums import FIXED_POINT, GridSums, SubunitCounts, map_fields


class Signal(NamedTuple):
    """Sub-units with one segment, and pairs inside the cut."""

    singles: np.ndarray
    far: np.ndarray
    neigh: np.ndarray

    @classmethod
    def of(cls, subunits: SubunitCounts) -> "Signal":
        return cls(subunits.singles, subunits.far_signal, subunits.neigh_signal)


@dataclass(frozen=True)
class Published(Measurement):
    n_cc: Value
    n_cc_by_dt: np.ndarray
    """By replica and |Δt| bin, like ``neigh_by_dt``."""
    neigh_by_dt: np.ndarray


def n_cc_estimate(n_neigh: np.ndarray, n_2seg: np.ndarray, p_2mu: np.ndarray | float) -> np.ndarray:
    """(N_neigh − p_2μ N_2segs) / (1 − p_2μ). It may be negative; clipping it would bias sums."""
    return ratio(n_neigh - p_2mu * n_2seg, 1 - p_2mu)


def p_cc_estimate(n_cc: np.ndarray, n_1seg: np.ndarray) -> np.ndarray:
    """N_cc / (N_1seg + N_cc)."""
    return ratio(n_cc, n_1seg + n_cc)


def control_fraction(neigh: np.ndarray, far: np.ndarray, expected: float) -> np.ndarray:
    """p_2μ by replica: observed in the control region, or ``expected`` if the data have too few pairs there."""
    return np.where(far[0] >= MIN_CONTROL_PAIRS, ratio(neigh, neigh + far), expected)


def published_estimates(counts: Signal, p_2mu: np.ndarray) -> Estimates:
    """``p_2mu`` is by replica. Each far pair stands for p_2μ/(1 − p_2μ) accidental neighbours."""
    n_cc = n_cc_estimate(counts.neigh, counts.neigh + counts.far, p_2mu[:, None])
    p_cc, particles, odds = p_cc_estimate(n_cc, counts.singles), counts.singles[0] + n_cc[0], ratio(p_2mu, 1 - p_2mu)
    shared = (1 - p_cc[0]) * ratio(counts.far[0] * spread(odds), particles)
    return Estimates(p_cc, particles, counts.far[0] * odds[0] * (1 + odds[0]), shared)


def published_design(subunits: SubunitCounts) -> np.ndarray:
    return design_of(subunits.tan_term / FIXED_POINT, subunits.sin_term / FIXED_POINT, subunits.weight)


def _scan(singles: np.ndarray, far_by_dt: np.ndarray, neigh_by_dt: np.ndarray, expected: float) -> np.ndarray:
    """p_2μ is measured anew for each cut."""
    far, neigh = np.cumsum(far_by_dt, axis=1), np.cumsum(neigh_by_dt, axis=1)
    p_2mu = control_fraction(neigh[:, -1:] - neigh, far[:, -1:] - far, expected)
    return p_cc_estimate(n_cc_estimate(neigh, neigh + far, p_2mu), singles)[:, :-1]


def measure_published(grid_sums: GridSums, calibration: Calibration, bootstrap: Bootstrap) -> Published:
    expected, edges_ns, cut_ns = calibration.geometry.p_2mu_expected, calibration.dt_edges_ns, calibration.cut_ns
    subunits, counts = grid_sums.subunits, bootstrap.resample_all(Signal.of(grid_sums.subunits))
    total = map_fields(lambda by_bin: by_bin.sum(axis=1, keepdims=True), counts)
    neigh, far = (bootstrap.resample(x.sum(axis=1)) for x in (subunits.neigh_control, subunits.far_control))
    p_2mu = control_fraction(neigh, far, expected)
    overall, combinatorial = (published_estimates(total, p) for p in (p_2mu, np.full_like(p_2mu, expected)))

    far_by_dt, neigh_by_dt = map(bootstrap.resample, (grid_sums.subunits_by_dt.far, grid_sums.subunits_by_dt.neigh))
    scan, p_cc = _scan(total.singles, far_by_dt, neigh_by_dt, expected), overall.value[0, 0]
    n_cc_by_dt = n_cc_estimate(neigh_by_dt, far_by_dt + neigh_by_dt, p_2mu[:, None])
    return Published(
        cut_ns,
        p_2mu,
        expected,
        bool(far[0] >= MIN_CONTROL_PAIRS),
        overall,
        published_estimates(counts, p_2mu).take(slice(-1)),
        published_design(map_fields(lambda by_block: by_block.sum(axis=0)[:-1], subunits)),
        scan,
        Systematic.of(cut_shift(scan[0], edges_ns, cut_ns, p_cc), abs(combinatorial.value[0, 0] - p_cc)),
        summarise(n_cc_by_dt[:, edges_ns <= cut_ns].sum(axis=1), 1.0),
        n_cc_by_dt,
        neigh_by_dt,
    )

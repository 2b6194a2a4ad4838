"""The measured angular bins as a table over θ and Δφ, for a detector that no formula describes.

Each bin's value stands at the bin's mean direction, and the table is interpolated linearly between those nodes. Steps
at the bins' edges would not do: the last zenith bin of a natural flux is wide, and clipping changes fastest there.
The interpolation is in tanθ, the distance that a track moves sideways in crossing a layer, since clipping is nearly
linear in that.

All steps are linear in the bins' values. So they are applied to every bootstrap replica, which gives the errors.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from cornerclip.analysis.angular_grid import AngularGrid
from cornerclip.analysis.bootstrap import ratio, spread
from cornerclip.analysis.checks.thresholds import P_VALUE
from cornerclip.analysis.counts import ZENITH_STEPS_PER_DEG
from cornerclip.analysis.fit import dispersion_of, usable_bins
from cornerclip.analysis.measurement import Estimates
from cornerclip.analysis.results import Results
from cornerclip.analysis.sums import FIXED_POINT

_LEAST_PARTICLES = 50
"""A bin with fewer particles gives no node, and is interpolated. A choice: one pair would move its counts by 2 %."""
_LARGE_MISS = 0.005
"""A description is given up only if it misses a bin by so much, which is 0.5 % of the counts there. A choice."""
_MISS_SIGMA = 3
"""That miss must also be this many standard deviations. A convention."""
_LEAST_REACH = 0.01
"""No node is added closer than this share of the distance between the outermost two, as for a scan of fixed angles."""
_MOST_REACH = 3.0
"""The outermost two nodes are extrapolated by at most so many times their distance. A choice: it reaches the edge of a
natural flux at 85°, and keeps two nodes that lie close together from multiplying their errors without bound."""

Range = tuple[float, float]


@dataclass(frozen=True)
class MeasuredGrid:
    """A quantity at the nodes of a grid. Between them it is linear in tanθ and in Δφ, and beyond them constant."""

    zenith_deg: np.ndarray
    dphi_deg: np.ndarray
    value: np.ndarray
    """By zenith angle and Δφ."""
    error: np.ndarray
    """The statistical error of each value."""


def measured_grid(
    results: Results, binned: Estimates, formula: np.ndarray, zenith_range_deg: Range, dphi_range_deg: Range
) -> MeasuredGrid | None:
    """Return the table of ``binned`` over these ranges. ``formula`` is the best formula's value in each bin.

    The result is None unless the data contradict the formula, since a table adds the noise of each bin to the counts.
    For the same reason, the table depends on Δφ only if the data show that they do.
    """
    grid = results.calibration.grid
    assert grid is not None
    is_used = usable_bins(binned, results.corrected.design)
    weights = np.where(is_used, binned.particles, 0).reshape(-1, grid.dphi_bins)
    rows = _join_dphi(binned, weights)
    is_filled_row = rows.particles >= _LEAST_PARTICLES
    is_filled_bin = weights >= _LEAST_PARTICLES
    filled_rows = rows.take(is_filled_row)
    filled_bins = binned.take(is_filled_bin.ravel())

    formula_by_row = _mean_over_dphi(formula[None], weights)[0]
    if not (
        _misses(formula[is_filled_bin.ravel()], filled_bins) or _misses(formula_by_row[is_filled_row], filled_rows)
    ):
        return None

    # The values are by replica, zenith angle and Δφ.
    values = rows.value[:, :, None]
    dphi_deg = np.array([np.mean(dphi_range_deg)])
    row_by_bin = np.repeat(rows.value[0], grid.dphi_bins)
    if _misses(row_by_bin[is_filled_bin.ravel()], filled_bins):
        dphi_deg = _mean_dphi_deg(results, grid)
        values = _fill_thin_bins(binned, rows, is_filled_bin, dphi_deg)
        is_filled_column = is_filled_bin.any(axis=0)
        dphi_deg, to_dphi_nodes = _extend(dphi_deg[is_filled_column], dphi_range_deg)
        values = values[:, :, is_filled_column] @ to_dphi_nodes.T

    tangent_range = np.tan(np.radians(zenith_range_deg))
    tangents, to_zenith_nodes = _extend(_mean_tangent(results, grid)[is_filled_row], tangent_range)
    values = to_zenith_nodes @ values[:, is_filled_row]

    # The bootstrap finds no error in a bin without pairs. One count is the least that it has.
    one_count = np.abs(to_zenith_nodes) @ (1 / filled_rows.particles)
    error = np.fmax(spread(values), one_count[:, None])
    return MeasuredGrid(zenith_deg=np.degrees(np.arctan(tangents)), dphi_deg=dphi_deg, value=values[0], error=error)


def _misses(expected: np.ndarray, bins: Estimates) -> bool:
    """Return whether the bins contradict their ``expected`` values, significantly and by enough to matter.

    Each bin has the larger of two errors. That of a fit holds if it has few clusters by chance, and its own
    bootstrap error if it has a very wide one. No degree of freedom is taken off, which errs toward the formula.
    """
    miss = np.abs(bins.value[0] - expected)
    sigma = np.fmax(np.sqrt(dispersion_of(bins) * bins.variance_at(expected)), bins.error)
    if not np.any((miss > _LARGE_MISS) & (miss > _MISS_SIGMA * sigma)):
        return False
    chi2 = np.sum((miss / sigma) ** 2)
    return bool(chdtrc(len(miss), chi2) < P_VALUE)


def _join_dphi(binned: Estimates, weights: np.ndarray) -> Estimates:
    """Join the bins of each zenith angle. ``weights`` are their particles, by zenith angle and Δφ."""
    background = np.where(weights > 0, binned.background.reshape(weights.shape), 0)
    return replace(
        binned,
        value=_mean_over_dphi(_defined_in_replicas(binned), weights),
        particles=weights.sum(axis=1),
        background=background.sum(axis=1),
        shared=_mean_over_dphi(binned.shared[None], weights)[0],
    )


def _mean_over_dphi(by_replica_and_bin: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted mean of each zenith angle's bins, by replica."""
    values = np.nan_to_num(by_replica_and_bin).reshape(-1, *weights.shape)
    return ratio((values * weights).sum(axis=2), weights.sum(axis=1))


def _defined_in_replicas(binned: Estimates) -> np.ndarray:
    """Return the values by replica and bin. As in the fit, a bin that is empty in a replica takes the data's value."""
    return np.where(np.isfinite(binned.value), binned.value, binned.value[0])


def _fill_thin_bins(binned: Estimates, rows: Estimates, is_filled: np.ndarray, dphi_deg: np.ndarray) -> np.ndarray:
    """Return the values by replica, zenith angle and Δφ. A thin bin is interpolated from those of its zenith angle.

    If they are all thin, each gets their mean.
    """
    values = _defined_in_replicas(binned).reshape(-1, *is_filled.shape)
    for row, filled in enumerate(is_filled):
        if not filled.any():
            values[:, row] = rows.value[:, [row]]
            continue
        to_all_bins = [np.interp(dphi_deg, dphi_deg[filled], unit) for unit in np.eye(filled.sum())]
        values[:, row] = values[:, row, filled] @ np.array(to_all_bins)
    return values


def _extend(nodes: np.ndarray, limits: Range | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add a node toward each of the ``limits``, since the outer half of each outermost bin lies beyond its node.

    Also return the matrix that turns the values at the old nodes into those at all. It extrapolates linearly.
    """
    identity = np.eye(len(nodes))
    if len(nodes) == 1:
        return nodes, identity
    weights_by_node = dict(zip(nodes, identity, strict=True))
    for limit, outer, inner in ((limits[0], 0, 1), (limits[1], -1, -2)):
        step = nodes[outer] - nodes[inner]
        reach = min((limit - nodes[outer]) / step, _MOST_REACH)
        if reach > _LEAST_REACH:
            weights_by_node[nodes[outer] + reach * step] = (1 + reach) * identity[outer] - reach * identity[inner]
    extended = sorted(weights_by_node)
    return np.array(extended), np.array([weights_by_node[node] for node in extended])


def _mean_tangent(results: Results, grid: AngularGrid) -> np.ndarray:
    """Return each zenith bin's mean tanθ over the hit lists. A bin that the histogram misses takes its middle."""
    histogram = results.calibration.first_pass.zenith
    angles_deg = np.flatnonzero(histogram) / ZENITH_STEPS_PER_DEG
    zenith_bin = np.searchsorted(grid.zenith_low_deg, angles_deg, side="right") - 1
    is_inside = (zenith_bin >= 0) & (angles_deg <= grid.zenith_high_deg[zenith_bin])
    lists = histogram[histogram > 0] * is_inside
    zenith_bin = np.maximum(zenith_bin, 0)
    n_bins = len(grid.zenith_low_deg)
    summed_tangent = np.bincount(zenith_bin, lists * np.tan(np.radians(angles_deg)), n_bins)
    mean = ratio(summed_tangent, np.bincount(zenith_bin, lists, n_bins))
    middle_deg = (grid.zenith_low_deg + grid.zenith_high_deg) / 2
    return np.where(np.isfinite(mean), mean, np.tan(np.radians(middle_deg)))


def _mean_dphi_deg(results: Results, grid: AngularGrid) -> np.ndarray:
    """Return each Δφ bin's mean over the sub-units that look like one particle, or its middle if there are none."""

    def by_dphi_bin(by_block_and_bin: np.ndarray) -> np.ndarray:
        return by_block_and_bin[:, :-1].reshape(-1, grid.dphi_bins).sum(axis=0)

    subunits = results.sums.subunits
    mean_deg = ratio(by_dphi_bin(subunits.dphi) / FIXED_POINT, by_dphi_bin(subunits.weight))
    middle_deg = (np.arange(grid.dphi_bins) + 0.5) * 90 / grid.dphi_bins
    return np.where(np.isfinite(mean_deg), mean_deg, middle_deg)

"""Where the second pass adds each hit list's terms: its bootstrap block, its angular bin and its groups.

Each sum of an estimator is one array. A hit list adds its term to several rows of it: to one for its block and angular
bin, and to one for each group that it belongs to.
"""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.angular_grid import AngularGrid
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.groups import Grouping
from cornerclip.analysis.sums import MOST_SECTOR_ROWS, SECTORS
from cornerclip.hits import N_BLOCKS, HitLists
from cornerclip.system.compiled import kernel, read_only

_STEPS_PER_DEG = 100
"""Sines and tangents are looked up in steps of 0.01°, which is finer than any direction is known."""
_MOST_TANGENT = 60.0
"""tan 89° is 57. Flatter tracks are in no angular bin, but must not make a group's mean infinite."""
_ANGLES = np.radians(np.arange(90 * _STEPS_PER_DEG + 1) / _STEPS_PER_DEG)
_SINE = np.sin(_ANGLES).astype(np.float32)
_TANGENT = np.minimum(np.tan(_ANGLES), _MOST_TANGENT).astype(np.float32)

_DT_STEPS = 4096
"""The length of the table in ``DtBins``. A choice that affects only speed: beyond it, few bins are left to search."""

Rows = tuple[np.ndarray, ...]
"""Where some terms are added: ``rows[kind][i]`` is the row of that kind for term ``i``."""


class Directions(NamedTuple):
    """By hit list. Without directions all angles are zero, and every list is outside the grid."""

    zenith_deg: np.ndarray
    dphi_deg: np.ndarray
    """From −90° to 90°."""
    angular_bin: np.ndarray
    """Zenith bin × Δφ bins + Δφ bin. Outside the grid it is the number of bins."""
    sector: np.ndarray
    """The cell of ``Sectors``. Outside the grid it is the number of cells."""
    abs_sin_dphi: np.ndarray
    tan_term: np.ndarray
    """tanθ |sinΔφ|"""
    sin_term: np.ndarray
    """sinθ |sinΔφ|"""


class Places(NamedTuple):
    """What the second pass knows of each hit list, beside its hits."""

    module: np.ndarray
    """A place in ``FirstPassCounts.modules``."""
    period: np.ndarray
    block: np.ndarray
    directions: Directions
    sector: np.ndarray
    """The sector of its own module: module × (sectors + 1) + ``directions.sector``."""
    rows: Rows
    """The rows to which each list adds.

    The first kind is the cell, block × (angular bins + 1) + angular bin. The rows of ``Grouping`` follow the cells.
    """


class DtBins(NamedTuple):
    """The bins of |Δt|, with a table that says where to begin the search. That is much quicker than bisection."""

    edges_ns: np.ndarray
    """The upper edges. The last is infinite."""
    step_ns: float
    lowest_bin: np.ndarray
    """No |Δt| of at least i × ``step_ns`` lies in a lower bin than ``lowest_bin[i]``."""

    @classmethod
    def of(cls, edges_ns: np.ndarray) -> "DtBins":
        """The table's steps are as wide as a typical bin. They begin a little early, to allow for rounding."""
        step_ns = float(np.median(np.diff(edges_ns[:-1])))
        starts_ns = np.arange(_DT_STEPS) * step_ns * (1 - 1e-12)
        return cls(edges_ns, step_ns, lowest_bin=np.searchsorted(edges_ns, starts_ns))


def count_cells(grid: AngularGrid | None) -> int:
    """The number of (block, angular bin) cells, with the bin for what lies outside the grid."""
    angular_bins = grid.size if grid else 0
    return N_BLOCKS * (angular_bins + 1)


def count_sectors(grid: AngularGrid | None) -> int:
    """The number of cells that ``Sectors`` has for each module."""
    return min(len(grid.zenith_low_deg), MOST_SECTOR_ROWS) * SECTORS if grid else 0


def find_places(hits: HitLists, calibration: Calibration, grouping: Grouping) -> Places:
    """The files of ``hits`` must be numbered as in ``calibration.files``."""
    module = hits.module_index(calibration.first_pass.modules)
    period = calibration.period_of(hits)
    block = hits.block.astype(np.uint32)
    directions = _directions(hits, calibration.grid)
    cells = count_cells(calibration.grid)
    cell = block * (cells // N_BLOCKS) + directions.angular_bin
    group_rows = [cells + rows for rows in grouping.rows_of(hits, module, period, directions.angular_bin)]
    sector = module.astype(np.uint32) * (count_sectors(calibration.grid) + 1) + directions.sector
    return Places(module, period, block, directions, sector, rows=(cell, *group_rows))


def _directions(hits: HitLists, grid: AngularGrid | None) -> Directions:
    n_lists = len(hits.n_hits)
    zenith_deg = hits.zenith_deg if grid else np.zeros(n_lists, np.float32)
    dphi_deg = hits.dphi_deg if grid else np.zeros(n_lists, np.float32)
    zenith_deg, dphi_deg = read_only(zenith_deg, dphi_deg)
    directions = Directions(
        zenith_deg=zenith_deg,
        dphi_deg=dphi_deg,
        angular_bin=np.zeros(n_lists, np.uint32),
        sector=np.zeros(n_lists, np.uint32),
        abs_sin_dphi=np.zeros(n_lists, np.float32),
        tan_term=np.zeros(n_lists),
        sin_term=np.zeros(n_lists),
    )
    if grid:
        # The edges take the precision of the stored angles, so that a stored 38° is not below an edge of 38°.
        low = grid.zenith_low_deg.astype(np.float32)
        high = grid.zenith_high_deg.astype(np.float32)
        _bin_directions(directions, low, high, grid.dphi_bins)
    return directions


@kernel
def _bin_directions(directions: Directions, low: np.ndarray, high: np.ndarray, dphi_bins: int) -> None:
    """Fill in all but the two angles. ``low`` and ``high`` are the edges of the zenith bins."""
    zenith_deg, dphi_deg, angular_bin, sector_cell, abs_sin_dphi, tan_term, sin_term = directions
    zenith_bins = len(low)
    sector_rows = min(zenith_bins, MOST_SECTOR_ROWS)
    for i in range(len(zenith_deg)):
        zenith = np.float64(zenith_deg[i])
        dphi = np.float64(dphi_deg[i])
        zenith_bin = -1
        for b in range(zenith_bins):
            if zenith >= low[b]:
                zenith_bin += 1
        if zenith_bin >= 0 and zenith <= high[zenith_bin]:
            dphi_bin = min(int(abs(dphi) * (dphi_bins / 90) + 1e-9), dphi_bins - 1)
            sector = min(int((dphi + 90) * (SECTORS / 180)), SECTORS - 1)
            sector_row = zenith_bin if zenith_bins == sector_rows else zenith_bin * sector_rows // zenith_bins
            angular_bin[i] = zenith_bin * dphi_bins + dphi_bin
            sector_cell[i] = sector_row * SECTORS + sector
        else:
            angular_bin[i] = zenith_bins * dphi_bins
            sector_cell[i] = sector_rows * SECTORS
        zenith_step = int(zenith * _STEPS_PER_DEG + 0.5)
        abs_sin_dphi[i] = _SINE[int(abs(dphi) * _STEPS_PER_DEG + 0.5)]
        tan_term[i] = np.float64(_TANGENT[zenith_step]) * abs_sin_dphi[i]
        sin_term[i] = np.float64(_SINE[zenith_step]) * abs_sin_dphi[i]

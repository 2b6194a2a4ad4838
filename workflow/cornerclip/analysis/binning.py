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

Rows = tuple[np.ndarray, ...]
"""Where some terms are added: ``rows[kind][i]`` is the row of that kind for term ``i``."""


class Directions(NamedTuple):
    """By hit list. Without directions all angles are zero, and every list is outside the grid."""

    angular_bin: np.ndarray
    """Zenith bin × Δφ bins + Δφ bin. Outside the grid it is the number of bins."""
    sector: np.ndarray
    """The cell of ``Sectors``. Outside the grid it is the number of cells."""
    zenith_deg: np.ndarray
    abs_dphi_deg: np.ndarray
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
    block = hits.block.astype(np.int32)
    directions = _directions(hits, calibration.grid)
    cells = count_cells(calibration.grid)
    cell = block * (cells // N_BLOCKS) + directions.angular_bin
    group_rows = [cells + rows for rows in grouping.rows_of(hits, module, period)]
    sector = module * (count_sectors(calibration.grid) + 1) + directions.sector
    rows = tuple(row.astype(np.uint32) for row in (cell, *group_rows))
    return Places(module, period, block, directions, sector.astype(np.uint32), rows)


def _directions(hits: HitLists, grid: AngularGrid | None) -> Directions:
    n_lists = len(hits.n_hits)
    directions = Directions(
        angular_bin=np.zeros(n_lists, np.int32),
        sector=np.zeros(n_lists, np.int32),
        zenith_deg=np.zeros(n_lists, np.float32),
        abs_dphi_deg=np.zeros(n_lists, np.float32),
        abs_sin_dphi=np.zeros(n_lists, np.float32),
        tan_term=np.zeros(n_lists),
        sin_term=np.zeros(n_lists),
    )
    if grid:
        # The edges take the precision of the stored angles, so that a stored 38° is not below an edge of 38°.
        low = grid.zenith_low_deg.astype(np.float32)
        high = grid.zenith_high_deg.astype(np.float32)
        zenith_deg, dphi_deg = read_only(hits.zenith_deg, hits.dphi_deg)
        _bin_directions(zenith_deg, dphi_deg, low, high, grid.dphi_bins, directions)
    return directions


@kernel
def _bin_directions(
    zenith_deg: np.ndarray, dphi_deg: np.ndarray, low: np.ndarray, high: np.ndarray, dphi_bins: int, out: Directions
) -> None:
    """``low`` and ``high`` are the edges of the zenith bins, and Δφ runs from −90° to 90°."""
    angular_bin, sector_cell, zenith_out, abs_dphi_out, abs_sin_dphi, tan_term, sin_term = out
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
        zenith_out[i] = zenith
        abs_dphi_out[i] = abs(dphi)
        abs_sin_dphi[i] = _SINE[int(abs(dphi) * _STEPS_PER_DEG + 0.5)]
        tan_term[i] = np.float64(_TANGENT[zenith_step]) * abs_sin_dphi[i]
        sin_term[i] = np.float64(_SINE[zenith_step]) * abs_sin_dphi[i]


@kernel
def find_bins(edges: np.ndarray, values: np.ndarray, bins: np.ndarray) -> None:
    """Give each value the first bin whose upper edge is not below it, as ``np.searchsorted`` does, but faster.

    Each round of the bisection is made for all values, so the processor need not wait for one to start the next.
    """
    for i in range(len(values)):
        bins[i] = 0
    width = len(edges)
    while width > 1:
        half = width // 2
        for i in range(len(values)):
            bins[i] += half if edges[bins[i] + half - 1] < values[i] else 0
        width -= half

"""The groups between which p_cc is compared: modules, files, periods, bins of carried columns, and densities.

This file only gives their sums a place. ``stability.py`` makes the estimates.
"""

import math
from collections.abc import Sequence

import numpy as np

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.sums import Record, map_fields
from cornerclip.geometry import Geometry
from cornerclip.hits import HitLists

MODULE = "module"
FILE = "file"
EPOCH = "epoch"

_MOST_ROWS = 60_000
"""With more groups × angular bins, the groups get coarser bins. A choice: so many rows take 15 MB for each thread."""


def place_among(edges: Sequence[float] | np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the bin of each value of a carried column, or −1 if it lies outside the edges.

    The edges take the column's own precision, so that a stored 17.9 is not below an edge of 17.9.
    """
    limits = np.array(edges, dtype=np.float32 if values.dtype == np.float32 else float)
    is_inside = (values >= limits[0]) & (values <= limits[-1])
    return np.where(is_inside, np.searchsorted(limits[1:-1], values, side="right"), -1)


def occupancy_edges(geometry: Geometry) -> np.ndarray:
    """Return 0, 1, 2, 4, 8, …. A class holds the numbers of clusters from its edge to below the next.

    The classes of ``occupancy.py`` double, since the density in an air shower spans orders of magnitude.
    """
    other_segments = geometry.segments - geometry.n
    return np.append(0, 2 ** np.arange(other_segments.bit_length() + 1))


class Grouping:
    """Gives the groups of all kinds their rows in one table.

    A group has a row for each angular bin, so that its trials can be weighted to its own mix of directions as the
    overall result's are. One more group takes what lies outside a column's edges. The classes of ``occupancy.py`` come
    last, and always have all angular bins.
    """

    def __init__(self, calibration: Calibration) -> None:
        first_pass = calibration.first_pass
        self._split_edges = calibration.options.split_by
        self._sizes = {
            MODULE: len(first_pass.modules),
            FILE: len(calibration.files),
            EPOCH: len(first_pass.channels.starts),
        }
        for column, edges in self._split_edges.items():
            self._sizes[column] = len(edges) - 1

        self._first_group: dict[str, int] = {}
        groups = 0
        for kind, size in self._sizes.items():
            self._first_group[kind] = groups
            groups += size
        self._outside_group = groups
        groups += 1

        self._angular_bins = calibration.grid.size + 1 if calibration.grid else 1
        self._joined_bins = _bins_to_join(groups, calibration)
        self._rows_of_a_group = math.ceil(self._angular_bins / self._joined_bins)
        self._first_occupancy_row = groups * self._rows_of_a_group
        classes = len(occupancy_edges(calibration.geometry)) - 1
        self.rows = self._first_occupancy_row + classes * self._angular_bins
        # Without epochs a period is a set of files, so its sums follow from theirs.
        self._period_of_file = None if first_pass.has_epochs else calibration.file_periods

    @property
    def kinds(self) -> list[str]:
        """``MODULE``, ``FILE``, ``EPOCH``, and the name of each column in ``analysis.split_by``."""
        return list(self._sizes)

    def rows_of(
        self, hits: HitLists, module: np.ndarray, period: np.ndarray, angular_bin: np.ndarray
    ) -> list[np.ndarray]:
        """For each kind of group that is summed: the row of each hit list."""
        groups = [self._first_group[MODULE] + module, self._first_group[FILE] + hits.file]
        if self._period_of_file is None:
            groups.append(self._first_group[EPOCH] + period)
        for column, edges in self._split_edges.items():
            bins = place_among(edges, hits.carried[column])
            groups.append(np.where(bins >= 0, self._first_group[column] + bins, self._outside_group))
        row_in_group = angular_bin // self._joined_bins
        return [group.astype(np.uint32) * self._rows_of_a_group + row_in_group for group in groups]

    def occupancy_rows(self, occupancy_class: np.ndarray, angular_bin: np.ndarray) -> np.ndarray:
        """The row of each sub-unit, given its class and its angular bin."""
        return self._first_occupancy_row + occupancy_class * self._angular_bins + angular_bin

    def take_occupancy(self, sums: Record) -> Record:
        """Pick the rows of the classes of occupancy, and arrange them by class and angular bin."""
        rows = slice(self._first_occupancy_row, None)
        return map_fields(lambda values: values[rows].reshape(-1, self._angular_bins).astype(float), sums)

    def take(self, kind: str, sums: Record) -> Record:
        """Pick the rows of one kind of group from sums over the whole table, and arrange them by group and bin."""
        if kind == EPOCH and self._period_of_file is not None:
            return map_fields(self._files_to_periods, self.take(FILE, sums))
        first_row = self._first_group[kind] * self._rows_of_a_group
        rows = slice(first_row, first_row + self._sizes[kind] * self._rows_of_a_group)
        return map_fields(lambda values: values[rows].reshape(-1, self._rows_of_a_group).astype(float), sums)

    def _files_to_periods(self, by_file: np.ndarray) -> np.ndarray:
        assert self._period_of_file is not None
        by_period = np.zeros((self._sizes[EPOCH], self._rows_of_a_group))
        np.add.at(by_period, self._period_of_file, by_file)
        return by_period


def _bins_to_join(groups: int, calibration: Calibration) -> int:
    """How many successive angular bins share a row of a group: one, or else whole ranges of the zenith angle.

    Δφ is given up first, because the density of particles, which is what shifts the mix, depends on the zenith angle.
    """
    grid = calibration.grid
    if grid is None or groups * grid.size <= _MOST_ROWS:
        return 1
    zenith_bins = len(grid.zenith_low_deg)
    return grid.dphi_bins * math.ceil(groups * zenith_bins / _MOST_ROWS)

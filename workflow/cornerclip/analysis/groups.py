"""The groups between which p_cc is compared: modules, files, periods, bins of carried columns, and densities."""

import numpy as np

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.sums import Record, map_fields
from cornerclip.geometry import Geometry
from cornerclip.hits import HitLists

MODULE = "module"
FILE = "file"
EPOCH = "epoch"


def occupancy_edges(geometry: Geometry) -> np.ndarray:
    """Return 0, 1, 2, 4, 8, …. A class holds the numbers of clusters from its edge to below the next.

    The classes of ``occupancy.py`` double, since the density in an air shower spans orders of magnitude.
    """
    other_segments = geometry.segments - geometry.n
    return np.append(0, 2 ** np.arange(other_segments.bit_length() + 1))


class Grouping:
    """Gives the groups of all kinds a row each in one table.

    One more row takes what lies outside a column's edges. The classes of ``occupancy.py`` come last. Each has a row for
    each angular bin, since the density often depends on the direction.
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

        self._first_row: dict[str, int] = {}
        row = 0
        for kind, size in self._sizes.items():
            self._first_row[kind] = row
            row += size
        self._outside_row = row
        self._first_occupancy_row = row + 1
        self._angular_bins = calibration.grid.size + 1 if calibration.grid else 1
        classes = len(occupancy_edges(calibration.geometry)) - 1
        self.rows = self._first_occupancy_row + classes * self._angular_bins
        # Without epochs a period is a set of files, so its sums follow from theirs.
        self._period_of_file = None if first_pass.has_epochs else calibration.file_periods

    @property
    def kinds(self) -> list[str]:
        """``MODULE``, ``FILE``, ``EPOCH``, and the name of each column in ``analysis.split_by``."""
        return list(self._sizes)

    def rows_of(self, hits: HitLists, module: np.ndarray, period: np.ndarray) -> list[np.ndarray]:
        """For each kind of group that is summed: the row of each hit list."""
        rows = [self._first_row[MODULE] + module, self._first_row[FILE] + hits.file]
        if self._period_of_file is None:
            rows.append(self._first_row[EPOCH] + period)
        for column, edges in self._split_edges.items():
            values = hits.carried[column]
            # The edges take the column's own precision, so that a stored 17.9 is not below an edge of 17.9.
            limits = np.array(edges, dtype=np.float32 if values.dtype == np.float32 else float)
            is_inside = (values >= limits[0]) & (values <= limits[-1])
            bins = np.searchsorted(limits[1:-1], values, side="right")
            rows.append(np.where(is_inside, self._first_row[column] + bins, self._outside_row))
        return rows

    def occupancy_rows(self, occupancy_class: np.ndarray, angular_bin: np.ndarray) -> np.ndarray:
        """The row of each sub-unit, given its class and its angular bin."""
        return self._first_occupancy_row + occupancy_class * self._angular_bins + angular_bin

    def take_occupancy(self, sums: Record) -> Record:
        """Pick the rows of the classes of occupancy, and arrange them by class and angular bin."""
        rows = slice(self._first_occupancy_row, None)
        return map_fields(lambda values: values[rows].reshape(-1, self._angular_bins).astype(float), sums)

    def take(self, kind: str, sums: Record) -> Record:
        """Pick the rows of one kind of group from sums over the whole table."""
        period_of_file = self._period_of_file
        if kind == EPOCH and period_of_file is not None:
            by_file = self.take(FILE, sums)
            return map_fields(lambda values: np.bincount(period_of_file, values, self._sizes[EPOCH]), by_file)
        rows = slice(self._first_row[kind], self._first_row[kind] + self._sizes[kind])
        return map_fields(lambda values: values[rows].astype(float), sums)

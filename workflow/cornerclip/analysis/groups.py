"""The groups by which p_cc is checked for stability: modules, files, periods, and bins of carried columns."""

from typing import TypeVar

import numpy as np

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.sums import map_fields
from cornerclip.hits import N_BLOCKS, HitLists

R = TypeVar("R", bound=tuple)

MODULE, FILE, EPOCH = "module", "file", "epoch"


class Grouping:
    """Gives the groups of all kinds a row each in one table. The last row takes what lies outside a split's edges.

    While the hits are counted, that table follows ``cells`` rows for the bootstrap blocks and angular bins.
    """

    def __init__(self, calibration: Calibration) -> None:
        first_pass, self._splits = calibration.first_pass, calibration.options.split_by
        self._sizes = {
            MODULE: len(first_pass.modules),
            FILE: len(calibration.files),
            EPOCH: len(first_pass.channels.starts),
        }
        self._sizes |= {name: len(edges) - 1 for name, edges in self._splits.items()}
        *starts, spare = np.cumsum([0, *self._sizes.values()]).tolist()
        self._starts, self.rows = dict(zip(self._sizes, starts, strict=True)), spare + 1
        self.cells = N_BLOCKS * ((calibration.grid.size if calibration.grid else 0) + 1)
        # Without epochs the periods are sums of files, which spares the kernels a kind.
        self._file_periods = None if first_pass.has_epochs else calibration.file_periods

    @property
    def kinds(self) -> list[str]:
        return list(self._sizes)

    def rows_of(self, hits: HitLists, module: np.ndarray, period: np.ndarray) -> np.ndarray:
        """By kind and list, counted from the first cell. The first kind is left at zero, for the lists' cells."""
        places = {MODULE: module, FILE: hits.file} | ({EPOCH: period} if self._file_periods is None else {})
        for name, edges in self._splits.items():
            values = hits.carried[name]
            # In the column's own precision, so that a stored 17.9 is not below an edge of 17.9.
            limits = np.array(edges, dtype=values.dtype if values.dtype == np.float32 else float)
            inside = (values >= limits[0]) & (values <= limits[-1])
            place = np.searchsorted(limits[1:-1], values, side="right")
            places[name] = np.where(inside, place, self.rows - 1 - self._starts[name])
        rows = np.zeros((1 + len(places), len(module)), dtype=np.int32)
        for row, (kind, place) in zip(rows[1:], places.items(), strict=True):
            np.add(place, self.cells + self._starts[kind], out=row)
        return rows

    def take(self, kind: str, sums: R) -> R:
        """The rows of one kind."""
        if kind == EPOCH and (periods := self._file_periods) is not None:
            return map_fields(lambda by_file: np.bincount(periods, by_file, self._sizes[EPOCH]), self.take(FILE, sums))
        return map_fields(lambda rows: rows[self._starts[kind] :][: self._sizes[kind]].astype(float), sums)

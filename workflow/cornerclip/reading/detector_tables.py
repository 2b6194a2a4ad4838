"""The tables that describe a detector: how they are read, module azimuths and neighbours."""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from cornerclip.errors import CornerclipError


class DetectorTable:
    """A small table that people type. An ``optional`` column that it lacks counts as empty."""

    def __init__(self, path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> None:
        from cornerclip.reading.formats.text import TextFile  # slow to load, and most jobs have no table to read

        file = TextFile(path, required)
        absent = [name for name in optional if not file.has(name)]
        known = {file.position(name) for name in (*required, *optional)}
        for at, header in enumerate(file.layout.names):
            if at not in known and (meant := get_close_matches(header.lower(), absent, 1, 0.7)):
                raise CornerclipError(
                    f"{path}: the column {header!r} would be ignored. Rename it to {meant[0]!r}, or remove it."
                )
        self._separator, self._cells = file.layout.separator, {} if file.is_empty else file.block(required, optional)
        self._size = len(self._cells[required[0]].text) if self._cells else 0
        if not self._size:
            raise CornerclipError(
                f"{path}: has no rows. It needs the columns {', '.join(required)} and a row for each entry."
            )

    def error(self, row: int, name: str, problem: str) -> CornerclipError:
        return self._cells[name].error(row, problem)

    def labels(self, name: str) -> list[str]:
        ids = self._cells[name].ids().to_pylist() if name in self._cells else [None] * self._size
        return ["" if label is None else str(label) for label in ids]

    def integers(self, name: str) -> list[int]:
        labels = self.labels(name)
        for row, label in enumerate(labels):
            if not re.fullmatch(r"-?[0-9]{1,19}", label) or abs(int(label)) >= 2**62:
                raise self.error(row, name, "it must be a whole number")
        return [int(label) for label in labels]

    def segments(self, name: str, count: int) -> list[int]:
        segments = self.integers(name)
        for row, segment in enumerate(segments):
            if not 0 <= segment < count:
                raise self.error(row, name, f"segments run from 0 to {count - 1}. Correct it, or the detector's size")
        return segments

    def numbers(self, name: str, default: float = np.nan) -> list[float]:
        """``default`` stands for an empty cell. A date counts in seconds since 1970."""
        if name not in self._cells:
            return [default] * self._size
        cells = self._cells[name]
        values = cells.floats(self._separator)
        values[[cell == "" for cell in cells.text.to_pylist()]] = default
        if len(wrong := np.flatnonzero(~np.isfinite(values) & (values != default))):
            raise self.error(wrong[0], name, "it must be a finite number")
        return list(values.tolist())


def read_module_azimuths(path: Path) -> dict[str, float]:
    table = DetectorTable(path, ["module", "azimuth_deg"])
    azimuths: dict[str, float] = {}
    for row, (module, azimuth) in enumerate(zip(table.labels("module"), table.numbers("azimuth_deg"), strict=True)):
        if azimuths.setdefault(module, azimuth) != azimuth:
            raise table.error(row, "module", "it is listed twice with different azimuths. Keep one")
    return azimuths


def read_neighbours(path: Path, segments_per_subunit: int) -> np.ndarray:
    table = DetectorTable(path, ["segment", "neighbour"])
    pairs = np.column_stack([table.segments(name, segments_per_subunit) for name in ("segment", "neighbour")])
    if len(own := np.flatnonzero(pairs[:, 0] == pairs[:, 1])):
        raise table.error(own[0], "neighbour", "a segment cannot be its own neighbour. Remove the row")
    return pairs

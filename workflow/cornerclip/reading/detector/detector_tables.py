"""The small tables that people type to describe a detector. Two of them are read here: modules and neighbours.

They are read as text files of hits are, so they may have any separator, decimal mark and encoding. An error names the
file, the line and the column.
"""

import re
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cornerclip.config.density import MAX_AREA_M2
from cornerclip.errors import CornerclipError

_MISSPELLING_SIMILARITY = 0.7
"""A header that is this similar to an optional column's name is taken for a slip. A choice: "delay" for "delay_ns"."""

_LIKE_A_PLACE = re.compile("(x|area)(?![a-z])", re.IGNORECASE)
_LIKE_AN_AZIMUTH = re.compile("azim|phi|angle|orient|rot|deg|rad", re.IGNORECASE)
"""A table of modules with such a header means to give positions or areas, or azimuths. It must name those rightly."""

_MAX_INTEGER = 2**62
"""Channel numbers are below this, as ``detector.first_channel`` is, so that their differences fit 64 bits."""


class Place(NamedTuple):
    """What ``detector.modules`` says of a module for the density. NaN stands for an empty cell."""

    x_m: float
    y_m: float
    z_m: float
    area_m2: float


def read_module_azimuths(path: Path) -> dict[str, float | None]:
    """Read the table ``detector.modules``: the azimuth of each module in degrees, by its name.

    A table that gives only positions or areas has None for each.
    """
    names_only = DetectorTable(path, ["module"])
    has_places = any(_LIKE_A_PLACE.match(header) for header in names_only.ignored)
    if has_places and not any(_LIKE_AN_AZIMUTH.search(header) for header in names_only.ignored):
        return dict.fromkeys(names_only.labels("module"))

    table = DetectorTable(path, ["module", "azimuth_deg"])
    modules = table.labels("module")
    azimuths_deg = table.numbers("azimuth_deg")
    by_module: dict[str, float | None] = {}
    for row, module in enumerate(modules):
        if module in by_module and by_module[module] != azimuths_deg[row]:
            raise table.error(row, "module", "it is listed twice with different azimuths. Keep one")
        by_module[module] = azimuths_deg[row]
    return by_module


def read_module_places(path: Path, needs_positions: bool) -> dict[str, Place]:
    """Read the positions and the areas in ``detector.modules``, by module. Without a column z_m, the ground is flat."""
    table = DetectorTable(path, ["module"], Place._fields)
    if needs_positions and not (table.has("x_m") and table.has("y_m")):
        raise CornerclipError(f"{path}: has no columns x_m and y_m, which density.core needs. Add them, in metres.")
    columns = {name: table.numbers_or_nan(name) for name in Place._fields}
    if np.isnan(columns["z_m"]).all():
        columns["z_m"][:] = 0

    by_module: dict[str, Place] = {}
    for row, module in enumerate(table.labels("module")):
        place = Place(**{name: float(column[row]) for name, column in columns.items()})
        if place.area_m2 <= 0 or place.area_m2 > MAX_AREA_M2:
            raise table.error(row, "area_m2", f"an area lies above 0, and up to {MAX_AREA_M2}. Give it in m²")
        if not np.array_equal(by_module.setdefault(module, place), place, equal_nan=True):
            raise table.error(row, "module", "it is listed twice with different positions or areas. Keep one")
    return by_module


def read_neighbours(path: Path, segments_per_subunit: int) -> np.ndarray:
    """Read the table ``detector.neighbours``: an array with a row for each pair of segments that touch."""
    table = DetectorTable(path, ["segment", "neighbour"])
    segments = table.segments("segment", segments_per_subunit)
    neighbours = table.segments("neighbour", segments_per_subunit)
    for row, segment in enumerate(segments):
        if segment == neighbours[row]:
            raise table.error(row, "neighbour", "a segment cannot be its own neighbour. Remove the row")
    return np.column_stack([segments, neighbours])


class DetectorTable:
    """A table with a header. An ``optional`` column that it lacks counts as a column of empty cells."""

    def __init__(self, path: Path, required: Sequence[str], optional: Sequence[str] = ()) -> None:
        from cornerclip.reading.formats.text import TextFile  # It is slow to load, and most jobs read no table.

        file = TextFile(path, required)
        absent = [name for name in optional if not file.has(name)]
        used_positions = {file.position(name) for name in (*required, *optional)}
        self.ignored = [header for position, header in enumerate(file.layout.names) if position not in used_positions]
        """The headers of the columns that are neither required nor optional."""
        for header in self.ignored:
            meant = get_close_matches(header.lower(), absent, n=1, cutoff=_MISSPELLING_SIMILARITY)
            if meant:
                raise CornerclipError(
                    f"{path}: the column {header!r} would be ignored. Rename it to {meant[0]!r}, or remove it. "
                    "Mind the unit in that name."
                )

        self._separator = file.layout.separator
        self._cells = {} if file.is_empty else file.block(required, optional)
        self._n_rows = len(self._cells[required[0]].text) if self._cells else 0
        if self._n_rows == 0:
            raise CornerclipError(
                f"{path}: has no rows. It needs the columns {', '.join(required)} and a row for each entry."
            )

    def error(self, row: int, name: str, problem: str) -> CornerclipError:
        """Return an error that names one cell and its problem."""
        return self._cells[name].error(row, problem)

    def has(self, name: str) -> bool:
        """Tell whether the table has this column."""
        return name in self._cells

    def labels(self, name: str) -> list[str]:
        """Return a column as text. An empty cell gives an empty string."""
        if name not in self._cells:
            return [""] * self._n_rows
        ids, problems = self._cells[name].ids()
        if problems:
            row = min(problems)
            raise self.error(row, name, problems[row])
        return ["" if label is None else str(label) for label in ids.to_pylist()]

    def integers(self, name: str) -> list[int]:
        """Return a column that must hold a whole number in every cell."""
        labels = self.labels(name)
        for row, label in enumerate(labels):
            if not re.fullmatch(r"-?[0-9]{1,19}", label) or abs(int(label)) >= _MAX_INTEGER:
                raise self.error(row, name, "it must be a whole number")
        return [int(label) for label in labels]

    def segments(self, name: str, count: int) -> list[int]:
        """Return a column that must hold numbers of segments, from 0 to ``count`` − 1."""
        segments = self.integers(name)
        for row, segment in enumerate(segments):
            if not 0 <= segment < count:
                raise self.error(row, name, f"segments run from 0 to {count - 1}. Correct it, or the detector's size")
        return segments

    def numbers(self, name: str, default: float = np.nan) -> list[float]:
        """Return a column of finite numbers. A date counts in seconds since 1970.

        An empty cell gives ``default``, or is refused if no default is given.
        """
        if name not in self._cells:
            return [default] * self._n_rows
        cells = self._cells[name]
        values = cells.floats(self._separator)
        is_empty = [cell == "" for cell in cells.text.to_pylist()]
        values[is_empty] = default
        wrong_rows = np.flatnonzero(~np.isfinite(values) & (values != default))
        if len(wrong_rows) > 0:
            raise self.error(wrong_rows[0], name, "it must be a finite number")
        return list(values.tolist())

    def numbers_or_nan(self, name: str) -> np.ndarray:
        """Return a column of numbers, with NaN where a cell is empty or holds no finite number."""
        if name not in self._cells:
            return np.full(self._n_rows, np.nan)
        values = self._cells[name].floats(self._separator)
        return np.where(np.isfinite(values), values, np.nan)

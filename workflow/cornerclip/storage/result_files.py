"""The results of a run on disk: ``summary.json``, and the CSV files in ``tables``.

In a table, an empty cell stands for an undefined number, which is NaN in memory.
"""

import csv
import io
import json
import math
import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from cornerclip.storage.atomic import staged, write_text

Table = dict[str, np.ndarray]
"""The columns of one CSV file, by name. All have the same length."""

TEXT_COLUMNS = {
    "condition",
    "date_from",
    "date_to",
    "file",
    "group",
    "macros",
    "module",
    "note",
    "quantity",
    "sample",
    "source",
    "status",
    "step",
    "time_scale",
    "variable",
    "warnings",
}
"""These columns are read back as text, even where they look like numbers. All others are read as numbers."""

_ROWS_AT_ONCE = 10_000
"""A table may have millions of rows, and each cell takes several times its size as a Python object."""

_LOOKS_LIKE_A_FORMULA = re.compile(r"'*(?!-\d+$)[=+\-@\t\r]")
"""Matches text that a spreadsheet would run as a formula. A negative integer, such as a module's name, is harmless.

Such text is written with an apostrophe in front. Apostrophes that it already has are passed over here, so that
reading can always take one off.
"""


class StoredResults:
    """The summary and the tables in the output folder of a finished run."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``."""
        return json.loads((self.folder / "summary.json").read_text(encoding="utf-8"))

    def table(self, name: str) -> Table:
        """Return the columns of ``tables/NAME.csv``."""
        return read_table(self.folder / "tables" / f"{name}.csv")


class UnsavedResults(StoredResults):
    """Results in memory, as they would be read back from their files. They have no ``folder``.

    Storing a table rounds its numbers and changes their types. So only in this form does it give the very figure
    that the workflow draws.
    """

    def __init__(self, summary: dict[str, Any], tables: Mapping[str, Table]) -> None:
        self.summary = json.loads(json.dumps(summary))
        self._tables = tables

    def table(self, name: str) -> Table:
        """Return the columns that ``tables/NAME.csv`` would have."""
        with io.TextIOWrapper(io.BytesIO(), newline="", encoding="utf-8", errors="backslashreplace") as stream:
            _write_csv(stream, self._tables[name])
            stream.seek(0)
            return _read_csv(stream)


def write_summary(path: str | Path, summary: Mapping[str, Any]) -> None:
    """Write the summary as strict JSON. That has no NaN, so an undefined number must be None."""
    write_text(path, json.dumps(summary, indent=1, allow_nan=False) + "\n")


def write_table(path: str | Path, table: Mapping[str, np.ndarray | list]) -> None:
    """Write columns of equal length as a CSV file, with their names in the first line."""
    with (
        staged(path) as temporary,
        temporary.open("w", newline="", encoding="utf-8", errors="backslashreplace") as stream,
    ):
        _write_csv(stream, table)


def read_table(path: str | Path) -> Table:
    """Return the columns of a file that ``write_table`` wrote."""
    with Path(path).open(newline="", encoding="utf-8") as stream:
        return _read_csv(stream)


def _write_csv(stream: TextIO, table: Mapping[str, np.ndarray | list]) -> None:
    columns = [np.asarray(column) for column in table.values()]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(table.keys())
    for start in range(0, max(map(len, columns), default=0), _ROWS_AT_ONCE):
        cells = [column[start : start + _ROWS_AT_ONCE].tolist() for column in columns]
        for row in zip(*cells, strict=True):
            writer.writerow([_as_cell(value) for value in row])


def _read_csv(stream: TextIO) -> Table:
    header, *rows = csv.reader(stream)
    table = {}
    for position, name in enumerate(header):
        cells = [row[position] for row in rows]
        if name in TEXT_COLUMNS:
            table[name] = np.array([_as_text(cell) for cell in cells])
        else:
            table[name] = np.array([_as_number(cell) for cell in cells])
    return table


def _as_cell(value: object) -> object:
    if isinstance(value, str) and _LOOKS_LIKE_A_FORMULA.match(value):
        return f"'{value}"
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.10g}"
    if isinstance(value, bool):
        return int(value)
    return value


def _as_text(cell: str) -> str:
    if _LOOKS_LIKE_A_FORMULA.match(cell):
        return cell.removeprefix("'")
    return cell


def _as_number(cell: str) -> float:
    return float(cell) if cell else math.nan

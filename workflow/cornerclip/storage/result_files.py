"""Result tables as CSV. An empty cell is an undefined number."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from cornerclip.storage.atomic import staged

TEXT_COLUMNS = {"module", "file", "step", "status", "quantity", "group", "condition", "note", "variable", "sample"}
_FORMULA = re.compile(r"'*(?!-\d+$)[=+\-@\t\r]")


def _cell(value: object) -> object:
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value  # or a spreadsheet would run it
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.10g}"
    return int(value) if isinstance(value, bool) else value


def write_table(path: str | Path, table: Mapping[str, np.ndarray | list]) -> None:
    with staged(path) as partial, partial.open("w", newline="", encoding="utf-8", errors="backslashreplace") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(table)
        writer.writerows(zip(*(map(_cell, np.asarray(column).tolist()) for column in table.values()), strict=True))


def read_table(path: str | Path) -> dict[str, np.ndarray]:
    with Path(path).open(newline="", encoding="utf-8") as stream:
        header, *rows = csv.reader(stream)
    table = {}
    for i, name in enumerate(header):
        if name in TEXT_COLUMNS:
            table[name] = np.array([row[i].removeprefix("'") if _FORMULA.match(row[i]) else row[i] for row in rows])
        else:
            table[name] = np.array([float(row[i] or "nan") for row in rows])
    return table

"""Cut lines of text into cells: quickly where they are regular, and with care where they are not."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cornerclip.errors import UnreadableFile
from cornerclip.reading.formats.text_cells import Block, Cells
from cornerclip.reading.formats.text_layout import COMMENT, SPREADSHEET_ERROR, WHITESPACE, Layout, split_quoted


class Lines(NamedTuple):
    text: bytes
    first: int
    """The number of the first line in its file."""
    total: int


def _flags(array: pa.Array) -> np.ndarray:
    return array.to_numpy(zero_copy_only=False)


def regular_block(path: Path, lines: Lines, layout: Layout, positions: Mapping[str, int]) -> Block | None:
    """Arrow's reading, if each line is one full row and nothing else; None if not."""
    text = lines.text
    special = layout.separator == WHITESPACE or layout.carried_down or len(layout.names) != layout.width
    if special or b"#" in text or (b"/" in text and b"//" in text) or (b'"' in text and b' "' in text):
        return None
    used = sorted({str(at) for at in positions.values()})
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(text) + 1, column_names=list(map(str, range(layout.width)))
            ),
            pyarrow.csv.ParseOptions(delimiter=layout.separator),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(used, pa.string()), include_columns=used
            ),
        )
    except pa.ArrowException:
        return None
    columns = {name: table[name].chunk(0) if table[name].num_chunks == 1 else None for name in used}
    if len(table) != lines.total or None in columns.values():
        return None
    if b" " in text or b"\t" in text or not text.isascii():
        columns = {name: pc.utf8_trim_whitespace(column) for name, column in columns.items()}
    if not layout.geant4 and all(pc.index(column, "").as_py() >= 0 for column in columns.values()):
        return None  # perhaps an empty row
    numbers = np.arange(lines.first, lines.first + lines.total)
    return {name: Cells(path, name, columns[str(at)], numbers) for name, at in positions.items()}


@dataclass(frozen=True)
class _Rows:
    """Rows of any length."""

    cells: pa.Array
    start: np.ndarray
    count: np.ndarray
    filled: np.ndarray
    """The number of cells up to the last that is not empty."""
    line: np.ndarray

    def where(self, kept: np.ndarray) -> "_Rows":
        return _Rows(self.cells, self.start[kept], self.count[kept], self.filled[kept], self.line[kept])

    def column(self, at: int | np.ndarray) -> pa.Array:
        """Empty where a row has no such cell."""
        return self.cells.take(pa.array(self.start + at, mask=(at < 0) | (at >= self.count))).fill_null("")

    def repeats(self, cells: Sequence[str]) -> np.ndarray:
        same = self.count == len(cells)
        for at, cell in enumerate(cells):
            if not same.any():
                break
            same &= _flags(pc.equal(self.column(at), cell))
        return same


def _quoted_rows(path: Path, lines: list[str], numbers: np.ndarray, separator: str) -> tuple[pa.Array, np.ndarray]:
    """A quoted cell may span lines. One more line at the end shows whether a quote was left open."""
    reader = split_quoted((line + "\n" for line in [*lines, "end"]), separator)
    rows, starts = [], [0]
    try:
        for row in reader:
            rows.append(row)
            starts.append(reader.line_num)  # type: ignore[attr-defined]
    except csv.Error:
        starts.append(0)
    if starts[-2:] != [len(lines), len(lines) + 1]:
        raise UnreadableFile(f"{path}, line {numbers[starts[-2]]}: a cell runs on. Look for an unclosed quote.")
    return pa.array(rows[:-1], pa.list_(pa.string())), numbers[starts[:-2]]


def _split(path: Path, lines: Lines, layout: Layout) -> _Rows:
    text = pc.split_pattern(pa.array([lines.text]).view(pa.string()), "\n").flatten()
    kept = _flags(pc.not_equal(pc.ascii_trim_whitespace(text), ""))
    if b"#" in lines.text or b"//" in lines.text:
        comment, error = (_flags(pc.match_substring_regex(text, f"^{start}")) for start in (COMMENT, SPREADSHEET_ERROR))
        kept &= ~comment | error
    text, numbers = text.filter(kept), lines.first + np.flatnonzero(kept)
    if b'"' in lines.text:
        rows, numbers = _quoted_rows(path, text.to_pylist(), numbers, layout.separator)
    elif layout.separator == WHITESPACE:
        rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(text))
    else:
        rows = pc.split_pattern(text, layout.separator)
    cells, count = pc.utf8_trim_whitespace(rows.flatten()), pc.list_value_length(rows).to_numpy().astype(np.int64)
    start = np.cumsum(count) - count
    used = np.append(-1, np.flatnonzero(pc.binary_length(cells).to_numpy()))
    filled = np.maximum(used[np.searchsorted(used, start + count) - 1] + 1 - start, 0)
    split = _Rows(cells, start, count, filled, numbers)
    is_empty = (filled == 0) & ((count != layout.width) | (not layout.geant4))
    return split.where(~(is_empty | split.repeats(layout.names) | split.repeats(layout.units)))


class CarefulCutter:
    """Cuts the pieces of one file. Where columns are carried down, they must come in order."""

    def __init__(self, path: Path, layout: Layout, positions: Mapping[str, int]) -> None:
        self._path, self._layout, self._positions = path, layout, positions
        self._above: dict[int, str] = {}

    def _refuse(self, rows: _Rows, wrong: np.ndarray, cure: str) -> None:
        if wrong.any():
            row, whose = np.argmax(wrong), "the header" if self._layout.has_header else "the table"
            raise UnreadableFile(
                f"{self._path}, line {rows.line[row]}: has {rows.count[row]} fields where {whose} has "
                f"{self._layout.width}. {cure}."
            )

    def _short_rows(self, rows: _Rows, least: int, is_first: bool) -> int:
        """Refuse those in which the cells may have shifted, and count those that only separators vouch for."""
        layout = self._layout
        needed = max((i + 1 for i in range(layout.width) if i not in layout.optional), default=0)
        short = rows.count < needed
        unknown = layout.separator == WHITESPACE or (is_first and short.all())
        cure = "Which column is which cannot be known. Mend the file, or give a name for each cell in input.header"
        self._refuse(rows, short if unknown else rows.count < least, cure)
        return int(short.sum())

    def _continued(self, rows: _Rows) -> tuple[_Rows, dict[str, pa.Array]]:
        layout, down = self._layout, self._layout.carried_down
        own = [at for at in range(layout.width) if at not in down]
        follows = (rows.count == len(own)) & (rows.count < layout.width)
        leads_only = (rows.count == len(down)) & ~follows
        self._refuse(rows, ~follows & ~leads_only & (rows.count < layout.width), "Mend the line")
        columns = {}
        for name, at in self._positions.items():
            if at in own:
                columns[name] = rows.column(np.where(follows, own.index(at), at)).filter(~leads_only)
                continue
            given = rows.column(np.where(follows, -1, np.where(leads_only, down.index(at), at)))
            column = pa.concat_arrays([pa.array([self._above.get(at, "")]), given])
            column = column.take(np.maximum.accumulate(np.arange(len(column)) * _flags(pc.not_equal(column, ""))))
            self._above[at], columns[name] = column[-1].as_py(), column[1:].filter(~leads_only)
        return rows.where(~leads_only), columns

    def __call__(self, lines: Lines, least: int | None = None) -> tuple[Block, int]:
        """The cells, and the number of short rows. With ``least``, any row that has so many cells is whole."""
        layout, rows, short = self._layout, _split(self._path, lines, self._layout), 0
        if not layout.open_ended:
            cure = "Mend the line; decimal commas need semicolons or tabs between the fields"
            self._refuse(rows, rows.filled > layout.width, cure)
        if layout.carried_down:
            rows, columns = self._continued(rows)
        else:
            if least is None:
                short = self._short_rows(rows, max(self._positions.values()) + 1, lines.first == layout.skipped + 1)
            self._refuse(rows, rows.count < (least or 0), "Mend the line")
            columns = {name: rows.column(at) for name, at in self._positions.items()}
        block = {name: Cells(self._path, name, column, rows.line) for name, column in columns.items()}
        for cells in block.values() if b'"' in lines.text else ():
            if (row := cells.find("\n")) is not None:
                raise UnreadableFile(
                    f"{self._path}, line {rows.line[row]}: a cell holds a line break. Check its quotes."
                )
        return block, short

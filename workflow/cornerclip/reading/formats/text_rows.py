"""Cut the lines of a text table into cells.

There are two ways. The quick one is Arrow's reader of CSV, which serves where every line is one full row. The careful
one also deals with comments, empty lines, repeated headers, rows that end early, and cells that are carried down.
"""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from cornerclip.errors import UnreadableFile
from cornerclip.reading.formats.arrays import as_numpy
from cornerclip.reading.formats.text_cells import Cells
from cornerclip.reading.formats.text_layout import (
    COMMENT,
    SPREADSHEET_ERROR,
    WHITESPACE,
    Layout,
    is_value,
    split_quoted,
)

_NO_CELL = -1
"""As a position in a row, it asks for an empty cell."""


@dataclass(frozen=True)
class Lines:
    """Consecutive whole lines of a file."""

    text: bytes
    """In UTF-8, with a line feed after each line."""
    first_number: int
    """The number of the first line in its file, counted from 1."""
    count: int
    """The number of lines."""


@dataclass(frozen=True)
class _Rows:
    """Rows of any length. All fields but ``cells`` have a number for each row."""

    cells: pa.Array
    """The cells of all rows, end to end."""
    starts: np.ndarray
    """The place of the row's first cell in ``cells``."""
    lengths: np.ndarray
    """The number of its cells."""
    filled_lengths: np.ndarray
    """The number of its cells up to the last that is not empty."""
    line_numbers: np.ndarray
    """The line of the file in which it starts."""

    def where(self, kept: np.ndarray) -> "_Rows":
        """Return the rows for which ``kept`` is true."""
        return _Rows(
            cells=self.cells,
            starts=self.starts[kept],
            lengths=self.lengths[kept],
            filled_lengths=self.filled_lengths[kept],
            line_numbers=self.line_numbers[kept],
        )

    def column(self, position: int | np.ndarray) -> pa.Array:
        """Return each row's cell at ``position``, which may differ by row. It is empty where the row has none."""
        is_absent = (position == _NO_CELL) | (position >= self.lengths)
        places = pa.array(self.starts + position, mask=is_absent)
        return self.cells.take(places).fill_null("")

    def equal(self, cells: Sequence[str]) -> np.ndarray:
        """Return for each row whether it consists of just these cells."""
        is_equal = self.lengths == len(cells)
        for position, cell in enumerate(cells):
            if not is_equal.any():
                break
            is_equal &= as_numpy(pc.equal(self.column(position), cell))
        return is_equal


class RowCutter:
    """Cuts the pieces of one file, and returns the columns whose ``positions`` are given by name.

    If the layout has columns that are carried down, the pieces must come in order.
    """

    def __init__(self, path: Path, layout: Layout, positions: Mapping[str, int]) -> None:
        self._path = path
        self._layout = layout
        self._positions = positions
        self._last_carried: dict[int, str] = {}  # by position: the cell that the next piece may have to carry on

    def cut_quickly(self, lines: Lines) -> dict[str, Cells] | None:
        """Return the columns if each line is one full row and nothing else. Return None if that is in doubt."""
        if not _suits_arrow(lines.text, self._layout):
            return None
        columns = _read_with_arrow(lines, self._layout, set(self._positions.values()))
        if columns is None:
            return None
        may_have_spaces = b" " in lines.text or b"\t" in lines.text or not lines.text.isascii()
        if may_have_spaces:
            columns = {position: pc.utf8_trim_whitespace(column) for position, column in columns.items()}
        # If every column has an empty cell, there may be a row of nothing but separators, which must be left out.
        if not self._layout.is_geant4 and all(_has_empty_cell(column) for column in columns.values()):
            return None
        line_numbers = np.arange(lines.first_number, lines.first_number + lines.count)
        by_name = {name: columns[position] for name, position in self._positions.items()}
        return self._as_cells(by_name, line_numbers)

    def cut_carefully(self, lines: Lines, least_cells: int | None = None) -> tuple[dict[str, Cells], int]:
        """Return the columns, and the number of rows that end early but could be read.

        With ``least_cells``, any row that has so many cells counts as whole, and a shorter one is refused.
        """
        layout = self._layout
        rows = _split_into_rows(self._path, lines, layout)
        if not layout.is_open_ended:
            cure = "Mend the line; decimal commas need semicolons or tabs between the fields"
            self._refuse(rows, rows.filled_lengths > layout.width, cure)

        short_rows = 0
        if layout.carried_down:
            rows, by_name = self._columns_with_carried_cells(rows)
        else:
            if least_cells is None:
                is_first_piece = lines.first_number == layout.lines_above + 1
                short_rows = self._count_short_rows(rows, is_first_piece)
            else:
                self._refuse(rows, rows.lengths < least_cells, "Mend the line")
            by_name = {name: rows.column(position) for name, position in self._positions.items()}

        columns = self._as_cells(by_name, rows.line_numbers)
        if b'"' in lines.text:
            self._refuse_line_breaks(columns)
        return columns, short_rows

    def _as_cells(self, by_name: Mapping[str, pa.Array], line_numbers: np.ndarray) -> dict[str, Cells]:
        columns = {}
        for name, text in by_name.items():
            columns[name] = Cells(path=self._path, name=name, text=text, line_numbers=line_numbers)
        return columns

    def _count_short_rows(self, rows: _Rows, is_first_piece: bool) -> int:
        """Count the rows that end early, and refuse those in which a wanted cell is missing or may have shifted.

        With a separator such as a comma, an empty cell keeps its place, so a short row has only lost its end. With
        whitespace, any cell may be the missing one. And if all rows are short, the header does not describe them.
        """
        layout = self._layout
        data_columns = [position for position in range(layout.width) if position not in layout.free_text]
        full_length = max(data_columns, default=-1) + 1
        is_short = rows.lengths < full_length
        cure = "Which column is which cannot be known. Mend the file, or give a name for each cell in input.header"
        if layout.separator == WHITESPACE or (is_first_piece and is_short.all()):
            self._refuse(rows, is_short, cure)
        else:
            self._refuse(rows, rows.lengths <= max(self._positions.values()), cure)
        return int(np.count_nonzero(is_short))

    def _columns_with_carried_cells(self, rows: _Rows) -> tuple[_Rows, dict[str, pa.Array]]:
        """Return the rows that hold a hit and their columns, with the trigger's cells repeated in each row.

        A row has either all cells, or only those of a hit, or only those of a trigger. Its length says which.
        """
        width = self._layout.width
        trigger_columns = self._layout.carried_down
        hit_columns = [position for position in range(width) if position not in trigger_columns]
        is_short = rows.lengths < width
        is_hit_only = is_short & (rows.lengths == len(hit_columns))
        is_trigger_only = (rows.lengths == len(trigger_columns)) & ~is_hit_only
        self._refuse(rows, is_short & ~is_hit_only & ~is_trigger_only, "Mend the line")

        by_name = {}
        for name, position in self._positions.items():
            position_in_row = np.full(len(rows.lengths), position)
            if position in hit_columns:
                position_in_row[is_hit_only] = hit_columns.index(position)
                column = rows.column(position_in_row)
            else:
                position_in_row[is_trigger_only] = trigger_columns.index(position)
                position_in_row[is_hit_only] = _NO_CELL
                column = self._carry_down(rows.column(position_in_row), position)
            by_name[name] = column.filter(~is_trigger_only)
        return rows.where(~is_trigger_only), by_name

    def _carry_down(self, column: pa.Array, position: int) -> pa.Array:
        """Fill each empty cell with the nearest filled one above it, which may lie in an earlier piece."""
        from_earlier_piece = pa.array([self._last_carried.get(position, "")])
        column = pa.concat_arrays([from_earlier_piece, column])
        is_filled = as_numpy(pc.not_equal(column, ""))
        last_filled_row = np.maximum.accumulate(np.where(is_filled, np.arange(len(column)), 0))
        column = column.take(last_filled_row)
        self._last_carried[position] = column[-1].as_py()
        return column[1:]

    def _refuse(self, rows: _Rows, has_wrong_length: np.ndarray, cure: str) -> None:
        if not has_wrong_length.any():
            return
        row = np.argmax(has_wrong_length)
        whose = "the header" if self._layout.has_header else "the table"
        if np.count_nonzero(has_wrong_length) > 1 and len(np.unique(rows.lengths)) > 1:
            cure += ". If the rows vary in length on purpose, as with a list of hits in each, use input.reader"
        raise UnreadableFile(
            f"{self._path}, line {rows.line_numbers[row]}: has {rows.lengths[row]} fields where {whose} has "
            f"{self._layout.width}. {cure}."
        )

    def _refuse_line_breaks(self, columns: Mapping[str, Cells]) -> None:
        """A remark may span lines. In a column that we use, a line break shows that stray quotes have joined rows."""
        for cells in columns.values():
            row = cells.first_row_with("\n")
            if row is not None:
                line_number = cells.line_numbers[row]
                raise UnreadableFile(f"{self._path}, line {line_number}: a cell holds a line break. Check its quotes.")


# The quick way


def _suits_arrow(text: bytes, layout: Layout) -> bool:
    """Return False if the layout or the text has anything that Arrow's reader would misread."""
    has_unnamed_end = len(layout.names) != layout.width
    if layout.separator == WHITESPACE or layout.carried_down or has_unnamed_end:
        return False
    # A repeated header of words shows when its cells are no numbers. One of numbers would pass for data.
    for header_cells in layout.header_rows:
        has_numbers = any(is_value(cell) for cell in header_cells)
        if has_numbers and (b'"' in text or layout.separator.join(header_cells).encode() in text):
            return False
    # The search for one byte goes first, because it is much quicker than the search for two.
    may_have_comments = b"#" in text or (b"/" in text and b"//" in text)
    has_space_before_quote = b'"' in text and b' "' in text
    return not may_have_comments and not has_space_before_quote


def _read_with_arrow(lines: Lines, layout: Layout, positions: set[int]) -> dict[int, pa.Array] | None:
    """Return the columns at ``positions`` as text, or None unless each line gave one row."""
    all_names = [str(position) for position in range(layout.width)]
    wanted_names = [str(position) for position in sorted(positions)]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(lines.text),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(lines.text) + 1, column_names=all_names),
            pyarrow.csv.ParseOptions(delimiter=layout.separator),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(wanted_names, pa.string()), include_columns=wanted_names
            ),
        )
    except pa.ArrowException:
        return None
    if len(table) != lines.count or any(column.num_chunks != 1 for column in table.columns):
        return None
    return {position: table[str(position)].chunk(0) for position in positions}


def _has_empty_cell(column: pa.Array) -> bool:
    return bool(pc.index(column, "").as_py() >= 0)


# The careful way


def _split_into_rows(path: Path, lines: Lines, layout: Layout) -> _Rows:
    """Cut lines into rows of cells. Leave out comments, empty rows, and repeats of the header or the units."""
    text, line_numbers = _without_comments(lines)
    if b'"' in lines.text:
        split, line_numbers = _split_quoted_lines(path, text.to_pylist(), line_numbers, layout.separator)
    elif layout.separator == WHITESPACE:
        split = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(text))
    else:
        split = pc.split_pattern(text, layout.separator)
    cells = pc.utf8_trim_whitespace(split.flatten())
    lengths = pc.list_value_length(split).to_numpy().astype(np.int64)
    ends = np.cumsum(lengths)
    starts = ends - lengths

    # The last filled cell before a row's end lies in an earlier row if the row is empty, or at -1 if there is none.
    filled_places = np.append(-1, np.flatnonzero(pc.binary_length(cells).to_numpy()))
    last_filled = filled_places[np.searchsorted(filled_places, ends) - 1]
    filled_lengths = np.maximum(last_filled + 1 - starts, 0)
    rows = _Rows(cells=cells, starts=starts, lengths=lengths, filled_lengths=filled_lengths, line_numbers=line_numbers)

    is_empty = filled_lengths == 0
    if layout.is_geant4:
        is_empty &= lengths != layout.width  # A full row of empty cells is an event without hits.
    is_header = rows.equal(layout.names)
    for header_cells in layout.header_rows:
        is_header |= rows.equal(header_cells)
    return rows.where(~is_empty & ~is_header)


def _without_comments(lines: Lines) -> tuple[pa.Array, np.ndarray]:
    """Return the lines that are neither blank nor comments, and their numbers in the file."""
    as_one_string = pa.array([lines.text]).view(pa.string())
    text = pc.split_pattern(as_one_string, "\n").flatten()
    is_kept = as_numpy(pc.not_equal(pc.ascii_trim_whitespace(text), ""))
    if b"#" in lines.text or b"//" in lines.text:
        starts_like_a_comment = as_numpy(pc.match_substring_regex(text, f"^{COMMENT}"))
        is_spreadsheet_error = as_numpy(pc.match_substring_regex(text, f"^{SPREADSHEET_ERROR}"))
        is_kept &= ~starts_like_a_comment | is_spreadsheet_error
    return text.filter(is_kept), lines.first_number + np.flatnonzero(is_kept)


def _split_quoted_lines(
    path: Path, lines: list[str], line_numbers: np.ndarray, separator: str
) -> tuple[pa.Array, np.ndarray]:
    """Return the rows as lists of cells, and the line number at which each starts. A quoted cell may span lines.

    One more line is added at the end. If a quote was left open, that line does not come back as a row of its own.
    """
    reader = split_quoted((line + "\n" for line in [*lines, "end"]), separator)
    rows = []
    first_lines = []  # for each row, the place of its first line in ``lines``
    lines_read = 0
    try:
        for row in reader:
            rows.append(row)
            first_lines.append(lines_read)
            lines_read = reader.line_num  # type: ignore[attr-defined]
    except csv.Error:  # The row that starts here has a cell beyond Python's limit of size.
        first_lines.append(lines_read)
    last_start = first_lines[-1]
    if last_start != len(lines):
        raise UnreadableFile(f"{path}, line {line_numbers[last_start]}: a cell runs on. Look for an unclosed quote.")
    return pa.array(rows[:-1], pa.list_(pa.string())), line_numbers[first_lines[:-1]]

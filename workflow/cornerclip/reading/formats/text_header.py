"""Find a text table's layout from its first lines: the header, a row of units, and special kinds of columns.

``text_layout.py`` explains the words.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from cornerclip.reading.formats.text_cells import MISSING
from cornerclip.reading.formats.text_dialects import geant4_layout, janus_list_header, with_janus_conventions
from cornerclip.reading.formats.text_layout import (
    SEPARATORS,
    WHITESPACE,
    Layout,
    cells_of,
    filled_cells,
    find_separator,
    has_value,
    is_comment,
    is_list,
    is_row,
    is_value,
    normalised,
    rows_of_cells,
)

_LEAST_NUMBERED_COLUMNS = 3
"""A choice: with fewer numbers, a header cannot be told from a row of data."""
_SURELY_NUMBERED_COLUMNS = 8
"""A choice: no row of data counts up in steps of one over so many cells."""
_LEAST_UNKNOWN_UNITS = 2
"""A choice: words above so many columns of numbers are taken for units, even if we know none of them."""

_STARTS_LIKE_A_NUMBER = re.compile(r"[-+−]?[.,]?\d(?!/)")  # such as "3 ns", but not the unit "1/s"
_UNIT = re.compile(r"[\[(].*[\])]|[mµμunp]?s|deg(rees?)?|°|rad|samples?|ticks?|lsb|id", re.IGNORECASE)
_FREE_TEXT_NAME = re.compile(r"comments?|notes?|remarks?")


def find_layout(head: Sequence[str], wanted: Sequence[str] = (), header: str | Sequence[str] = "auto") -> Layout:
    """Return the layout. ``wanted`` are names to look for in the header. ``header`` is as ``input.header``."""
    if header == "none":
        layout = _without_header(head)
    elif header in ("auto", "first"):
        geant4 = geant4_layout(head)
        if geant4:
            return geant4
        header_without_known_names = _first_row_as_header if header == "first" else _any_header
        layout = _header_with_names(head, wanted) or janus_list_header(head) or header_without_known_names(head)
        if layout.has_header:
            layout = _with_units_skipped(head, replace(layout, header_rows=[layout.names]))
    else:
        layout = _without_header(head, names=header)
    return _with_special_columns(head, with_janus_conventions(head, layout))


# The header


def _header_with_names(head: Sequence[str], wanted: Sequence[str]) -> Layout | None:
    """Take the line that names most of the ``wanted`` columns for the header. Return None if no line names any.

    Among equals, a row goes before a comment, any other separator before whitespace, and then the earlier line.
    """
    wanted_names = {normalised(name) for name in wanted}
    first_row = next((number for number, line in enumerate(head) if is_row(line)), 0)
    best_layout = None
    best_rank = (0, True, True)  # Only a line with at least one of the names ranks higher.
    for number, line in enumerate(head):
        for separator in SEPARATORS:
            cells = _header_cells(line, separator)
            names_found = len(wanted_names & {normalised(cell) for cell in cells})
            rank = (names_found, not is_comment(line), separator != WHITESPACE)
            # If the wanted names are numbers, rows of data hold them too.
            may_be_data = number > first_row and all(is_value(cell) for cell in cells if cell)
            if rank > best_rank and not may_be_data:
                best_rank = rank
                best_layout = Layout(separator=separator, names=cells, lines_above=number + 1)
        most_names, is_no_comment, _ = best_rank
        if most_names == len(wanted_names) and is_no_comment:
            break
    return best_layout


def _any_header(head: Sequence[str]) -> Layout:
    """Take the first row above the data that has a name for each cell, or else the last comment there if it has."""
    bare = _without_header(head)
    if bare.header_rows:
        return replace(bare, names=bare.header_rows[0], has_header=True)
    lines_above = bare.lines_above
    if lines_above == 0 and head and not has_value(head[0], bare.separator):
        lines_above = 1  # No row has a value, so the first line may be a header without data.
    rows = [number for number in range(lines_above) if is_row(head[number])]
    comments = [number for number in range(lines_above) if is_comment(head[number])]
    for number in rows + comments[-1:]:
        cells = _header_cells(head[number], bare.separator)
        if is_comment(head[number]):
            names_all_columns = len(cells) == bare.width
        else:  # One name may be missing, as pandas leaves its index without one. A single cell is a title.
            names = [cell for cell in cells if cell]
            names_all_columns = len(names) >= max(bare.width - 1, 2)
        layout = Layout(separator=bare.separator, names=cells, lines_above=number + 1)
        if (names_all_columns or layout.is_open_ended) and not any(is_value(cell) for cell in cells):
            return layout
    return bare


def _without_header(head: Sequence[str], names: Sequence[str] = ()) -> Layout:
    """Start the data at the first row with a value. The columns get the given ``names``, or else c0, c1, …

    A header of numbers is passed over, as one of words is.
    """
    separator, width = find_separator([line for line in head if is_row(line)], expected_width=len(names))
    first_row = 0
    for number, line in enumerate(head):
        if is_row(line) and has_value(line, separator):
            first_row = number
            break
    if head:
        width = max(width, len(cells_of(head[first_row], separator)))
    names = names or [f"c{i}" for i in range(width)]
    layout = Layout(separator=separator, names=names, lines_above=first_row, has_header=False)
    rows = rows_of_cells(head[first_row:], separator)
    if rows and _is_numeric_header(rows[0], [cells for cells in rows if cells != rows[0]]):
        return replace(layout, lines_above=first_row + 1, header_rows=rows[:1])
    return layout


def _first_row_as_header(head: Sequence[str]) -> Layout:
    """Take the first row for the header, whatever it holds."""
    bare = _without_header(head)
    for number, line in enumerate(head):
        if is_row(line):
            return Layout(separator=bare.separator, names=cells_of(line, bare.separator), lines_above=number + 1)
    return bare


def _is_numeric_header(cells: Sequence[str], rows_below: Sequence[Sequence[str]]) -> bool:
    """Return whether a row names the columns by numbers, as in "event,0,1,2", and so is no row of data."""
    numbered = [position for position, cell in enumerate(cells) if cell.isdecimal()]
    words = [position for position, cell in enumerate(cells) if cell and not is_value(cell)]
    steps = {int(cells[right]) - int(cells[left]) for left, right in pairwise(numbered)}
    has_other_values = sum(is_value(cell) for cell in cells) > len(numbered)
    if len(numbered) < _LEAST_NUMBERED_COLUMNS or has_other_values or len(set(cells)) < len(cells):
        return False
    if any(cells[position].lower() not in MISSING and _holds_values(rows_below, position) for position in words):
        return True
    if steps != {1}:
        return False
    cells_below = [cell for position in numbered for cell in filled_cells(rows_below, position)]
    has_only_decimals_below = bool(cells_below) and not any(cell.isdecimal() for cell in cells_below)
    return len(numbered) >= _SURELY_NUMBERED_COLUMNS or has_only_decimals_below


def _holds_values(rows: Sequence[Sequence[str]], position: int) -> bool:
    """Return whether a column has values, and no words."""
    cells = filled_cells(rows, position)
    return bool(cells) and all(is_value(cell) for cell in cells)


def _header_cells(line: str, separator: str) -> list[str]:
    """A header may be written as a comment, as numpy.savetxt does."""
    return cells_of(line.lstrip("#/ "), separator)


def _with_units_skipped(head: Sequence[str], layout: Layout) -> Layout:
    """Start the data one row later if the row below the header holds units."""
    for number in range(layout.lines_above, len(head)):
        if is_row(head[number]):
            cells, *rows_below = rows_of_cells(head[number:], layout.separator)
            data_rows = [row for row in rows_below if row not in (cells, layout.names)]  # Joined files repeat both.
            if _are_units(cells, data_rows):
                return replace(layout, lines_above=number + 1, header_rows=[*layout.header_rows, cells])
            break
    return layout


def _are_units(cells: Sequence[str], rows_below: Sequence[Sequence[str]]) -> bool:
    """Tell units from a row of data that lacks its numbers, which must be refused and not passed over.

    Units stand above the columns of numbers. A row such as "north, n/a" has its only words above other columns.
    """
    if any(is_value(cell) or _STARTS_LIKE_A_NUMBER.match(cell) for cell in cells):
        return False
    words = {position: cell for position, cell in enumerate(cells) if cell.lower() not in MISSING}
    if not words:
        return True
    above_numbers = [word for position, word in words.items() if _holds_values(rows_below, position)]
    if len(above_numbers) >= _LEAST_UNKNOWN_UNITS:
        return True
    candidates = above_numbers if rows_below else words.values()
    return any(_UNIT.fullmatch(word) for word in candidates)


# Special columns


def _with_special_columns(head: Sequence[str], layout: Layout) -> Layout:
    """Add which columns hold lists, which hold free text, and which are carried down."""
    rows = [line for line in head[layout.lines_above :] if is_row(line)]
    split_rows = [cells_of(row, layout.separator) for row in rows]
    list_columns = set()
    free_text = set()
    for position in range(layout.width):
        filled = [cells[position] for cells in split_rows if position < len(cells) and cells[position]]
        if any(is_list(cell) for cell in filled):
            list_columns.add(position)
        if filled:
            is_free_text = not any(is_value(cell) for cell in filled)
        else:
            is_free_text = bool(_FREE_TEXT_NAME.fullmatch(normalised(layout.names[position])))
        if is_free_text:
            free_text.add(position)
    return replace(
        layout,
        list_columns=frozenset(list_columns),
        free_text=frozenset(free_text),
        carried_down=_columns_left_blank(rows, layout) or layout.carried_down,
    )


def _columns_left_blank(rows: Sequence[str], layout: Layout) -> list[int]:
    """In a table aligned with spaces, return the leading columns that the first short row leaves blank."""
    if layout.separator != WHITESPACE or not rows:
        return []
    cell_ends = [match.end() for match in re.finditer(r"\S+", rows[0].expandtabs())]
    short_rows = [row for row in rows if len(row.split()) < layout.width]
    if len(cell_ends) != layout.width or not short_rows:
        return []
    short_row = short_rows[0].expandtabs()
    missing_cells = layout.width - len(short_row.split())
    under_the_first_cells = short_row[: cell_ends[missing_cells - 1]]
    if under_the_first_cells.strip():
        return []
    return list(range(missing_cells))

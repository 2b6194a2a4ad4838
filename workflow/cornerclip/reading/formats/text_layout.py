"""Find how a text table is laid out, from its first lines: the separator, the header, and special kinds of columns.

Throughout, ``head`` is the list of those lines. A *row* is any line that is neither empty nor a comment, and a *value*
is a cell with a number or a list of numbers.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from cornerclip.reading.formats.text_cells import MISSING, NUMBER

COMMENT = r'\s*(//|"?#)'
"""Matches the start of a comment. A spreadsheet may have put it in quotes."""
SPREADSHEET_ERROR = r'\s*"?#(N/A|[A-Z/0]+[!?])'
"""Matches an error value such as #REF!. It starts like a comment, but must not make its row vanish."""
WHITESPACE = " "
"""As a separator, it stands for any run of spaces and tabs."""

_SEPARATORS = (",", ";", "\t", "|", WHITESPACE)
"""If two fit a table equally well, the earlier is taken."""
_BLANKS = " \t,;|"
"""A line with nothing but these characters is empty."""

# The separator is judged on the last 20 rows of the head, which lie below any title. It cuts them evenly if four
# fifths get the same number of cells, which allows for a header or a few short rows. Both numbers are choices.
_ROWS_TO_JUDGE = 20
_EVEN_SHARE = 0.8
_LEAST_CELLS_OF_ANY_UNITS = 3
"""A choice: a row of this many cells without any number is taken for units, even if we know none of them."""

_NUMBER = re.compile(NUMBER)
_HEXADECIMAL = re.compile(r"0[xX][\da-fA-F]+")
_LIST_IN_BRACKETS = re.compile(r"[\[{][-+.,\s\deE]*[\]}]")  # such as [1, 2]
_LIST_WITH_SEMICOLONS = re.compile(rf"({NUMBER};)+({NUMBER})?")  # such as 1;2
_STARTS_LIKE_A_NUMBER = re.compile(r"[-+−]?[.,]?\d(?!/)")  # such as "3 ns", but not the unit "1/s"
_UNIT = re.compile(r"[\[(].*[\])]|[mµμunp]?s|deg(rees?)?|°|rad|samples?|ticks?|lsb|id", re.IGNORECASE)
_FREE_TEXT_NAME = re.compile(r"comments?|notes?|remarks?")
_JANUS_TRIGGER_NAME = re.compile(r"(rel_?)?tstamp\w*|trg_?id|n(um)?_?(hits|chs)")
_GEANT4_DECLARATION = re.compile(
    r'"?#(?P<key>column|separator|vector_separator)[\s,;|]+(?P<text>.*?)[\s,;|"]*', re.IGNORECASE
)
"""Matches a line such as "#column int[] Strip", also with the quotes and separators that a spreadsheet adds."""


@dataclass(frozen=True)
class Layout:
    """How a text table is laid out. Columns are given by their positions, counted from 0."""

    separator: str
    """The character between the cells of a row."""
    names: Sequence[str]
    """The name of each column. It is empty for a column without one."""
    lines_above: int
    """The number of lines before the first row of data."""
    has_header: bool = True
    """False if the names do not come from the file."""
    units: Sequence[str] = ()
    """The cells of a row of units below the header, if there is one. They are only used to pass over that row."""
    list_columns: frozenset[int] = frozenset()
    """The columns with a list in each cell."""
    list_separator: str = ";"
    """The character between the items of a list without brackets."""
    carried_down: Sequence[int] = ()
    """The columns that only the first row of a trigger has, as in CAEN's Janus lists. They hold for its other rows."""
    free_text: frozenset[int] = frozenset()
    """The columns of remarks, which a row may leave out at its end."""
    is_geant4: bool = False
    """True for Geant4's CSV, in which a row of empty cells is an event without hits."""

    @property
    def width(self) -> int:
        """The number of columns up to the last that has a name."""
        return max((i + 1 for i, name in enumerate(self.names) if name), default=0)

    @property
    def is_open_ended(self) -> bool:
        """Whether rows may be longer than the header. CAEN's CoMPASS puts all samples of a pulse under one name."""
        return self.width > 0 and normalised(self.names[self.width - 1]) == "samples"


def find_layout(head: Sequence[str], wanted: Sequence[str] = (), header: str | Sequence[str] = "auto") -> Layout:
    """Return the layout. ``wanted`` are names to look for in the header. ``header`` is as ``input.header``."""
    if header == "none":
        layout = _without_header(head)
    elif header != "auto":
        layout = _without_header(head, names=header)
    else:
        geant4 = _geant4_layout(head)
        if geant4:
            return geant4
        layout = _header_with_names(head, wanted) or _any_header(head)
        if layout.has_header:
            layout = _with_units_skipped(head, layout)
    return _with_special_columns(head, layout)


def normalised(name: str) -> str:
    """Return a name in lower case and with underscores, so that "Delay ns" equals "delay_ns"."""
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def is_row(line: str) -> bool:
    """Return whether a line is neither empty nor a comment."""
    return bool(line.strip(_BLANKS)) and not _is_comment(line)


def split_quoted(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Cut lines into cells with Python's reader of CSV. It is slow, but respects quotes."""
    if separator == WHITESPACE:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=False)


# The header


def _header_with_names(head: Sequence[str], wanted: Sequence[str]) -> Layout | None:
    """Take the line that names most of the ``wanted`` columns for the header. Return None if no line names any.

    Among equals, a row goes before a comment, any other separator before whitespace, and then the earlier line.
    """
    wanted_names = {normalised(name) for name in wanted}
    best_layout = None
    best_rank = (0, True, True)  # Only a line with at least one of the names ranks higher.
    for number, line in enumerate(head):
        for separator in _SEPARATORS:
            cells = _header_cells(line, separator)
            names_found = len(wanted_names & {normalised(cell) for cell in cells})
            rank = (names_found, not _is_comment(line), separator != WHITESPACE)
            if rank > best_rank:
                best_rank = rank
                best_layout = Layout(separator=separator, names=cells, lines_above=number + 1)
        most_names, is_no_comment, _ = best_rank
        if most_names == len(wanted_names) and is_no_comment:
            break
    return best_layout


def _any_header(head: Sequence[str]) -> Layout:
    """Take the first row above the data that has a name for each cell, or else the last comment there if it has."""
    bare = _without_header(head)
    lines_above = bare.lines_above
    if lines_above == 0 and head and not _has_value(head[0], bare.separator):
        lines_above = 1  # No row has a value, so the first line may be a header without data.
    rows = [number for number in range(lines_above) if is_row(head[number])]
    comments = [number for number in range(lines_above) if _is_comment(head[number])]
    for number in rows + comments[-1:]:
        cells = _header_cells(head[number], bare.separator)
        if _is_comment(head[number]):
            names_all_columns = len(cells) == bare.width
        else:  # One name may be missing, as pandas leaves its index without one. A single cell is a title.
            names = [cell for cell in cells if cell]
            names_all_columns = len(names) >= max(bare.width - 1, 2)
        layout = Layout(separator=bare.separator, names=cells, lines_above=number + 1)
        if (names_all_columns or layout.is_open_ended) and not any(_is_value(cell) for cell in cells):
            return layout
    return bare


def _without_header(head: Sequence[str], names: Sequence[str] = ()) -> Layout:
    """Start the data at the first row with a value. The columns get the given ``names``, or else c0, c1, …"""
    separator, width = _find_separator([line for line in head if is_row(line)], expected_width=len(names))
    first_row = 0
    for number, line in enumerate(head):
        if is_row(line) and _has_value(line, separator):
            first_row = number
            break
    if head:
        width = max(width, len(_cells(head[first_row], separator)))
    names = names or [f"c{i}" for i in range(width)]
    return Layout(separator=separator, names=names, lines_above=first_row, has_header=False)


def _with_units_skipped(head: Sequence[str], layout: Layout) -> Layout:
    """Start the data one row later if the row below the header holds units."""
    rows_below = [number for number in range(layout.lines_above, len(head)) if is_row(head[number])]
    if not rows_below:
        return layout
    cells = _cells(head[rows_below[0]], layout.separator)
    if any(_is_value(cell) or _STARTS_LIKE_A_NUMBER.match(cell) for cell in cells):
        return layout
    words = [cell for cell in cells if cell.lower() not in MISSING]
    has_known_unit = any(_UNIT.fullmatch(word) for word in words)
    if words and not has_known_unit and len(cells) < _LEAST_CELLS_OF_ANY_UNITS:
        return layout  # It may be a faulty row of data, which must be refused and not passed over.
    return replace(layout, lines_above=rows_below[0] + 1, units=cells)


# The separator


class _SeparatorRank(NamedTuple):
    """How well a separator suits some rows. Ranks are compared field by field, so the first field counts most."""

    gives_expected_width: bool
    gives_several_cells: bool
    cuts_evenly: bool
    is_tab: bool
    """Tabs go before spaces, since a cell may hold spaces but no tabs."""
    share_of_numbers: float


def _find_separator(rows: Sequence[str], expected_width: int) -> tuple[str, int]:
    """Return the separator that suits the rows best, and the usual number of cells that it gives."""
    ranks = {}
    usual_widths = {}
    for separator in _SEPARATORS:
        split_rows = [_cells(row, separator) for row in rows[-_ROWS_TO_JUDGE:]] or [[""]]
        widths = [len(cells) for cells in split_rows]
        usual_width, rows_of_that_width = Counter(widths).most_common(1)[0]
        numbers = 0
        for cells in split_rows:
            numbers += len([cell for cell in cells if _NUMBER.fullmatch(cell)])
        usual_widths[separator] = usual_width
        ranks[separator] = _SeparatorRank(
            gives_expected_width=usual_width == expected_width,
            gives_several_cells=usual_width > 1,
            cuts_evenly=rows_of_that_width >= _EVEN_SHARE * len(split_rows),
            is_tab=separator == "\t",
            share_of_numbers=numbers / max(sum(widths), 1),
        )
    best = max(_SEPARATORS, key=lambda separator: ranks[separator])
    return best, usual_widths[best]


# Special columns


def _with_special_columns(head: Sequence[str], layout: Layout) -> Layout:
    """Add which columns hold lists, which hold free text, and which are carried down."""
    rows = [line for line in head[layout.lines_above :] if is_row(line)]
    split_rows = [_cells(row, layout.separator) for row in rows]
    list_columns = set()
    free_text = set()
    for position in range(layout.width):
        filled = [cells[position] for cells in split_rows if position < len(cells) and cells[position]]
        if any(_is_list(cell) for cell in filled):
            list_columns.add(position)
        if filled:
            is_free_text = not any(_is_value(cell) for cell in filled)
        else:
            is_free_text = bool(_FREE_TEXT_NAME.fullmatch(normalised(layout.names[position])))
        if is_free_text:
            free_text.add(position)
    return replace(
        layout,
        list_columns=frozenset(list_columns),
        free_text=frozenset(free_text),
        carried_down=_columns_left_blank(rows, layout) or _janus_trigger_columns(layout),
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


def _janus_trigger_columns(layout: Layout) -> list[int]:
    """Return the columns that describe the trigger, if the header has the names that Janus uses."""
    names = [normalised(name) for name in layout.names]
    if "ch" not in names:
        return []
    return [position for position, name in enumerate(names) if _JANUS_TRIGGER_NAME.fullmatch(name)]


# Geant4's CSV


def _geant4_layout(head: Sequence[str]) -> Layout | None:
    """Return the layout that Geant4 declares in comments above the data, or None if there are no such comments."""
    first_row = _first_row_with_any_value(head)
    columns = []  # each as its type and its name
    separators = {"separator": ",", "vector_separator": ";"}
    for line in head[:first_row]:
        declaration = _GEANT4_DECLARATION.fullmatch(line)
        if not declaration:
            continue
        key = declaration["key"].lower()
        text = declaration["text"]
        if key == "column":
            columns.append(re.split(r"[\s,;|]+", text, maxsplit=1))
        elif _is_ascii_code(text):
            separators[key] = chr(int(text))
    if not columns or any(len(column) != 2 for column in columns):
        return None

    separator = separators["separator"]
    rows = [line for line in head[first_row:] if is_row(line)]
    if rows and len(_cells(rows[0], separator)) != len(columns):  # The file was saved again with another separator.
        separator, _ = _find_separator(rows, expected_width=len(columns))
    list_columns = set()
    for position, (type_name, _) in enumerate(columns):
        if "[]" in type_name or "vector" in type_name.lower():
            list_columns.add(position)
    # Rows of empty cells above the first value are events too, so the data start after the last line with any text.
    last_text_line = max(number for number in range(first_row) if head[number].strip(_BLANKS))
    return Layout(
        separator=separator,
        names=[name for _, name in columns],
        lines_above=last_text_line + 1,
        list_columns=frozenset(list_columns),
        list_separator=separators["vector_separator"],
        is_geant4=True,
    )


def _first_row_with_any_value(head: Sequence[str]) -> int:
    """Return the number of the first row that has a value between any separators, or else the number of lines."""
    for number, line in enumerate(head):
        if is_row(line) and any(_is_value(cell) for cell in re.split(r'[,;|\t"]', line)):
            return number
    return len(head)


def _is_ascii_code(text: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,3}", text)) and 0 < int(text) < 128


# Lines and cells


def _is_comment(line: str) -> bool:
    return bool(re.match(COMMENT, line)) and not re.match(SPREADSHEET_ERROR, line)


def _cells(line: str, separator: str) -> list[str]:
    if '"' in line:
        with suppress(csv.Error):
            quoted_cells = next(split_quoted([line], separator), [])
            return [cell.strip() for cell in quoted_cells]
    if separator == WHITESPACE:
        return line.split()
    return [cell.strip() for cell in line.split(separator)]


def _header_cells(line: str, separator: str) -> list[str]:
    """A header may be written as a comment, as numpy.savetxt does."""
    return _cells(line.lstrip("#/ "), separator)


def _is_list(cell: str) -> bool:
    return bool(_LIST_IN_BRACKETS.fullmatch(cell) or _LIST_WITH_SEMICOLONS.fullmatch(cell))


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _HEXADECIMAL.fullmatch(cell)) or _is_list(cell)


def _has_value(line: str, separator: str) -> bool:
    return any(_is_value(cell) for cell in _cells(line, separator))

"""The layout of a text table, and the tests of lines and cells by which it is found.

Throughout, ``head`` is the list of a file's first lines. A *row* is any line that is neither empty nor a comment, and a
*value* is a cell with a number or a list of numbers. ``text_header.py`` finds the layout.
"""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from cornerclip.reading.formats.text_cells import MISSING, NUMBER

COMMENT = r'\s*(//|"?#)'
"""Matches the start of a comment. A spreadsheet may have put it in quotes."""
SPREADSHEET_ERROR = r'\s*"?#(N/A|[A-Z/0]+[!?])'
"""Matches an error value such as #REF!. It starts like a comment, but must not make its row vanish."""
WHITESPACE = " "
"""As a separator, it stands for any run of spaces and tabs."""

SEPARATORS = (",", ";", "\t", "|", WHITESPACE)
"""If two fit a table equally well, the earlier is taken."""
BLANKS = " \t,;|"
"""A line with nothing but these characters is empty."""

# The separator is judged on the last 20 rows of the head, which lie below any title. It cuts them evenly if four
# fifths get the same number of cells, which allows for a header or a few short rows. Both numbers are choices.
_ROWS_TO_JUDGE = 20
_EVEN_SHARE = 0.8

_NUMBER = re.compile(NUMBER)
_HEXADECIMAL = re.compile(r"0[xX][\da-fA-F]+")
_LIST_IN_BRACKETS = re.compile(r"[\[{][-+.,\s\deE]*[\]}]")  # such as [1, 2]
_LIST_WITH_SEMICOLONS = re.compile(rf"({NUMBER};)+({NUMBER})?")  # such as 1;2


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
    header_rows: Sequence[Sequence[str]] = ()
    """The cells of the header, and of a row of units. Files that were joined repeat these rows among the data."""
    list_columns: frozenset[int] = frozenset()
    """The columns with a list in each cell."""
    list_separator: str = ";"
    """The character between the items of a list without brackets."""
    carried_down: Sequence[int] = ()
    """The columns that only the first row of a trigger has, as in CAEN's Janus lists. They hold for its other rows."""
    minus_one_is_missing: frozenset[int] = frozenset()
    """The columns in which −1 stands for no value."""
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


def normalised(name: str) -> str:
    """Return a name in lower case and with underscores, so that "Delay ns" equals "delay_ns"."""
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def is_row(line: str) -> bool:
    """Return whether a line is neither empty nor a comment."""
    return bool(line.strip(BLANKS)) and not is_comment(line)


def split_quoted(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Cut lines into cells with Python's reader of CSV. It is slow, but respects quotes."""
    if separator == WHITESPACE:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=False)


def is_comment(line: str) -> bool:
    """Return whether a line starts with # or //."""
    return bool(re.match(COMMENT, line)) and not re.match(SPREADSHEET_ERROR, line)


def cells_of(line: str, separator: str) -> list[str]:
    """Cut one line into its cells, without the spaces around them."""
    if '"' in line:
        with suppress(csv.Error):
            quoted_cells = next(split_quoted([line], separator), [])
            return [cell.strip() for cell in quoted_cells]
    if separator == WHITESPACE:
        return line.split()
    return [cell.strip() for cell in line.split(separator)]


def is_list(cell: str) -> bool:
    """Return whether a cell holds a list of numbers."""
    return bool(_LIST_IN_BRACKETS.fullmatch(cell) or _LIST_WITH_SEMICOLONS.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Return whether a cell holds a number or a list of numbers."""
    return bool(_NUMBER.fullmatch(cell) or _HEXADECIMAL.fullmatch(cell)) or is_list(cell)


def has_value(line: str, separator: str) -> bool:
    """Return whether any cell of a line holds a value."""
    return any(is_value(cell) for cell in cells_of(line, separator))


def rows_of_cells(lines: Iterable[str], separator: str) -> list[list[str]]:
    """Return the cells of those lines that are rows."""
    return [cells_of(line, separator) for line in lines if is_row(line)]


def filled_cells(rows: Iterable[Sequence[str]], position: int) -> list[str]:
    """Return the cells of one column, without those that are empty or say that there is no value."""
    return [cells[position] for cells in rows if position < len(cells) and cells[position].lower() not in MISSING]


# The separator


class _SeparatorRank(NamedTuple):
    """How well a separator suits some rows. Ranks are compared field by field, so the first field counts most."""

    gives_expected_width: bool
    gives_several_cells: bool
    cuts_evenly: bool
    is_tab: bool
    """Tabs go before spaces, since a cell may hold spaces but no tabs."""
    share_of_numbers: float


def find_separator(rows: Sequence[str], expected_width: int) -> tuple[str, int]:
    """Return the separator that suits the rows best, and the usual number of cells that it gives."""
    ranks = {}
    usual_widths = {}
    for separator in SEPARATORS:
        split_rows = [cells_of(row, separator) for row in rows[-_ROWS_TO_JUDGE:]] or [[""]]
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
    best = max(SEPARATORS, key=lambda separator: ranks[separator])
    return best, usual_widths[best]

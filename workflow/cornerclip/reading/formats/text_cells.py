"""Turn the cells of a text table into numbers or labels. A cell that could mean two things is refused."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cornerclip.errors import CornerclipError
from cornerclip.reading.formats.arrays import as_numpy, decimal_numbers, from_arrow

NUMBER = r"[-+]?(?:(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))"
"""Matches a number with a decimal point or comma, such as 12, -0,5, .5e3 or inf."""
MISSING = ("", "-", "nan", "-nan", "na", "n/a", "#n/a", "n.a.", "null", "none")
"""The ways to write that there is no value, in lower case."""

_MAYBE_THOUSANDS = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"
"""Matches 1,234 and 1.234, in which the mark may separate either decimals or thousands."""
_WITH_EXPONENT = re.compile(r"[-+]?[0-9](?:[.,](?P<decimals>[0-9]+))?[eE]\+(?P<exponent>[0-9][0-9]?)")
"""Matches 1.23E+11, as a spreadsheet writes a long number."""
_WHOLE_NUMBER = re.compile(r"(?P<digits>[-+]?[0-9]{1,40})([.,]0*)?")
"""Matches 7, 007 and 7.0."""
_FITS_64_BITS = re.compile(r"-?[0-9]{1,18}")
_NAMES_OF_A_SUM = ("total", "totals", "grand total")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")

_CELLS_TO_TRY = 64
"""Arrow is slow to fail on many cells, so a type is first tried on a few. The number is a choice."""
_SHOWN_CHARACTERS = 60
"""Of a cell in a message, so that the message stays readable."""
_NS_PER_SECOND = 1e9


@dataclass(frozen=True)
class Cells:
    """Some rows of one column, still as text."""

    path: Path
    """Of the file, for messages."""
    name: str
    """Of the column."""
    text: pa.Array
    """The content of each cell, without the spaces around it."""
    line_numbers: np.ndarray
    """The line of the file in which each cell stands, counted from 1."""

    def numbers(self, exact_above: float = np.inf) -> Any:
        """Return the numbers as an Awkward array. Integers stay integers, since a float would round a time stamp."""
        values, text = self._parse_numbers()
        if pa.types.is_floating(values.type):
            return decimal_numbers(text, values, exact_above)
        return from_arrow(values)

    def floats(self, separator: str) -> np.ndarray:
        """Return the numbers as floats, with NaN where one is missing. A date counts in seconds since 1970."""
        values, _ = self._parse_numbers()
        check_decimal_mark([self], separator)
        if pa.types.is_timestamp(values.type):
            nanoseconds = values.cast(pa.int64()).cast(pa.float64(), safe=False)
            return np.asarray(nanoseconds) / _NS_PER_SECOND
        return np.array(values.cast(pa.float64(), safe=False))

    def ids(self, may_have_thousands: bool = True) -> tuple[pa.Array, dict[int, str]]:
        """Return the cells as integers if all are, and otherwise as labels. An empty cell is null.

        7, 007 and 7.0 are the same id. Also return the problem of each row whose id is in doubt; that id is left as
        it is written. With ``may_have_thousands``, an id such as 1.234 is in doubt.
        """
        if not self._may_be_hexadecimal():
            integers = _cast(self.text, [pa.int64()])
            if integers is not None:
                return integers, {}
        encoded = self.text.dictionary_encode()  # so that each distinct cell is looked at only once
        cells = encoded.dictionary.to_pylist()
        doubts = [_doubt_about_id(cell, may_have_thousands) for cell in cells]
        labels = [cell if doubt else _label(cell) for cell, doubt in zip(cells, doubts, strict=True)]

        cell_of_row = encoded.indices.to_numpy()
        is_in_doubt = np.array(doubts, dtype=bool)[cell_of_row]
        problems = {row: doubts[cell_of_row[row]] for row in np.flatnonzero(is_in_doubt).tolist()}
        if all(label is None or _FITS_64_BITS.fullmatch(label) for label in labels):
            numbers = [None if label is None else int(label) for label in labels]
            return pa.array(numbers, pa.int64()).take(encoded.indices), problems
        return pa.array(labels, pa.string()).take(encoded.indices), problems

    def without_minus_ones(self) -> "Cells":
        """Return the cells with each −1 emptied, in whichever way it is written."""
        is_minus_one = pc.match_substring_regex(self.text, r"^[-−]1([.,]0*)?$")
        return replace(self, text=pc.if_else(is_minus_one, "", self.text))

    def split_lists(self, separator: str) -> tuple["Cells", np.ndarray]:
        """Return the items of cells such as 1;2 or [1, 2], and the number of items in each cell."""
        text = pc.utf8_trim(self.text, characters="[]{} " + separator)
        has_brackets = self.contains("[") or self.contains("{")
        if has_brackets:
            at_commas_semicolons_or_spaces = r"\s*[,;]\s*|\s+"
            lists = pc.split_pattern_regex(text, at_commas_semicolons_or_spaces)
        else:
            lists = pc.split_pattern(text, separator)
        # Splitting an empty cell gives one empty item, where there should be none.
        is_filled = pc.not_equal(text, "")
        lengths = np.where(as_numpy(is_filled), pc.list_value_length(lists).to_numpy(), 0)
        items = pc.utf8_trim_whitespace(lists.filter(is_filled).flatten())
        return replace(self, text=items, line_numbers=np.repeat(self.line_numbers, lengths)), lengths

    def contains(self, character: str) -> bool:
        """Return whether any cell holds this ASCII character."""
        return self.first_row_with(character) is not None

    def first_row_with(self, character: str) -> int | None:
        """Return the first row that holds this ASCII character, or None."""
        # Arrow keeps the bytes of all cells end to end. One look at them rules most characters out quickly.
        all_bytes = self.text.buffers()[2]
        if all_bytes is None or not (np.frombuffer(all_bytes, np.uint8) == ord(character)).any():
            return None
        row = pc.index(pc.match_substring(self.text, character), True).as_py()
        return None if row < 0 else int(row)

    def error(self, row: int, problem: str) -> CornerclipError:
        """Return an error that names the file, the line and the cell, and then the ``problem``."""
        cell = self.text[int(row)].as_py()[:_SHOWN_CHARACTERS]
        return CornerclipError(f"{self.path}, line {self.line_numbers[row]}: {self.name} is {cell!r}; {problem}.")

    def _may_be_hexadecimal(self) -> bool:
        return self.contains("x") or self.contains("X")

    def _parse_numbers(self) -> tuple[pa.Array, pa.Array]:
        """Return the numbers or dates, and the tidied text from which they were read.

        A comma is taken for a decimal mark here. ``check_decimal_mark`` makes sure that it is one.
        """
        types = [pa.int64(), pa.uint64(), pa.float64()]
        if self._may_be_hexadecimal():
            types.remove(pa.int64())  # It would take the top bit for a sign.
        text = self.text
        if self.contains(","):
            text = pc.replace_substring(text, ",", ".")
        values = _cast(text, types)
        if values is None or _has_nan(values):
            text = _tidied(text)
            values = _cast(text, types)
        if values is None and _DATE.match(text.drop_null()[0].as_py()):
            values = _cast(pc.ascii_upper(text), [pa.timestamp("ns"), pa.timestamp("ns", "UTC")])
        if values is None:
            is_number = pc.match_substring_regex(text, f"^({NUMBER})$")
            row = max(pc.index(is_number, False).as_py(), 0)
            raise self.error(row, "write a plain number, with no unit or thousands separator")
        return values, text


def _doubt_about_id(cell: str, may_have_thousands: bool) -> str:
    """Return why a cell may not be the id that was meant, with the cure. Return an empty text if there is no doubt."""
    if may_have_thousands and re.fullmatch(_MAYBE_THOUSANDS, cell):
        return "that may hold a thousands separator. Write ids without one"
    if cell.lower() in _NAMES_OF_A_SUM:
        return "that seems to be a spreadsheet's row of sums. Remove the row"
    with_exponent = _WITH_EXPONENT.fullmatch(cell)
    # numpy.savetxt writes whole numbers with an exponent too, but with all their digits.
    if with_exponent and len(with_exponent["decimals"] or "") < int(with_exponent["exponent"]):
        return "this id may have been rounded. Export it with all its digits"
    return ""


def _label(cell: str) -> str | None:
    """Return the one spelling of an id that we use, or None for an empty cell."""
    label = cell
    if _WITH_EXPONENT.fullmatch(cell):
        label = format(Decimal(cell.replace(",", ".")), "f")
    whole_number = _WHOLE_NUMBER.fullmatch(label)
    if whole_number:
        return str(int(whole_number["digits"]))
    return label or None


def check_decimal_mark(columns: Sequence[Cells], separator: str, declared: str = "auto") -> str:
    """Refuse columns of numbers unless one decimal mark serves them all.

    ``declared`` is "auto", "." or ",". Return what holds for later rows: a comma once one has been seen, and
    ``declared`` otherwise.
    """
    comma = _first_cell_with(",", columns)
    if comma is None and declared != ",":
        return declared
    point = _first_cell_with(".", columns)
    if comma and point:
        later = point if point.line_number > comma.line_number else comma
        raise later.error("the table mixes points and commas in numbers. Use one")
    against_the_config = f"the decimal mark is {declared!r} (input.decimal). Remove thousands separators"
    if point:
        raise point.error(against_the_config)
    if comma and declared == ".":
        raise comma.error(against_the_config)
    # Semicolons between the cells are the sign of a language with decimal commas, so they leave no doubt.
    is_in_doubt = declared == "auto" and separator != ";"
    if comma and is_in_doubt and all(_commas_may_mark_thousands(cells) for cells in columns):
        cure = "Write decimal points, or for hit tables set input.decimal"
        raise comma.error(f"the comma may mark decimals or thousands. {cure}")
    return ","


@dataclass(frozen=True)
class _Cell:
    """One cell: its column, and its row there."""

    column: Cells
    row: int

    @property
    def line_number(self) -> int:
        """The line of the file in which it stands."""
        return int(self.column.line_numbers[self.row])

    def error(self, problem: str) -> CornerclipError:
        """Return an error that names this cell."""
        return self.column.error(self.row, problem)


def _first_cell_with(character: str, columns: Sequence[Cells]) -> _Cell | None:
    for column in columns:
        row = column.first_row_with(character)
        if row is not None:
            return _Cell(column=column, row=row)
    return None


def _commas_may_mark_thousands(cells: Cells) -> bool:
    """Return whether every cell that has a comma looks like 1,234."""
    with_comma = cells.text.filter(pc.match_substring(cells.text, ","))
    is_ambiguous = pc.match_substring_regex(with_comma, f"^{_MAYBE_THOUSANDS}$")
    return bool(pc.all(is_ambiguous, min_count=0).as_py())


def _cast(text: pa.Array, types: Sequence[pa.DataType]) -> pa.Array | None:
    """Return the cells in the first of the types that fits them all, or None."""
    for candidate in types:
        with suppress(pa.ArrowInvalid):
            text[:_CELLS_TO_TRY].cast(candidate)
            return text.cast(candidate)
    return None


def _has_nan(values: pa.Array) -> bool:
    """A cell "nan" makes floats of a column that may otherwise hold integers."""
    return pa.types.is_floating(values.type) and bool(pc.any(pc.is_nan(values)).as_py())


def _tidied(text: pa.Array) -> pa.Array:
    """Rewrite the spellings that Arrow does not take, and make missing values null."""
    text = pc.utf8_ltrim(pc.ascii_lower(text), "+")
    for written, meant in {"−": "-", "true": "1", "false": "0"}.items():
        text = pc.replace_substring(text, written, meant)
    is_missing = pc.is_in(text, pa.array(MISSING))
    return pc.if_else(is_missing, None, text)

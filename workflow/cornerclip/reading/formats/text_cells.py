"""From the text in a column's cells to numbers or labels, as people and programs write them."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cornerclip.errors import CornerclipError
from cornerclip.reading.formats.arrays import decimal_numbers, from_arrow

NUMBER = r"[-+]?(?:(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?|(?i:inf|infinity))"
MISSING = ("", "-", "nan", "-nan", "na", "n/a", "#n/a", "n.a.", "null", "none")

_MAYBE_THOUSANDS = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"
_EXPONENT = re.compile(r"[-+]?[0-9](?:[.,]([0-9]+))?[eE]\+([0-9][0-9]?)")
_WHOLE = re.compile(r"([-+]?[0-9]{1,40})([.,]0*)?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def _cast(text: pa.Array, *kinds: pa.DataType) -> pa.Array | None:
    """As the first type that fits. A few cells go first, since Arrow is slow to fail on many."""
    for kind in kinds:
        with suppress(pa.ArrowInvalid):
            text[:64].cast(kind)
            return text.cast(kind)
    return None


@dataclass(frozen=True)
class Cells:
    """Some rows of one column, still as text."""

    path: Path
    name: str
    text: pa.Array
    lines: np.ndarray

    def error(self, row: int, problem: str) -> CornerclipError:
        cell = self.text[int(row)].as_py()[:60]
        return CornerclipError(f"{self.path}, line {self.lines[row]}: {self.name} is {cell!r}; {problem}.")

    def find(self, character: str) -> int | None:
        """The first row that holds it."""
        content = self.text.buffers()[2]
        if content is None or not (np.frombuffer(content, np.uint8) == ord(character)).any():
            return None
        row = pc.index(pc.match_substring(self.text, character), True).as_py()
        return None if row < 0 else int(row)

    def unlisted(self, separator: str) -> tuple["Cells", np.ndarray]:
        """The items of cells such as 1;2 or [1, 2], and how many each cell has."""
        text = pc.utf8_trim(self.text, f"[]{{}} {separator}")
        if self.find("[") is None and self.find("{") is None:
            lists = pc.split_pattern(text, separator)
        else:
            lists = pc.split_pattern_regex(text, r"\s*[,;]\s*|\s+")
        filled = pc.not_equal(text, "")
        lengths = pc.list_value_length(lists).to_numpy() * filled.to_numpy(zero_copy_only=False)
        items = pc.utf8_trim_whitespace(lists.filter(filled).flatten())
        return replace(self, text=items, lines=np.repeat(self.lines, lengths)), lengths

    def _label(self, cell: str, typed: bool) -> str:
        problem = None
        if typed and re.fullmatch(_MAYBE_THOUSANDS, cell):
            problem = "that may hold a thousands separator. Write ids without one"
        elif (parts := _EXPONENT.fullmatch(cell)) and len(parts[1] or "") < int(parts[2]):
            problem = "this id may have been rounded. Export it with all its digits"
        if problem:
            raise self.error(pc.index(self.text, cell).as_py(), problem)
        # numpy.savetxt writes whole numbers with an exponent too.
        written_out = f"{Decimal(cell.replace(',', '.')):f}" if _EXPONENT.fullmatch(cell) else cell
        whole = _WHOLE.fullmatch(written_out)
        return str(int(whole[1])) if whole else written_out

    def ids(self, typed: bool = True) -> pa.Array:
        """Integers if all are, else labels; null if empty. 7.0 and 007 are 7. People may have ``typed`` 1.234."""
        if self.find("x") is None and self.find("X") is None and (whole := _cast(self.text, pa.int64())) is not None:
            return whole
        encoded = self.text.dictionary_encode()
        labels = [self._label(cell, typed) or None for cell in encoded.dictionary.to_pylist()]
        if all(label is None or re.fullmatch(r"-?[0-9]{1,18}", label) for label in labels):
            return pa.array([label and int(label) for label in labels], pa.int64()).take(encoded.indices)
        return pa.array(labels, pa.string()).take(encoded.indices)

    def _plain_text(self) -> pa.Array:
        text = pc.utf8_ltrim(pc.ascii_lower(self.text), "+")
        for written, meant in (("−", "-"), ("true", "1"), ("false", "0")):
            text = pc.replace_substring(text, written, meant)
        return pc.if_else(pc.is_in(text, pa.array(MISSING)), None, text)

    def _parsed(self, text: pa.Array) -> pa.Array | None:
        hexadecimal = self.find("x") is not None or self.find("X") is not None  # signed, its top bit would be a sign
        return _cast(text, *([] if hexadecimal else [pa.int64()]), pa.uint64(), pa.float64())

    def _values(self) -> tuple[pa.Array, pa.Array]:
        """The numbers, and the plain text that they were read from. A comma marks decimals."""
        written = self if self.find(",") is None else replace(self, text=pc.replace_substring(self.text, ",", "."))
        text = written.text
        values = self._parsed(text)
        if values is None or (pa.types.is_floating(values.type) and pc.any(pc.is_nan(values)).as_py()):
            text = written._plain_text()
            values = self._parsed(text)
        if values is None and _DATE.match(text.drop_null()[0].as_py()):
            values = _cast(pc.ascii_upper(text), pa.timestamp("ns"), pa.timestamp("ns", "UTC"))
        if values is None:
            row = max(pc.index(pc.match_substring_regex(text, f"^({NUMBER})$"), False).as_py(), 0)
            raise self.error(row, "write a plain number, with no unit or thousands separator")
        return values, text

    def numbers(self, exact_above: float = np.inf) -> Any:
        """Whole numbers stay whole, since a 64-bit time stamp does not fit a float."""
        values, text = self._values()
        return decimal_numbers(text, values, exact_above) if pa.types.is_floating(values.type) else from_arrow(values)

    def floats(self, separator: str) -> np.ndarray:
        """NaN where missing. A date counts in seconds since 1970."""
        values = self._values()[0]
        decimal_mark([self], separator)
        ticks = 1e9 if pa.types.is_timestamp(values.type) else 1
        values = values.cast(pa.int64()) if ticks > 1 else values
        return np.asarray(values.cast(pa.float64(), safe=False)) / ticks


def decimal_mark(columns: Sequence[Cells], separator: str, declared: str = "auto") -> str:
    """Check that one decimal mark serves all the columns, and return it if it is a comma; else ``declared``."""

    def first_with(mark: str) -> tuple[Cells, int] | None:
        return next(((cells, row) for cells in columns if (row := cells.find(mark)) is not None), None)

    comma = first_with(",")
    point = first_with(".") if comma or declared == "," else None
    if comma and point:
        cells, row = max(comma, point, key=lambda found: found[0].lines[found[1]])
        raise cells.error(row, "the table mixes points and commas in numbers. Use one")
    if wrong := {",": point, ".": comma}.get(declared):
        raise wrong[0].error(wrong[1], f"the decimal mark is {declared!r} (input.decimal). Remove thousands separators")
    if comma and declared == "auto" and separator != ";":
        with_comma = (cells.text.filter(pc.match_substring(cells.text, ",")) for cells in columns)
        if all(pc.all(pc.match_substring_regex(t, f"^{_MAYBE_THOUSANDS}$"), min_count=0).as_py() for t in with_comma):
            cure = "Write decimal points, or for hit tables set input.decimal"
            raise comma[0].error(comma[1], f"the comma may mark decimals or thousands. {cure}")
    return "," if comma else declared


Block = Mapping[str, Cells]
"""Some rows of a table, by column."""

"""Tables as people type and export them: any common separator, titles, comments, decimal commas."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path

from cornerclip.common.encoding import open_text
from cornerclip.errors import CornerclipError, UnreadableFile, suggest

_SEPARATORS = (",", ";", "\t", "|", " ")
_HEADER_WITHIN = 200
_COMMENT = re.compile(r'\s*(//|"?#(?!N/A|[A-Z/0]+[!?]))')
"""Not a spreadsheet's error value, such as #REF!, which must not make its row vanish."""
_EXPONENT = re.compile(r"[-+]?\d(?:[.,](\d+))?[eE]\+(\d\d?)")
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_INTEGER = re.compile(r"[-+]?\d+")
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?|inf(inity)?)", re.IGNORECASE)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WHOLE = re.compile(r"([-+]?\d+)([.,]0*)?")


def _plain(header: str) -> str:
    return re.sub(r"[\s_-]+", "_", header.strip().casefold())


def _split(lines: Iterator[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=False)


@dataclass(frozen=True)
class Block:
    """Some rows of a table, still as text."""

    path: Path
    separator: str
    lines: list[int]
    cells: dict[str, list[str]]

    def error(self, row: int, name: str, problem: str) -> CornerclipError:
        return CornerclipError(f"{self.path}, line {self.lines[row]}: {name} is {self.cells[name][row]!r}; {problem}.")

    def ids(self, name: str) -> list[str]:
        """The column as labels. A spreadsheet's 7.0 or 007 is the id 7."""
        labels = []
        for row, cell in enumerate(self.cells[name]):
            if _MAYBE_THOUSANDS.fullmatch(cell):
                raise self.error(row, name, "that may hold a thousands separator. Write ids without one")
            if parts := _EXPONENT.fullmatch(cell):  # as numpy.savetxt writes whole numbers too
                if len(parts[1] or "") < int(parts[2]):
                    raise self.error(row, name, "this id may have been rounded. Export it with all its digits")
                cell = f"{Decimal(cell.replace(',', '.')):f}"
            whole = _WHOLE.fullmatch(cell)
            labels.append(str(int(whole[1])) if whole else cell)
        return labels

    def integers(self, name: str) -> list[int]:
        labels = self.ids(name)
        for row, label in enumerate(labels):
            if not _INTEGER.fullmatch(label) or abs(int(label)) >= 2**62:
                raise self.error(row, name, "it must be a whole number")
        return [int(label) for label in labels]

    def numbers(self, names: Sequence[str], decimal: str = "auto") -> dict[str, list[int | float | None]]:
        """The columns as numbers, None where missing. One decimal mark must serve them all."""
        columns: dict[str, list[int | float | None]] = {name: [] for name in names}
        first_with: dict[str, tuple[int, str]] = {}
        certain = self.separator == ";" or decimal != "auto"
        for name, column in columns.items():
            for row, cell in enumerate(self.cells[name]):
                cell = cell.replace("−", "-")
                if _INTEGER.fullmatch(cell):
                    column.append(int(cell))
                elif _NUMBER.fullmatch(cell):
                    column.append(float(cell.replace(",", ".")))
                    if mark := "," if "," in cell else "." if "." in cell else None:
                        first_with.setdefault(mark, (row, name))
                        certain = certain or not _MAYBE_THOUSANDS.fullmatch(cell)
                elif cell.lower() in _MISSING:
                    column.append(None)
                elif cell.lower() in ("true", "false"):
                    column.append(int(cell.lower() == "true"))
                else:
                    raise self.error(row, name, "write a plain number, with no unit or thousands separator")
        for mark, where in first_with.items():
            if decimal not in ("auto", mark):
                raise self.error(*where, f"input.decimal says {decimal!r}. Remove thousands separators")
        if len(first_with) == 2:
            raise self.error(*max(first_with.values()), "the table mixes points and commas in numbers. Use one")
        if "," in first_with and not certain:
            cure = "Write decimal points, or for hit tables set input.decimal"
            raise self.error(*first_with[","], f"the comma may mark decimals or thousands. {cure}")
        return columns


class DelimitedTable:
    """Finds the header by the ``required`` columns; with none given, by the widest line."""

    def __init__(self, path: Path, required: Sequence[str] = ()) -> None:
        self.path = path
        with open_text(path) as stream:
            head = list(islice(stream, _HEADER_WITHIN))
        self.is_empty = not any(line.strip(" \t\n,;") and not _COMMENT.match(line) for line in head)
        wanted = {_plain(name) for name in required}
        best: tuple[tuple[int, ...], int, str, list[str]] = ((-1,), 0, ",", [])
        for number, line in enumerate(head):
            is_comment = _COMMENT.match(line)
            for separator in _SEPARATORS:
                cells = [cell.strip() for cell in next(_split(iter([line.lstrip("#/ ")[:100_000]]), separator), [])]
                named = [cell for cell in cells if cell and not _NUMBER.fullmatch(cell)]
                found = len(wanted & {_plain(cell) for cell in cells})
                score = (found, not is_comment, separator != " " and len(named) > 1, len(named) if not found else 0)
                if score > best[0]:
                    best = (score, number, separator, cells)
        _, self._header_line, self.separator, self.header = best

    def position(self, name: str) -> int | None:
        matches = [i for i, cell in enumerate(self.header) if cell == name]
        matches = matches or [i for i, cell in enumerate(self.header) if _plain(cell) == _plain(name)]
        if len(matches) > 1:
            raise CornerclipError(f"{self.path}: the column {name!r} stands twice in the header. Rename one.")
        return matches[0] if matches else None

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        number = 0

        def data_lines() -> Iterator[str]:
            nonlocal number
            with open_text(self.path) as stream:
                for number, line in enumerate(stream, 1):
                    if number > self._header_line + 1 and not _COMMENT.match(line):
                        yield line.replace("\x1a", "")

        try:
            for cells in _split(data_lines(), self.separator):
                cells = [cell.strip() for cell in cells]
                if any(cells) and cells != self.header:
                    yield number, cells
        except csv.Error as error:
            raise UnreadableFile(f"{self.path}, line {number}: {error}. Look for an unclosed quote.") from None

    def blocks(self, names: Sequence[str], optional: Sequence[str] = (), size: int | None = None) -> Iterator[Block]:
        """Yield the named columns, and those of ``optional`` that exist, ``size`` rows at a time."""
        where = {name: at for name in chain(names, optional) if (at := self.position(name)) is not None}
        for name in names:
            if name not in where:
                raise UnreadableFile(f"{self.path}: has no column {name!r}. {suggest(name, filter(None, self.header))}")
        least = max(where[name] for name in names) + 1
        width = max(i for i, cell in enumerate(self.header) if cell) + 1
        rows = self._rows()
        while some := list(islice(rows, size)):
            for number, cells in some:
                if any("\n" in cells[at] for at in where.values() if at < len(cells)):
                    raise UnreadableFile(f"{self.path}, line {number}: a cell holds a line break. Check its quotes.")
                if len(cells) < least or any(cells[width:]):
                    raise UnreadableFile(
                        f"{self.path}, line {number}: has {len(cells)} fields where the header has {width}. "
                        "Mend the line; decimal commas need semicolons or tabs between the fields."
                    )
            columns = {name: [cells[at] if at < len(cells) else "" for _, cells in some] for name, at in where.items()}
            yield Block(self.path, self.separator, [number for number, _ in some], columns)

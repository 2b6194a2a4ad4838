"""Text tables, as acquisition systems write them and as people type and export them.

A file passes through these steps:

1. ``system/encoding.py`` gives whole lines in UTF-8, whatever the compression and the encoding.
2. ``text_header.py`` finds the layout from the first lines, with ``text_dialects.py`` for Janus and Geant4.
3. ``text_rows.py`` cuts the lines into cells.
4. ``text_cells.py`` turns the cells into numbers or labels.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from cornerclip.errors import CornerclipError, UnreadableFile, suggest
from cornerclip.reading.formats.arrays import as_numpy, from_arrow, in_lists
from cornerclip.reading.formats.table import Chunk, NoData, Request, SingleTable, Table, split_chunk
from cornerclip.reading.formats.text_cells import Cells, check_decimal_mark
from cornerclip.reading.formats.text_header import find_layout
from cornerclip.reading.formats.text_layout import is_row, normalised
from cornerclip.reading.formats.text_rows import Lines, RowCutter
from cornerclip.system.encoding import whole_lines
from cornerclip.system.parallel import ordered_map

# The layout is found from the first 200 rows, which are looked for in the first 2 MiB. Both are choices: enough to
# pass any title and to see each kind of row, and quick to search.
_HEAD_ROWS = 200
_HEAD_PIECES = 32
_PIECE_BYTES = 2**16


class TextFile(SingleTable):
    """An open text table.

    ``columns`` are names to look for, which help to find the header. ``header`` and ``decimal`` are the config's keys.
    """

    def __init__(
        self, path: Path, columns: Sequence[str] = (), header: str | Sequence[str] = "auto", decimal: str = "auto"
    ) -> None:
        head = _first_lines(path)
        self.layout = find_layout(head, columns, header)
        self.is_empty = not any(is_row(line) for line in head)
        self._path = path
        self._decimal_mark = decimal
        # The names c0, c1, … count only if the user has asked for them, and not when a header was just not found.
        self._lacks_header = header == "auto" and not self.layout.has_header

    def table(self, name: str | None) -> Table:
        """Return the file itself, unless it has nothing but comments and empty lines."""
        if self.is_empty:
            raise NoData("the table is empty (no rows)")
        return self

    def names(self) -> list[str]:
        """Return the names in the header."""
        return [name for name in self.layout.names if name]

    def has(self, name: str) -> bool:
        """Return whether the header has the name, in any letter case."""
        return self.position(name) is not None

    def position(self, name: str) -> int | None:
        """Return the number of a column, or None if there is none. An exact match goes before one in another case."""
        if self._lacks_header:
            return None
        header = self.layout.names
        matches = [i for i, cell in enumerate(header) if cell == name]
        if not matches:
            matches = [i for i, cell in enumerate(header) if cell and normalised(cell) == normalised(name)]
        if len(matches) > 1:
            raise CornerclipError(
                f"{self._path}: the column {name!r} stands twice in the header. Rename one, in the file or with "
                "a list of names in input.header."
            )
        return matches[0] if matches else None

    def chunks(self, request: Request) -> Iterator[Chunk]:
        """Yield the requested columns, a piece of the file at a time."""
        cutter = RowCutter(self._path, self.layout, self._positions(request.names))
        parse = partial(self._parse, cutter=cutter, request=request)
        # Text grows when it is cut into cells, and twice over if the cells hold lists. The factors are rough.
        growth = 4 if self.layout.list_columns else 2
        pieces = self._lines(request.chunk_bytes // growth, request.oddities)
        # A value that is carried down may come from the piece before, so such pieces must be parsed in order.
        threads = 1 if self.layout.carried_down else request.threads
        # The first piece is parsed alone, since it settles the decimal mark.
        first_chunk = (parse(lines) for lines in islice(pieces, 1))
        first_entry = 0
        for chunk, short_rows in chain(first_chunk, ordered_map(parse, pieces, threads)):
            request.oddities["short_rows"] += short_rows
            if chunk.entries:
                yield from split_chunk(replace(chunk, first_entry=first_entry), request)
            first_entry += chunk.entries

    def block(self, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Cells]:
        """Return all cells of a small table, such as a channel map. A row may end before the ``optional`` columns."""
        present = [name for name in optional if self.has(name)]
        positions = self._positions([*required, *present])
        pieces = list(self._lines(_PIECE_BYTES))
        all_lines = Lines(
            text=b"".join(lines.text for lines in pieces),
            first_number=self.layout.lines_above + 1,
            count=sum(lines.count for lines in pieces),
        )
        least_cells = max(positions[name] for name in required) + 1
        columns, _ = RowCutter(self._path, self.layout, positions).cut_carefully(all_lines, least_cells)
        return columns

    def _positions(self, names: Sequence[str]) -> dict[str, int]:
        positions = {}
        for name in names:
            position = self.position(name)
            if position is None:
                raise UnreadableFile(f"{self._path}: has no column {name!r}. {self._cure_for_missing(name)}")
            positions[name] = position
        return positions

    def _cure_for_missing(self, name: str) -> str:
        if self._lacks_header:
            return (
                "It has no header: add one, or for hit tables set input.header to none or to a list of names. "
                "If its first row holds the names, set it to first."
            )
        return suggest(name, self.names())

    def _lines(self, piece_bytes: int, oddities: Counter[str] | None = None) -> Iterator[Lines]:
        """Yield the lines below the header, in pieces of about ``piece_bytes``. See ``whole_lines`` for the rest."""
        lines_before = 0
        for text in whole_lines(self._path, piece_bytes, oddities):
            count = int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))  # quicker than bytes.count
            to_skip = max(self.layout.lines_above - lines_before, 0)
            if to_skip < count:
                rest = text.split(b"\n", maxsplit=to_skip)[-1]
                yield Lines(text=rest, first_number=lines_before + to_skip + 1, count=count - to_skip)
            lines_before += count

    def _parse(self, lines: Lines, cutter: RowCutter, request: Request) -> tuple[Chunk, int]:
        """Turn lines into a chunk, and count the rows that end early."""
        columns = cutter.cut_quickly(lines)
        if columns:
            # A faulty cell may be only a repeated header. If not, the careful way meets the fault again.
            with suppress(CornerclipError):
                chunk = self._chunk(columns, request)
                if not chunk.faults:
                    return chunk, 0
        columns, short_rows = cutter.cut_carefully(lines)
        return self._chunk(columns, request), short_rows

    def _chunk(self, columns: dict[str, Cells], request: Request) -> Chunk:
        """Turn each column's cells into numbers or ids, and into lists of those where the cells hold lists.

        The chunk's ``first_entry`` is left at 0, since earlier pieces may not be done yet.
        """
        layout = self.layout
        items = dict(columns)
        list_lengths = {}
        for name, cells in columns.items():
            if self.position(name) in layout.list_columns:
                items[name], list_lengths[name] = cells.split_lists(layout.list_separator)
            if self.position(name) in layout.minus_one_is_missing:
                items[name] = items[name].without_minus_ones()

        arrays = {}
        numeric = [cells for name, cells in items.items() if name not in request.ids]
        for cells in numeric:
            arrays[cells.name] = cells.numbers(request.exact_above.get(cells.name, np.inf))
        self._decimal_mark = check_decimal_mark(numeric, layout.separator, self._decimal_mark)

        # Janus uses a time stamp such as 213.936 as an id, and never writes a thousands separator.
        is_like_janus = bool(layout.carried_down or layout.minus_one_is_missing)
        faults: dict[int, str] = {}
        for name in request.ids:
            ids, problems = items[name].ids(may_have_thousands=not is_like_janus)
            if ids.null_count and name in request.filled:
                empty_rows = np.flatnonzero(as_numpy(ids.is_null())).tolist()
                problems |= dict.fromkeys(empty_rows, "every row needs one. Fill it in, or remove the row")
            for row, problem in problems.items():
                entry = int(np.searchsorted(columns[name].line_numbers, items[name].line_numbers[row]))
                faults.setdefault(entry, str(items[name].error(row, problem)))
            arrays[name] = from_arrow(ids)

        for name, lengths in list_lengths.items():
            arrays[name] = in_lists(arrays[name], lengths)
        return Chunk(first_entry=0, arrays=arrays, sparse=is_like_janus, faults=faults)


def _first_lines(path: Path) -> list[str]:
    """Return the lines from which the layout is found."""
    lines = []
    rows = 0
    for piece in islice(whole_lines(path, _PIECE_BYTES, oddities=Counter()), _HEAD_PIECES):
        for line in piece.decode().removesuffix("\n").split("\n"):
            lines.append(line)
            if is_row(line):
                rows += 1
            if rows == _HEAD_ROWS:
                return lines
    return lines

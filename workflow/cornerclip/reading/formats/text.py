"""Text tables, as acquisition systems write them and as people type and export them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from cornerclip.errors import CornerclipError, UnreadableFile, suggest
from cornerclip.reading.formats.arrays import from_arrow, in_lists
from cornerclip.reading.formats.table import Chunk, NoData, Request, SingleTable, Table, slices
from cornerclip.reading.formats.text_cells import Block, decimal_mark
from cornerclip.reading.formats.text_layout import find_layout, is_row, plain
from cornerclip.reading.formats.text_rows import CarefulCutter, Lines, regular_block
from cornerclip.system.encoding import whole_lines
from cornerclip.system.parallel import ordered_map

_HEAD_ROWS = 200
_HEAD_PIECES, _HEAD_BYTES = 32, 2**16


def _head(path: Path) -> list[str]:
    """The lines down to some hundred rows, which show the layout."""
    lines, rows = [], 0
    for piece in islice(whole_lines(path, _HEAD_BYTES), _HEAD_PIECES):
        for line in piece.decode().split("\n")[:-1]:
            lines.append(line)
            rows += is_row(line)
            if rows == _HEAD_ROWS:
                return lines
    return lines


class TextFile(SingleTable):
    """``columns`` help to find the header. ``header`` is auto, none, or a list of names."""

    def __init__(
        self, path: Path, columns: Sequence[str] = (), header: str | Sequence[str] = "auto", decimal: str = "auto"
    ) -> None:
        head = _head(path)
        self._path, self._decimal, self._guessed = path, decimal, header == "auto"
        self.is_empty = not any(map(is_row, head))
        self.layout = find_layout(head, columns, header)

    def table(self, name: str | None) -> Table:
        if self.is_empty:
            raise NoData("the table is empty (no rows)")
        return self

    def names(self) -> list[str]:
        return [name for name in self.layout.names if name]

    def position(self, name: str) -> int | None:
        if self._guessed and not self.layout.has_header:
            return None
        matches = [i for i, cell in enumerate(self.layout.names) if cell == name]
        matches = matches or [i for i, cell in enumerate(self.layout.names) if cell and plain(cell) == plain(name)]
        if len(matches) > 1:
            raise CornerclipError(
                f"{self._path}: the column {name!r} stands twice in the header. Rename one, in the file or with "
                "a list of names in input.header."
            )
        return matches[0] if matches else None

    def has(self, name: str) -> bool:
        return self.position(name) is not None

    def _positions(self, names: Sequence[str]) -> dict[str, int]:
        positions = {name: at for name in names if (at := self.position(name)) is not None}
        for name in (name for name in names if name not in positions):
            cure = suggest(name, self.names())
            if self._guessed and not self.layout.has_header:
                cure = "It has no header: add one, or for hit tables set input.header to none or to a list of names."
            raise UnreadableFile(f"{self._path}: has no column {name!r}. {cure}")
        return positions

    def _lines(self, size: int) -> Iterator[Lines]:
        done = 0
        for text in whole_lines(self._path, size):
            total = int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
            if (above := max(self.layout.skipped - done, 0)) < total:
                yield Lines(text.split(b"\n", above)[-1] if above else text, done + above + 1, total - above)
            done += total

    def block(self, required: Sequence[str], optional: Sequence[str] = ()) -> Block:
        """All of a small table. Its rows may end before the ``optional`` columns."""
        positions = self._positions([*required, *filter(self.has, optional)])
        pieces = list(self._lines(_HEAD_BYTES))
        whole = Lines(b"".join(lines.text for lines in pieces), self.layout.skipped + 1, 0)
        return CarefulCutter(self._path, self.layout, positions)(whole, max(map(positions.__getitem__, required)) + 1)[
            0
        ]

    def _arrays(self, block: Block, request: Request) -> dict[str, Any]:
        layout, block, lengths = self.layout, dict(block), {}
        for name, at in self._positions(request.names).items():
            if at in layout.lists:
                block[name], lengths[name] = block[name].unlisted(layout.list_separator)
        numeric = [cells for name, cells in block.items() if name not in request.ids]
        arrays = {cells.name: cells.numbers(request.exact_above.get(cells.name, np.inf)) for cells in numeric}
        self._decimal = decimal_mark(numeric, layout.separator, self._decimal)
        for name in request.ids:
            ids = block[name].ids(typed=not layout.carried_down)
            if ids.null_count and name in request.filled:
                raise block[name].error(
                    ids.to_pylist().index(None), "every row needs one. Fill it in, or remove the row"
                )
            arrays[name] = from_arrow(ids)
        return {name: in_lists(array, lengths[name]) if name in lengths else array for name, array in arrays.items()}

    def chunks(self, request: Request) -> Iterator[Chunk]:
        positions = self._positions(request.names)
        careful = CarefulCutter(self._path, self.layout, positions)

        def parse(lines: Lines) -> tuple[dict[str, Any], int]:
            if block := regular_block(self._path, lines, self.layout, positions):
                with suppress(CornerclipError):  # perhaps only a repeated header
                    return self._arrays(block, request), 0
            block, short_rows = careful(lines)
            return self._arrays(block, request), short_rows

        pieces, done = self._lines(request.chunk_bytes // (4 if self.layout.lists else 2)), 0
        first = map(parse, islice(pieces, 1))  # alone, since it settles the decimal mark
        threads = 1 if self.layout.carried_down else request.threads
        for arrays, short_rows in chain(first, ordered_map(parse, pieces, threads)):
            chunk = Chunk(done, arrays, sparse=bool(self.layout.carried_down), short_rows=short_rows)
            if chunk.entries:
                yield from slices(chunk, request)
            done += chunk.entries

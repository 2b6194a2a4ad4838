"""Hit tables in Parquet and CSV."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cornerclip.errors import UnreadableFile, suggest
from cornerclip.reading.delimited import Block, DelimitedTable
from cornerclip.reading.source import Chunk, NoData, Request, Table, slices, step_into

_TEXT_ROWS = 100_000


class _SingleTable:
    def table_names(self) -> list[str]:
        return [""]

    def close(self) -> None:
        pass


class ParquetFile(_SingleTable):
    def __init__(self, path: Path) -> None:
        try:
            self._file = pq.ParquetFile(path, pre_buffer=False, buffer_size=2**20)
        except (pa.ArrowException, OSError) as error:
            raise UnreadableFile(f"is truncated or damaged ({error}). Copy it again.") from None

    def close(self) -> None:
        self._file.close()

    def table(self, name: str | None) -> Table:
        if not self._file.metadata.num_rows:
            raise NoData("the table is empty (no rows)")
        return self

    def names(self) -> list[str]:
        return list(self._file.schema_arrow.names)

    def _split(self, name: str) -> list[str]:
        return [name] if name in self.names() else re.split(r"[/.]", name)

    def has(self, name: str) -> bool:
        return self._split(name)[0] in self.names()

    def chunks(self, request: Request) -> Iterator[Chunk]:
        for name in request.names:
            if not self.has(name):
                raise UnreadableFile(f"has no column {name!r}. {suggest(name, self.names())}")
        parts = {name: self._split(name) for name in request.names}
        columns = list({steps[0] for steps in parts.values()})
        metadata, done = self._file.metadata, 0
        group = metadata.row_group(0)
        values_per_row = sum(group.column(i).num_values for i in range(group.num_columns)) / max(group.num_rows, 1)
        size = request.entries or max(int(request.chunk_bytes / 4 / max(values_per_row, 1)), 1)
        try:
            for batch in self._file.iter_batches(size, columns=columns, use_threads=False):
                arrays = {column: ak.from_arrow(batch[column]) for column in columns}
                arrays = {name: step_into(arrays[steps[0]], steps[1:], steps[0]) for name, steps in parts.items()}
                yield Chunk(done, arrays, (done + len(batch)) / metadata.num_rows)
                done += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise UnreadableFile(f"is damaged ({error}). Copy it again.") from None


def _numbers(values: Sequence[int | float | None]) -> Any:
    """Whole numbers stay whole, since a 64-bit time stamp does not fit a float."""
    filled = [0 if value is None else value for value in values]
    kind: type = float
    if all(isinstance(value, int) for value in filled) and min(filled) >= -(2**63):
        kind = np.int64 if max(filled) < 2**63 else np.uint64 if min(filled) >= 0 and max(filled) < 2**64 else float
    array = ak.Array(np.array(filled, dtype=kind))
    return ak.mask(array, [value is not None for value in values]) if None in values else array


def _ids(block: Block, name: str) -> Any:
    labels = block.ids(name)
    if "" in labels:
        raise block.error(labels.index(""), name, "every row needs one. Fill it in, or remove the row")
    if all(re.fullmatch(r"-?\d{1,18}", label) for label in labels):
        return ak.Array(np.array([int(label) for label in labels]))
    return ak.Array(labels)


class TextFile(_SingleTable):
    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._table = DelimitedTable(path, columns)

    def table(self, name: str | None) -> Table:
        if self._table.is_empty:
            raise NoData("the table is empty (no rows)")
        return self

    def names(self) -> list[str]:
        return [name for name in self._table.header if name]

    def has(self, name: str) -> bool:
        return self._table.position(name) is not None

    def chunks(self, request: Request) -> Iterator[Chunk]:
        done, decimal = 0, request.decimal
        # Small blocks would be too few rows to tell the decimal mark from, so they are cut afterwards.
        for block in self._table.blocks(request.names, size=_TEXT_ROWS):
            arrays = {name: _ids(block, name) for name in request.ids}
            numeric = [name for name in request.names if name not in arrays]
            arrays |= {name: _numbers(values) for name, values in block.numbers(numeric, decimal).items()}
            if any("," in cell for name in numeric for cell in block.cells[name]):
                decimal = ","
            yield from slices(Chunk(done, arrays), request)
            done += len(block.lines)

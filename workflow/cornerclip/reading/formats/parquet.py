"""Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cornerclip.errors import UnreadableFile
from cornerclip.reading.formats.arrays import from_arrow
from cornerclip.reading.formats.table import (
    Chunk,
    NoData,
    Request,
    SingleTable,
    Table,
    require_columns,
    split_path,
    step_into,
)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except pa.ArrowNotImplementedError as error:
        raise UnreadableFile(f"uses a part of Parquet that Arrow lacks ({error}). Write it in plain types.") from None
    except (pa.ArrowException, OSError) as error:
        raise UnreadableFile(f"is truncated or damaged ({error}). Copy it again.") from None


class ParquetFile(SingleTable):
    def __init__(self, path: Path) -> None:
        with _reading():
            self._file = pq.ParquetFile(path, pre_buffer=False, buffer_size=2**20, page_checksum_verification=True)
            self._names = list(self._file.schema_arrow.names)
        self.entries = self._file.metadata.num_rows

    def close(self) -> None:
        self._file.close()

    def table(self, name: str | None) -> Table:
        if not self.entries:
            raise NoData("the table is empty (no rows)")
        return self

    def names(self) -> list[str]:
        return self._names

    def has(self, name: str) -> bool:
        return split_path(name, self._names)[0] in self._names

    def _values_per_row(self) -> float:
        metadata = self._file.metadata
        group = next(group for group in map(metadata.row_group, range(metadata.num_row_groups)) if group.num_rows)
        return float(sum(group.column(i).num_values for i in range(group.num_columns)) / group.num_rows)

    def chunks(self, request: Request) -> Iterator[Chunk]:
        require_columns(self, request.names)
        paths = {name: split_path(name, self._names) for name in request.names}
        exact_above = dict.fromkeys((path[0] for path in paths.values()), np.inf)
        exact_above |= {paths[name][0]: size for name, size in request.exact_above.items()}
        if twice := [column for column in exact_above if self._names.count(column) > 1]:
            raise UnreadableFile(f"has two columns named {twice[0]!r}. Rename one.")
        row_bytes = 4 * max(self._values_per_row(), 6)  # however few its columns, a row grows on its way
        size, done = request.entries or max(int(request.chunk_bytes / row_bytes), 1), 0
        with _reading():
            for batch in self._file.iter_batches(size, columns=list(exact_above), use_threads=False):
                columns = {column: from_arrow(batch[column], size) for column, size in exact_above.items()}
                arrays = {name: step_into(columns[path[0]], path[1:], path[0]) for name, path in paths.items()}
                yield Chunk(done, arrays, (done + len(batch)) / self.entries)
                done += len(batch)

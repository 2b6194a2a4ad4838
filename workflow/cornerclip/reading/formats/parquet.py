"""Parquet files. This is the smallest of the formats."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cornerclip.errors import UnreadableFile
from cornerclip.reading.formats.arrays import from_arrow
from cornerclip.reading.formats.table import Chunk, Request, SingleTable, require_columns, select_member, split_name

_BUFFER_BYTES = 2**20
"""Arrow reads each column through a buffer of this size, and not a whole row group at once. A choice: about a page."""
_BYTES_PER_VALUE = 4
"""A rough size, to choose the number of rows in a chunk: most columns hold 32-bit numbers."""
_LEAST_VALUES_PER_ROW = 6
"""A choice: however few its columns, a row gains ids and a time of its own in the reader."""


class ParquetFile(SingleTable):
    """An open Parquet file. The checksums of its pages are verified, if it has any."""

    def __init__(self, path: Path) -> None:
        with _explaining_errors():
            stream = pa.OSFile(os.fsencode(path))  # As text, Arrow takes only a name in UTF-8.
            self._file = pq.ParquetFile(
                stream, pre_buffer=False, buffer_size=_BUFFER_BYTES, page_checksum_verification=True
            )
            self._names = list(self._file.schema_arrow.names)
        self.entries: int = self._file.metadata.num_rows

    def close(self) -> None:
        """Release the file."""
        self._file.close(force=True)

    def names(self) -> list[str]:
        """Return the columns at the top level."""
        return self._names

    def has(self, name: str) -> bool:
        """Return whether the name is a column, or starts with one, as ``hit/time`` does."""
        column, _ = split_name(name, self._names)
        return column in self._names

    def chunks(self, request: Request) -> Iterator[Chunk]:
        """Yield the requested columns, a batch of Arrow's at a time."""
        require_columns(self, request.names)
        exact_above = self._columns_to_read(request)
        rows = request.entries or self._rows_in(request.chunk_bytes)
        first_entry = 0
        with _explaining_errors():
            for batch in self._file.iter_batches(rows, columns=list(exact_above), use_threads=False):
                columns = {column: from_arrow(batch[column], limit) for column, limit in exact_above.items()}
                arrays = {}
                for name in request.names:
                    column, members = split_name(name, self._names)
                    arrays[name] = select_member(columns[column], members, column)
                next_entry = first_entry + len(batch)
                yield Chunk(first_entry=first_entry, arrays=arrays, progress=next_entry / self.entries)
                first_entry = next_entry

    def _columns_to_read(self, request: Request) -> dict[str, float]:
        """Return each column that the request needs, with the size above which its decimals must stay exact."""
        exact_above: dict[str, float] = {}
        for name in request.names:
            column, _ = split_name(name, self._names)
            if self._names.count(column) > 1:
                raise UnreadableFile(f"has two columns named {column!r}. Rename one.")
            exact_above.setdefault(column, np.inf)
            if name in request.exact_above:
                exact_above[column] = request.exact_above[name]
        return exact_above

    def _rows_in(self, chunk_bytes: int) -> int:
        """Estimate how many rows fill a chunk, from the first row group that has any."""
        metadata = self._file.metadata
        groups = (metadata.row_group(i) for i in range(metadata.num_row_groups))
        group = next(group for group in groups if group.num_rows)
        values = sum(group.column(i).num_values for i in range(group.num_columns))
        values_per_row = max(values / group.num_rows, _LEAST_VALUES_PER_ROW)
        return max(int(chunk_bytes / (_BYTES_PER_VALUE * values_per_row)), 1)


@contextmanager
def _explaining_errors() -> Iterator[None]:
    """Turn Arrow's errors into messages with a cause and a cure."""
    try:
        yield
    except pa.ArrowNotImplementedError as error:
        raise UnreadableFile(f"uses a part of Parquet that Arrow lacks ({error}). Write it in plain types.") from None
    except (pa.ArrowException, OSError) as error:
        raise UnreadableFile(f"is truncated or damaged ({error}). Copy it again.") from None

"""Columns that stand in the names of folders, as in ``data/board=0/part-0.parquet``.

Hive, Spark, Arrow and pandas divide a table among such folders, and leave those columns out of the files. Any format
can lie in them. If a file has a column of the same name, the file's counts.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from cornerclip.reading.formats.arrays import from_arrow
from cornerclip.reading.formats.table import Chunk, Request, Source, Table

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def folder_values(path: Path) -> dict[str, str]:
    """Return the columns in the folders above a file, each with its text. Of two with one name, the inner counts."""
    values = {}
    for folder in Path(os.path.abspath(path)).parent.parts:  # noqa: PTH100 (a link keeps the folders that it lies in)
        name, _, value = os.fsencode(folder).decode(errors="replace").partition("=")
        if name and value:
            values[unquote(name)] = unquote(value)
    return values


def as_typed_values(texts: list[str], is_id: bool = False) -> pa.Array:
    """Return the folders' texts as numbers, booleans or dates if all are such. An id is an integer or stays text."""
    values = pa.array([None if text == _NO_VALUE else text for text in texts], pa.string())
    types = [pa.int64()]
    if not is_id:
        types += [pa.float64(), pa.bool_(), pa.timestamp("ns"), pa.timestamp("ns", "UTC")]
    for candidate in types:
        with suppress(pa.ArrowInvalid):
            return values.cast(candidate)
    return values


class WithFolderColumns(Source):
    """An open file, each of whose tables gains the columns of its folders."""

    def __init__(self, file: Source, values: dict[str, str]) -> None:
        self._file = file
        self._values = values

    def table_names(self) -> list[str]:
        """Return the file's own."""
        return self._file.table_names()

    def table(self, name: str | None) -> Table:
        """Return the file's table with the further columns."""
        return _Table(self._file.table(name), self._values)

    def close(self) -> None:
        """Release the file."""
        self._file.close()


class _Table(Table):
    """A table with further columns, each of which has one value in all entries."""

    def __init__(self, table: Table, values: dict[str, str]) -> None:
        self._table = table
        self._values = {name: value for name, value in values.items() if not table.has(name)}
        self.entries = table.entries

    def names(self) -> list[str]:
        """Return the table's own columns, and then the further ones."""
        return [*self._table.names(), *self._values]

    def has(self, name: str) -> bool:
        """Return whether the folders or the table have the column."""
        return name in self._values or self._table.has(name)

    def split_into_events(self, offsets: str) -> Table:
        """Divide the table itself."""
        return _Table(self._table.split_into_events(offsets), self._values)

    def chunks(self, request: Request) -> Iterator[Chunk]:
        """Yield the table's own chunks, with the requested values of the folders added."""
        values = {}
        for name in request.names:
            if name in self._values:
                values[name] = as_typed_values([self._values[name]], is_id=name in request.ids)[0]
        own_names = [name for name in request.names if name not in values]
        own_ids = [name for name in request.ids if name not in values]
        # Some column must be read, if only to learn the number of entries.
        own_request = replace(request, names=own_names or self._table.names()[:1], ids=own_ids)
        for chunk in self._table.chunks(own_request):
            further = {name: from_arrow(pa.repeat(value, chunk.entries)) for name, value in values.items()}
            fill_values = {**chunk.fill_values, **dict.fromkeys(further, None)}
            yield replace(chunk, arrays=chunk.arrays | further, fill_values=fill_values)

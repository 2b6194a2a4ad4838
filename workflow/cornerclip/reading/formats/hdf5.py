"""HDF5 files: choosing the table, and reading its columns in chunks.

``hdf5_layouts.py`` finds the tables and their columns, and ``hdf5_links.py`` checks the other files that they draw on.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401 (registers Blosc and the other filters)
import numpy as np

from cornerclip.errors import CornerclipError, UnreadableFile, listing, suggest
from cornerclip.reading.formats.arrays import from_numpy, in_lists
from cornerclip.reading.formats.hdf5_layouts import StoredColumn, columns_of, readable_type, table_names_in
from cornerclip.reading.formats.hdf5_links import LinkChecker
from cornerclip.reading.formats.table import (
    Chunk,
    NoData,
    Request,
    Source,
    Table,
    common_entries,
    require_columns,
    select_member,
    split_chunk,
    split_name,
)

_SAMPLE_ENTRIES = 100
"""The size of an entry is estimated from this many. A choice: it only sets the size of chunks, so it may be rough."""
_BYTES_PER_PYTHON_LIST = 200
"""h5py makes a NumPy array of each list of variable length. This is a rough size for such an object."""


class Hdf5File(Source):
    """An open HDF5 file. If it has several tables, ``columns`` may tell which one is meant."""

    def __init__(self, path: Path, columns: Sequence[str], watch: Callable[[str], None]) -> None:
        self._wanted_columns = columns
        self._links = LinkChecker(watch)
        with _explaining_errors("its directory"):
            self._file = h5py.File(path, "r", locking=False)

    def close(self) -> None:
        """Release the file."""
        self._file.close()

    def table_names(self) -> list[str]:
        """Return the paths of the data sets and groups that can be read as tables."""
        with _explaining_errors("its directory"):
            return list(table_names_in(self._file))

    def table(self, name: str | None) -> Table:
        """Return the named table, or the only one that has the wanted columns."""
        try:
            return self._table_with_entries(name or self._only_table())
        except (NoData, UnreadableFile):
            # A table whose linked files are missing looks empty or absent. They are then the cause to name.
            with _explaining_errors("its links"):
                self._links.check(self._file, name or "/")
            raise

    def _only_table(self) -> str:
        names = self.table_names()
        if not names:
            raise NoData("the HDF5 file holds no data sets")
        if len(names) == 1:
            return names[0]
        fitting = []
        for name in names:
            table = self._open(name)
            if all(table.has(column) for column in self._wanted_columns):
                fitting.append(name)
        if len(fitting) != 1:
            raise CornerclipError(f"holds several tables: {listing(fitting or names)}. Name one in input.tree.")
        return fitting[0]

    def _table_with_entries(self, name: str) -> Table:
        table = self._open(name)
        if not table.names():
            raise UnreadableFile(f"{name!r} is no table. Set input.tree to one of {listing(self.table_names())}.")
        if not table.entries:
            raise NoData(f"the table {name!r} is empty (no entries)")
        return table

    def _open(self, name: str) -> Table:
        with _explaining_errors(repr(name)):
            if self._file.get(name) is None:
                raise UnreadableFile(f"has no data set or group {name!r}. {suggest(name, self.table_names())}")
            return Hdf5Table(self._file, name, self._links)


class Hdf5Table(Table):
    """The data set or group at ``path`` in an open file, as a table."""

    def __init__(self, file: Any, path: str, links: LinkChecker) -> None:
        self._file = file
        self._path = path
        self._links = links
        self._columns = columns_of(file[path])
        self.entries = max((column.entries for column in self._columns.values()), default=0)

    def names(self) -> list[str]:
        """Return the columns. Those in a subgroup have its name in front."""
        return list(self._columns)

    def has(self, name: str) -> bool:
        """Return whether the name is a column, or starts with one, as ``hit/time`` does."""
        return self._column_name(name) in self._columns

    def chunks(self, request: Request) -> Iterator[Chunk]:
        """Yield the requested columns, once it is certain that all files behind them are there."""
        for name in request.names:
            self._check_links(self._column_name(name))
        require_columns(self, request.names)
        columns = {name: self._columns[self._column_name(name)] for name in request.names}
        _refuse_pandas_objects(columns)
        length = common_entries({name: column.entries for name, column in columns.items()})
        if length == 0:
            return
        step = self._entries_per_chunk(columns, length, request.chunk_bytes)
        for start in range(0, length, step):
            stop = min(start + step, length)
            chunk = Chunk(first_entry=start, arrays=self._read(request.names, start, stop), progress=stop / length)
            yield from split_chunk(chunk, request)

    def _column_name(self, name: str) -> str:
        column_name, _ = split_name(name, self.names())
        return column_name

    def _check_links(self, column_name: str) -> None:
        """A group's column has links of its own. Records, a matrix and a pandas frame are checked as a whole."""
        with _explaining_errors(f"the column {column_name!r}"):
            node = self._file[self._path]
            is_one_object = isinstance(node, h5py.Dataset) or "pandas_type" in node.attrs
            self._links.check(self._file, self._path if is_one_object else f"{self._path}/{column_name}")

    def _entries_per_chunk(self, columns: dict[str, StoredColumn], length: int, chunk_bytes: int) -> int:
        """Choose a multiple of the rows that HDF5 compresses together, so that no row is unpacked twice."""
        sample_entries = min(length, _SAMPLE_ENTRIES)
        sample = self._read(list(columns), 0, sample_entries)
        entry_bytes = sum(array.nbytes for array in sample.values()) / sample_entries
        rows_stored_together = 1
        for data_set in {column.data_set for column in columns.values()}:
            # Whole rows are read first, with the members that nobody asked for.
            row_type = readable_type(data_set)
            entry_bytes += row_type.itemsize * math.prod(data_set.shape[1:])
            if row_type.hasobject:
                entry_bytes += _BYTES_PER_PYTHON_LIST
            if data_set.chunks and len(data_set) == length:
                rows_stored_together = max(rows_stored_together, data_set.chunks[0])
        multiple = int(chunk_bytes / entry_bytes) // rows_stored_together
        return max(multiple, 1) * rows_stored_together

    def _read(self, names: Sequence[str], start: int, stop: int) -> dict[str, Any]:
        # Columns that share a data set read it once. The key is not its name, which linked files often share.
        rows_by_data_set = {}
        arrays = {}
        for name in names:
            column_name, members = split_name(name, self.names())
            column = self._columns[column_name]
            with _explaining_errors(f"the column {name!r}"):
                if column.list_ends is not None:
                    arrays[name] = _read_lists(column, start, stop)
                    continue
                if column.data_set not in rows_by_data_set:
                    rows_by_data_set[column.data_set] = _read_rows(column.data_set, start, stop)
                values = _values_in(rows_by_data_set[column.data_set], column)
                arrays[name] = select_member(from_numpy(values), members, column_name)
        return arrays


def _read_rows(data_set: Any, start: int, stop: int) -> np.ndarray:
    try:
        return data_set[start:stop]
    except TypeError:  # Its records have a member for which NumPy has no type. Read the others.
        rows = np.empty((stop - start, *data_set.shape[1:]), readable_type(data_set))
        data_set.read_direct(rows, np.s_[start:stop])
        return rows


def _read_lists(column: StoredColumn, start: int, stop: int) -> Any:
    """Read lists that lie end to end in one data set, with their ends in another."""
    first_item = column.list_ends[start - 1] if start > 0 else 0
    offsets = np.append(first_item, column.list_ends[start:stop]).astype(np.int64)
    items = column.data_set[offsets[0] : offsets[-1]]
    return in_lists(from_numpy(items), np.diff(offsets))


def _values_in(rows: np.ndarray, column: StoredColumn) -> np.ndarray:
    """Take a column's values from the rows of its data set."""
    values = rows
    if column.member:
        values = values[column.member]
    if column.position is not None:
        values = values.reshape(len(values), -1)[:, column.position]
    # pandas stores dates and durations as integers, and notes a type such as datetime64 or timedelta64[us].
    if "time" in column.pandas_type and "64" in column.pandas_type:
        has_unit = "[" in column.pandas_type
        values = values.view(column.pandas_type if has_unit else f"{column.pandas_type}[ns]")
    return values


def _refuse_pandas_objects(columns: dict[str, StoredColumn]) -> None:
    """Unpickling could run any code, and a category's values are only codes for labels that are stored elsewhere."""
    for name, column in columns.items():
        if column.pandas_encoding in ("pickle", "category"):
            raise UnreadableFile(
                f"pandas stored {name!r} as a {column.pandas_encoding}. Save it as plain numbers or text, "
                "with format='table'."
            )


@contextmanager
def _explaining_errors(what: str) -> Iterator[None]:
    """Turn h5py's errors into messages with a cause and a cure."""
    try:
        yield
    except CornerclipError:
        raise
    except (TypeError, ValueError) as error:
        raise UnreadableFile(f"{what} has a type that cannot be read ({error}). Convert it in input.reader.") from None
    except (OSError, RuntimeError, KeyError) as error:
        raise UnreadableFile(
            f"cannot read {what} ({error}). The HDF5 file is truncated or damaged, is still being written, or needs "
            "a filter that hdf5plugin lacks. Copy it again, or repack it with h5repack."
        ) from None

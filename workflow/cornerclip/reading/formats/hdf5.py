"""HDF5 files: choosing the table, and reading its columns in chunks.

``hdf5_layouts.py`` finds the tables and their columns, ``hdf5_events.py`` divides their rows into events, and
``hdf5_links.py`` checks the other files that they draw on.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from copy import copy
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cornerclip.errors import CornerclipError, UnreadableFile, listing, suggest
from cornerclip.reading.formats.arrays import from_numpy, in_lists
from cornerclip.reading.formats.hdf5_events import columns_by_event, find_offsets
from cornerclip.reading.formats.hdf5_layouts import StoredColumn, columns_of, readable_type, table_names_in
from cornerclip.reading.formats.hdf5_links import LinkChecker
from cornerclip.reading.formats.hdf5_opening import explaining_errors, open_hdf5
from cornerclip.reading.formats.hdf5_superblock import is_unclosed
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
        with explaining_errors("its directory"), ExitStack() as open_files:
            self._is_unclosed = is_unclosed(path)
            self._file = open_hdf5(path, self._is_unclosed, open_files)
            self._open_files = open_files.pop_all()

    def close(self) -> None:
        """Release the file."""
        self._open_files.close()

    def table_names(self) -> list[str]:
        """Return the paths of the data sets and groups that can be read as tables."""
        with explaining_errors("its directory"):
            return list(table_names_in(self._file))

    def table(self, name: str | None) -> Table:
        """Return the named table, or the only one that has the wanted columns."""
        try:
            return self._table_with_entries(name or self._only_table())
        except (NoData, UnreadableFile):
            # A table whose linked files are missing looks empty or absent. They are then the cause to name.
            with explaining_errors("its links"):
                self._links.check(self._file, name or "/")
            raise

    def _only_table(self) -> str:
        names = self.table_names()
        if not names:
            raise NoData("the HDF5 file holds no data sets")
        if len(names) == 1:
            # A lone matrix has the columns c0, c1, …, but is also a column of lists in its group.
            group, _, own_name = names[0].rpartition("/")
            return (group or "/") if list(self._wanted_columns) == [own_name] else names[0]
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
        with explaining_errors(repr(name)):
            if self._file.get(name) is None:
                raise UnreadableFile(f"has no data set or group {name!r}. {suggest(name, self.table_names())}")
            return Hdf5Table(self._file, name, self._links, self._is_unclosed)


class Hdf5Table(Table):
    """The data set or group at ``path`` in an open file, as a table."""

    def __init__(self, file: Any, path: str, links: LinkChecker, is_unclosed: bool) -> None:
        self._file = file
        self._path = path
        self._links = links
        self._is_unclosed = is_unclosed
        self._event_offsets: Any = None
        self._columns = columns_of(file[path])
        self.entries = max((column.entries for column in self._columns.values()), default=0)

    def names(self) -> list[str]:
        """Return the columns. Those in a subgroup have its name in front."""
        return list(self._columns)

    def has(self, name: str) -> bool:
        """Return whether the name is a column, or starts with one, as ``hit/time`` does."""
        return self._column_name(name) in self._columns

    def entries_of(self, name: str) -> int:
        """Return the length of one column. The data sets of a group need not agree."""
        return self._columns[self._column_name(name)].entries

    def split_into_events(self, offsets: str) -> Table:
        """Return the table with an entry for each event. The data set ``offsets`` holds the first row of each."""
        table = copy(self)
        with explaining_errors(f"the offsets {offsets!r}"):
            table._event_offsets = find_offsets(self._file, self._path, offsets, self._links)
        return table

    def chunks(self, request: Request) -> Iterator[Chunk]:
        """Yield the requested columns, once it is certain that all files behind them are there."""
        for name in request.names:
            self._check_links(self._column_name(name))
        require_columns(self, request.names)
        columns = {name: self._columns[self._column_name(name)] for name in request.names}
        _refuse_pandas_objects(columns)
        if self._event_offsets is not None:
            with explaining_errors("input.event_offsets"):
                columns = columns_by_event(columns, self._event_offsets, self._is_unclosed)
        length = self._common_length(columns, request)
        if length == 0:
            return
        step = self._entries_per_chunk(columns, length, request.chunk_bytes)
        fill_values = {name: column.fill_value for name, column in columns.items()}
        for start in range(0, length, step):
            stop = min(start + step, length)
            arrays = self._read(columns, start, stop)
            chunk = Chunk(first_entry=start, arrays=arrays, progress=stop / length, fill_values=fill_values)
            yield from split_chunk(chunk, request)

    def _common_length(self, columns: dict[str, StoredColumn], request: Request) -> int:
        """A writer appends to one data set after another. If it has not finished, only the rows in all count."""
        lengths = {name: column.entries for name, column in columns.items()}
        if not self._is_unclosed:
            return common_entries(lengths)
        shortest = min(lengths.values())
        request.oddities["unfinished_rows"] += max(lengths.values()) - shortest
        return shortest

    def _column_name(self, name: str) -> str:
        column_name, _ = split_name(name, self.names())
        return column_name

    def _check_links(self, column_name: str) -> None:
        """A group's column has links of its own. Records, a matrix and a pandas frame are checked as a whole."""
        with explaining_errors(f"the column {column_name!r}"):
            node = self._file[self._path]
            is_one_object = isinstance(node, h5py.Dataset) or "pandas_type" in node.attrs
            self._links.check(self._file, self._path if is_one_object else f"{self._path}/{column_name}")

    def _entries_per_chunk(self, columns: dict[str, StoredColumn], length: int, chunk_bytes: int) -> int:
        """Choose a multiple of the rows that HDF5 compresses together, so that no row is unpacked twice."""
        sample_entries = min(length, _SAMPLE_ENTRIES)
        sample = self._read(columns, 0, sample_entries)
        entry_bytes = sum(array.nbytes for array in sample.values()) / sample_entries
        rows_stored_together = 1
        for data_set in {column.data_set for column in columns.values()}:
            # Whole rows are read first, with the members that nobody asked for. An entry may be a list of rows.
            row_type = readable_type(data_set)
            entry_bytes += row_type.itemsize * math.prod(data_set.shape) / length
            if row_type.hasobject:
                entry_bytes += _BYTES_PER_PYTHON_LIST
            if data_set.chunks and len(data_set) == length:
                rows_stored_together = max(rows_stored_together, data_set.chunks[0])
        multiple = int(chunk_bytes / entry_bytes) // rows_stored_together
        return max(multiple, 1) * rows_stored_together

    def _read(self, columns: dict[str, StoredColumn], start: int, stop: int) -> dict[str, Any]:
        # Columns that share a data set read it once. The key is not its name, which linked files often share.
        rows_by_data_set = {}
        arrays = {}
        for name, column in columns.items():
            column_name, members = split_name(name, self.names())
            with explaining_errors(f"the column {name!r}"):
                offsets = np.array([start, stop]) if column.lists is None else column.lists.offsets(start, stop)
                if column.data_set not in rows_by_data_set:
                    rows_by_data_set[column.data_set] = _read_rows(column.data_set, offsets[0], offsets[-1])
                values = from_numpy(_values_in(rows_by_data_set[column.data_set], column))
                if column.lists is not None:
                    values = in_lists(values, np.diff(offsets))
                arrays[name] = select_member(values, members, column_name)
        return arrays


def _read_rows(data_set: Any, start: int, stop: int) -> np.ndarray:
    try:
        return data_set[start:stop]
    except TypeError:  # Its records have a member for which NumPy has no type. Read the others.
        rows = np.empty((stop - start, *data_set.shape[1:]), readable_type(data_set))
        data_set.read_direct(rows, np.s_[start:stop])
        return rows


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

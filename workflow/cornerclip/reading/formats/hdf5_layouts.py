"""The ways in which HDF5 files hold tables, and where each column's values are in them.

HDF5 itself knows only groups and data sets. We take any of these for a table:

- a data set of records, whose members are the columns;
- a matrix, whose columns are named c0, c1, …;
- a group, whose data sets are the columns;
- a frame that pandas wrote, in either of its two formats.
"""

import pickletools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from cornerclip.errors import UnreadableFile

_MOST_LEVELS_TO_A_TABLE = 8
"""Tables are looked for in groups down to this depth. A choice: some limit must end a circle of links."""
_MOST_LEVELS_TO_A_COLUMN = 2
"""A group's columns may lie in subgroups down to this depth. A choice, so that a whole file is not one table."""


@dataclass(frozen=True)
class StoredLists:
    """How rows that lie end to end in one data set are divided into lists, by the numbers in another."""

    borders: Any
    """The data set that holds the first row of each list, or else the row after its last."""
    holds_starts: bool
    """Says which of the two it holds."""
    n_lists: int
    n_rows: int
    """The number of rows in all lists together."""

    def offsets(self, start: int, stop: int) -> np.ndarray:
        """Return the first row of each list from ``start`` to ``stop``, and then the row after the last of them."""
        if self.holds_starts:
            offsets = np.append(self.borders[start : stop + 1].astype(np.int64), self.n_rows)[: stop - start + 1]
        else:
            first_row = int(self.borders[start - 1]) if start > 0 else 0
            offsets = np.append(first_row, self.borders[start:stop].astype(np.int64))
        if np.any(np.diff(offsets) < 0) or offsets[-1] > self.n_rows:
            raise UnreadableFile(
                f"the offsets in {self.borders.name!r} fall, or pass the {self.n_rows} rows that there are. Check "
                "that they are the right data set, and that all of it was written."
            )
        return offsets


@dataclass(frozen=True)
class StoredColumn:
    """Where the values of one column are."""

    data_set: Any
    """h5py's data set that holds them."""
    member: str | None = None
    """The member to take, if the data set holds records."""
    position: int | None = None
    """The place to take in each row, if the data set or its member is a matrix."""
    lists: StoredLists | None = None
    """Given if the column holds lists that lie end to end in ``data_set``."""
    pandas_type: str = ""
    """The type that pandas has noted, such as ``datetime64``."""
    pandas_encoding: str = ""
    """``pickle`` or ``category`` if pandas has stored something other than the values themselves."""

    @property
    def entries(self) -> int:
        """The number of entries in the column."""
        if self.lists is not None:
            return self.lists.n_lists
        return len(self.data_set)

    @property
    def fill_value(self) -> Any:
        """What the library gives for a row that was never written. It is zero unless the writer chose otherwise."""
        has_own = self.data_set.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED
        if not has_own or readable_type(self.data_set).hasobject:
            return 0
        value = np.asarray(self.data_set.fillvalue)
        if self.member:
            value = value[self.member]
        return value.flat[0] if value.dtype.kind in "biuf" else 0


def table_names_in(group: Any, path: str = "", levels: int = _MOST_LEVELS_TO_A_TABLE) -> Iterator[str]:
    """Yield the paths of the tables in and below a group, which itself lies at ``path``."""
    if "pandas_type" in group.attrs:
        yield path or "/"
        return
    # A broken link gives None, and PyTables keeps its indexes under names that start with _i_.
    children = {name: child for name, child in group.items() if child is not None and not name.startswith("_i_")}
    tables_of_records = [name for name, child in children.items() if _holds_records(child)]
    for name in tables_of_records:
        yield _joined(path, name)

    columns = [name for name in columns_of(group, levels=0) if name not in tables_of_records]
    if len(columns) == 1 and _is_matrix(children[columns[0]]):
        yield _joined(path, columns[0])
    elif columns:
        yield path or "/"

    for name, child in children.items():
        if isinstance(child, h5py.Group) and not _is_list_column(child) and levels > 0:
            yield from table_names_in(child, _joined(path, name), levels - 1)


def columns_of(node: Any, levels: int = _MOST_LEVELS_TO_A_COLUMN) -> dict[str, StoredColumn]:
    """Return the columns of a data set or a group by name. There are none if it is no table."""
    if isinstance(node, h5py.Dataset):
        return _columns_of_data_set(node)
    pandas_format = _attribute(node, "pandas_type")
    if pandas_format == "frame":
        return _columns_of_pandas_fixed(node)
    if pandas_format == "frame_table":
        return _columns_of_pandas_table(node["table"])

    columns = {}
    for name, child in node.items():
        if _is_list_column(child):
            items = child["flattened_data"]
            ends = child["cumulative_length"]
            lists = StoredLists(borders=ends, holds_starts=False, n_lists=len(ends), n_rows=len(items))
            columns[name] = StoredColumn(data_set=items, lists=lists)
        elif isinstance(child, h5py.Dataset) and child.shape:
            columns[name] = StoredColumn(data_set=child)
        elif isinstance(child, h5py.Group) and levels > 0:
            for inner_name, column in columns_of(child, levels - 1).items():
                columns[f"{name}/{inner_name}"] = column
    return columns


def readable_type(data_set: Any) -> np.dtype:
    """Return the type of a data set, without the members for which NumPy has none, such as PyTables' times."""
    with suppress(TypeError):
        return data_set.dtype
    stored_type = data_set.id.get_type()
    members = []
    if isinstance(stored_type, h5py.h5t.TypeCompoundID):
        for i in range(stored_type.get_nmembers()):
            name = _as_text(stored_type.get_member_name(i))
            with suppress(TypeError):
                members.append((name, stored_type.get_member_type(i).dtype))
    return np.dtype(members)


def _columns_of_data_set(data_set: Any) -> dict[str, StoredColumn]:
    members = readable_type(data_set).names
    if members and data_set.shape:
        return {member: StoredColumn(data_set=data_set, member=member) for member in members}
    if _is_matrix(data_set):
        return {f"c{i}": StoredColumn(data_set=data_set, position=i) for i in range(data_set.shape[1])}
    return {}


def _columns_of_pandas_fixed(group: Any) -> dict[str, StoredColumn]:
    """pandas' default format has a matrix for the columns of each type, and beside it a data set of their names."""
    columns = {}
    for block in range(group.attrs["nblocks"]):
        matrix = group[f"block{block}_values"]
        names = group[f"block{block}_items"][()]
        for position, name in enumerate(names):
            columns[_as_text(name)] = StoredColumn(
                data_set=matrix,
                position=position,
                pandas_type=_attribute(matrix, "value_type").rpartition(" ")[2],
                pandas_encoding="pickle" if matrix.dtype == object else "",
            )
    return columns


def _columns_of_pandas_table(data_set: Any) -> dict[str, StoredColumn]:
    """pandas' format "table" has records. A member is one column, or a block of several that share a type."""
    columns = {}
    for member in data_set.dtype.names:
        positions: dict[str, int | None] = {member: None}
        if member.startswith("values_block_"):
            names = _names_in_pickle(bytes(data_set.attrs[f"{member}_kind"]))
            positions = {name: position for position, name in enumerate(names)}
        for name, position in positions.items():
            columns[name] = StoredColumn(
                data_set=data_set,
                member=member,
                position=position,
                pandas_type=_attribute(data_set, f"{member}_dtype").rpartition(" ")[2],
                pandas_encoding=_attribute(data_set, f"{member}_meta"),
            )
    return columns


def _names_in_pickle(pickled: bytes) -> list[str]:
    """Return the texts and integers in a pickled list. The pickle is only scanned, and never run."""
    names = []
    for operation, value, _ in pickletools.genops(pickled):
        if isinstance(value, str) or "INT" in operation.name:
            names.append(str(value))
    return names


def _holds_records(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and bool(readable_type(node).names)


def _is_matrix(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and node.ndim == 2


def _is_list_column(node: Any) -> bool:
    """Recognise the "vector of vectors" of the LEGEND experiment's files."""
    if not isinstance(node, h5py.Group):
        return False
    return all(isinstance(node.get(name), h5py.Dataset) for name in ("flattened_data", "cumulative_length"))


def _joined(path: str, name: str) -> str:
    return f"{path}/{name}".lstrip("/")


def _attribute(node: Any, name: str) -> str:
    return _as_text(node.attrs.get(name, ""))


def _as_text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value)

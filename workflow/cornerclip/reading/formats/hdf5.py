"""HDF5 files. A table is a data set of records, a group of data sets of one length, or a matrix."""

import pickletools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import hdf5plugin  # noqa: F401 (registers Blosc and the other filters)
import numpy as np

from cornerclip.errors import CornerclipError, UnreadableFile, listing, suggest
from cornerclip.reading.formats.arrays import from_numpy, in_lists
from cornerclip.reading.formats.hdf5_links import Links
from cornerclip.reading.formats.table import (
    Chunk,
    NoData,
    Request,
    Table,
    require_columns,
    slices,
    split_path,
    step_into,
)

_LIST_BYTES = 200
"""What Python spends on each list of variable length while it is read."""


class _Field(NamedTuple):
    """Where a column's values stand."""

    data: Any
    member: str | None = None
    """Of a data set of records."""
    position: int | None = None
    """In each row of a matrix."""
    ends: Any = None
    """For lists that lie end to end in ``data``: the data set of their ends."""
    stored_as: str = ""
    """What pandas notes of the type."""

    @property
    def entries(self) -> int:
        return len(self.data if self.ends is None else self.ends)


@contextmanager
def _reading(what: str) -> Iterator[None]:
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


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _type(data: Any) -> np.dtype:
    """Without the members of a record that NumPy has no type for, such as PyTables' times."""
    stored, members = data.id.get_type(), []
    with suppress(TypeError):
        return data.dtype
    for i in range(stored.get_nmembers()) if isinstance(stored, h5py.h5t.TypeCompoundID) else ():
        with suppress(TypeError):
            members.append((_text(stored.get_member_name(i)), stored.get_member_type(i).dtype))
    return np.dtype(members)


def _rows(data: Any, start: int, stop: int) -> np.ndarray:
    with suppress(TypeError):
        return data[start:stop]
    rows = np.empty((stop - start, *data.shape[1:]), _type(data))
    data.read_direct(rows, np.s_[start:stop])
    return rows


def _pandas_table(data: Any) -> dict[str, _Field]:
    """pandas packs columns into blocks, and pickles their names. The pickle is only scanned, never run."""
    fields = {}
    for member in data.dtype.names:
        kind = _text(data.attrs.get(f"{member}_meta", "")) + " " + _text(data.attrs.get(f"{member}_dtype", ""))
        if not member.startswith("values_block_"):
            fields[member] = _Field(data, member, stored_as=kind)
            continue
        codes = pickletools.genops(bytes(data.attrs[f"{member}_kind"]))
        names = [value for code, value, _ in codes if isinstance(value, str) or "INT" in code.name]
        fields |= {str(name): _Field(data, member, i, stored_as=kind) for i, name in enumerate(names)}
    return fields


def _pandas_frame(group: Any) -> dict[str, _Field]:
    fields = {}
    for block in range(group.attrs["nblocks"]):
        data = group[f"block{block}_values"]
        kind = "pickle" if data.dtype == object else _text(data.attrs.get("value_type", ""))
        for i, name in enumerate(group[f"block{block}_items"][()]):
            fields[_text(name)] = _Field(data, None, i, stored_as=kind)
    return fields


def _is_list(node: Any) -> bool:
    """LEGEND's vector of vectors."""
    names = ("flattened_data", "cumulative_length")
    return isinstance(node, h5py.Group) and all(isinstance(node.get(name), h5py.Dataset) for name in names)


def _fields(node: Any, depth: int = 0) -> dict[str, _Field]:
    if isinstance(node, h5py.Dataset):
        if _type(node).names and node.shape:
            return {member: _Field(node, member) for member in _type(node).names or ()}
        return {f"c{i}": _Field(node, None, i) for i in range(node.shape[1] if node.ndim == 2 else 0)}
    pandas_type = _text(node.attrs.get("pandas_type", ""))
    if pandas_type in ("frame", "frame_table"):
        return _pandas_frame(node) if pandas_type == "frame" else _pandas_table(node["table"])
    fields = {}
    for name, child in node.items():
        if _is_list(child):
            fields[name] = _Field(child["flattened_data"], ends=child["cumulative_length"])
        elif isinstance(child, h5py.Dataset) and child.shape:
            fields[name] = _Field(child)
        elif isinstance(child, h5py.Group) and depth:
            fields |= {f"{name}/{inner}": field for inner, field in _fields(child, depth - 1).items()}
    return fields


def _table_names(group: Any, path: str = "", depth: int = 8) -> Iterator[str]:
    if "pandas_type" in group.attrs:
        yield path or "/"
        return
    children = {name: child for name, child in group.items() if child is not None and not name.startswith("_i_")}
    records = [name for name, child in children.items() if isinstance(child, h5py.Dataset) and _type(child).names]
    columns = [name for name in _fields(group) if name not in records]
    is_matrix = len(columns) == 1 and getattr(children[columns[0]], "ndim", 0) == 2
    yield from (f"{path}/{name}".lstrip("/") for name in records + (columns if is_matrix else []))
    if columns and not is_matrix:
        yield path or "/"
    for name, child in children.items():
        if isinstance(child, h5py.Group) and not _is_list(child) and depth:
            yield from _table_names(child, f"{path}/{name}".lstrip("/"), depth - 1)


class Hdf5File:
    def __init__(self, path: Path, columns: Sequence[str], watch: Callable[[str], None]) -> None:
        self._columns = columns
        self._links = Links(watch)
        with _reading("its directory"):
            self._file = h5py.File(path, "r", locking=False)

    def close(self) -> None:
        self._file.close()

    def table_names(self) -> list[str]:
        with _reading("its directory"):
            return list(_table_names(self._file))

    def _open(self, name: str) -> "Hdf5Table":
        with _reading(repr(name)):
            if self._file.get(name) is None:
                raise UnreadableFile(f"has no data set or group {name!r}. {suggest(name, self.table_names())}")
            return Hdf5Table(_fields(self._file[name], depth=2), partial(self._check_links, name))

    def _check_links(self, table: str, column: str) -> None:
        """A group's column has links of its own. Records, a matrix and a pandas frame are checked as a whole."""
        with _reading(f"the column {column!r}"):
            node = self._file[table]
            is_whole = isinstance(node, h5py.Dataset) or "pandas_type" in node.attrs
            self._links.check(self._file, table if is_whole else f"{table}/{column}")

    def _only_table(self) -> str:
        names = self.table_names()
        fitting = names if len(names) < 2 else [n for n in names if all(map(self._open(n).has, self._columns))]
        if not names:
            raise NoData("the HDF5 file holds no data sets")
        if len(fitting) != 1:
            raise CornerclipError(f"holds several tables: {listing(fitting or names)}. Name one in input.tree.")
        return fitting[0]

    def table(self, name: str | None) -> Table:
        try:
            return self._table(name)
        except (NoData, UnreadableFile):
            # A table whose files are missing looks empty or absent, and then they are the cause to name.
            with _reading("its links"):
                self._links.check(self._file, name or "/")
            raise

    def _table(self, name: str | None) -> Table:
        name = name or self._only_table()
        table = self._open(name)
        if not table.names():
            raise UnreadableFile(f"{name!r} is no table. Set input.tree to one of {listing(self.table_names())}.")
        if not table.entries:
            raise NoData(f"the table {name!r} is empty (no entries)")
        return table


class Hdf5Table:
    def __init__(self, fields: dict[str, _Field], check_links: Callable[[str], None]) -> None:
        self._check_links = check_links
        self._fields, self.entries = fields, max((field.entries for field in fields.values()), default=0)

    def names(self) -> list[str]:
        return list(self._fields)

    def has(self, name: str) -> bool:
        return split_path(name, self.names())[0] in self._fields

    def _read(self, names: Sequence[str], start: int, stop: int) -> dict[str, Any]:
        rows, arrays = {}, {}
        for name in names:
            column, *members = split_path(name, self.names())
            field = self._fields[column]
            with _reading(f"the column {name!r}"):
                if field.ends is not None:
                    ends = np.append(field.ends[start - 1] if start else 0, field.ends[start:stop]).astype(np.int64)
                    arrays[name] = in_lists(from_numpy(field.data[ends[0] : ends[-1]]), np.diff(ends))
                    continue
                if field.data not in rows:  # not by name: data sets in linked files often share one
                    rows[field.data] = _rows(field.data, start, stop)
                values = rows[field.data][field.member or ...]
                if field.position is not None:
                    values = values.reshape(len(values), -1)[:, field.position]
                if "64" in (kind := field.stored_as.rpartition(" ")[2]) and "time" in kind:
                    values = values.view(kind if "[" in kind else f"{kind}[ns]")
                arrays[name] = step_into(from_numpy(values), members, column)
        return arrays

    def _length(self, names: Sequence[str]) -> int:
        fields = {name: self._fields[split_path(name, self.names())[0]] for name in names}
        for name, field in fields.items():
            if field.stored_as.startswith(("pickle", "category")):
                raise UnreadableFile(
                    f"pandas stored {name!r} as a {field.stored_as.split()[0]}. Save it as plain numbers or text, "
                    "with format='table'."
                )
        lengths = {name: field.entries for name, field in fields.items()}
        if len(set(lengths.values())) > 1:
            sizes = listing(f"{name} {length}" for name, length in lengths.items())
            raise UnreadableFile(f"the data sets differ in length: {sizes}. Choose those that describe the same rows.")
        return lengths[names[0]]

    def chunks(self, request: Request) -> Iterator[Chunk]:
        for name in request.names:
            self._check_links(split_path(name, self.names())[0])
        require_columns(self, request.names)
        length = self._length(request.names)
        if not length:
            return
        sample = min(length, 100)
        entry_bytes = sum(array.nbytes for array in self._read(request.names, 0, sample).values()) / sample
        used = {self._fields[split_path(name, self.names())[0]].data for name in request.names}
        entry_bytes += sum(_LIST_BYTES * _type(d).hasobject + _type(d).itemsize * np.prod(d.shape[1:]) for d in used)
        # Whole storage chunks, so that none is unpacked twice.
        stored = max(data.chunks[0] if data.chunks and len(data) == length else 1 for data in used)
        step = max(int(request.chunk_bytes / entry_bytes) // stored, 1) * stored
        for start in range(0, length, step):
            stop = min(start + step, length)
            yield from slices(Chunk(start, self._read(request.names, start, stop), stop / length), request)

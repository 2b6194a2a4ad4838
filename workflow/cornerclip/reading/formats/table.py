"""What every file format offers the reader: named columns, a range of entries at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from cornerclip.errors import UnreadableFile, suggest

LONG_DECIMAL = "LongDecimal"
"""The name of records with the fields ``whole`` and ``fraction``: numbers with more digits than a float holds."""


class NoData(Exception):
    """The file is sound but has nothing to read; the text says why."""


@dataclass(frozen=True)
class Chunk:
    first_entry: int
    arrays: dict[str, Any]
    """Awkward arrays of one length."""
    progress: float | None = None
    """The share of the table that has been read, where known."""
    sparse: bool = False
    """The format leaves a value out wherever nothing was measured, so a missing one is no fault."""
    short_rows: int = 0
    """Lines of text that end before a column of numbers."""

    @property
    def entries(self) -> int:
        return len(next(iter(self.arrays.values())))


@dataclass(frozen=True)
class Request:
    names: Sequence[str]
    entries: int | None = None
    """Per chunk; None leaves it to the format."""
    threads: int = 1
    ids: Sequence[str] = ()
    """Those of ``names`` that a text table must not read as decimal numbers."""
    filled: Sequence[str] = ()
    """Those of ``ids`` that every row must have."""
    exact_above: Mapping[str, float] = field(default_factory=dict)
    """By name: the size above which a decimal number must keep all its digits."""

    @property
    def chunk_bytes(self) -> int:
        """Smaller with more threads, since each holds chunks in memory."""
        return max(2**24 // max(self.threads, 2), 2**21)


class Table(Protocol):
    def names(self) -> list[str]:
        """The columns that hold values."""

    def has(self, name: str) -> bool: ...

    def chunks(self, request: Request) -> Iterator[Chunk]: ...


class Source(Protocol):
    def table_names(self) -> list[str]: ...

    def table(self, name: str | None) -> Table:
        """Raise ``NoData`` for a file without entries."""

    def close(self) -> None: ...


class SingleTable:
    """A file that is one table, without a name."""

    def table_names(self) -> list[str]:
        return [""]

    def close(self) -> None:
        pass


def require_columns(table: Table, names: Sequence[str]) -> None:
    for name in names:
        if not table.has(name):
            raise UnreadableFile(f"has no column {name!r}. {suggest(name, table.names())}")


def step_into(array: Any, members: Sequence[str], parent: str) -> Any:
    """Follow ``members`` into an array of records."""
    for member in members:
        if member not in array.fields:
            raise UnreadableFile(f"{parent!r} has no member {member!r}. {suggest(member, array.fields)}")
        array, parent = array[member], f"{parent}/{member}"
    return array


def split_path(name: str, columns: Sequence[str]) -> list[str]:
    """The longest of ``columns`` that the name starts with, and then the members that follow slashes or dots."""
    starts = [column for column in columns if name == column or name.startswith((f"{column}/", f"{column}."))]
    column = max(starts, key=len, default=name)
    return [column, *filter(None, name[len(column) :].replace(".", "/").split("/"))]


def slices(chunk: Chunk, request: Request) -> Iterator[Chunk]:
    """Cut a chunk that had to be read whole, such as one basket, down to the requested size."""
    size = sum(array.nbytes for array in chunk.arrays.values())
    step = request.entries or max(chunk.entries * 2 * request.chunk_bytes // max(size, 1), 1)
    if step >= chunk.entries:
        yield chunk
        return
    for start in range(0, chunk.entries, step):
        arrays = {name: array[start : start + step] for name, array in chunk.arrays.items()}
        short_rows = 0 if start else chunk.short_rows
        yield replace(chunk, first_entry=chunk.first_entry + start, arrays=arrays, short_rows=short_rows)

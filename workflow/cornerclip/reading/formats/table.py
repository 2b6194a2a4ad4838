"""The interface between the file formats and the reader.

An open file is a ``Source``, which holds one or more tables. A ``Table`` has named columns. The reader sends it a
``Request`` for some of them, and gets them back as one ``Chunk`` of entries after another. An entry is what the file
stores as one row. It may hold a single hit, or lists of hits.

A format whose files hold a single table derives from ``SingleTable``, and writes only ``names`` and ``chunks``.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from cornerclip.errors import CornerclipError, UnreadableFile, listing, suggest

LONG_DECIMAL = "LongDecimal"
"""The name of Awkward records with the fields ``whole`` and ``fraction``, for numbers too long for a float."""

_BYTES_OF_ALL_CHUNKS = 2**24
"""The threads share 16 MiB of chunks. A choice: a chunk grows many times over on its way to hit lists."""
_LEAST_CHUNK_BYTES = 2**21
"""A choice: each chunk has a fixed cost in Python, which must stay small beside the work on its values."""


class NoData(Exception):
    """The file is sound but has nothing to read. The text says why. The run notes the file and goes on."""


@dataclass(frozen=True)
class Request:
    """What the reader wants from a table. Most formats need only ``names``, and ``entries`` or ``chunk_bytes``."""

    names: Sequence[str]
    """The columns to read."""
    entries: int | None = None
    """The most entries in a chunk, from ``input.chunk_size``. With None, the format aims at ``chunk_bytes``."""
    threads: int = 1
    """The number of threads that the format may use."""
    ids: Sequence[str] = ()
    """Those of ``names`` that hold ids. A text table must not read them as decimal numbers."""
    filled: Sequence[str] = ()
    """Those of ``ids`` that must have a value in every row."""
    exact_above: Mapping[str, float] = field(default_factory=dict)
    """For some of ``names``, the size above which a decimal number must keep all its digits, as a time stamp must."""
    oddities: Counter[str] = field(default_factory=Counter)
    """Here the format counts what it could read but the user should know of. See ``input_warnings.py``."""

    @property
    def chunk_bytes(self) -> int:
        """The size that a chunk should have in memory. It is smaller with more threads, since each holds chunks."""
        shares = max(self.threads, 2)
        return max(_BYTES_OF_ALL_CHUNKS // shares, _LEAST_CHUNK_BYTES)


@dataclass(frozen=True)
class Chunk:
    """Some consecutive entries of a table. A chunk may end anywhere, even inside an event."""

    first_entry: int
    """The number of its first entry in the table, counted from 0."""
    arrays: dict[str, Any]
    """An Awkward array for each requested name, all of one length. ``arrays.as_awkward`` makes them."""
    progress: float | None = None
    """The share of the table that has been read, from 0 to 1, if that is known."""
    sparse: bool = False
    """True if the format leaves a value out wherever nothing was measured. A missing value is then no fault."""
    faults: Mapping[int, str] = field(default_factory=dict)
    """A message for each entry, counted within the chunk, with a faulty id or count. ``input.select`` may drop it."""
    fill_values: Mapping[str, Any] = field(default_factory=dict)
    """For some names, the value of an entry that was reserved and never written. For all others it is zero.

    It is None for a column that does not come from the file's entries.
    """

    def __post_init__(self) -> None:
        """Refuse arrays of unequal length, since their values could not be matched to each other."""
        common_entries({name: len(array) for name, array in self.arrays.items()})

    @property
    def entries(self) -> int:
        """The number of entries in the chunk."""
        any_array = next(iter(self.arrays.values()))
        return len(any_array)

    def part(self, start: int, stop: int) -> "Chunk":
        """Return the entries from ``start`` to ``stop``, counted within the chunk. They are not copied."""
        return replace(
            self,
            first_entry=self.first_entry + start,
            arrays={name: array[start:stop] for name, array in self.arrays.items()},
            faults={entry - start: fault for entry, fault in self.faults.items() if start <= entry < stop},
        )


class Table(ABC):
    """Named columns that can be read in chunks.

    A fault in the file is raised as ``UnreadableFile``, with the cause and the cure. The caller puts the file's path
    in front, so the message starts like "is truncated".
    """

    entries: int | None = None
    """The number of entries, or None if it is not known without reading them all."""

    @abstractmethod
    def names(self) -> list[str]:
        """Return the names of the columns that hold values."""

    @abstractmethod
    def chunks(self, request: Request) -> Iterator[Chunk]:
        """Yield the requested columns in order, and no empty chunk. Each call starts again at the first entry."""

    def has(self, name: str) -> bool:
        """Return whether ``name`` can be requested. A format overrides this if it takes more than its ``names``."""
        return name in self.names()

    def entries_of(self, name: str) -> int | None:
        """Return the number of entries in one column. A format overrides this if its columns may differ in length."""
        return self.entries

    def split_into_events(self, offsets: str) -> "Table":
        """Return the table with an entry for each event. The column ``offsets`` holds the first row of each."""
        raise CornerclipError("is no HDF5 file, so input.event_offsets cannot apply. Remove that key.")


class Source(ABC):
    """An open file, which holds one or more tables."""

    @abstractmethod
    def table_names(self) -> list[str]:
        """Return the names that ``input.tree`` may take."""

    @abstractmethod
    def table(self, name: str | None) -> Table:
        """Return the table of that name, or with None the only one. Raise ``NoData`` if it has no entries."""

    @abstractmethod
    def close(self) -> None:
        """Release the file."""


class SingleTable(Source, Table):
    """An open file that is itself the only table, such as a Parquet or CSV file."""

    def table_names(self) -> list[str]:
        """Return one empty name, which marks a file with a single table."""
        return [""]

    def table(self, name: str | None) -> Table:
        """Return the file itself, whatever the name."""
        if self.entries == 0:
            raise NoData("the table is empty (no rows)")
        return self

    def close(self) -> None:
        """Do nothing. A format that keeps its file open overrides this."""


def require_columns(table: Table, names: Sequence[str]) -> None:
    """Refuse a name that the table does not have, and suggest the nearest that it has."""
    for name in names:
        if not table.has(name):
            raise UnreadableFile(f"has no column {name!r}. {suggest(name, table.names())}")


def common_entries(lengths: Mapping[str, int]) -> int:
    """Return the number of entries that these columns share, or refuse them. ``lengths`` is by the column's name.

    A format that stores each column on its own must take its number of entries from here. ``Chunk`` makes the same
    check, but cannot see the rest of a longer column if the reading stops at the end of a shorter one.
    """
    if len(set(lengths.values())) > 1:
        sizes = listing(f"{name} {length}" for name, length in lengths.items())
        raise UnreadableFile(f"its columns differ in length: {sizes}. Choose those that describe the same rows.")
    return max(lengths.values(), default=0)


def split_chunk(chunk: Chunk, request: Request) -> Iterator[Chunk]:
    """Cut a chunk that had to be read whole down to the requested size.

    Unless a number of entries is requested, a part has twice ``chunk_bytes``. So a chunk that is only a little too
    large stays whole.
    """
    if request.entries:
        step = request.entries
    else:
        total_bytes = sum(array.nbytes for array in chunk.arrays.values())
        step = chunk.entries * 2 * request.chunk_bytes // max(total_bytes, 1)
        step = max(step, 1)
    if step >= chunk.entries:
        yield chunk
        return
    for start in range(0, chunk.entries, step):
        yield chunk.part(start, start + step)


def split_name(name: str, columns: Sequence[str]) -> tuple[str, list[str]]:
    """Split a name such as ``hit/time`` or ``hit.time`` into a column and the members inside that column's records.

    The column is the longest of ``columns`` with which the name starts. If there is none, it is the whole name.
    """
    candidates = [column for column in columns if name == column or name.startswith((f"{column}/", f"{column}."))]
    column = max(candidates, key=len, default=name)
    rest = name.removeprefix(column).replace(".", "/")
    members = [member for member in rest.split("/") if member]
    return column, members


def select_member(array: Any, members: Sequence[str], column: str) -> Any:
    """Step into an Awkward array of records, one of ``members`` after the other. ``column`` names it in messages."""
    parent = column
    for member in members:
        if member not in array.fields:
            raise UnreadableFile(f"{parent!r} has no member {member!r}. {suggest(member, array.fields)}")
        array = array[member]
        parent = f"{parent}/{member}"
    return array

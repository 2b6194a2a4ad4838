"""What every file format offers the reader: named columns, a range of entries at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from cornerclip.errors import UnreadableFile, suggest


class NoData(Exception):
    """The file is sound but has nothing to read; the text says why."""


@dataclass(frozen=True)
class Chunk:
    first_entry: int
    arrays: dict[str, Any]
    """Awkward arrays of one length."""
    progress: float | None = None
    """The share of the table that has been read, where known."""


@dataclass(frozen=True)
class Request:
    names: Sequence[str]
    entries: int | None = None
    """Per chunk; None leaves it to the format."""
    threads: int = 1
    ids: Sequence[str] = ()
    """Those of ``names`` that a text table must not read as decimal numbers."""
    decimal: str = "auto"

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


def step_into(array: Any, members: Sequence[str], parent: str) -> Any:
    """Follow ``members`` into an array of records."""
    for member in members:
        if member not in array.fields:
            raise UnreadableFile(f"{parent!r} has no member {member!r}. {suggest(member, array.fields)}")
        array, parent = array[member], f"{parent}/{member}"
    return array


def slices(chunk: Chunk, request: Request) -> Iterator[Chunk]:
    """Cut a chunk that had to be read whole, such as one basket, down to the requested size."""
    length = len(next(iter(chunk.arrays.values())))
    size = sum(array.nbytes for array in chunk.arrays.values())
    step = request.entries or max(length * 2 * request.chunk_bytes // max(size, 1), 1)
    if step >= length:
        yield chunk
        return
    for start in range(0, length, step):
        arrays = {name: array[start : start + step] for name, array in chunk.arrays.items()}
        yield Chunk(chunk.first_entry + start, arrays, chunk.progress)


def open_source(path: Path, columns: Sequence[str] = ()) -> Source:
    """Open by content rather than by name. ``columns`` help to find the header of a text table."""
    try:
        with path.open("rb") as stream:
            magic = stream.read(8)
    except OSError as error:
        raise UnreadableFile(f"{error.strerror}. Check the path and its permissions.") from None
    # Imported here, so that a job loads only the libraries of its own format.
    if magic[:5] == b"root\0":
        from cornerclip.reading.root import RootFile

        return RootFile(path)
    from cornerclip.reading.tabular import ParquetFile, TextFile

    if magic[:4] == b"PAR1":
        return ParquetFile(path)
    if path.suffix.lower() in (".root", ".parquet", ".pq"):
        cause = "has zero bytes: it is truncated" if not magic else f"is not a {path.suffix[1:]} file, despite its name"
        raise UnreadableFile(f"{cause}. Copy or produce it again.")
    return TextFile(path, columns)

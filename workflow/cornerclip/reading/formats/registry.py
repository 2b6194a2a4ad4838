"""Tell a file's format from its content, whatever its name."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from cornerclip.errors import UnreadableFile
from cornerclip.reading.formats.table import Source
from cornerclip.system.encoding import NotText, compression_of, unpacked_pieces

_HDF5 = b"\x89HDF\r\n\x1a\n"
_READ = {b"root\0": "ROOT", b"PAR1": "Parquet", _HDF5: "HDF5"}
_NOT_READ = {
    b"PK\x03\x04": "a zip archive, such as a spreadsheet or NumPy's npz",
    b"\x93NUMPY": "a NumPy array",
    b"ARROW1": "an Arrow or Feather file",
    b"SQLite format": "an SQLite database",
    b"SIMPLE  =": "a FITS file",
    b"\x0e\x03\x13\x01": "an HDF4 file",
    b"\xd0\xcf\x11\xe0": "an Office document",
}
_SUFFIXES = (".root", ".parquet", ".pq", ".h5", ".hdf5")
_CURE = "Write a function that reads it, and name its file in input.reader."


@dataclass(frozen=True)
class Hints:
    """What a file does not say of itself."""

    columns: Sequence[str] = ()
    """Those that will be asked for. They help to find a header, or one table among several."""
    header: str | Sequence[str] = "auto"
    decimal: str = "auto"
    reader: str | None = None


def _format(head: bytes) -> str | None:
    if _HDF5 in (head[512:520], head[1024:1032], head[2048:2056]):  # after a block of the user's own
        return "HDF5"
    return next((name for magic, name in _READ.items() if head.startswith(magic)), None)


def _refuse_known_kinds(path: Path, head: bytes) -> None:
    if compression := compression_of(head):
        with closing(unpacked_pieces(path, 4096)) as pieces:  # type: ignore[type-var]
            head = next(pieces, b"")
        if inside := _format(head):
            raise UnreadableFile(f"is a {inside} file packed with {compression}. Unpack it first.")
    for magic, kind in _NOT_READ.items():
        if head.startswith(magic):
            raise UnreadableFile(f"is {kind}. {_CURE}")
    if b"RUNH" in head[:8] and b"\0" in head:
        raise UnreadableFile("is a CORSIKA particle file, which holds no hits. Give it in simulation.corsika.files.")
    if path.suffix.lower() in _SUFFIXES:
        cause = f"is not a {path.suffix[1:]} file, despite its name" if head else "has zero bytes: it is truncated"
        raise UnreadableFile(f"{cause}. Copy or produce it again.")


def open_source(path: Path, hints: Hints, watch: Callable[[str], None] = lambda path: None) -> Source:
    """``watch`` is told of each other file on which this one's content depends, before that is read."""
    try:
        with path.open("rb") as stream:
            head = stream.read(4096)
    except OSError as error:
        raise UnreadableFile(f"{error.strerror}. Check the path and its permissions.") from None
    # Imported here, so that a job loads only the libraries of its own format.
    if hints.reader:
        from cornerclip.reading.formats.user import UserFile

        return UserFile(path, Path(hints.reader))
    kind = _format(head)
    if kind == "ROOT":
        from cornerclip.reading.formats.root import RootFile

        return RootFile(path)
    if kind == "Parquet":
        from cornerclip.reading.formats.parquet import ParquetFile

        return ParquetFile(path)
    if kind == "HDF5":
        from cornerclip.reading.formats.hdf5 import Hdf5File

        return Hdf5File(path, hints.columns, watch)
    _refuse_known_kinds(path, head)
    from cornerclip.reading.formats.text import TextFile

    try:
        return TextFile(path, hints.columns, hints.header, hints.decimal)
    except NotText:
        raise UnreadableFile(f"is a binary file, and none of ROOT, Parquet and HDF5. {_CURE}") from None

"""The table of file formats, and how a file is found and opened by it.

A file's content decides its format. Its name decides only whether it is picked from a folder. To add a format, write
an opener and a row of ``FORMATS`` here; "Adding a file format" in docs/formats.md has all the steps.
"""

import struct
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from cornerclip.errors import UnreadableFile
from cornerclip.reading.formats.hdf5_superblock import HDF5_MARK, read_superblock
from cornerclip.reading.formats.table import Source
from cornerclip.system.compression import COMPRESSED_SUFFIXES, compression_of, unpacked_head
from cornerclip.system.discovery import find_files
from cornerclip.system.encoding import NotText

HEAD_BYTES = 4096
"""How much of a file's start is used to tell its format."""

_GIT_LFS_POINTER = b"version https://git-lfs"
_TAR_MARK = b"ustar"
_TAR_MARK_PLACE = 257
_ZIP_MARK = b"PK\x03\x04"
_ZIP_HEADER = struct.Struct("<26xH2x")
"""The 30 bytes before the name of a zip archive's member. Of their fields, only the length of that name is unpacked."""

Watch = Callable[[str], None]
"""A function that a format calls with the path of any other file that it draws on, before it reads that file.

The workflow then reads the data again when that file changes. Only HDF5 needs this.
"""


@dataclass(frozen=True)
class Hints:
    """What the config says about a file, for formats that do not describe themselves."""

    columns: Sequence[str] = ()
    """The columns that will be requested. They help to find a header, or one table among several."""
    header: str | Sequence[str] = "auto"
    """``input.header``, for text."""
    decimal: str = "auto"
    """``input.decimal``, for text."""
    reader: str | None = None
    """``input.reader``: the user's own Python file, which then reads every file."""


@dataclass(frozen=True)
class Format:
    """A row of the table of formats."""

    name: str
    """As messages and the manual call it."""
    recognises: Callable[[bytes], bool]
    """Says from the first ``HEAD_BYTES`` of a file whether it has this format.

    It must not claim other files that start alike. For a format that is a zip archive, see ``first_zip_member``.
    """
    suffixes: tuple[str, ...]
    """In lower case. A folder in ``input.files`` gives the files with these endings."""
    opener: Callable[[Path, Hints, Watch], Source]
    """Opens a file of this format."""


# Each opener imports its module only when it is called, so that a job loads only the libraries that it needs.


def _open_root(path: Path, hints: Hints, watch: Watch) -> Source:
    from cornerclip.reading.formats.root import RootFile

    return RootFile(path)


def _open_parquet(path: Path, hints: Hints, watch: Watch) -> Source:
    from cornerclip.reading.formats.parquet import ParquetFile

    return ParquetFile(path)


def _open_hdf5(path: Path, hints: Hints, watch: Watch) -> Source:
    from cornerclip.reading.formats.hdf5 import Hdf5File

    return Hdf5File(path, hints.columns, watch)


def first_zip_member(head: bytes) -> str:
    """Return the name of the first member of a zip archive, or an empty text if ``head`` does not start one.

    Spreadsheets and many formats of data are zip archives. They have the same first bytes, but this name differs.
    """
    if not head.startswith(_ZIP_MARK) or len(head) < _ZIP_HEADER.size:
        return ""
    (name_bytes,) = _ZIP_HEADER.unpack_from(head)
    name = head[_ZIP_HEADER.size : _ZIP_HEADER.size + name_bytes]
    return name.decode(errors="replace")


FORMATS = [
    Format(
        name="ROOT",
        recognises=lambda head: head.startswith(b"root\0"),
        suffixes=(".root",),
        opener=_open_root,
    ),
    Format(
        name="Parquet",
        recognises=lambda head: head.startswith(b"PAR1"),
        suffixes=(".parquet", ".pq"),
        opener=_open_parquet,
    ),
    Format(
        name="HDF5",
        recognises=lambda head: head.startswith(HDF5_MARK),
        suffixes=(".h5", ".hdf5", ".nxs"),
        opener=_open_hdf5,
    ),
]
"""The first format that recognises a file opens it. A file that none recognises is taken for a text table."""

_KNOWN_STARTS = {
    _ZIP_MARK: "a zip archive, such as a spreadsheet",
    b"\x93NUMPY": "a NumPy array",
    b"ARROW1": "an Arrow or Feather file",
    b"SQLite format": "an SQLite database",
    b"SIMPLE  =": "a FITS file",
    b"\x0e\x03\x13\x01": "an HDF4 file",
    b"\xd0\xcf\x11\xe0": "an Office document",
}
"""The first bytes of well-known files, so that a refusal can say what the file is.

This is consulted only for a file that no format has recognised, so a new format works without a change here.
Delete its entry if it has one.
"""

_TEXT_SUFFIXES = (".csv", ".tsv")
_VAGUE_TEXT_SUFFIXES = (".txt", ".dat")
"""Notes have these endings too, so they count only in a folder without other hit files."""
_WRITE_A_READER = "Write a function that reads it, and name its file in input.reader."


def find_hit_files(
    patterns: Iterable[str],
    has_reader: bool = False,
    exclude: Iterable[str] = (),
    output: str | None = None,
    passed_over: Callable[[str], None] = lambda message: None,
) -> list[str]:
    """Return the files that the ``patterns`` of ``input.files`` stand for.

    A folder gives its files of all known formats. With a reader of the user's own, whose format we do not know, it
    gives all but code and configs. ``find_files`` explains the other arguments.
    """
    suffixes = None
    if not has_reader:
        suffixes = _suffixes_of_formats() + _also_compressed(_TEXT_SUFFIXES)
    return find_files(
        patterns,
        key="input.files",
        suffixes=suffixes,
        fallback_suffixes=_also_compressed(_VAGUE_TEXT_SUFFIXES),
        exclude=exclude,
        output=output,
        passed_over=passed_over,
    )


def open_source(path: Path, hints: Hints, watch: Watch = lambda path: None) -> Source:
    """Open a file in the format that its content shows, or with the user's reader if ``hints`` name one."""
    try:
        with path.open("rb") as stream:
            head = stream.read(HEAD_BYTES)
        # An HDF5 file may start with anything. But of a tar archive, only the first member would be read.
        if _format_of(head) is None and not head.startswith(_TAR_MARK, _TAR_MARK_PLACE):
            head = read_superblock(path) or head
    except OSError as error:
        raise UnreadableFile(f"{error.strerror}. Check the path and its permissions.") from None
    if head.startswith(_GIT_LFS_POINTER):
        raise UnreadableFile("is only a Git LFS pointer, and not the data. Fetch them with `git lfs pull`.")
    if hints.reader:
        from cornerclip.reading.formats.user import UserFile

        return UserFile(path, script=Path(hints.reader))
    file_format = _format_of(head)
    if file_format:
        return file_format.opener(path, hints, watch)
    _refuse_what_is_no_text(path, head)
    return _open_text(path, hints)


def _format_of(head: bytes) -> Format | None:
    for file_format in FORMATS:
        if file_format.recognises(head):
            return file_format
    return None


def _open_text(path: Path, hints: Hints) -> Source:
    from cornerclip.reading.formats.text import TextFile

    try:
        return TextFile(path, hints.columns, hints.header, hints.decimal)
    except NotText:
        names = [file_format.name for file_format in FORMATS]
        known = f"{', '.join(names[:-1])} and {names[-1]}"
        raise UnreadableFile(f"is a binary file, and none of {known}. {_WRITE_A_READER}") from None


def _refuse_what_is_no_text(path: Path, head: bytes) -> None:
    """Refuse a file that no format recognises, if its start or its name says that it is no text table either."""
    compression = compression_of(head)
    if compression:
        head = unpacked_head(path, HEAD_BYTES)
        inside = _format_of(head)
        if inside:
            raise UnreadableFile(f"is a {inside.name} file packed with {compression}. Unpack it first.")
    if head and not head.strip(b"\0"):
        raise UnreadableFile("starts with nothing but zero bytes, as after a crash. Copy or produce it again.")
    for first_bytes, description in _KNOWN_STARTS.items():
        if head.startswith(first_bytes):
            member = first_zip_member(head)
            content = f", and holds {member!r}" if member else ""
            raise UnreadableFile(f"is {description}{content}. {_WRITE_A_READER}")
    # CORSIKA starts with its run header, which may follow the four bytes of a Fortran record's length.
    if b"RUNH" in head[:8] and b"\0" in head:
        raise UnreadableFile("is a CORSIKA particle file, which holds no hits. Give it in simulation.corsika.files.")
    if path.suffix.lower() in _suffixes_of_formats():
        if not head:
            raise UnreadableFile("has zero bytes: it is truncated. Copy or produce it again.")
        raise UnreadableFile(f"is not a {path.suffix[1:]} file, despite its name. Copy or produce it again.")


def _suffixes_of_formats() -> tuple[str, ...]:
    suffixes: list[str] = []
    for file_format in FORMATS:
        suffixes.extend(file_format.suffixes)
    return tuple(suffixes)


def _also_compressed(plain_suffixes: tuple[str, ...]) -> tuple[str, ...]:
    """From .csv, make .csv, .csv.gz, .csv.zst and so on."""
    suffixes = list(plain_suffixes)
    for suffix in plain_suffixes:
        suffixes.extend(suffix + ending for ending in COMPRESSED_SUFFIXES)
    return tuple(suffixes)

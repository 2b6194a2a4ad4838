"""Read a file that may be compressed with gzip, zstd, bzip2 or xz. Its first bytes say which, and not its name."""

import gzip
import io
import lzma
import re
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

from cornerclip.errors import UnreadableFile

COMPRESSED_SUFFIXES = (".gz", ".zst", ".bz2", ".xz")
"""The usual endings of such files, by which they are picked from a folder."""

_FIRST_BYTES = {
    "gzip": rb"\x1f\x8b",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # a frame of data, or a skippable one, as pzstd writes
    "bz2": rb"BZh",
    "xz": rb"\xfd7zXZ\x00",
}
"""For each compression, a regular expression that matches the start of a file."""
_LONGEST_MARK = 6
_XZ_READ_BYTES = 2**16
"""How much of an xz file is read at a time. A choice, on which no result depends."""


def compression_of(head: bytes) -> str | None:
    """Return the name of the compression that a file's first bytes show, or None."""
    for name, first_bytes in _FIRST_BYTES.items():
        if re.match(first_bytes, head):
            return name
    return None


def unpacked_pieces(path: Path, size: int) -> Generator[bytes, None, None]:
    """Yield the file's unpacked content, ``size`` bytes at a time."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise UnreadableFile(f"{path}: {error.strerror}. Check the path; it starts at {Path.cwd()}.") from None
    with file:
        try:
            yield from _pieces(file, size)
        except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
            raise UnreadableFile(f"{path}: is truncated or damaged ({error}). Copy it again.") from None


def unpacked_head(path: Path, size: int) -> bytes:
    """Return the first ``size`` bytes of the file's unpacked content."""
    with closing(unpacked_pieces(path, size)) as pieces:
        return next(pieces, b"")


def _pieces(file: io.BufferedReader, size: int) -> Iterator[bytes]:
    compression = compression_of(file.peek(_LONGEST_MARK))
    if compression == "xz":
        yield from _xz_pieces(file, size)
        return
    stream: io.BufferedIOBase = file
    if compression == "gzip":
        stream = gzip.GzipFile(fileobj=file)  # Unlike Arrow's reader, this one takes zero bytes after the end.
    elif compression:
        import pyarrow as pa  # slow to load, and a config is seldom compressed

        stream = pa.CompressedInputStream(file, compression)
    while piece := stream.read(size):
        yield piece


# An xz file may hold several streams, with zero bytes between and after them. Python's ``LZMAFile`` takes anything
# that does not start a stream for the end of the file. So padding, or one damaged byte, would lose the rest in silence.


def _xz_pieces(file: BinaryIO, size: int) -> Iterator[bytes]:
    """Yield the content of all streams, in pieces of ``size`` bytes and a shorter last one."""
    waiting = bytearray()
    for content in _xz_contents(file, most_bytes=size):
        waiting += content
        if len(waiting) >= size:
            yield bytes(waiting[:size])
            del waiting[:size]
    if waiting:
        yield bytes(waiting)


def _xz_contents(file: BinaryIO, most_bytes: int) -> Iterator[bytes]:
    """Yield the content as it comes. Raise ``LZMAError`` or ``EOFError`` for anything but whole streams and padding."""
    packed = _after_padding(b"", file)
    while packed:
        stream = lzma.LZMADecompressor(lzma.FORMAT_XZ)
        yield stream.decompress(packed, most_bytes)
        while not stream.eof:
            packed = b""
            if stream.needs_input:
                packed = file.read(_XZ_READ_BYTES)
                if not packed:
                    raise EOFError("it ends inside an xz stream")
            yield stream.decompress(packed, most_bytes)
        packed = _after_padding(stream.unused_data, file)


def _after_padding(already_read: bytes, file: BinaryIO) -> bytes:
    """Return the first bytes of the next stream, or none at the end of the file."""
    packed = already_read.lstrip(b"\0")
    while not packed:
        more = file.read(_XZ_READ_BYTES)
        if not more:
            break
        packed = more.lstrip(b"\0")
    return packed

"""Open a text file, compressed or not, in whatever encoding an editor or spreadsheet saved it."""

import codecs
import io
import lzma
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TextIO

from cornerclip.errors import UnreadableFile
from cornerclip.system.compression import xz_pieces

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"\x28\xb5\x2f\xfd": "zstd", b"BZh": "bz2", b"\xfd7zXZ\0": "xz"}
MAX_LINE_BYTES = 2**20


class NotText(UnreadableFile):
    """The file holds bytes that no text has."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"{path}: is not a text file. Save it again as plain text (CSV or YAML).")


def compression_of(head: bytes) -> str | None:
    return next((name for magic, name in _COMPRESSIONS.items() if head.startswith(magic)), None)


def _pieces(stream: io.BufferedReader, size: int) -> Iterator[bytes]:
    compression = compression_of(stream.peek(8))
    if compression == "xz":
        return xz_pieces(stream, size)
    if compression:
        import pyarrow as pa

        stream = pa.CompressedInputStream(stream, compression)
    return iter(lambda: stream.read(size), b"")


def unpacked_pieces(path: Path, size: int) -> Iterator[bytes]:
    """The file's content, ``size`` bytes at a time."""
    try:
        stream = path.open("rb")
    except OSError as error:
        raise UnreadableFile(f"{path}: {error.strerror}. Check the path; it starts at {Path.cwd()}.") from None
    with stream:
        try:
            yield from _pieces(stream, size)
        except (OSError, EOFError, lzma.LZMAError) as error:
            raise UnreadableFile(f"{path}: is truncated or damaged ({error}). Copy it again.") from None


def _narrow_pieces(path: Path, size: int) -> Iterator[bytes]:
    """UTF-16 and UTF-32 become UTF-8, so that a line ends in the same byte in every encoding."""
    pieces = unpacked_pieces(path, size)
    first = next(pieces, b"")
    head = first[:4096]
    wide = next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)
    if not wide and head.count(0) > len(head) / 4:
        wide = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if not wide:
        yield from chain([first.removeprefix(codecs.BOM_UTF8)], pieces)
        return
    try:
        yield from (text.encode() for text in codecs.iterdecode(chain([first], pieces), wide))
    except UnicodeError:
        raise NotText(path) from None


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    return byte.decode("cp1252", "ignore") or byte.decode("latin-1"), error.start + 1


codecs.register_error("cornerclip_windows_1252", _as_windows_1252)


def _as_utf8(lines: bytes) -> bytes:
    """Byte by byte, what is no UTF-8 is taken for Windows-1252. So a name reads the same in any piece of a file."""
    return lines if lines.isascii() else lines.decode("utf-8", "cornerclip_windows_1252").encode()


def _check_line_lengths(text: bytes, path: Path) -> None:
    start = 0
    while len(text) - start > MAX_LINE_BYTES:
        start = text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1) + 1
        if not start:
            raise UnreadableFile(
                f"{path}: has a line over the limit of {MAX_LINE_BYTES:,} bytes. Write a line for each row."
            )


def _last_line_end(text: bytes) -> int:
    """Outside quotes, if one of the last lines ends there."""
    end = last = text.rfind(b"\n") + 1
    quotes = text.count(b'"', 0, end) if b'"' in text else 0
    for _ in range(100):
        if quotes % 2 == 0:
            return end
        start = text.rfind(b"\n", 0, end - 1) + 1
        quotes, end = quotes - text.count(b'"', start, end), start
    return last


def whole_lines(path: Path, size: int) -> Iterator[bytes]:
    """About ``size`` bytes of lines at a time, in UTF-8, each ending in a line feed."""
    rest = b""
    for piece in _narrow_pieces(path, size):
        if b"\0" in piece:
            raise NotText(path)
        text = rest + piece.replace(b"\x1a", b"")
        waiting = b"\r" if text.endswith(b"\r") else b""  # a line feed may follow
        if b"\r" in text:
            text = text.removesuffix(waiting).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        _check_line_lengths(text, path)
        end = _last_line_end(text)
        rest = text[end:] + waiting
        if end:
            yield _as_utf8(text[:end])
    if rest:
        yield _as_utf8(rest.rstrip(b"\r\n") + b"\n")


def is_plain_utf8(path: Path) -> bool:
    content = path.read_bytes()
    return b"\0" not in content and _as_utf8(content) == content


def open_text(path: Path) -> TextIO:
    """For small files: it holds all of the text in memory."""
    return io.StringIO(b"".join(whole_lines(path, MAX_LINE_BYTES)).decode())

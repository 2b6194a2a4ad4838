"""Read a text file as whole lines in UTF-8, in whatever encoding an editor or a spreadsheet saved it."""

import codecs
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import TextIO

from cornerclip.errors import UnreadableFile
from cornerclip.system.compression import unpacked_pieces

MAX_LINE_BYTES = 2**20
"""A longer line is refused. A choice: without a limit, a file that has no line ends would fill the memory."""

_ENCODING_BY_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",  # This mark starts with that of UTF-16, so it must be tried first.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HEAD_BYTES = 4096
"""The encoding is judged on this many bytes. A choice."""
_ZERO_SHARE_OF_UTF16 = 0.25
"""In UTF-16, half the bytes of Latin text are zero, and in UTF-8 none are. The limit lies midway."""
_MOST_LINES_IN_A_QUOTE = 100
"""How far back we look for a line end outside quotes. A choice: a quote that is open for longer is likely a fault."""
_CONTROL_CHARACTER = re.compile(rb"[\x01-\x08\x0e-\x19]")
"""No text has one, unlike tabs, line ends, or the escapes of a terminal's colours."""
_DOS_END_OF_FILE = b"\x1a"
_WINDOWS_FALLBACK = "cornerclip_windows_1252"
"""The name under which Python knows our handler for bytes that are no UTF-8."""


class NotText(UnreadableFile):
    """The file holds bytes that no text has."""

    def __init__(self, path: Path) -> None:
        super().__init__(f"{path}: is not a text file. Save it again as plain text (CSV or YAML).")


def open_text(path: Path) -> TextIO:
    """Open a small file, such as a config. All of its text is held in memory."""
    content = b"".join(whole_lines(path, MAX_LINE_BYTES))
    return io.StringIO(content.decode())


def whole_lines(path: Path, size: int, oddities: Counter[str] | None = None) -> Iterator[bytes]:
    """Yield about ``size`` bytes of lines at a time, in UTF-8, with a line feed after each line.

    After a power cut, a file system may fill the end of a file with zero bytes. Such a tail is refused, unless there
    are ``oddities`` to count it in. The line before it is then left out if it is unfinished: it may lack digits.
    """
    rest = b""  # the start of a line that the last piece did not finish
    lines_done = 0
    pieces = _without_wide_characters(path, size)
    for piece in pieces:
        before_zero, zero, after_zero = piece.partition(b"\0")
        text = rest + before_zero.replace(_DOS_END_OF_FILE, b"")
        # A carriage return at the very end must wait, since a line feed may follow it in the next piece.
        waiting = b"\r" if text.endswith(b"\r") and not zero else b""
        if b"\r" in text:
            text = text.removesuffix(waiting).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        _refuse_long_lines(text, path)
        end = _end_of_last_row(text)
        rest = text[end:] + waiting
        if zero:
            is_tail = not any(later.strip(b"\0") for later in chain([after_zero], pieces))
            if oddities is None or not is_tail or lines_done + end == 0 or _CONTROL_CHARACTER.search(text):
                raise _error_for_zero_bytes(path, text, lines_done)
            oddities["zero_tail"] += 1
            rest = b""
        if end > 0:
            lines_done += text.count(b"\n", 0, end)
            yield _as_utf8(text[:end])
    if rest:
        yield _as_utf8(rest.rstrip(b"\r\n") + b"\n")


def _error_for_zero_bytes(path: Path, text_before: bytes, lines_done: int) -> UnreadableFile:
    """Zero bytes after lines of text are damage. After anything else, they show a binary file."""
    line_number = lines_done + text_before.count(b"\n") + 1
    if line_number == 1 or _CONTROL_CHARACTER.search(text_before):
        return NotText(path)
    return UnreadableFile(
        f"{path}, line {line_number}: holds zero bytes, as after a crash while it was written. Copy the file again, "
        "or delete the damaged lines."
    )


def is_plain_utf8(path: Path) -> bool:
    """Return whether a program that knows only UTF-8 can read the file."""
    content = path.read_bytes()
    return b"\0" not in content and _as_utf8(content) == content


def _without_wide_characters(path: Path, size: int) -> Iterator[bytes]:
    """Yield the content with UTF-16 and UTF-32 turned into UTF-8, so that lines end in the same byte in every file."""
    pieces = unpacked_pieces(path, size)
    first_piece = next(pieces, b"")
    encoding = _wide_encoding(first_piece[:_HEAD_BYTES])
    if encoding is None:
        yield first_piece.removeprefix(codecs.BOM_UTF8)
        yield from pieces
        return
    try:
        for text in codecs.iterdecode(chain([first_piece], pieces), encoding):
            yield text.encode()
    except UnicodeError:
        raise NotText(path) from None


def _wide_encoding(head: bytes) -> str | None:
    """Return the encoding if it is UTF-16 or UTF-32. A byte-order mark tells, or else the places of the zero bytes."""
    for mark, encoding in _ENCODING_BY_MARK.items():
        if head.startswith(mark):
            return encoding
    head = head.rstrip(b"\0")  # A tail of zero bytes says nothing about the text before it.
    if head.count(0) <= _ZERO_SHARE_OF_UTF16 * len(head):
        return None
    zeros_at_even_places = head[0::2].count(0)
    zeros_at_odd_places = head[1::2].count(0)
    return "utf-16-le" if zeros_at_odd_places > zeros_at_even_places else "utf-16-be"


def _refuse_long_lines(text: bytes, path: Path) -> None:
    start = 0
    while len(text) - start > MAX_LINE_BYTES:
        last_line_feed = text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if last_line_feed < 0:
            raise UnreadableFile(
                f"{path}: has a line over the limit of {MAX_LINE_BYTES:,} bytes. Write a line for each row."
            )
        start = last_line_feed + 1


def _end_of_last_row(text: bytes) -> int:
    """Return the place after the last line feed outside quotes, so that a cell that spans lines is not cut in two."""
    end_of_last_line = text.rfind(b"\n") + 1
    if b'"' not in text:
        return end_of_last_line
    end = end_of_last_line
    quotes_before = text.count(b'"', 0, end)
    for _ in range(_MOST_LINES_IN_A_QUOTE):
        if quotes_before % 2 == 0:
            return end
        line_start = text.rfind(b"\n", 0, end - 1) + 1
        quotes_before -= text.count(b'"', line_start, end)
        end = line_start
    return end_of_last_line


def _as_utf8(lines: bytes) -> bytes:
    """Take each byte that is no UTF-8 for Windows-1252.

    This is decided byte by byte, and not for a whole piece, so that a name reads the same in any piece of a file.
    """
    if lines.isascii():
        return lines
    return lines.decode("utf-8", errors=_WINDOWS_FALLBACK).encode()


def _decode_as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Return the character for the byte at fault, and the place at which decoding goes on."""
    assert isinstance(error, UnicodeDecodeError)
    byte = error.object[error.start : error.start + 1]
    character = byte.decode("cp1252", errors="ignore") or byte.decode("latin-1")  # Windows-1252 leaves five undefined.
    return character, error.start + 1


codecs.register_error(_WINDOWS_FALLBACK, _decode_as_windows_1252)

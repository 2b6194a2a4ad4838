"""Open a text file in whatever encoding an editor or spreadsheet saved it."""

import codecs
from pathlib import Path
from typing import TextIO

from cornerclip.errors import UnreadableFile

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _decodes(path: Path, encoding: str) -> bool:
    try:
        with path.open(encoding=encoding) as stream:
            while text := stream.read(1 << 20):
                if "\0" in text:
                    return False
    except UnicodeError:
        return False
    return True


def detect_encoding(path: Path) -> str:
    """The one that a byte-order mark names; else UTF-16 or UTF-8 if the bytes fit; else Windows-1252."""
    with path.open("rb") as stream:
        head = stream.read(4096)
    candidates = [encoding for mark, encoding in _MARKS if head.startswith(mark)][:1]
    if not candidates and head.count(0) > len(head) / 4:
        candidates = ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    for encoding in candidates or ["utf-8", "cp1252", "latin-1"]:
        if _decodes(path, encoding):
            return encoding
    raise UnreadableFile(f"{path}: is not a text file, or is damaged. Save it again as plain text (CSV or YAML).")


def open_text(path: Path) -> TextIO:
    try:
        return path.open(encoding=detect_encoding(path))
    except OSError as error:
        raise UnreadableFile(f"{path}: {error.strerror}. Check the path; it starts at {Path.cwd()}.") from None

"""File names that are not in UTF-8, as those from an old disk in Latin-1.

Python holds each stray byte of such a name as a character that no text may have (a lone surrogate). That opens the
file, and survives in our own JSON records. But Arrow, pydantic, Matplotlib and other programs' JSON readers refuse it.
"""

import glob
import os
import re
from typing import Any

_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_FIRST_SURROGATE = 0xDC00
"""Python holds the stray byte b as the character with this number plus b."""


def printable(text: str) -> str:
    r"""Return the text with each stray byte written out, as in d\xeda.csv. Different names stay different."""
    return _STRAY_BYTE.sub(lambda match: f"\\x{ord(match[0]) - _FIRST_SURROGATE:02x}", text)


def as_pattern(path: str) -> str:
    """Return the path as a config can hold it. If it has stray bytes, that is a glob with a ? for each."""
    if not _STRAY_BYTE.search(path):
        return path
    return _STRAY_BYTE.sub("?", glob.escape(path))


def all_printable(content: Any) -> Any:
    """Return nested dicts and lists with every text among their values made ``printable``."""
    if isinstance(content, str):
        return printable(content)
    if isinstance(content, dict):
        return {key: all_printable(value) for key, value in content.items()}
    if isinstance(content, list):
        return [all_printable(value) for value in content]
    return content


def as_on_disk(pattern: str) -> str:
    """Return a path or a glob from the config, spelt in Latin-1 if it finds something only so."""
    if pattern.isascii() or _finds_something(pattern):
        return pattern
    try:
        in_latin_1 = os.fsdecode(pattern.encode("cp1252"))  # Windows' variant has a few more letters
    except UnicodeError:
        return pattern
    return in_latin_1 if _finds_something(in_latin_1) else pattern


def _finds_something(pattern: str) -> bool:
    pattern = os.path.expanduser(pattern)  # noqa: PTH111 (keeps the rest of the pattern as typed)
    up_to_any_depth = pattern.partition("**")[0] or "."  # Python's ** would go round a loop of links
    return os.path.lexists(pattern) or any(glob.iglob(up_to_any_depth))  # noqa: PTH207

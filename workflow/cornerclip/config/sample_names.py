"""What becomes of a variation's name in a path and in a LaTeX macro. The name itself may be any text."""

import re
import unicodedata

from cornerclip.config.base import PLACEHOLDER

_NOT_IN_A_FOLDERS_NAME = re.compile(rf"{PLACEHOLDER.pattern}|[/\\\x00-\x1f]|^[. ]| $")
"""What would lead out of the folder, hide it, be lost at its ends, or be replaced by Snakemake."""


def folder_name(name: str) -> str:
    """Return the name, with what cannot stand in a folder's name written as in a URL: a/b gives a%2Fb."""
    return _NOT_IN_A_FOLDERS_NAME.sub(lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode()), name)


def macro_prefix(name: str) -> str:
    """Return what stands before the names of a sample's macros. LaTeX allows only letters there.

    Each word gets a capital, and other characters are spelt out: ``hv 6.8`` gives ``SampleHvSixFullStopEight``.
    """
    with_signs = re.sub(r"-(?=\d)", " minus ", name)
    words = re.findall(r"[A-Za-z]+|[^\s_-]", with_signs)
    return "Sample" + "".join(_as_letters(word) for word in words)


def _as_letters(word: str) -> str:
    if word.isascii() and word.isalpha():
        return word[0].upper() + word[1:]
    unicode_name = unicodedata.name(word, "").removeprefix("DIGIT ")  # the name of a Chinese character has digits too
    return macro_prefix(unicode_name.lower()).removeprefix("Sample")

"""Keep a message short, however large the value that it quotes."""

import reprlib
from typing import Any

_MOST_VALUE_CHARACTERS = 80
_MOST_MESSAGE_CHARACTERS = 400
"""These two are choices, which keep a message readable whatever the config holds."""


def shown(value: Any) -> str:
    """Return a user's value for a message. Of a large one, only the start is looked at."""
    short = reprlib.Repr()
    short.maxlevel = 2
    short.maxstring = _MOST_VALUE_CHARACTERS
    try:
        return shortened(short.repr(value), _MOST_VALUE_CHARACTERS)
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a huge number"


def shortened(text: str, most: int = _MOST_MESSAGE_CHARACTERS) -> str:
    """Leave out the middle of a long text. A message names the key at its start, and the cure at its end."""
    if len(text) <= most:
        return text
    half = most // 2
    return f"{text[:half]}…{text[-half:]}"

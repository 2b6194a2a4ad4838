"""The ids of events, modules and particles, as one 64-bit *key* each.

A file may store an id as an integer, as text, or in several parts such as [run, event]. A single integer is its own
key. Any other id is written out as a *label*, with slashes between its parts, and its key is the hash of that label.
"""

from collections.abc import Sequence

import numpy as np

from cornerclip.errors import CornerclipError
from cornerclip.reading.rows.columns import Column
from cornerclip.reading.rows.hashing import GOLDEN_RATIO, mix
from cornerclip.reading.rows.offsets import list_of_each_item, offsets_of_equal_keys
from cornerclip.system.compiled import kernel

_MINUS = ord("-")
_ZERO = ord("0")
_NINE = ord("9")
_MAX_DIGITS = 19
"""The number of digits of the largest signed 64-bit integer."""
_LARGEST_INTEGER = np.uint64(2**63 - 1)

_MAX_RANGE_TO_COUNT = 2**16
"""Keys within this range are numbered by counting, which needs no sorting. A choice that affects only speed."""


def id_values(column: Column) -> np.ndarray:
    """Return one part of an id as integers or as bytes. ``selection.py`` has made sure that floats are whole."""
    values = column.values
    if values.dtype.kind not in "biufS":
        raise CornerclipError(f"{column.name!r} holds {values.dtype} values. Ids must be integers or text.")
    exceeds_int64 = values.dtype == np.uint64 and values.max(initial=0) >= 2**63
    if values.dtype.kind == "S" or exceeds_int64:
        return values
    return values.astype(np.int64, copy=False)


def keys_and_labels(parts: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the keys of ids with these parts, and their labels as bytes. Single integers need no labels."""
    if len(parts) == 1 and parts[0].dtype == np.int64:
        return parts[0], None

    # Writing numbers as text is slow, so do it once for each stretch of equal ids.
    offsets = offsets_of_equal_keys(*parts)
    starts = offsets[:-1]
    labels = parts[0][starts].astype("S")
    for part in parts[1:]:
        labels = np.strings.add(labels, b"/")
        labels = np.strings.add(labels, part[starts].astype("S"))
    width = np.strings.str_len(labels).max(initial=1)
    labels = labels.astype(f"S{width}")

    keys = np.empty(len(labels), dtype=np.int64)
    with np.errstate(over="ignore"):
        _hash_labels(labels.view(np.uint8), int(width), keys)
    stretch = list_of_each_item(offsets)
    return keys[stretch], labels[stretch]


@kernel
def _hash_labels(characters: np.ndarray, width: int, keys: np.ndarray) -> None:
    """Fill ``keys`` for labels that lie end to end, each padded with zero bytes to ``width``.

    A label that spells an integer gets that integer as its key. So an id is the same whether a file stores it as a
    number or as text.
    """
    for label in range(len(keys)):
        start = label * width
        is_negative = characters[start] == _MINUS
        first_digit = start + 1 if is_negative else start

        hashed = GOLDEN_RATIO
        number = np.uint64(0)
        n_digits = 0
        has_only_digits = True
        for place in range(start, start + width):
            character = characters[place]
            if character == 0:
                break
            hashed = mix(hashed + np.uint64(character))
            if _ZERO <= character <= _NINE:
                number = number * np.uint64(10) + np.uint64(character - _ZERO)
                n_digits += 1
            elif place >= first_digit:
                has_only_digits = False

        is_integer = has_only_digits and 0 < n_digits <= _MAX_DIGITS and number < _LARGEST_INTEGER
        has_leading_zero = is_integer and characters[first_digit] == _ZERO and (n_digits > 1 or is_negative)
        if not is_integer or has_leading_zero:  # "007" and "-0" are other ids than 7 and 0.
            keys[label] = np.int64(hashed)
        elif is_negative:
            keys[label] = -np.int64(number)
        else:
            keys[label] = np.int64(number)


def distinct_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct keys in rising order, and the position of each key among them."""
    if len(keys) > 0:
        lowest = keys.min()
        if int(keys.max()) - int(lowest) < _MAX_RANGE_TO_COUNT:
            above_lowest = keys - lowest
            occurs = np.bincount(above_lowest) > 0
            rank = np.cumsum(occurs, dtype=np.int32) - 1
            return np.flatnonzero(occurs) + lowest, rank.take(above_lowest)
    distinct, position = np.unique(keys, return_inverse=True)
    return distinct, position.astype(np.int32)

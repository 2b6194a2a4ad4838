"""Lists of items that are stored end to end in one flat array.

The lists are described by their *offsets*, as in Arrow and Awkward Array: list i holds the items from ``offsets[i]`` up
to, but not including, ``offsets[i + 1]``. So lists of 2, 0 and 3 items have the offsets [0, 2, 2, 5].
"""

import numpy as np

from cornerclip.system.compiled import kernel, read_only


def offsets_from_lengths(lengths: np.ndarray) -> np.ndarray:
    """Return the offsets of lists with these lengths: [2, 0, 3] gives [0, 2, 2, 5]."""
    offsets = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, dtype=np.int64, out=offsets[1:])
    return offsets


def offsets_of_equal_keys(*keys: np.ndarray) -> np.ndarray:
    """Return the offsets of the stretches of adjacent items that agree in all keys: [7, 7, 4, 7] gives [0, 2, 3, 4]."""
    is_border = np.zeros(len(keys[0]) + 1, dtype=bool)
    is_border[0] = True
    is_border[-1] = True
    for key in keys:
        is_border[1:-1] |= key[1:] != key[:-1]
    return np.flatnonzero(is_border)


def offsets_after_filter(offsets: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """Return the offsets of the same lists once only the items with ``is_kept`` are left."""
    if is_kept.all():
        return offsets
    kept_before = offsets_from_lengths(is_kept)
    return kept_before.take(offsets)


def count_in_each_list(offsets: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
    """Return for each list how many of its items have ``is_counted``."""
    return np.diff(offsets_after_filter(offsets, is_counted))


def position_of_each_item(offsets: np.ndarray) -> np.ndarray:
    """Return for each item its position in its list: [0, 2, 2, 5] gives [0, 1, 0, 1, 2]."""
    return np.arange(offsets[-1]) - offsets.take(list_of_each_item(offsets))


def list_of_each_item(offsets: np.ndarray) -> np.ndarray:
    """Return for each item the number of its list: [0, 2, 2, 5] gives [0, 0, 2, 2, 2].

    ``np.repeat`` could do this, but it is slow for short lists.
    """
    (offsets,) = read_only(np.ascontiguousarray(offsets, dtype=np.int64))
    numbers = np.zeros(offsets[-1] + 1, dtype=np.int64)  # Empty lists at the end start after the last item.
    _number_items(offsets, numbers)
    return numbers[:-1]


@kernel
def _number_items(offsets: np.ndarray, numbers: np.ndarray) -> None:
    """Count the lists that end at each place. An item's list number is the number of lists that ended before it."""
    for i in range(1, len(offsets)):
        numbers[offsets[i]] += 1
    ended = 0
    for item in range(len(numbers)):
        ended += numbers[item]
        numbers[item] = ended

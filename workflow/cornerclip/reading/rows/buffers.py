"""Lists that are buffers: they have a fixed size, and a count says how many of their first items were filled.

The other items hold whatever earlier events left there. ``input.valid_items`` names the count.
"""

from collections.abc import Mapping

import numpy as np

from cornerclip.errors import CornerclipError
from cornerclip.reading.rows.columns import Column, check_nesting
from cornerclip.reading.rows.hit_rows import Kind, Rows
from cornerclip.reading.rows.offsets import list_of_each_item, offsets_after_filter, position_of_each_item

_SMALLEST_BUFFER = 3
"""A choice: lists that all have two items may be pairs of hits."""


def without_stale_items(columns: Mapping[str, Column], count: Column, first_entry: int) -> dict[str, Column]:
    """Cut the lists of all columns that are deeper than the ``count``, which has a value for each of those lists."""
    buffers = [column for column in columns.values() if column.depth > count.depth]
    if not buffers:
        raise CornerclipError(
            f"input.valid_items: {count.name!r} must have a number for each list of hits, and the hits stand in no "
            "such lists. Name another branch, or remove the key."
        )
    return {**columns, **{buffer.name: _first_items(buffer, count, first_entry) for buffer in buffers}}


def _first_items(buffer: Column, count: Column, first_entry: int) -> Column:
    check_nesting([count], buffer, first_entry)
    level = count.depth
    counts = count.numbers()
    sizes = buffer.lengths[level]
    is_wrong = ~((counts >= 0) & (counts <= sizes) & (counts == np.rint(counts)))
    if is_wrong.any():
        place = np.argmax(is_wrong)
        raise CornerclipError(
            f"input.valid_items: {count.name!r} is {counts[place]} where {buffer.name!r} has {sizes[place]} items. "
            "Name the branch that counts the filled items. If it goes on counting when the buffer is full, limit "
            f"it in input.define, as with where(n > {sizes[place]}, {sizes[place]}, n)."
        )

    offsets = list(buffer.offsets)
    is_valid = position_of_each_item(offsets[level]) < counts.take(list_of_each_item(offsets[level]))
    offsets[level] = offsets_after_filter(offsets[level], is_valid)
    for inner_level in range(level + 1, buffer.depth):  # The items are lists themselves, such as traces.
        inner = buffer.offsets[inner_level]
        is_valid_inside = is_valid.take(list_of_each_item(inner))
        offsets[inner_level] = offsets_after_filter(inner, is_valid_inside)[np.append(is_valid, True)]
        is_valid = is_valid_inside
    return buffer.take(np.flatnonzero(is_valid), offsets)


def count_repeated_items(lists: Column, rows: Rows, threshold: float | None) -> int:
    """Count the hits that have the channel and the time of the item at their place in the list before.

    Many such hits are the sign of buffers whose count was not named. There is a row for each value of ``lists``.
    Lists of varying length are no buffers, and nor are those that always name the same channels.
    """
    if lists.depth == 0 or len(lists.values) == 0:
        return 0
    size = int(lists.offsets[-1][1])
    if size < _SMALLEST_BUFFER or np.any(lists.lengths[-1] != size):
        return 0
    is_repeated = rows["channel"][size:] == rows["channel"][:-size]
    if is_repeated.all():
        return 0
    is_repeated &= rows["time"][size:] == rows["time"][:-size]
    if "kind" in rows:
        is_repeated &= rows["kind"][size:] == Kind.HIT.value
    if threshold is not None:
        is_repeated &= rows["amplitude"][size:] >= threshold
    return int(np.count_nonzero(is_repeated))

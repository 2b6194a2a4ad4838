"""Lists that are buffers: they have a fixed size, and a count says how many of their first items were filled.

The other items hold whatever earlier events left there. ``input.valid_items`` names the count.
"""

from collections.abc import Mapping

import numpy as np

from cornerclip.errors import CornerclipError
from cornerclip.reading.rows.columns import Column, Nesting, check_nesting
from cornerclip.reading.rows.hit_rows import Kind, Rows
from cornerclip.reading.rows.offsets import list_of_each_item, offsets_after_filter, position_of_each_item

_ENTRIES_TO_FORGET = 10
"""A choice: so many entries later, most of the items that are often filled have been overwritten."""


def without_stale_items(
    columns: Mapping[str, Column], count: Column, first_entry: int
) -> tuple[dict[str, Column], dict[int, str]]:
    """Cut the lists of all columns that are deeper than the ``count``, which has a value for each of those lists.

    Also return the ``faults`` of a ``Chunk``, for the entries with a count that cannot be true. Those are not cut.
    """
    buffers = [column for column in columns.values() if column.depth > count.depth]
    if not buffers:
        raise CornerclipError(
            f"input.valid_items: {count.name!r} must have a number for each list of hits, but is nested as deeply as "
            "the hits. Name another branch, take its number with [0] in input.define, or remove the key."
        )
    for buffer in buffers:
        check_nesting([count], buffer, first_entry)
    counts = count.numbers()
    sizes = np.minimum.reduce([buffer.lengths[count.depth] for buffer in buffers])
    is_possible = (counts >= 0) & (counts <= sizes) & (counts == np.rint(counts))

    faults = {}
    for place in np.flatnonzero(~is_possible).tolist():
        entry = count.entry_of(place)
        faults[entry] = (
            f"input.valid_items: {count.name!r} is {counts[place]} in entry {first_entry + entry}, whose buffer has "
            f"{sizes[place]} items. Name the branch that counts the filled items; if it counts on when the buffer is "
            "full, limit it in input.define."
        )
    counts = np.where(is_possible, counts, sizes)
    cut = {buffer.name: _first_items(buffer, counts, level=count.depth) for buffer in buffers}
    return {**columns, **cut}, faults


def _first_items(buffer: Column, counts: np.ndarray, level: int) -> Column:
    offsets = list(buffer.offsets)
    is_valid = position_of_each_item(offsets[level]) < counts.take(list_of_each_item(offsets[level]))
    offsets[level] = offsets_after_filter(offsets[level], is_valid)
    for inner_level in range(level + 1, buffer.depth):  # The items are lists themselves, such as traces.
        inner = buffer.offsets[inner_level]
        is_valid_inside = is_valid.take(list_of_each_item(inner))
        offsets[inner_level] = offsets_after_filter(inner, is_valid_inside)[np.append(is_valid, True)]
        is_valid = is_valid_inside
    return buffer.take(np.flatnonzero(is_valid), offsets)


def count_repeated_items(nesting: Nesting, rows: Rows, threshold: float | None) -> dict[str, int]:
    """Count the hits that equal the item at their place in the entry before, and those that equal an older one.

    In buffers whose count was not named, the first are far more. In a narrow beam, chance gives as many of either.
    Entries of varying size hold no buffers.
    """
    if nesting.depth == 0:
        return {}
    entry_offsets = nesting.row_offsets(0)
    size = int(entry_offsets[1])
    start = _ENTRIES_TO_FORGET * size
    if not 0 < start < nesting.n_rows or np.any(np.diff(entry_offsets) != size):
        return {}

    is_hit = np.ones(nesting.n_rows, dtype=bool)
    if "kind" in rows:
        is_hit &= rows["kind"] == Kind.HIT.value
    if threshold is not None:
        is_hit &= rows["amplitude"] >= threshold
    counts = {}
    for name, distance in (("repeated_items", size), ("repeated_by_chance", start)):
        earlier = slice(start - distance, -distance)
        has_same_channel = rows["channel"][start:] == rows["channel"][earlier]
        has_same_time = rows["time"][start:] == rows["time"][earlier]
        counts[name] = int(np.count_nonzero(has_same_channel & has_same_time & is_hit[start:]))
    return counts

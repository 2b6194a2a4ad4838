"""Entries that a writer reserved and never wrote.

They hold zeros, or the fill value that an HDF5 file names, and would be read as a flood of hits on channel 0. An entry
is *blank* if all its columns hold that value. A single one may be a true hit, on channel 0 at time 0 in event 0. So
only blank entries that stand next to another are dropped.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, pairwise
from typing import Any

import numpy as np

from cornerclip.reading.formats.table import Chunk
from cornerclip.reading.rows.columns import unnest
from cornerclip.reading.rows.offsets import count_in_each_list, offsets_of_equal_keys


def without_unwritten_entries(chunks: Iterable[Chunk], ids: Sequence[str], oddities: Counter[str]) -> Iterator[Chunk]:
    """Yield the chunks without such entries, and count those in ``oddities``.

    ``ids`` are the columns of the event's id or time stamp. Without any, blank entries may be events without a hit.
    """
    with_blanks = ((chunk, _is_blank(chunk, ids)) for chunk in chunks)
    end_of_file: Any = (None, np.zeros(1, dtype=bool))
    last_was_blank = False
    for (chunk, is_blank), (_, is_blank_in_next) in pairwise(chain(with_blanks, [end_of_file])):
        if not is_blank.any():
            last_was_blank = False
            yield chunk
            continue
        with_borders = np.concatenate([[last_was_blank], is_blank, is_blank_in_next[:1]])
        is_unwritten = is_blank & (with_borders[:-2] | with_borders[2:])
        last_was_blank = is_blank[-1]
        oddities["unwritten_rows"] += int(np.count_nonzero(is_unwritten))
        for start, stop in pairwise(offsets_of_equal_keys(is_unwritten).tolist()):
            if not is_unwritten[start]:
                yield chunk.part(start, stop)


def _is_blank(chunk: Chunk, ids: Sequence[str]) -> np.ndarray:
    """Return which entries hold only fill values. Empty text counts as one, but an empty list may be a true one."""
    # The columns of a file's folders have no fill value, and say nothing.
    stored = {name: array for name, array in chunk.arrays.items() if chunk.fill_values.get(name, 0) is not None}
    ids_of_entries = [name for name in ids if name in stored and stored[name].ndim == 1]
    if not ids_of_entries or any(array.fields for array in stored.values()):
        return np.zeros(chunk.entries, dtype=bool)

    is_blank = np.ones(chunk.entries, dtype=bool)
    for name in dict.fromkeys([*ids_of_entries, *stored]):  # The id alone rules out nearly all chunks.
        column = unnest(name, stored[name])
        fill_value = chunk.fill_values.get(name, 0)
        if column.values.dtype.kind == "S":
            is_written = column.values != b""
        elif np.isnan(fill_value):
            is_written = ~np.isnan(column.values)
        else:
            is_written = column.values != fill_value
        if column.missing is not None:  # A missing value is held as a zero, but someone wrote it.
            is_written |= column.missing
        for offsets in reversed(column.offsets):
            is_written = (count_in_each_list(offsets, is_written) > 0) | (np.diff(offsets) == 0)
        is_blank &= ~is_written
        if not is_blank.any():
            break
    return is_blank

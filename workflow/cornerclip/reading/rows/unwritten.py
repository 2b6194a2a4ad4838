"""Entries that a writer reserved and never wrote.

They hold zeros, or the fill value that an HDF5 file names, and would be read as a flood of hits on channel 0. An entry
is *blank* if all its columns hold that value. It may also be a true hit, on channel 0 at time 0 in event 0. So only
a run of blank entries is dropped.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from cornerclip.reading.formats.table import Chunk
from cornerclip.reading.rows.columns import unnest
from cornerclip.reading.rows.offsets import count_in_each_list, offsets_of_equal_keys

_LEAST_RUN_WITH_FILL_VALUES = 2
"""A format that has fill values, as HDF5 does, is made for reserving rows. So a short run is evidence enough."""
_LEAST_RUN = 50
"""In any other format. A choice: a simulation may well write some equal rows for the steps of one track."""


def without_unwritten_entries(chunks: Iterable[Chunk], ids: Sequence[str], oddities: Counter[str]) -> Iterator[Chunk]:
    """Yield the chunks without such entries, and count those in ``oddities``.

    ``ids`` are the columns of the event's id or time stamp. Without any, blank entries may be events without a hit.
    """
    run = 0  # the number of blank entries since the last written one
    waiting: list[Chunk] = []  # those entries, while they are too few to be dropped
    for chunk in chunks:
        has_fill_values = any(value is not None for value in chunk.fill_values.values())
        least_run = _LEAST_RUN_WITH_FILL_VALUES if has_fill_values else _LEAST_RUN
        is_blank = _is_blank(chunk, ids)
        for start, stop in pairwise(offsets_of_equal_keys(is_blank).tolist()):
            waiting.append(chunk.part(start, stop))
            run = run + (stop - start) if is_blank[start] else 0
            if run >= least_run:
                oddities["unwritten_rows"] += sum(part.entries for part in waiting)
                waiting = []
            elif run == 0:
                yield from waiting
                waiting = []
    yield from waiting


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

"""``input.event_offsets``: events that are given by the first row of each, as in NeXus's ``NXevent_data``.

A data set beside the offsets has a value either for each hit or for each event. Only its length tells which.
"""

import posixpath
from bisect import bisect_right
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from cornerclip.errors import UnreadableFile, suggest
from cornerclip.reading.formats.hdf5_layouts import StoredColumn, StoredLists
from cornerclip.reading.formats.hdf5_links import LinkChecker
from cornerclip.reading.formats.table import common_entries

_COLUMNS_OF_ANY_HIT = 2
"""If only so many columns are requested, they are the channel and the time, and so both belong to the hits."""
_HUGE_EVENT_IN_MEANS = 200
"""A choice: events that large exist, but hardly ever as the very last of a file."""


def find_offsets(file: Any, table: str, name: str, links: LinkChecker) -> Any:
    """Return the data set of offsets. Its ``name`` counts from the table's group, or else from the top of the file."""
    group = table if isinstance(file[table], h5py.Group) else posixpath.dirname(table.rstrip("/")) or "/"
    for path in (posixpath.join(group, name), name):
        links.check(file, path)
        offsets = file.get(path)
        if offsets is None:
            continue
        if not isinstance(offsets, h5py.Dataset) or offsets.ndim != 1 or offsets.dtype.kind not in "iu":
            raise UnreadableFile(f"{name!r} is no list of integers. Correct input.event_offsets.")
        return offsets
    raise UnreadableFile(f"has no data set {name!r}, which input.event_offsets names. {suggest(name, file[group])}")


def columns_by_event(columns: dict[str, StoredColumn], offsets: Any, is_unclosed: bool) -> dict[str, StoredColumn]:
    """Return the columns with an entry for each event. Those with a value for each hit become lists."""
    if len(offsets) == 0 or offsets[0] != 0:
        raise UnreadableFile(
            f"the offsets in {offsets.name!r} do not start at 0. input.event_offsets must hold the first row of each "
            "event, counted from 0."
        )
    of_hits = _columns_of_hits(columns, len(offsets))
    lengths = {name: column.entries for name, column in of_hits.items()}
    n_rows = min(lengths.values()) if is_unclosed else common_entries(lengths)
    lacks_offsets = _has_huge_last_event(offsets, n_rows)
    was_interrupted = is_unclosed and (len(set(lengths.values())) > 1 or offsets[-1] > n_rows or lacks_offsets)
    # Some writers add the end of the last event to the offsets. The columns of events then have one value fewer.
    of_events = [column for name, column in columns.items() if name not in of_hits]
    has_closing_offset = offsets[-1] == n_rows and any(column.entries == len(offsets) - 1 for column in of_events)
    if was_interrupted:
        n_events = bisect_right(offsets, n_rows) - 1  # those that end within the rows
    elif lacks_offsets:
        raise UnreadableFile(
            f"the offsets in {offsets.name!r} end at row {offsets[-1]} of {n_rows}, so the last event would hold far "
            "more hits than the others. Complete the offsets, or resize the other data sets to their last event."
        )
    else:
        n_events = len(offsets) - 1 if has_closing_offset else len(offsets)

    _refuse_unwritten_end(list(of_hits.values()), n_rows)
    lists = StoredLists(borders=offsets, holds_starts=True, n_lists=n_events, n_rows=n_rows)
    return columns | {name: replace(column, lists=lists) for name, column in of_hits.items()}


def _columns_of_hits(columns: dict[str, StoredColumn], n_offsets: int) -> dict[str, StoredColumn]:
    """Return the columns that do not have a value for each event."""
    if any(column.lists for column in columns.values()):
        raise UnreadableFile("has lists with offsets of their own. Remove input.event_offsets.")
    of_hits = {name: column for name, column in columns.items() if column.entries not in (n_offsets, n_offsets - 1)}
    if of_hits:
        return of_hits
    if len(columns) > _COLUMNS_OF_ANY_HIT:
        raise UnreadableFile(
            "has as many hits as events, so the columns of hits cannot be told from those of events. Check "
            "input.columns, or read the file with input.reader."
        )
    return columns


def _has_huge_last_event(offsets: Any, n_rows: int) -> bool:
    """The last event reaches to the end of the data sets, so it takes all rows whose offsets are missing."""
    rows_before = int(offsets[-1])
    if len(offsets) < 2:
        return False
    mean_size = max(rows_before / (len(offsets) - 1), 1)
    return n_rows - rows_before > _HUGE_EVENT_IN_MEANS * mean_size


def _refuse_unwritten_end(columns: list[StoredColumn], n_rows: int) -> None:
    """The last event reaches to the end of the data sets, so rows that were only reserved would all be its hits."""
    last_two_rows = slice(max(n_rows - 2, 0), n_rows)
    for column in columns:
        values = column.data_set[last_two_rows]
        if column.member:
            values = values[column.member]
        if n_rows < 2 or not np.all(values == column.fill_value):
            return
    raise UnreadableFile(
        "ends in rows that were reserved and never written. Resize its data sets to the rows that were written."
    )

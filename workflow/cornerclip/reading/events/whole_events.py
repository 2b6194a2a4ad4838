"""Chunks that hold only whole events, each with its rows of the events tree.

A format cuts a file into chunks wherever it likes, even inside an event. If the event ids rise through the file, it is
enough to mend those cuts (``chunks_in_order``). Otherwise the rows must be sorted first (``chunks_in_any_order``).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cornerclip.errors import CornerclipError
from cornerclip.reading.events.sorting import check_event_size, sorted_by_event, take_chunks
from cornerclip.reading.rows.hit_rows import (
    EVENT_ID_ROLES,
    HitRows,
    Rows,
    by_event,
    concatenate,
    event_name,
    size,
    take,
)
from cornerclip.reading.rows.offsets import list_of_each_item, offsets_of_equal_keys

_KEY_STEP_PER_RUN = 0x1E3779B97F4A7C15
"""Added to an event's key for each run before its own. Any large number with irregular bits keeps the runs apart."""


@dataclass(frozen=True)
class WholeEvents:
    """Some events with all their rows, sorted by event."""

    hits: HitRows | None
    """None if these events have no rows of hits."""
    events: Rows | None
    """The rows of the events tree, or None. Each of its rows is in exactly one chunk, even if it has no hits."""


class OutOfOrder(Exception):
    """The event ids do not rise, so a later row may belong to an event that was already passed on."""


class ListedTwice(CornerclipError):
    """An id stands twice in the events tree."""


def chunks_in_order(
    hits: Iterator[HitRows], events: Iterator[Rows], most_rows: int, tree: str
) -> Iterator[WholeEvents]:
    """Yield whole events from hits whose ids rise. The events tree, named ``tree``, may be in any order.

    Raise ``OutOfOrder`` if the ids do not rise, or if the events tree is too large to hold in memory.
    """
    # The hits stream through, so the events tree may take their share of the memory too.
    event_chunks, is_complete = take_chunks(events, 2 * most_rows)
    if not is_complete:
        raise OutOfOrder
    if not event_chunks:
        for rows in _mend_cut_events(hits):
            yield WholeEvents(hits=rows, events=None)
        return

    table = _each_event_once(by_event(concatenate(event_chunks)), tree, allow_copies=False)
    event_chunks.clear()
    start = 0
    for rows in _mend_cut_events(hits):
        stop = int(np.searchsorted(table["event"], rows.shared["event"][-1], side="right"))
        yield WholeEvents(hits=rows, events=take(table, slice(start, stop)) if stop > start else None)
        start = stop
    if start < size(table):
        yield WholeEvents(hits=None, events=take(table, slice(start, None)))


def chunks_in_any_order(
    hits: Iterator[Rows], events: Iterator[Rows], most_rows: int, tree: str, scratch: Path | None, allow_copies: bool
) -> Iterator[WholeEvents]:
    """Yield whole events from rows in any order. What exceeds ``most_rows`` waits in the folder ``scratch``.

    With ``allow_copies``, equal rows of the events tree count as one. They occur if each board's file has that tree.
    """
    for hit_rows, event_rows in sorted_by_event(hits, events, most_rows, scratch):
        yield WholeEvents(
            hits=None if hit_rows is None else HitRows.from_flat(hit_rows),
            events=None if event_rows is None else _each_event_once(event_rows, tree, allow_copies),
        )


def values_from_events_tree(
    rows: Rows, events: Rows | None, tree: str, may_be_absent: np.ndarray | None = None
) -> Rows:
    """Return the values that the events tree has for each of ``rows``. Both tables are sorted by event.

    An event that the tree lacks is refused, unless its rows have ``may_be_absent``. Then they are not ``selected``.
    """
    values = {}
    is_found = np.zeros(size(rows), dtype=bool)
    if events is not None:
        offsets = offsets_of_equal_keys(rows["event"])
        places = np.searchsorted(events["event"], rows["event"][offsets[:-1]])
        places = np.minimum(places, size(events) - 1).take(list_of_each_item(offsets))
        is_found = events["event"].take(places) == rows["event"]
        values = {role: column.take(places) for role, column in events.items() if role not in EVENT_ID_ROLES}

    is_lost = ~is_found
    if may_be_absent is not None:
        is_lost &= ~may_be_absent
    if is_lost.any():
        raise CornerclipError(
            f"event {event_name(rows, int(np.argmax(is_lost)))} has hits but is missing from {tree!r}. "
            "Check that both trees use the same id, or drop the event with input.select."
        )
    values["selected"] = values.get("selected", is_found) & is_found
    return values


def number_stretches(chunks: Iterable[HitRows]) -> Iterator[HitRows]:
    """Make each stretch of adjacent rows with one id an event of its own. This separates merged runs."""
    last_id = None
    last_number = 0
    for rows in chunks:
        if rows.n_rows == 0:
            continue
        ids = rows.shared["event"]
        if last_id is None:
            last_id = ids[0]
        starts_event = ids != np.append(last_id, ids[:-1])
        numbers = last_number + np.cumsum(starts_event)
        last_id = ids[-1]
        last_number = numbers[-1]
        yield rows.with_shared(event=numbers, event_id=ids)


class RunCounter:
    """Separates merged runs in one tree. A new run begins wherever the event id falls."""

    def __init__(self) -> None:
        self.restarts = 0
        """How often the ids have fallen so far."""

    def renumber(self, chunks: Iterable[Rows]) -> Iterator[Rows]:
        """Give each event a key that is made from its id and the number of its run."""
        last_id = np.iinfo(np.int64).min
        for rows in chunks:
            if size(rows) == 0:
                continue
            ids = rows["event"]
            starts_run = ids < np.append(last_id, ids[:-1])
            run = self.restarts + np.cumsum(starts_run)
            last_id = ids[-1]
            self.restarts = int(run[-1])
            yield rows | {"event": ids + run * _KEY_STEP_PER_RUN, "event_id": ids}


def _mend_cut_events(chunks: Iterable[HitRows]) -> Iterator[HitRows]:
    """Pass the chunks on. An event that continues in the next chunk is put together as a small chunk of its own."""
    waiting = None  # A chunk waits until the next one shows whether its last event is complete.
    for rows in chunks:
        if rows.n_rows == 0:
            continue
        event = rows.shared["event"]
        if np.any(event[1:] < event[:-1]):
            raise OutOfOrder
        if waiting is None:
            waiting = rows
            continue

        last_event = waiting.shared["event"][-1]
        if event[0] < last_event:
            raise OutOfOrder
        if event[0] == last_event:
            start = int(np.searchsorted(waiting.shared["event"], last_event))
            stop = int(np.searchsorted(event, last_event, side="right"))
            if start > 0:
                yield waiting.slice_groups(0, start)
            waiting = waiting.slice_groups(start, waiting.n_groups).followed_by(rows.slice_groups(0, stop))
            check_event_size(waiting.n_rows, event_name(waiting.shared, 0))
            if stop == rows.n_groups:
                continue
            rows = rows.slice_groups(stop, rows.n_groups)
        yield waiting
        waiting = rows
    if waiting is not None:
        yield waiting


def _each_event_once(events: Rows, tree: str, allow_copies: bool) -> Rows:
    """Refuse a sorted events tree that repeats an id. With ``allow_copies``, first drop rows that are exact copies."""
    repeats = np.flatnonzero(events["event"][1:] == events["event"][:-1])
    if len(repeats) == 0:
        return events
    if allow_copies:
        is_different = np.zeros(len(repeats), dtype=bool)
        for values in events.values():
            is_different |= values_differ(values[repeats], values[repeats + 1])
        repeats = repeats[is_different]
    if len(repeats) > 0:
        raise ListedTwice(
            f"event {event_name(events, repeats[0])} is listed twice in {tree!r}. If ids repeat between runs, as in "
            "merged files, give input.columns.event as a list of branches, such as [run, event]."
        )
    first_rows = offsets_of_equal_keys(events["event"])[:-1]
    return take(events, first_rows)


def values_differ(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Compare two arrays value by value. Two NaNs count as equal."""
    if a.dtype.kind == "f":
        return (a != b) & ~(np.isnan(a) & np.isnan(b))
    return a != b

"""Blocks of whole events, each with its rows of the events tree; and the join of the two."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cornerclip.errors import CornerclipError
from cornerclip.reading.grouping import OutOfOrder, gather, in_any_order, in_order
from cornerclip.reading.rows import Kind, Rows, by_event, concatenate, event_name, run_starts, size, take

_OWN_ROLES = ("event", "event_id", "event_label")


class Block(NamedTuple):
    """Both are sorted by event. Each row of the events tree is in one block only."""

    rows: Rows | None
    events: Rows | None


class ListedTwice(CornerclipError):
    """An id stands twice in the events tree."""


def _unique(events: Rows | None, tree: str, allow_copies: bool) -> Rows | None:
    """With ``allow_copies``, as where each board's file has the events tree, equal rows count as one."""
    if not events or not len(twice := np.flatnonzero(events["event"][1:] == events["event"][:-1])):
        return events
    if allow_copies:
        pairs = [(values[twice], values[twice + 1]) for values in events.values()]
        twice = twice[np.logical_or.reduce([(a != b) & ((a == a) | (b == b)) for a, b in pairs])]
    if len(twice):
        raise ListedTwice(
            f"event {event_name(events, twice[0])} is listed twice in {tree!r}. If ids repeat between runs, as in "
            "merged files, give input.columns.event as a list of branches, such as [run, event]."
        )
    return take(events, run_starts(events["event"]))


def ordered_blocks(hits: Iterator[Rows], events: Iterator[Rows], most_rows: int, tree: str) -> Iterator[Block]:
    """Raises ``OutOfOrder`` if the hits' ids do not rise, or the events tree is too large to hold."""
    taken, complete = gather(events, 2 * most_rows)
    if not complete:
        raise OutOfOrder
    table, start = _unique(by_event(concatenate(taken)) if taken else None, tree, False), 0
    taken.clear()
    for rows in in_order(hits):
        stop = int(np.searchsorted(table["event"], rows["event"][-1], side="right")) if table else 0
        yield Block(rows, take(table, slice(start, stop)) if table and stop > start else None)
        start = stop
    if table and start < size(table):
        yield Block(None, take(table, slice(start, None)))


def sorted_blocks(
    hits: Iterator[Rows], events: Iterator[Rows], most_rows: int, tree: str, scratch: Path | None, allow_copies: bool
) -> Iterator[Block]:
    for rows, table in in_any_order(hits, events, most_rows, scratch):
        yield Block(rows, _unique(table, tree, allow_copies))


def join(rows: Rows, events: Rows | None, tree: str) -> Rows:
    """Give each row its event's values, with ``selected``. Only a row without a signal may lack its event."""
    starts = run_starts(rows["event"])
    lengths, at, found = np.diff(starts, append=size(rows)), starts[:0], np.zeros(len(starts), dtype=bool)
    if events:
        at = np.minimum(np.searchsorted(events["event"], rows["event"][starts]), size(events) - 1)
        found = events["event"][at] == rows["event"][starts]
    if not found.all():
        lost = np.repeat(~found, lengths) & (rows.get("kind", Kind.HIT) < Kind.NO_HIT)
        if lost.any():
            raise CornerclipError(
                f"event {event_name(rows, int(np.argmax(lost)))} has hits but is missing from {tree!r}. "
                "Check that both trees use the same id, or drop the event with input.select."
            )
    values = {role: np.repeat(events[role][at], lengths) for role in events or () if events and role not in _OWN_ROLES}
    return rows | values | {"selected": values.get("selected", False) & np.repeat(found, lengths)}

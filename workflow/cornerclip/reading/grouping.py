"""Regroup chunks of rows into blocks of whole events, in bounded memory."""

import pickle
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from cornerclip.errors import CornerclipError
from cornerclip.reading.kernels import partitions
from cornerclip.reading.rows import Rows, by_event, concatenate, event_name, size, take

MAX_EVENT_ROWS = 2_000_000
_FAN_OUT = 64
_MAX_DEPTH = 3


class OutOfOrder(Exception):
    """The event ids do not rise, so a later row may belong to an event that was already passed on."""


def by_stretch(chunks: Iterable[Rows]) -> Iterator[Rows]:
    """Make each stretch of adjacent rows with one id an event of its own."""
    previous, number = None, 0
    for rows in filter(size, chunks):
        ids = rows["event"]
        event = number + np.cumsum(np.diff(ids, prepend=ids[0] if previous is None else previous) != 0)
        previous, number = ids[-1], event[-1]
        yield rows | {"event": event, "event_id": ids}


class RunCounter:
    """Tells equal ids apart by how often the ids have started again before them."""

    def __init__(self) -> None:
        self.restarts = 0

    def __call__(self, chunks: Iterable[Rows]) -> Iterator[Rows]:
        previous = np.iinfo(np.int64).min
        for rows in filter(size, chunks):
            ids = rows["event"]
            run = self.restarts + np.cumsum(ids < np.append(previous, ids[:-1]))
            previous, self.restarts = ids[-1], int(run[-1])
            yield rows | {"event": ids + run * 0x1E3779B97F4A7C15, "event_id": ids}


def _check_event_size(rows: Rows) -> None:
    if size(rows) > MAX_EVENT_ROWS:
        raise CornerclipError(
            f"event {event_name(rows, 0)} has more than {MAX_EVENT_ROWS} rows, which is the limit. "
            "Check input.columns.event, or shorten input.event_gap_ns."
        )


def in_order(chunks: Iterable[Rows]) -> Iterator[Rows]:
    """Pass chunks on as they come, mending the events that their borders cut."""
    held = None
    for rows in filter(size, chunks):
        event = rows["event"]
        if np.any(event[1:] < event[:-1]) or (held and event[0] < held["event"][-1]):
            raise OutOfOrder
        if held and event[0] == held["event"][-1]:
            tail, head = (np.searchsorted(held["event"], event[0]), np.searchsorted(event, event[0], side="right"))
            if tail:
                yield take(held, slice(tail))
            held = concatenate([take(held, slice(tail, None)), take(rows, slice(head))])
            _check_event_size(held)
            rows = take(rows, slice(head, None))
            if not size(rows):
                continue
        if held:
            yield held
        held = rows
    if held:
        yield held


def gather(chunks: Iterator[Rows], most_rows: int) -> tuple[list[Rows], bool]:
    """Take chunks until they pass ``most_rows``; say whether that was all of them."""
    taken, total = [], 0
    for rows in filter(size, chunks):
        taken.append(rows)
        total += size(rows)
        if total > most_rows:
            return taken, False
    return taken, True


def put_aside(rows: Rows, path: Path) -> None:
    """Add rows to a scratch file of this job's own."""
    with path.open("ab") as stream:
        pickle.dump(rows, stream, protocol=5)


def fetch(path: Path) -> Iterator[Rows]:
    """The rows that were put aside. The file is open only while it is read, so that thousands can be merged."""
    done = 0
    while path.exists() and done < path.stat().st_size:
        with path.open("rb") as stream:
            stream.seek(done)
            rows, done = pickle.load(stream), stream.tell()
        yield rows
    path.unlink(missing_ok=True)


def _spill(chunks: Iterable[Rows], folder: Path, prefix: str, depth: int) -> None:
    for rows in chunks:
        partition = partitions(np.require(rows["event"], np.int64, ["C", "W"]), depth, _FAN_OUT)
        rows = take(rows, np.argsort(partition, kind="stable"))
        counts = np.bincount(partition)
        for number, stop in zip(np.flatnonzero(counts), np.cumsum(counts)[counts > 0], strict=True):
            put_aside(take(rows, slice(stop - counts[number], stop)), folder / f"{prefix}{number}")


def _recall(path: Path, most_rows: int) -> Iterator[Rows]:
    remaining = fetch(path)
    while some := gather(remaining, most_rows // 4)[0]:
        yield concatenate(some)


def _drain(taken: list[Rows]) -> Iterator[Rows]:
    while taken:
        yield taken.pop()


def _sorted(taken: list[Rows]) -> Rows | None:
    return by_event(concatenate(list(_drain(taken)))) if taken else None


def in_any_order(
    hits: Iterator[Rows], events: Iterator[Rows], most_rows: int, scratch: Path | None, depth: int = 0
) -> Iterator[tuple[Rows | None, Rows | None]]:
    """Yield sorted blocks of hit rows, each with the rows of the events tree that it may need.

    What does not fit ``most_rows`` is split on disk by a hash of the event id, again and again.
    """
    # After two splits only a single event can still be large, and no hash will divide that.
    limit = most_rows if depth < 2 else max(most_rows, MAX_EVENT_ROWS)
    (first_hits, all_hits), (first_events, all_events) = gather(hits, limit), gather(events, limit)
    if all_hits and all_events:
        yield _sorted(first_hits), _sorted(first_events)
        return
    if depth == _MAX_DEPTH:
        _check_event_size(concatenate(first_events if all_hits else first_hits))
    with TemporaryDirectory(dir=scratch, prefix="spill") as name:
        folder = Path(name)
        _spill(chain(_drain(first_hits), hits), folder, "hits", depth)
        _spill(chain(_drain(first_events), events), folder, "events", depth)
        for number in range(_FAN_OUT):
            hits, events = (_recall(folder / f"{prefix}{number}", limit) for prefix in ("hits", "events"))
            yield from in_any_order(hits, events, most_rows, scratch, depth + 1)

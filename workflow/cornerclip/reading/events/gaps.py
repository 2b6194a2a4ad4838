"""Events from time stamps, for ``input.event_gap_ns``: put the rows in order of time, and start an event at each gap.

A stamp may need all 64 bits and a fraction as well. So while rows are sorted, they have two further roles: ``stamp``,
an integer in the file's unit, and ``stamp_fraction``, from 0 up to 1. The second is absent where it is always zero.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from cornerclip.errors import CornerclipError
from cornerclip.hits import TOLERANCE_NS
from cornerclip.reading.cut_flow import CutFlow
from cornerclip.reading.events.restarts import restart_merges_events
from cornerclip.reading.events.sorting import take_chunks
from cornerclip.reading.rows.hit_rows import HitRows, Kind, Rows, concatenate, size, take
from cornerclip.reading.rows.units import LOW_BITS, unit_ns

MAX_DISORDER_ROWS = 1_000_000
"""How many rows with later stamps may stand before a row.

A choice: boards write their buffers in turn, which disorders far fewer rows, and this many fit in memory with ease.
"""
_ROWS_PER_CHUNK = 250_000
"""The size of the sorted chunks. A choice that affects only speed and memory."""

_STAMP_ORIGIN = 2**62
"""This is taken off every stamp, so that both negative stamps and unsigned ones above 2⁶³ fit a signed integer."""


def with_stamps(
    hits: HitRows, declared_ns: float, delays_ns: Callable[[Rows], np.ndarray | None], cut_flow: CutFlow
) -> Rows:
    """Return the rows with their stamps, less their channels' delays. A row without a time is dropped."""
    rows = hits.keep_kinds_up_to(Kind.MASK).flat()
    has_time = np.isfinite(rows["time"])
    cut_flow["rows_not_finite"] += int(np.count_nonzero(~has_time))
    rows = take(rows, has_time)
    if np.abs(rows["time"]).max(initial=0) >= 2.0**63:
        raise CornerclipError("a time stamp lies beyond 2⁶³. Check input.columns.time, or list it in input.no_hit.")

    whole = np.floor(rows["time"])
    rest = rows["time"].astype(float) - whole + rows.get("time_fraction", 0)
    delay_ns = delays_ns(rows)
    if delay_ns is not None:
        rest -= delay_ns / unit_ns(rows, declared_ns)
    whole_of_rest = np.floor(rest)
    high = rows.get("time_high", 0) - (_STAMP_ORIGIN >> LOW_BITS)

    stamps = {"stamp": (high << LOW_BITS) + whole.astype(np.int64) + whole_of_rest.astype(np.int64)}
    fraction = rest - whole_of_rest
    if fraction.any():
        stamps["stamp_fraction"] = fraction
    return rows | stamps


def in_time_order(chunks: Iterator[Rows], gap_ns: float, declared_ns: float, cut_flow: CutFlow) -> Iterator[Rows]:
    """Sort the rows of one file by their stamps. The latest ``MAX_DISORDER_ROWS`` are always held back.

    A clock that starts again among the first rows is noted in the cut flow. A later restart exceeds that limit.
    """
    waiting, is_complete = take_chunks(chunks, MAX_DISORDER_ROWS)
    if waiting and restart_merges_events(waiting, gap_ns / unit_ns(waiting[0], declared_ns)):
        cut_flow["stamps_wrap"] = 1
    last_passed = None
    while waiting:
        rows = _join_and_sort(waiting)
        if last_passed is not None and _stamp(rows, 0) < last_passed:
            raise CornerclipError(
                f"a time stamp is earlier than those of over {MAX_DISORDER_ROWS:,} rows before it, which is the limit. "
                "If the clock starts again, set input.clock_restarts to true. Else sort the file by time, or keep "
                "a file for each board and set input.events_span_files."
            )
        stop = size(rows) if is_complete else size(rows) - MAX_DISORDER_ROWS
        for start in range(0, stop, _ROWS_PER_CHUNK):
            # This copies the rows. A slice would keep the whole sorted table in memory.
            yield take(rows, np.arange(start, min(start + _ROWS_PER_CHUNK, stop)))
        if is_complete:
            return

        last_passed = _stamp(rows, stop - 1)
        waiting, is_complete = take_chunks(chunks, MAX_DISORDER_ROWS // 2)
        waiting.insert(0, take(rows, slice(stop, None)))
        del rows


def merged_in_time(files: Sequence[Iterator[Rows]]) -> Iterator[Rows]:
    """Merge the rows of several files, each of which is in order of time and has no empty chunk."""
    current = {}  # By file: what is left of its current chunk.
    for number, chunks in enumerate(files):
        rows = next(chunks, None)
        if rows is not None:
            current[number] = rows

    while current:
        # No file can bring a further row before the earliest end of a current chunk.
        safe_stamp = min(_stamp(rows, -1) for rows in current.values())
        parts = []
        for number, rows in list(current.items()):
            stop = _rows_up_to(rows, safe_stamp)
            if stop > 0:
                parts.append(take(rows, slice(stop)))
            rest = take(rows, slice(stop, None)) if stop < size(rows) else next(files[number], None)
            if rest is None:
                del current[number]
            else:
                current[number] = rest
        yield _join_and_sort(parts)


def split_at_gaps(chunks: Iterable[Rows], gap_ns: float, declared_ns: float) -> Iterator[HitRows]:
    """Number the events of the rows, from 0. A step of more than ``gap_ns``, forwards or back, starts a new one."""
    last_stamp = None
    last_event = 0
    for rows in chunks:
        if size(rows) == 0:
            continue
        if last_stamp is None:
            last_stamp = _stamp(rows, 0)
        last_whole, last_fraction = last_stamp
        last_stamp = _stamp(rows, -1)

        # A difference beyond 2⁶³ overflows, but stays far larger than any gap.
        step = np.diff(rows.pop("stamp"), prepend=last_whole).astype(float)
        step += np.diff(rows.pop("stamp_fraction", np.zeros(len(step))), prepend=last_fraction)
        starts_event = np.abs(step) * unit_ns(rows, declared_ns) > gap_ns + TOLERANCE_NS
        rows["event"] = last_event + np.cumsum(starts_event)
        last_event = int(rows["event"][-1])
        yield HitRows.from_flat(rows)


def _stamp(rows: Rows, index: int) -> tuple[int, float]:
    """Return one row's stamp as its whole part and its fraction."""
    fraction = float(rows["stamp_fraction"][index]) if "stamp_fraction" in rows else 0.0
    return int(rows["stamp"][index]), fraction


def _rows_up_to(rows: Rows, stamp: tuple[int, float]) -> int:
    """Return how many sorted rows have this stamp or an earlier one."""
    whole, fraction = stamp
    stop = int(np.searchsorted(rows["stamp"], whole, side="right"))
    if "stamp_fraction" not in rows:
        return stop
    start = int(np.searchsorted(rows["stamp"], whole, side="left"))
    return start + int(np.searchsorted(rows["stamp_fraction"][start:stop], fraction, side="right"))


def _join_and_sort(parts: list[Rows]) -> Rows:
    """Join tables and sort them by stamp. To save memory, this empties ``parts`` and reorders one role at a time."""
    rows = concatenate(parts)
    parts.clear()
    order = np.lexsort([rows[role] for role in ("stamp_fraction", "stamp") if role in rows])
    for role in rows:
        rows[role] = rows[role].take(order)
    return rows

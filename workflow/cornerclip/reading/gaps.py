"""Events from time stamps: put rows in order of time, and start a new event after each gap."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from cornerclip.errors import CornerclipError
from cornerclip.hits import TOLERANCE_NS
from cornerclip.reading.cut_flow import Flow
from cornerclip.reading.grouping import gather
from cornerclip.reading.rows import Rows, concatenate, signal_rows, size, take
from cornerclip.reading.times import unit_ns

MAX_DISORDER_ROWS = 1_000_000
"""How many rows with later stamps may stand before a row."""
_PIECE_ROWS = 250_000


def stamped(rows: Rows, declared_ns: float, delays_ns: Callable[[Rows], np.ndarray | None], flow: Flow) -> Rows:
    """Add ``stamp`` and ``stamp_fraction``, which sort exactly. A row without a time belongs to no event."""
    rows = signal_rows(rows)
    timed = np.isfinite(rows["time"])
    flow["rows_not_finite"] += int(np.count_nonzero(~timed))
    rows = take(rows, timed)
    if np.abs(rows["time"]).max(initial=0) >= 2.0**63:
        raise CornerclipError("a time stamp lies beyond 2⁶³. Check input.columns.time, or list it in input.no_hit.")
    whole = np.floor(rows["time"])
    rest = rows["time"].astype(float) - whole + rows.get("time_fraction", 0)
    if (delay := delays_ns(rows)) is not None:
        rest -= delay / unit_ns(rows, declared_ns)
    # Less 2⁶², so that both negative stamps and unsigned ones past 2⁶³ keep their order.
    stamp = whole.astype(np.int64) + np.floor(rest).astype(np.int64) + ((rows.get("time_high", 0) - 2**30) << 32)
    return rows | {"stamp": stamp} | ({"stamp_fraction": rest} if (rest := rest - np.floor(rest)).any() else {})


def _stamp(rows: Rows, index: int) -> tuple[int, float]:
    return int(rows["stamp"][index]), float(rows["stamp_fraction"][index]) if "stamp_fraction" in rows else 0.0


def _by_time(parts: list[Rows]) -> Rows:
    """Empties ``parts``, and sorts a role at a time, to hold little at once."""
    rows = concatenate(parts)
    parts.clear()
    order = np.lexsort([rows[role] for role in ("stamp_fraction", "stamp") if role in rows])
    for role in rows:
        rows[role] = rows[role].take(order)
    return rows


def _pieces(rows: Rows, stop: int) -> Iterator[Rows]:
    for start in range(0, stop, _PIECE_ROWS):
        yield take(rows, np.arange(start, min(start + _PIECE_ROWS, stop)))


def in_time_order(chunks: Iterator[Rows]) -> Iterator[Rows]:
    held: list[Rows] = []
    passed, complete = None, False
    while not complete:
        taken, complete = gather(chunks, MAX_DISORDER_ROWS if not held else MAX_DISORDER_ROWS // 2)
        held += taken
        taken.clear()
        if not held:
            return
        rows = _by_time(held)
        if passed and _stamp(rows, 0) < passed:
            raise CornerclipError(
                f"a time stamp is earlier than those of over {MAX_DISORDER_ROWS:,} rows before it, which is the limit. "
                "If the clock starts again, put each run in a file of its own. Else sort the file by time, or keep "
                "a file for each board and set input.events_span_files."
            )
        stop = size(rows) if complete else size(rows) - MAX_DISORDER_ROWS
        yield from _pieces(rows, stop)
        passed, held = _stamp(rows, stop - 1), [take(rows, slice(stop, None))]
        del rows


def merged_in_time(streams: Sequence[Iterator[Rows]]) -> Iterator[Rows]:
    """One stream from several that are each in order."""
    heads = {i: rows for i, stream in enumerate(streams) if (rows := next(stream, None))}
    while heads:
        whole, fraction = min(_stamp(rows, -1) for rows in heads.values())
        parts = []
        for i, rows in list(heads.items()):
            start, stop = (
                int(np.searchsorted(rows["stamp"], whole)),
                int(np.searchsorted(rows["stamp"], whole, "right")),
            )
            if "stamp_fraction" in rows:
                stop = start + int(np.searchsorted(rows["stamp_fraction"][start:stop], fraction, "right"))
            parts += [take(rows, slice(stop))] if stop else []
            if rest := take(rows, slice(stop, None)) if stop < size(rows) else next(streams[i], None):
                heads[i] = rest
            else:
                del heads[i]
        yield _by_time(parts)


def split_at_gaps(chunks: Iterable[Rows], gap_ns: float, declared_ns: float) -> Iterator[Rows]:
    """Number the events of rows that are in order of time, from 0."""
    previous, event = None, 0
    for rows in filter(size, chunks):
        whole, fraction = previous or _stamp(rows, 0)
        previous = _stamp(rows, -1)
        step = np.diff(rows.pop("stamp"), prepend=whole).view(np.uint64).astype(float)
        step += np.diff(rows.pop("stamp_fraction", np.zeros(len(step))), prepend=fraction)
        rows["event"] = event + np.cumsum(step * unit_ns(rows, declared_ns) > gap_ns + TOLERANCE_NS)
        event = int(rows["event"][-1])
        yield rows

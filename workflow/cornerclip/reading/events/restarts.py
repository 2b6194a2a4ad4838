"""Tell a clock that starts again from rows that are merely out of order.

Sorting by time mends disorder. But after a restart it joins rows of different laps of the clock into false events.
Stamps also fall where a file holds one board after another, where its rows are shuffled, and at a corrupt stamp. So a
restart must show three signs, each of which rules out some of those. All numbers here are choices.
"""

from collections.abc import Sequence

import numpy as np

from cornerclip.reading.rows.hit_rows import Rows, size

_LEAST_FALL = 1 / 8
"""A restart takes the stamps back by more than this share of their range. Boards that write in turn differ by less."""
_RANGE_QUANTILES = (0.01, 0.99)
_ROWS_FOR_RANGE = 1000
"""The range is that between these quantiles of about so many rows, so that a corrupt stamp does not stretch it."""
_TOGETHER_FACTOR = 2
_TOGETHER_MARGIN = 10
"""Adjacent rows must share an event this many times as often as distant rows do, and so many times more."""


def restart_merges_events(chunks: Sequence[Rows], gap: float) -> bool:
    """Judge rows with stamps, in the order of the file. ``gap`` is that between events, in the stamps' unit."""
    chunks = [rows for rows in chunks if size(rows) > 0]
    if not chunks:
        return False
    origin = chunks[0]["stamp"][0]
    time = np.concatenate([(rows["stamp"] - origin) + rows.get("stamp_fraction", 0.0) for rows in chunks])
    low, high = np.quantile(time[:: len(time) // _ROWS_FOR_RANGE + 1], _RANGE_QUANTILES)
    least_fall = max(_LEAST_FALL * (high - low), gap)
    falls = np.diff(time) < -least_fall
    if not falls.any():
        return False

    channel = np.concatenate([rows["channel"] for rows in chunks])
    module = np.concatenate([rows.get("module", np.zeros(size(rows), dtype=np.int64)) for rows in chunks])
    return (
        _events_stand_together(time, gap)
        and _falls_within_a_channel(time, module, channel, least_fall)
        and _laps_meet(time, falls, gap)
    )


def _events_stand_together(time: np.ndarray, gap: float) -> bool:
    """Whether rows that are close in time tend to be adjacent in the file. Shuffled rows are not."""
    adjacent = np.count_nonzero(np.abs(np.diff(time)) <= gap)
    distant = np.count_nonzero(np.abs(time - np.roll(time, len(time) // 2)) <= gap)
    return bool(adjacent > _TOGETHER_FACTOR * distant + _TOGETHER_MARGIN)


def _falls_within_a_channel(time: np.ndarray, module: np.ndarray, channel: np.ndarray, least_fall: float) -> bool:
    """Whether some channel has two rising stamps, and then two rising ones far below them.

    A board's own stamps never fall, wherever its rows stand. A corrupt stamp falls for one row only.
    """
    order = np.lexsort([channel, module])  # this keeps the file's order within each channel
    time = time[order]
    is_one_channel = (module[order[:-3]] == module[order[3:]]) & (channel[order[:-3]] == channel[order[3:]])
    rises_twice = (time[:-3] < time[1:-2]) & (time[2:-1] < time[3:])
    return bool(np.any(is_one_channel & rises_twice & (time[3:] < time[:-3] - least_fall)))


def _laps_meet(time: np.ndarray, falls: np.ndarray, gap: float) -> bool:
    """Whether sorting puts rows of two laps into one event. Parts of a run in the wrong order never meet."""
    lap = np.append(0, np.cumsum(falls))
    order = np.argsort(time)
    return bool(np.any((np.diff(time[order]) <= gap) & (np.diff(lap[order]) != 0)))

"""Times of any type and size. No digit of a time stamp is lost before its event's own start is known.

A row's time is ``time_high`` × 2³² + ``time`` + ``time_fraction``, in units of ``tick_ns`` if the file stores a unit.
"""

import numpy as np

from cornerclip.config.detector import Detector
from cornerclip.config.source import Input
from cornerclip.errors import CornerclipError
from cornerclip.reading.columns import Column
from cornerclip.reading.cut_flow import Flow
from cornerclip.reading.rows import Kind, Rows, run_starts

_NS_PER_UNIT = {"ps": 1e-3, "ns": 1.0, "us": 1e3, "ms": 1e6, "s": 1e9}
_STAMP_NS = 1e9
"""Events later than this carry time stamps, and count from their own first row."""


def declared_unit_ns(source: Input, detector: Detector) -> float:
    return _NS_PER_UNIT.get(source.units.time or "") or detector.sample_ns or 1


def unit_ns(rows: Rows, declared_ns: float) -> float:
    if "tick_ns" not in rows or not len(ticks := rows["tick_ns"]):
        return declared_ns
    if np.any(ticks != ticks[0]):
        raise CornerclipError("the times of one event are stored in different units. Store them all in one.")
    return float(ticks[0])


def time_roles(column: Column) -> Rows:
    values, rows = column.values, {}
    if values.dtype.kind in "iu" and len(values) and max(int(values.max()), -int(values.min())) >= 2**22:
        values = values if values.itemsize == 8 else values.astype(np.int64)
        rows["time_high"], values = (values >> 32).astype(np.int64), values & 0xFFFFFFFF
    time = values if values.dtype.kind == "f" else values.astype(float)
    if column.fraction is not None:
        rows["time_fraction"], time = np.nan_to_num(column.fraction), np.where(np.isnan(column.fraction), np.nan, time)
    if column.tick_ns:
        rows["tick_ns"] = np.full(len(time), column.tick_ns)
    return rows | {"time": time if column.missing is None else np.where(column.missing, np.nan, time)}


def rough_times_ns(rows: Rows, declared_ns: float) -> np.ndarray:
    time = rows.get("time_high", 0) * 2.0**32 + rows["time"].astype(float) + rows.get("time_fraction", 0)
    return time * unit_ns(rows, declared_ns)


def _from_event_start(rows: Rows, time: np.ndarray, ns_per_unit: float, always: bool, flow: Flow) -> np.ndarray:
    starts = run_starts(rows["event"])
    untimed = rows["kind"] >= Kind.NO_PATTERN if "kind" in rows else None

    def least(values: np.ndarray) -> np.ndarray:
        values = values if untimed is None else np.where(untimed, values.max(), values)
        return np.repeat(np.minimum.reduceat(values, starts), np.diff(starts, append=len(values)))

    high = rows.get("time_high", np.zeros(len(time), dtype=np.int64))
    origin = least(high)
    time += (high - origin) * 2.0**32
    first = least(time)
    is_stamp = always | (np.abs(origin * 2.0**32 + first) * ns_per_unit > _STAMP_NS)
    flow["time_stamps"] += int(np.count_nonzero(is_stamp if untimed is None else is_stamp & ~untimed))
    time += np.where(is_stamp, -first, origin * 2.0**32)
    if "time_fraction" in rows:
        time += rows["time_fraction"]
        time -= least(time) * is_stamp
    return time


def times_ns(rows: Rows, declared_ns: float, all_stamps: bool, flow: Flow) -> np.ndarray:
    """``rows`` are sorted by event."""
    stored, ns_per_unit = rows["time"], unit_ns(rows, declared_ns)
    largest = max(float(stored.max(initial=0)), -float(stored.min(initial=0)))
    # Beyond this, floats of the stored type are over half a nanosecond apart.
    exact_below = 2.0 ** np.finfo(stored.dtype).nmant / ns_per_unit
    if largest > exact_below and not {"time_high", "time_fraction", "tick_ns"} & rows.keys():
        flow["coarse_times"] += int(np.count_nonzero(np.abs(stored) > exact_below))
    time = stored.astype(float)
    if all_stamps or {"time_high", "time_fraction"} & rows.keys() or largest * ns_per_unit > _STAMP_NS:
        time = _from_event_start(rows, time, ns_per_unit, all_stamps, flow)
    if ns_per_unit != 1:
        time *= ns_per_unit
    return time

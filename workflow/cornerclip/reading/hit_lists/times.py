"""Each row's time in ns, as one float.

Times from a trigger stay as they are. A *time stamp*, from a clock that runs on from event to event, is counted from
the earliest row of its event instead. That difference is taken before anything is rounded (see ``rows/units.py``).
"""

import numpy as np

from cornerclip.reading.cut_flow import CutFlow
from cornerclip.reading.rows.hit_rows import HitRows, Kind
from cornerclip.reading.rows.offsets import list_of_each_item, offsets_of_equal_keys
from cornerclip.reading.rows.units import LOW_BITS, unit_ns

_STAMPS_BEYOND_NS = 1e9
"""An event whose first time is further than this from zero has time stamps. A choice: no readout lasts a second."""


def times_ns(rows: HitRows, declared_ns: float, all_are_stamps: bool, cut_flow: CutFlow) -> np.ndarray:
    """Return the times of rows that are sorted by event, as a new array. Note coarse times and stamps in the cut flow.

    ``declared_ns`` is the unit of the config. ``all_are_stamps`` holds for events that were built from gaps in time.
    """
    stored = rows.own["time"]
    ns_per_unit = unit_ns(rows.own, declared_ns)
    largest = max(float(stored.max()), -float(stored.min()))
    is_split = "time_high" in rows.own or "time_fraction" in rows.own

    # Floats with m bits after the leading one are 1 apart at 2^m. So above this they are over half a ns apart.
    coarse_above = 2.0 ** np.finfo(stored.dtype).nmant / ns_per_unit
    if largest > coarse_above and not is_split and "tick_ns" not in rows.own:
        cut_flow["coarse_times"] += int(np.count_nonzero(np.abs(stored) > coarse_above))

    time = stored.astype(float)
    if all_are_stamps or is_split or largest * ns_per_unit > _STAMPS_BEYOND_NS:
        time = _stamps_from_event_start(rows, time, ns_per_unit, all_are_stamps, cut_flow)
    if ns_per_unit != 1:
        time *= ns_per_unit
    return time


def _stamps_from_event_start(
    rows: HitRows, time: np.ndarray, ns_per_unit: float, all_are_stamps: bool, cut_flow: CutFlow
) -> np.ndarray:
    """Join the roles of each time, in the file's unit. In events with time stamps, count from the earliest row."""
    event_offsets = rows.offsets[offsets_of_equal_keys(rows.shared["event"])]
    event_of_row = list_of_each_item(event_offsets)
    has_time = np.ones(rows.n_rows, dtype=bool)
    if "kind" in rows.own:
        has_time = rows.own["kind"] <= Kind.LATER_PATTERN.value

    def lowest_in_event(values: np.ndarray) -> np.ndarray:
        if not has_time.all():
            values = np.where(has_time, values, values.max())
        return np.minimum.reduceat(values, event_offsets[:-1]).take(event_of_row)

    # Take the event's lowest high part off first, in integers. What is left is small enough for a float.
    high = rows.own.get("time_high", np.zeros(rows.n_rows, dtype=np.int64))
    lowest_high = lowest_in_event(high)
    origin = lowest_high * 2.0**LOW_BITS
    time += (high - lowest_high) * 2.0**LOW_BITS

    earliest = lowest_in_event(time)
    is_stamp = np.abs(origin + earliest) * ns_per_unit > _STAMPS_BEYOND_NS
    is_stamp |= all_are_stamps
    cut_flow["time_stamps"] += int(np.count_nonzero(is_stamp & has_time))
    time += np.where(is_stamp, -earliest, origin)

    if "time_fraction" in rows.own:
        time += rows.own["time_fraction"]
        time -= np.where(is_stamp, lowest_in_event(time), 0)
    return time

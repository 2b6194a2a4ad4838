"""Times and angles, from the form in which a file stores them to that of the rows.

Angles become degrees at once. Times keep the file's unit until their event is complete, because a 64-bit time stamp has
more digits than a float. Only its difference from the start of the event fits one (see ``hit_lists/times.py``). Until
then a row's time is held in up to three roles:

    time_high × 2³² + time + time_fraction

The unit is ``tick_ns`` if the file stores one with the column, and otherwise that of ``input.units.time``.
"""

import re
from typing import Any

import numpy as np

from cornerclip.config.detector import Detector
from cornerclip.config.source import Input
from cornerclip.errors import CornerclipError, listing
from cornerclip.reading.rows.columns import Column, unnest
from cornerclip.reading.rows.hit_rows import Rows

LOW_BITS = 32
"""The role ``time`` holds this many of a large integer's lowest bits, and ``time_high`` holds the others."""

_NS_PER_UNIT = {"ps": 1e-3, "ns": 1.0, "us": 1e3, "ms": 1e6, "s": 1e9}

_SPLIT_FROM = 2**22
"""Integer times are split into two roles from this size on. Smaller ones are spared the extra work.

A choice: floats of this size are under a billionth of a unit apart, so that even with seconds as the unit the check for
coarse floats in ``hit_lists/times.py`` never takes an integer time for one.
"""


def declared_unit_ns(source: Input, detector: Detector) -> float:
    """Return the length in ns of ``input.units.time``."""
    if source.units.time in _NS_PER_UNIT:
        return _NS_PER_UNIT[source.units.time]
    return detector.sample_ns or 1


def unit_ns(rows: Rows, declared_ns: float) -> float:
    """Return the unit of these rows' times in ns. A unit that is stored in the file overrides the declared one."""
    ticks_ns = rows.get("tick_ns")
    if ticks_ns is None or len(ticks_ns) == 0:
        return declared_ns
    if np.any(ticks_ns != ticks_ns[0]):
        raise CornerclipError("the times of one event are stored in different units. Store them all in one.")
    return float(ticks_ns[0])


def time_roles(column: Column) -> Rows:
    """Return a column of times as the role ``time`` and, where needed, the other three. A missing time is NaN."""
    roles = {}
    time = column.values
    if time.dtype.kind in "iu" and len(time) > 0:
        largest = max(int(time.max()), -int(time.min()))
        if largest >= _SPLIT_FROM:
            if time.dtype.itemsize < 8:
                time = time.astype(np.int64)
            roles["time_high"] = (time >> LOW_BITS).astype(np.int64)
            time = time & (2**LOW_BITS - 1)
    if time.dtype.kind != "f":
        time = time.astype(float)

    if column.fraction is not None:
        roles["time_fraction"] = np.nan_to_num(column.fraction)
        time = np.where(np.isnan(column.fraction), np.nan, time)
    if column.tick_ns:
        roles["tick_ns"] = np.full(len(time), column.tick_ns)
    if column.missing is not None:
        time = np.where(column.missing, np.nan, time)
    roles["time"] = time
    return roles


def rounded_times_ns(rows: Rows, declared_ns: float) -> np.ndarray:
    """Return each row's time in ns as a single float. A large time stamp loses its last digits."""
    time = rows.get("time_high", 0) * 2.0**LOW_BITS + rows["time"].astype(float) + rows.get("time_fraction", 0)
    return time * unit_ns(rows, declared_ns)


def degrees(angles: np.ndarray, unit: str | None) -> np.ndarray:
    """Return angles in degrees, in single precision.

    That is good to about 10⁻⁵ degrees. It also rounds π/6 to exactly 30°, so that an angle on the edge of a bin falls
    into the same bin in either unit.
    """
    if unit == "rad":
        angles = np.degrees(angles, dtype=float)
    return angles.astype(np.float32, copy=False)


def axis_columns(name: str, array: Any) -> list[Column]:
    """Split a column of vectors into x, y and z. A vector has members fX, fY, fZ or x, y, z, or is a list of three."""
    if array.fields:
        field_of_letter = {}
        for field in array.fields:
            member = re.split(r"[./]", field)[-1]
            field_of_letter[member.lower().removeprefix("f")] = field
        if not set("xyz") <= set(field_of_letter):
            raise CornerclipError(
                f"the axis {name!r} has no fX, fY, fZ, only {listing(array.fields)}. List three branches."
            )
        fields = [field_of_letter[letter] for letter in "xyz"]
        return [unnest(f"{name}/{field}", array[field]) for field in fields]

    column = unnest(name, array)
    if column.depth == 0 or np.any(np.diff(column.offsets[-1]) != 3):
        raise CornerclipError(f"the axis {name!r} is no vector of three. List three branches as [x, y, z].")
    values = column.numbers()
    return [Column(name=name, offsets=column.offsets[:-1], values=values[i::3]) for i in range(3)]


def directions_from_axis(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the zenith angle θ = atan(√(x² + y²) / |z|) and the azimuth φ = atan2(y, x) of an axis, in degrees.

    An axis is a line, so its sign does not matter. A vector of length zero has no direction, and its θ is NaN.
    """
    horizontal = np.hypot(x, y, dtype=float)
    vertical = np.abs(z, dtype=float)
    extent = horizontal + vertical
    has_direction = np.isfinite(extent) & (extent > 0)
    zenith_rad = np.where(has_direction, np.arctan2(horizontal, vertical), np.nan)
    azimuth_rad = np.arctan2(y, x, dtype=float)
    return degrees(zenith_rad, "rad"), degrees(azimuth_rad, "rad")

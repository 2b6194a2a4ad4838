"""Directions: units, axis vectors, and the checks that the declared unit is the true one."""

import re
from typing import Any

import numpy as np

from cornerclip.errors import CornerclipError, listing
from cornerclip.geometry import folded_zenith_deg
from cornerclip.reading.columns import Column, unnest
from cornerclip.reading.cut_flow import Flow


def degrees(values: np.ndarray, unit: str | None) -> np.ndarray:
    """Single precision is a hundred-thousandth of a degree, and puts π/6 exactly on a bin edge at 30°."""
    return (np.degrees(values, dtype=float) if unit == "rad" else values).astype(np.float32, copy=False)


def axis_columns(name: str, array: Any) -> list[Column]:
    """The components of objects with members fX, fY, fZ or x, y, z, or of lists of three."""
    if array.fields:
        members = {re.split(r"[./]", field)[-1].lower().removeprefix("f"): field for field in array.fields}
        if set("xyz") <= set(members):
            return [unnest(f"{name}/{members[letter]}", array[members[letter]]) for letter in "xyz"]
        raise CornerclipError(
            f"the axis {name!r} has no fX, fY, fZ, only {listing(array.fields)}. List three branches."
        )
    column = unnest(name, array)
    if not column.lengths or np.any(column.lengths[-1] != 3):
        raise CornerclipError(f"the axis {name!r} is no vector of three. List three branches as [x, y, z].")
    return [Column(name, column.lengths[:-1], column.numbers()[i::3]) for i in range(3)]


def directions_from_axis(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zenith and azimuth in degrees. An axis is a line, so its sign does not matter; a null vector has no direction."""
    across, up = np.hypot(x, y, dtype=float), np.abs(z, dtype=float)
    zenith = np.where(np.isfinite(across + up) & (across + up > 0), np.arctan2(across, up), np.nan)
    return degrees(zenith, "rad"), degrees(np.arctan2(y, x, dtype=float), "rad")


def checked_zenith(zenith_deg: np.ndarray, azimuth_deg: np.ndarray, unit: str | None, flow: Flow) -> np.ndarray:
    """Refuse impossible angles, fold upward ones, and note in ``flow`` what tells degrees from radians."""
    if not len(zenith_deg):
        return zenith_deg
    lowest, highest = float(zenith_deg.min()), float(zenith_deg.max())
    if lowest < 0 or highest > 180.001:
        worst = lowest if lowest < 0 else highest
        cure = "Drop such rows with input.select" if lowest < 0 or unit != "rad" else "Set input.units.angle to deg"
        raise CornerclipError(
            f"a zenith angle of {np.radians(worst) if unit == 'rad' else worst:.6g} cannot be in {unit}: "
            f"it must lie between 0 and {'π' if unit == 'rad' else 180}. {cure}."
        )
    if unit == "deg":
        if highest > 3.15 or np.abs(azimuth_deg).max() > 6.29:
            flow["degrees_beyond_radians"] += 1
        else:
            flow["degrees_tilted"] += int(np.count_nonzero(zenith_deg % 1))
            flow["degrees_turned"] += int(np.count_nonzero(azimuth_deg % 1))
    if highest > 90:
        flow["upward"] += int(np.count_nonzero(zenith_deg > 90))
        return folded_zenith_deg(zenith_deg)
    return zenith_deg

"""The direction of each hit list, and the checks that its angles are in the declared unit."""

import numpy as np

from cornerclip.errors import CornerclipError
from cornerclip.geometry import folded_zenith_deg, signed_dphi_deg
from cornerclip.reading.angle_units import note_azimuths
from cornerclip.reading.cut_flow import MAX_AZIMUTH_RAD, MAX_ZENITH_RAD, CutFlow

MAX_ZENITH_DEG = 180.001
"""180°, with a margin for a π that was rounded upwards."""


def zenith_and_dphi_deg(
    zenith_deg: np.ndarray,
    azimuth_deg: np.ndarray,
    module_azimuth_deg: np.ndarray | None,
    declared_unit: str | None,
    cut_flow: CutFlow,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the two angles of the paper's model (its section 3), in degrees, with a value for each hit list.

    The zenith angle θ is folded into 0° to 90°. Δφ is the event's azimuth less the module's, folded into −90° to 90°.
    ``declared_unit`` is the unit in which the file has the angles, or None if they were computed from an axis.
    """
    highest = float(zenith_deg.max())
    _refuse_impossible_zenith(float(zenith_deg.min()), highest, declared_unit)
    if declared_unit == "deg":
        _note_signs_of_radians(zenith_deg, azimuth_deg, highest, cut_flow)
    if declared_unit:
        note_azimuths("azimuth", azimuth_deg, cut_flow)
    if highest > 90:
        cut_flow["upward"] += int(np.count_nonzero(zenith_deg > 90))
        zenith_deg = folded_zenith_deg(zenith_deg)
    if module_azimuth_deg is not None:
        note_azimuths("module_azimuth", module_azimuth_deg, cut_flow)
        azimuth_deg = azimuth_deg - module_azimuth_deg
    return zenith_deg, signed_dphi_deg(azimuth_deg)


def _refuse_impossible_zenith(lowest_deg: float, highest_deg: float, unit: str | None) -> None:
    if lowest_deg >= 0 and highest_deg <= MAX_ZENITH_DEG:
        return
    worst = lowest_deg if lowest_deg < 0 else highest_deg
    limit = "180"
    cure = "Drop such rows with input.select"
    if unit == "rad":
        worst = np.radians(worst)
        limit = "π"
        if lowest_deg >= 0:
            cure = "Set input.units.angle to deg"
    raise CornerclipError(
        f"a zenith angle of {worst:.6g} cannot be in {unit}: it must lie between 0 and {limit}. {cure}."
    )


def _note_signs_of_radians(
    zenith_deg: np.ndarray, azimuth_deg: np.ndarray, highest_zenith_deg: float, cut_flow: CutFlow
) -> None:
    """Count what ``cut_flow.check_angle_unit`` needs to tell whether these "degrees" are really radians."""
    if highest_zenith_deg > MAX_ZENITH_RAD or np.abs(azimuth_deg).max() > MAX_AZIMUTH_RAD:
        cut_flow["degrees_beyond_radians"] += 1
    else:
        # Small whole numbers, such as a fixed direction of 0°, are no sign of radians.
        cut_flow["degrees_tilted"] += int(np.count_nonzero(zenith_deg % 1))
        cut_flow["degrees_turned"] += int(np.count_nonzero(azimuth_deg % 1))

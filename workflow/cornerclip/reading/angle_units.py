"""Azimuths in another unit than the declared one, while the zenith angles may be right.

Radians that are read as degrees never exceed 2π. But neither do the azimuths of a beam, or of modules that are nearly
parallel. So radians must also fill much of their circle, or be round angles such as π/2. This is only a warning, since
the values may be meant. ``check_angle_unit`` in ``cut_flow.py`` refuses data whose angles are all in radians.

A data set may have a file for each direction. So the reader only counts, and all files are judged together. The counts
are named ``ROLE:WHAT``, where WHAT is ``turns``, ``large``, ``odd``, or the whole part of some angles.
"""

from collections.abc import Iterator

import numpy as np

from cornerclip.errors import Notice
from cornerclip.reading.cut_flow import MAX_AZIMUTH_RAD, CutFlow

_LOWEST_RAD = -3.15
"""−π, rounded downwards. Azimuths run from 0 to 2π, or from −π to π."""
_WHOLE_PARTS = range(-4, 7)
"""The whole parts that such angles can have."""
_MOST_DEG = 1000
"""No convention gives a larger azimuth. But 18° already does if it is read as radians."""
_ROUND_RAD = np.pi / 12
_ROUND_WITHIN_RAD = 0.002
"""An angle is round if it is this close to a multiple of 15° in radians. A choice: it lets 1.57 pass."""
_MOST_IN_ONE_RADIAN = 0.4
"""Particles come from many sides if no unit interval holds more than this share. A choice: half a circle gives 1/π."""
_EVEN_SHARE = 0.8
"""The third fullest must also hold this share of the fullest. A choice: the azimuths of a beam peak, and have less."""
_NEARLY_PARALLEL = range(-2, 2)
"""Modules whose azimuths all have these whole parts may just be misaligned. A choice."""


def note_azimuths(role: str, azimuth_deg: np.ndarray, cut_flow: CutFlow) -> None:
    """Count what ``notices_of_azimuths`` needs to know of some ``azimuth`` or ``module_azimuth``."""
    lowest = azimuth_deg.min()
    highest = azimuth_deg.max()
    if max(-lowest, highest) > _MOST_DEG:
        cut_flow[f"{role}:turns"] = 1
    if lowest < _LOWEST_RAD or highest > MAX_AZIMUTH_RAD:
        cut_flow[f"{role}:large"] = 1
        return
    off_round = np.abs(azimuth_deg - _ROUND_RAD * np.rint(azimuth_deg / _ROUND_RAD))
    if np.any(off_round > _ROUND_WITHIN_RAD):
        cut_flow[f"{role}:odd"] = 1
    # Small whole numbers, such as a fixed direction of 0°, are no sign of radians.
    is_fraction = np.abs(azimuth_deg - np.rint(azimuth_deg)) > _ROUND_WITHIN_RAD
    whole_parts, counts = np.unique(np.floor(azimuth_deg[is_fraction]).astype(int), return_counts=True)
    for whole_part, count in zip(whole_parts.tolist(), counts.tolist(), strict=True):
        cut_flow[f"{role}:{whole_part}"] += count


def notices_of_azimuths(cut_flow: CutFlow) -> Iterator[Notice]:
    """Warn of azimuths whose values do not fit their unit. ``cut_flow`` is that of all files."""
    for role, whose in (("azimuth", "particles'"), ("module_azimuth", "modules'")):
        if cut_flow[f"{role}:turns"]:
            seen = "exceed several turns, so they seem to be in degrees, but were read as radians"
            operator = "/"
        elif _seem_radians(role, cut_flow):
            seen = "never exceed 2π, so they seem to be in radians, but were read as degrees"
            operator = "*"
        else:
            continue
        message = (
            f"The {whose} azimuths {seen}. The mean p_cc is right, but A, B and C are not. Convert them with "
            f"input.define, as in {{converted_{role}: BRANCH {operator} 57.29578}}, and name that as the {role}."
        )
        if role == "module_azimuth":
            message += " If they come from detector.modules, write them in degrees there."
        yield Notice("angle_units", message)


def _seem_radians(role: str, cut_flow: CutFlow) -> bool:
    counts = {part: cut_flow[f"{role}:{part}"] for part in _WHOLE_PARTS if cut_flow[f"{role}:{part}"]}
    if cut_flow[f"{role}:large"] or not counts:
        return False
    if not cut_flow[f"{role}:odd"]:
        return True
    if role == "module_azimuth":
        # One small azimuth can be a true one in degrees.
        return len(counts) > 1 and any(part not in _NEARLY_PARALLEL for part in counts)
    fullest, *others = sorted(counts.values(), reverse=True)
    return fullest < _MOST_IN_ONE_RADIAN * (fullest + sum(others)) and others[1] > _EVEN_SHARE * fullest

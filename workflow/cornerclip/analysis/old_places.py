"""Where each hit list's sums go: its bootstrap block, its angular bin, and its groups."""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.groups import Grouping
from cornerclip.analysis.sums import SECTORS
from cornerclip.hits import HitLists
from cornerclip.system.borrowing import borrowed
from cornerclip.system.compiled import kernel, read_only

MOST_SECTOR_ROWS = 12

# Sine and tangent in steps of 0.01°: finer than directions are known, yet small enough for the cache.
_STEPS = 100
_ANGLES = np.radians(np.arange(90 * _STEPS + 1) / _STEPS)
_SINE, _TANGENT = np.sin(_ANGLES).astype(np.float32), np.minimum(np.tan(_ANGLES), 60.0).astype(np.float32)

PLACE = np.dtype(
    [("block", np.int16), ("sector", np.int16)]
    + [(name, np.float32) for name in ("zenith", "dphi", "tan_zenith", "sin_zenith", "sin_dphi")]
)
"""``sector`` is zenith row × ``SECTORS`` + sector of Δφ, or -1 outside the grid."""


class Places(NamedTuple):
    place: np.ndarray
    """By list."""
    rows: np.ndarray
    """By kind and list: its row of the sums. See ``Grouping``."""
    module: np.ndarray


@kernel
def _locate(
    block: np.ndarray,
    zenith_deg: np.ndarray,
    dphi_deg: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    dphi_bins: int,
    out: Places,
) -> None:
    block, zenith_deg, dphi_deg, low, high, out = borrowed((block, zenith_deg, dphi_deg, low, high, out))
    per_deg, rows = dphi_bins / 90, len(low)
    for edge in low:  # in a loop of its own, which takes many lists at a time
        for row in range(len(zenith_deg)):
            out.rows[0, row] += zenith_deg[row] >= edge
    for row in range(len(zenith_deg)):
        place, zenith, dphi, i = out.place[row], zenith_deg[row], abs(dphi_deg[row]), out.rows[0, row] - 1
        if i < 0 or zenith > high[i]:
            angular_bin, place.sector = rows * dphi_bins, -1
        else:
            angular_bin = i * dphi_bins + min(int(dphi * per_deg + 1e-9), dphi_bins - 1)
            sector = min(int((dphi_deg[row] + 90) * (SECTORS / 180)), SECTORS - 1)
            place.sector = (i if rows <= MOST_SECTOR_ROWS else i * MOST_SECTOR_ROWS // rows) * SECTORS + sector
        place.block, out.rows[0, row] = block[row], block[row] * (rows * dphi_bins + 1) + angular_bin
        step = int(zenith * _STEPS + 0.5)
        place.zenith, place.tan_zenith, place.sin_zenith = zenith, _TANGENT[step], _SINE[step]
        place.dphi, place.sin_dphi = dphi, _SINE[int(dphi * _STEPS + 0.5)]


def places_of(hits: HitLists, module: np.ndarray, period: np.ndarray, calibration: Calibration) -> Places:
    grid, rows = calibration.grid, Grouping(calibration).rows_of(hits, module, period)
    places = Places((np.empty if grid else np.zeros)(len(module), dtype=PLACE), rows, module)
    if grid:
        low, high = grid.zenith_low_deg.astype(np.float32), grid.zenith_high_deg.astype(np.float32)
        block, zenith, dphi = read_only(hits.block, hits.zenith_deg, hits.dphi_deg)
        _locate(block, zenith, dphi, low, high, grid.dphi_bins, places)
    else:
        places.place["block"], places.place["sector"], rows[0] = hits.block, -1, hits.block
    return places

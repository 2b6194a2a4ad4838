"""Where each hit list's sums go: its bootstrap block, its angular bin, and its groups."""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.grid.grouping import Grouping
from cornerclip.analysis.grid.tally import SECTORS
from cornerclip.analysis.plateau.calibration import Calibration
from cornerclip.common.borrowing import borrowed
from cornerclip.common.compiled import inlined, kernel, read_only
from cornerclip.common.hits import HitLists

MOST_SECTOR_ROWS = 12
_GUIDE_STEPS = 4096

# Sine and tangent in steps of 0.01°: finer than directions are known, yet small enough for the cache.
_STEPS = 100
_ANGLES = np.radians(np.arange(90 * _STEPS + 1) / _STEPS)
_SINE, _TANGENT = np.sin(_ANGLES).astype(np.float32), np.minimum(np.tan(_ANGLES), 60.0).astype(np.float32)

PLACE = np.dtype(
    [(name, np.int16) for name in ("block", "bin", "sector")]
    + [(name, np.float32) for name in ("zenith", "dphi", "tan_zenith", "sin_zenith", "sin_dphi")],
    align=True,
)
"""``sector`` is zenith row × ``SECTORS`` + sector of Δφ, or -1 outside the grid."""


class Places(NamedTuple):
    place: np.ndarray
    """By list."""
    groups: np.ndarray
    """By kind of group and list: its row of ``Grouping``."""


class DtBins(NamedTuple):
    edges: np.ndarray
    guide: np.ndarray
    """The bin at which to start looking, which spares a binary search."""
    steps_per_ns: float

    @classmethod
    def of(cls, edges: np.ndarray) -> "DtBins":
        per_ns = _GUIDE_STEPS / edges[-2]
        return cls(edges, np.searchsorted(edges, np.arange(_GUIDE_STEPS) / per_ns * (1 - 1e-9)), float(per_ns))


@inlined
def dt_bin(dt: float, bins: DtBins) -> int:
    found = bins.guide[int(min(dt * bins.steps_per_ns, _GUIDE_STEPS - 1))]
    while bins.edges[found] < dt:
        found += 1
    return int(found)


@kernel
def _directions(
    zenith_deg: np.ndarray, dphi_deg: np.ndarray, low: np.ndarray, high: np.ndarray, dphi_bins: int, out: np.ndarray
) -> None:
    zenith_deg, dphi_deg, low, high, out = borrowed((zenith_deg, dphi_deg, low, high, out))
    per_deg, rows = dphi_bins / 90, len(low)
    for row in range(len(out)):
        place, zenith, dphi, i = out[row], zenith_deg[row], abs(dphi_deg[row]), -1
        for edge in low:
            i += zenith >= edge
        if i < 0 or zenith > high[i]:
            place.bin, place.sector = rows * dphi_bins, -1
        else:
            place.bin = i * dphi_bins + min(int(dphi * per_deg + 1e-9), dphi_bins - 1)
            sector = min(int((dphi_deg[row] + 90) * (SECTORS / 180)), SECTORS - 1)
            place.sector = (i if rows <= MOST_SECTOR_ROWS else i * MOST_SECTOR_ROWS // rows) * SECTORS + sector
        step = int(zenith * _STEPS + 0.5)
        place.zenith, place.tan_zenith, place.sin_zenith = zenith, _TANGENT[step], _SINE[step]
        place.dphi, place.sin_dphi = dphi, _SINE[int(dphi * _STEPS + 0.5)]


def places_of(hits: HitLists, module: np.ndarray, period: np.ndarray, calibration: Calibration) -> Places:
    place = np.zeros(len(module), dtype=PLACE)
    place["block"] = hits.block
    if grid := calibration.grid:
        low, high = grid.zenith_low_deg.astype(np.float32), grid.zenith_high_deg.astype(np.float32)
        zenith, dphi = read_only(hits.zenith_deg, hits.dphi_deg)
        _directions(zenith, dphi, low, high, grid.dphi_bins, place)
    else:
        place["sector"] = -1
    return Places(place, Grouping(calibration).rows_of(hits, module, period))

"""The bins of zenith angle and Δφ in which p_cc is measured."""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.counts import ZENITH_STEPS_PER_DEG
from cornerclip.analysis.options import Options

MAX_ZENITH_DEG = 89.0
"""The model's tanθ diverges at 90°, so flatter tracks count in the overall result only. The value is a choice."""
FEW_ANGLES = 11
"""Data with at most so many distinct zenith angles get a bin for each. A choice."""
SEVERAL_ANGLES = 30
LISTS_AT_EACH_ANGLE = 100
"""So do data with up to 30, if each angle has 100 hit lists. These choices tell a scan from a small random sample."""
AUTOMATIC_BINS = 7
"""Other data get this many bins, with equal numbers of hit lists. A choice."""
VALUE_TOLERANCE_DEG = 0.5
"""The bin of a single angle reaches at most this far to either side. A choice that allows for rounded angles."""
EDGES_PER_DEG = 10
"""Automatic edges are rounded to a tenth of a degree, so that they can be quoted."""


@dataclass(frozen=True)
class AngularGrid:
    """Bins of zenith angle, each divided into equal bins of Δφ."""

    zenith_low_deg: np.ndarray
    zenith_high_deg: np.ndarray
    """A bin includes both of its edges. An angle on an edge that two bins share belongs to the upper one."""
    dphi_bins: int

    @property
    def size(self) -> int:
        """The number of angular bins."""
        return len(self.zenith_low_deg) * self.dphi_bins


def choose_grid(zenith_histogram: np.ndarray, options: Options) -> AngularGrid:
    """Return the user's bins if there are any. Otherwise choose them from `FirstPassCounts.zenith`."""
    if options.zenith_values_deg:
        return _around_values(np.array(options.zenith_values_deg, dtype=float), options.dphi_bins)
    if options.zenith_edges_deg:
        return _between_edges(np.array(options.zenith_edges_deg, dtype=float), options.dphi_bins)

    histogram = zenith_histogram[: int(MAX_ZENITH_DEG * ZENITH_STEPS_PER_DEG)]
    angles_deg = np.flatnonzero(histogram) / ZENITH_STEPS_PER_DEG
    is_scan = len(angles_deg) <= SEVERAL_ANGLES and np.all(histogram[histogram > 0] >= LISTS_AT_EACH_ANGLE)
    if len(angles_deg) <= FEW_ANGLES or is_scan:
        return _around_values(angles_deg, options.dphi_bins)
    return _between_edges(_equally_filled_edges(histogram, angles_deg), options.dphi_bins)


def _around_values(values_deg: np.ndarray, dphi_bins: int) -> AngularGrid:
    smallest_gap = np.diff(values_deg).min(initial=np.inf)
    half_width = min(VALUE_TOLERANCE_DEG, smallest_gap / 2)
    return AngularGrid(
        zenith_low_deg=values_deg - half_width,
        zenith_high_deg=np.minimum(values_deg + half_width, MAX_ZENITH_DEG),
        dphi_bins=dphi_bins,
    )


def _between_edges(edges_deg: np.ndarray, dphi_bins: int) -> AngularGrid:
    return AngularGrid(
        zenith_low_deg=edges_deg[:-1], zenith_high_deg=np.minimum(edges_deg[1:], MAX_ZENITH_DEG), dphi_bins=dphi_bins
    )


def _equally_filled_edges(histogram: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
    """Return the edges of `AUTOMATIC_BINS` bins with about equal contents. ``angles_deg`` are the filled steps."""
    shares = np.arange(1, AUTOMATIC_BINS) / AUTOMATIC_BINS
    quantiles_deg = np.searchsorted(np.cumsum(histogram), shares * histogram.sum()) / ZENITH_STEPS_PER_DEG
    inner = np.rint(quantiles_deg * EDGES_PER_DEG)
    # The outer edges are rounded outward, past the half step by which the histogram has rounded the angles.
    half_step = 0.5 * EDGES_PER_DEG / ZENITH_STEPS_PER_DEG
    lowest = max(np.floor(angles_deg[0] * EDGES_PER_DEG - half_step), 0)
    highest = np.ceil(angles_deg[-1] * EDGES_PER_DEG + half_step)
    return np.unique([lowest, *inner, highest]) / EDGES_PER_DEG

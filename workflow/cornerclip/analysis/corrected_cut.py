"""The corrected estimator's automatic cut. Too wide a cut costs it only precision; too narrow a one loses pairs."""

import numpy as np

from cornerclip.analysis.channels.delays import Delays
from cornerclip.analysis.counts import FirstPassCounts
from cornerclip.analysis.cut import Plateau, find_plateau
from cornerclip.analysis.time_bins import FINE_EDGES
from cornerclip.geometry import Geometry

AMPLE_PAIRS = 500
"""Clipped pairs that fix the end of the peak well."""
_FEW_ACCIDENTS = 0.02
"""As a share of the clipped pairs: a cut that lets in no more is as good as a narrower one."""


def _inside(pairs: np.ndarray, cut_ns: float, geometry: Geometry) -> tuple[float, float]:
    """The accidental neighbours, and the others."""
    far, near = pairs[:, FINE_EDGES * (geometry.sample_ns or 1) <= cut_ns * (1 + 1e-9)].sum(axis=1)
    accidental = far * geometry.p_2mu_expected / (1 - geometry.p_2mu_expected)
    return float(accidental), float(near - accidental)


def _with_sparse_tail(first_pass: FirstPassCounts, cut_ns: float, geometry: Geometry) -> float:
    """Take in a tail that is too thin to be significant bin by bin, as long as it is nearly free of accidents.

    A wide cluster falls in two if only one of its boundaries is lost, and its outer strips tend to be late.
    """
    edges, odds = FINE_EDGES[:-1] * (geometry.sample_ns or 1), geometry.p_2mu_expected / (1 - geometry.p_2mu_expected)
    far, near = first_pass.first_hit_dt[:, :-1] * (edges > cut_ns * (1 + 1e-9))
    # In a narrow beam most late pairs are neighbours by chance, as the later half of them shows.
    later = np.cumsum(far) > far.sum() / 2
    odds = max(odds, near[later].sum() / far[later].sum()) if far.sum() >= 20 else odds
    gain = np.cumsum(near - 8 * odds * far)
    return round(float(edges[np.argmax(gain)]), 9) if gain.max() >= 3 else cut_ns


def unaligned_cut(first_pass: FirstPassCounts, geometry: Geometry, pairs: Plateau, first_hits: Plateau) -> float:
    """Two-segment sub-units show the peak most clearly, but a dense detector has too few of them."""
    cut = pairs.cut_ns if pairs.has_peak else first_hits.cut_ns
    if pairs.has_peak and first_hits.has_peak:
        # In a crowded detector, dead time gives those sub-units a tail that first hits do not have.
        cut = min(cut, round(pairs.bin_ns * np.ceil(1.5 * first_hits.cut_ns / pairs.bin_ns - 1e-6), 9))
        if _inside(first_pass.two_segment_dt, pairs.cut_ns, geometry)[1] < AMPLE_PAIRS:
            cut = max(cut, first_hits.cut_ns)
    return _with_sparse_tail(first_pass, cut, geometry) if first_hits.has_peak else cut


def aligned_cut(first_pass: FirstPassCounts, geometry: Geometry, delays: Delays, unaligned_ns: float) -> float:
    """The cut once the delays are taken out."""
    if not delays.subunits_shifted or delays.aligned_dt is None:
        return unaligned_ns
    cut = find_plateau(delays.aligned_dt, geometry.p_2mu_expected, geometry.sample_ns).cut_ns
    accidental, clipped = _inside(first_pass.first_hit_dt, unaligned_ns, geometry)
    if accidental < _FEW_ACCIDENTS * clipped:
        cut = max(cut, unaligned_ns)
    elif delays.untimed_share > 0.03:  # those boundaries keep their delays
        cut = max(cut, min(1.5 * cut, unaligned_ns))
    # Aligned times fall between the ticks, and a cut half-way takes the same number of ticks from every pair.
    tick = first_pass.tick_ns(geometry.sample_ns)
    return float((np.floor(cut / tick + 1e-6) + 0.5) * tick) if tick else cut

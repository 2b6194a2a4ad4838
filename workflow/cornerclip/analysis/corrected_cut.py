"""The automatic cut of the corrected estimator (docs/method.md, "The automatic cut").

It starts from the cut of `cut.py`, and departs from it in a few cases. In doubt it takes the wider cut, which costs
only precision, while too narrow a cut loses pairs.
"""

import numpy as np

from cornerclip.analysis.channels.delays import Delays
from cornerclip.analysis.counts import FirstPassCounts
from cornerclip.analysis.cut import CUT_DECIMALS, ROUNDING, Plateau, find_plateau
from cornerclip.analysis.time_bins import FINE_EDGES, fine_quantile
from cornerclip.geometry import Geometry

WIDENING = 1.5
"""The factor by which a cut is widened where it may miss a part of the peak. A choice."""
FALSE_TAIL_FACTOR = 2
"""A peak has a false tail if it is over this many times as wide as that of the leading pairs. A choice."""

AMPLE_PAIRS = 500
"""So many clipped pairs fix the end of the peak well. A choice: a tail of 1 % then has five pairs."""
TAIL_PURITY = 8
LEAST_TAIL_PAIRS = 3
"""A thin tail is taken in if its neighbouring pairs exceed eight times the accidental ones by at least three. These
are choices: such a tail adds hardly any background."""
LEAST_LATE_PAIRS = 20
"""The far pairs beyond the cut that are needed to measure the odds of accidental neighbours. A choice."""
FEW_ACCIDENTALS = 0.02
"""A cut that lets in under this many accidental pairs for each clipped one is as good as a narrower cut. A choice."""
MANY_UNTIMED = 0.03
"""The cut is widened if over this share of the pairs lie on boundaries whose delay is unknown. A choice."""
INCLUSIVE = 1 + 1e-9
"""Keeps an edge that equals the cut inside it, whatever the rounding."""


def find_first_hit_plateau(first_pass: FirstPassCounts, geometry: Geometry) -> Plateau:
    """Find where the peak ends for pairs of first hits.

    All pairs show that most precisely. But in a dense beam they have a false tail, which the leading pairs have not.
    """
    plateau = find_plateau(first_pass.first_hit_dt, geometry.p_2mu_expected, geometry.sample_ns)
    leading = find_plateau(first_pass.leading_dt, geometry.p_2mu_expected, geometry.sample_ns)
    # If all particles come in one bunch, the leading pairs are merely the closest ones inside the true peak.
    typical_ns = fine_quantile(first_pass.first_hit_dt[0], 0.5) * (geometry.sample_ns or 1)
    is_whole_peak = plateau.bin_ns < leading.cut_ns < typical_ns / FALSE_TAIL_FACTOR
    if leading.has_peak and leading.reached and is_whole_peak and plateau.cut_ns > FALSE_TAIL_FACTOR * leading.cut_ns:
        return leading
    return plateau


def unaligned_cut(first_pass: FirstPassCounts, geometry: Geometry, two_segments: Plateau, first_hits: Plateau) -> float:
    """Return the cut in ns for the times as they are recorded.

    The plateaus are those of two-segment sub-units, and of all pairs of first hits. The first shows the peak most
    clearly, but a dense detector has too few such sub-units.
    """
    if not first_hits.has_peak:
        return two_segments.cut_ns if two_segments.has_peak else first_hits.cut_ns
    if not two_segments.has_peak or two_segments.bin_ns > first_hits.cut_ns:
        return _with_thin_tail(first_hits.cut_ns, first_pass, geometry)

    # In a dense detector, dead time gives two-segment sub-units a tail that first hits do not have.
    most_bins = np.ceil(WIDENING * first_hits.cut_ns / two_segments.bin_ns - ROUNDING)
    cut_ns = min(two_segments.cut_ns, round(two_segments.bin_ns * most_bins, CUT_DECIMALS))
    _, clipped = _neighbours_inside(first_pass.two_segment_dt, two_segments.cut_ns, geometry)
    if clipped < AMPLE_PAIRS:
        cut_ns = max(cut_ns, first_hits.cut_ns)
    return _with_thin_tail(cut_ns, first_pass, geometry)


def aligned_cut(first_pass: FirstPassCounts, geometry: Geometry, delays: Delays, unaligned_ns: float) -> float:
    """Return the cut in ns for the times from which the delays have been subtracted."""
    if not delays.subunits_shifted or delays.aligned_dt is None:
        return unaligned_ns
    cut_ns = find_plateau(delays.aligned_dt, geometry.p_2mu_expected, geometry.sample_ns).cut_ns
    accidental, clipped = _neighbours_inside(first_pass.first_hit_dt, unaligned_ns, geometry)
    if accidental < FEW_ACCIDENTALS * clipped:
        cut_ns = max(cut_ns, unaligned_ns)
    elif delays.untimed_share > MANY_UNTIMED:
        cut_ns = max(cut_ns, min(WIDENING * cut_ns, unaligned_ns))

    tick_ns = first_pass.tick_ns(geometry.sample_ns)
    if not tick_ns:
        return cut_ns
    # Aligned times fall between the ticks. A cut half-way between two takes as many ticks from every boundary.
    whole_ticks = np.floor(cut_ns / tick_ns + ROUNDING)
    return float((whole_ticks + 0.5) * tick_ns)


def _neighbours_inside(fine: np.ndarray, cut_ns: float, geometry: Geometry) -> tuple[float, float]:
    """Return the accidental and the clipped pairs of neighbours inside a cut, using the geometry's p_2μ."""
    is_inside = FINE_EDGES * (geometry.sample_ns or 1) <= cut_ns * INCLUSIVE
    far, neighbours = fine[:, is_inside].sum(axis=1)
    accidental = far * _accidental_odds(geometry)
    return float(accidental), float(neighbours - accidental)


def _accidental_odds(geometry: Geometry) -> float:
    """Return the accidental neighbouring pairs for each far pair, p_2μ / (1 − p_2μ), under even illumination."""
    return geometry.p_2mu_expected / (1 - geometry.p_2mu_expected)


def _with_thin_tail(cut_ns: float, first_pass: FirstPassCounts, geometry: Geometry) -> float:
    """Widen the cut over a tail that is too thin to be significant, as long as it is nearly free of accidental pairs.

    A wide cluster falls in two if even one of its boundaries is lost, and its outer strips tend to be late.
    """
    edges_ns = FINE_EDGES[:-1] * (geometry.sample_ns or 1)
    far, neighbours = np.where(edges_ns > cut_ns * INCLUSIVE, first_pass.first_hit_dt[:, :-1], 0)

    odds = _accidental_odds(geometry)
    if far.sum() >= LEAST_LATE_PAIRS:
        # In a narrow beam more pairs are neighbours by chance. The later half of the pairs shows how many.
        is_later = np.cumsum(far) > far.sum() / 2
        odds = max(odds, neighbours[is_later].sum() / far[is_later].sum())

    gain = np.cumsum(neighbours - TAIL_PURITY * odds * far)
    if gain.max() < LEAST_TAIL_PAIRS:
        return cut_ns
    return round(float(edges_ns[np.argmax(gain)]), CUT_DECIMALS)

"""Whole sub-units that are less efficient than the best of their module: step 5 of ``state.py``."""

import numpy as np

from cornerclip.analysis.channels.cause import Verdict, judge, weigh_subunits
from cornerclip.analysis.channels.hit_counts import HitCounts
from cornerclip.analysis.channels.illumination import GENTLE_SLOPE
from cornerclip.analysis.channels.segment_arrays import expected_hits
from cornerclip.analysis.channels.smooth_pattern import pattern_across_subunits, relative_to_best
from cornerclip.analysis.counts import EXPOSURE_UNIT, FirstPassCounts
from cornerclip.geometry import Geometry

PILE_UP_VARIANCE = 1.5
"""The correction for pile-up raises the variance of the flux by up to this factor, in a module that is half fired."""


def find_weak_subunits(
    first_pass: FirstPassCounts, counts: HitCounts, efficiency: np.ndarray, is_even: np.ndarray, geometry: Geometry
) -> tuple[np.ndarray, Verdict]:
    """Return by module and sub-unit the efficiency that would explain their hits, and whether it does.

    ``efficiency`` is all that is known of each channel so far, by period, module and segment. Only the sub-units that
    are ``is_even`` are compared, since one under a beam says nothing of another.
    """
    channels = first_pass.channels
    by_subunit = (-1, len(first_pass.modules), geometry.subunits, geometry.n)
    known = efficiency.reshape(by_subunit).mean(axis=3) * is_even

    # The first pass has summed all hits of a sub-unit, so noise and hot channels are taken out by their share.
    all_hits = channels.dense("hits").reshape(by_subunit).sum(axis=3)
    good_share = counts.signal_by_subunit.reshape(all_hits.shape) / np.maximum(all_hits, 1) * (known > 0)
    flux = channels.dense("flux") * good_share / EXPOSURE_UNIT
    expected = expected_hits(flux, np.broadcast_to(known, flux.shape)).sum(axis=0, dtype=float)
    variance = PILE_UP_VARIANCE * counts.variance * all_hits.sum() / max(counts.signal_by_subunit.sum(), 1)
    pattern = pattern_across_subunits(flux.sum(axis=0, dtype=float), np.maximum(expected, 0), variance)

    found = relative_to_best(pattern, expected > 0)
    if geometry.illumination != "uniform":
        found[found.min(axis=1) < GENTLE_SLOPE] = 1
    evidence = weigh_subunits(found, known.mean(axis=0, dtype=float), counts.pairs)
    return found, judge(evidence, geometry.illumination)

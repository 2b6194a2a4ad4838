"""Whole sub-units that are less efficient than the best of their module: step 5 of ``state.py``."""

from dataclasses import replace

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
) -> tuple[np.ndarray, Verdict, Verdict]:
    """Return by module and sub-unit the efficiency that would explain their hits, and whether it does.

    The second verdict is on the modules in which one sub-unit has under half the hits of another.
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
    mean_known = known.mean(axis=0, dtype=float)
    is_deep = (found.min(axis=1, keepdims=True) < GENTLE_SLOPE) & (geometry.illumination != "uniform")
    gentle = np.where(is_deep, 1, found)
    evidence = weigh_subunits(gentle, mean_known, counts.pairs)
    if counts.is_dense:
        # The sparse sub-units then hold more pairs where the hits are fewer, so a weak one would look merely dim.
        evidence = replace(evidence, error=np.inf)
    verdict = judge(evidence, geometry.illumination)

    # A far dimmer sub-unit may hold only noise, which has as few pairs as a weak one. So it is never corrected.
    deep = weigh_subunits(np.where(is_deep, found, 1), mean_known, counts.pairs)
    doubt = Verdict()
    if geometry.illumination == "auto":
        doubt = Verdict(unresolved_loss=deep.possible_loss, leans_to_efficiency=deep.leans_to_efficiency)
    return gentle, verdict, doubt

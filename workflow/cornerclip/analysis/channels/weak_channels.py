"""Share out the pattern of each sub-unit's hits between the illumination and the efficiencies: step 3 of ``state.py``.

The smooth part of the pattern is judged first. If it is light, ``illumination.py`` describes it. If it is a loss of
efficiency, the illumination is even. What is left is rough, and goes to ``efficiency.py``. Arrays are by sub-unit and
segment.
"""

from dataclasses import dataclass, replace

import numpy as np

from cornerclip.analysis.channels.cause import Verdict, judge, weigh_segments
from cornerclip.analysis.channels.efficiency import Efficiencies, find_efficiencies
from cornerclip.analysis.channels.hit_counts import HitCounts
from cornerclip.analysis.channels.illumination import (
    GENTLE_SLOPE,
    Illumination,
    even_illumination,
    find_edge_factors,
    find_illumination,
    neighbour_covariance,
)
from cornerclip.analysis.channels.smooth_pattern import pattern_across_segments, relative_to_best
from cornerclip.geometry import Geometry

LEAST_PATTERN = 0.05
"""Light that varies by less than this across a sub-unit may pass for even. A choice: its standard deviation is then
about what healthy channels may differ by."""

LEAST_INNER_LOSS = 0.5
"""A loss lies mainly at the edges if an inner segment has under this share of the mean loss. A choice."""


@dataclass(frozen=True)
class WeakChannels:
    """The two causes of the pattern, and how they were told apart."""

    illumination: Illumination
    efficiencies: Efficiencies
    is_judged: np.ndarray
    """By sub-unit: whether the illumination was simple enough for efficiencies to be measured."""
    verdicts: tuple[Verdict, Verdict]
    """On the smooth part, and on the rough one."""


def find_weak_channels(
    counts: HitCounts,
    exposure: np.ndarray,
    dead: np.ndarray,
    is_declared: np.ndarray,
    is_moving: np.ndarray,
    geometry: Geometry,
) -> WeakChannels:
    """Find both. ``exposure`` is summed over the periods, and ``is_moving`` marks the sub-units under a beam scan."""
    live_hits = np.where(dead, 0, counts.total_hits)
    live_exposure = np.where(dead, 0, exposure)
    edge_factors = find_edge_factors(live_hits, live_exposure, counts.shared, geometry)
    pattern = pattern_across_segments(live_hits, live_exposure * edge_factors, counts.variance, geometry)
    is_open = (live_exposure > 0) & ~is_declared & ~is_moving[:, None]
    if geometry.illumination != "uniform":
        # A deep pattern is a beam. Its flanks hold mostly noise, which has as few pairs as a weak channel.
        is_open &= pattern.min(axis=1, keepdims=True) > GENTLE_SLOPE * pattern.max(axis=1, keepdims=True)
    evidence = weigh_segments(relative_to_best(pattern, is_open), live_exposure, counts.pairs)
    if counts.is_dense and not evidence.shows_light:
        # More pairs are then accidental than the first pass can tell, and those would pass for a sign of efficiency.
        evidence = replace(evidence, error=np.inf)
    smooth = judge(evidence, geometry.illumination)
    is_weak = is_open & (pattern != 1) & smooth.is_efficiency
    is_lit_unevenly = (np.ptp(pattern, axis=1) > LEAST_PATTERN) & ~is_weak.any(axis=1)
    pattern = np.where(is_weak, pattern, 1)

    is_uniform = geometry.illumination == "uniform" and not smooth.contradicts_uniform
    if is_uniform:
        illumination = even_illumination(edge_factors, len(dead), counts.shared, geometry)
    else:
        illumination = find_illumination(live_hits, live_exposure * pattern, counts.shared, geometry, is_lit_unevenly)
    can_judge = illumination.is_known & ~is_moving & ~dead.all(axis=1)
    weight = np.where(can_judge[:, None], exposure * pattern * illumination.hits, 0)
    smooth_variance = 0.0 if is_uniform else neighbour_covariance(live_hits, weight * ~dead, counts.shared, geometry)
    efficiencies = find_efficiencies(counts.total_hits, weight, smooth_variance)

    rough = Verdict()
    if (efficiencies.value < 1).any():
        evidence = weigh_segments(efficiencies.value, live_exposure * pattern * can_judge[:, None], counts.pairs)
        # An edge segment may lie partly outside the light, so a loss that is mainly there needs proof too.
        loss_by_segment = (1 - efficiencies.value).sum(axis=0)
        is_edge = geometry.degree < geometry.degree.max()
        is_rough = loss_by_segment[~is_edge].mean() > LEAST_INNER_LOSS * loss_by_segment.mean()
        rough = judge(evidence, geometry.illumination, is_rough)
        if not rough.is_efficiency:
            efficiencies = replace(efficiencies, value=1 - efficiencies.chance_dead)

    # Where there is a smooth loss, the two parts together say which channels are the best.
    rate = efficiencies.rate * pattern
    value = np.where(is_weak, relative_to_best(rate, is_weak), efficiencies.value)
    return WeakChannels(
        illumination=illumination,
        efficiencies=replace(efficiencies, value=value, rate=rate),
        is_judged=np.count_nonzero(weight, axis=1) > 0,
        verdicts=(smooth, rough),
    )

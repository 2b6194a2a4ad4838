"""Pile-up flattens a beam's profile, since a segment counts only its first hit. This file restores the profile.

The exposure allows for pile-up as if the sub-unit were evenly lit. The centre of a dense beam fills much sooner than
that. The trials would then take it for dimmer than it is, and subtract too few accidental pairs.
"""

import numpy as np

from cornerclip.analysis.channels.segment_arrays import TINY, subunit_sum
from cornerclip.analysis.counts import exposures

ROUNDS = 12
NEWTON_STEPS = 6
"""The rounds of scaling the profile, and the steps in which each finds a number of particles. Both are choices."""

CLASSES_PER_DOUBLING = 3
"""Sub-units with about the same number of hits are taken together. A choice that saves time."""

MOST_HIT_CHANCE = 0.99
"""Keeps the logarithm finite for a segment that every particle fires."""


def without_saturation(
    profile: np.ndarray, subunits_by_hits: np.ndarray, cluster_size: float, signal_share: float
) -> np.ndarray:
    """Return the profile whose hits over exposure would look like this one. Both are by sub-unit and segment.

    ``subunits_by_hits`` is that of the first pass, and ``signal_share`` is the share of those hits that the profile
    describes. Each round scales the guess by the observed profile over the one that it predicts.
    """
    k = np.arange(1, len(subunits_by_hits))
    of_k = np.floor(CLASSES_PER_DOUBLING * np.log2(k)).astype(int)
    subunits = np.bincount(of_k, subunits_by_hits[1:])
    is_seen = subunits > 0
    mean_k = np.bincount(of_k, subunits_by_hits[1:] * k)[is_seen] / subunits[is_seen]
    if_quiet, if_fired = (np.interp(mean_k, k, by_k[1:]) for by_k in exposures(len(k)))

    guess = profile
    for _ in range(ROUNDS):
        hit_chance = np.minimum(cluster_size * guess / (subunit_sum(guess) + TINY), MOST_HIT_CHANCE)
        hits = np.zeros(profile.shape)
        exposure = np.zeros(profile.shape)
        for count, fired, quiet_exposure, fired_exposure in zip(
            subunits[is_seen], mean_k, if_quiet, if_fired, strict=True
        ):
            chance = _chance_fired(hit_chance, fired * signal_share)
            hits += count * chance
            exposure += count * (chance * fired_exposure + (1 - chance) * quiet_exposure)
        predicted = hits / (exposure + TINY)
        guess = guess * profile / (predicted + TINY)
        guess /= subunit_sum(guess) + TINY
    return guess


def _chance_fired(hit_chance: np.ndarray, fired: float) -> np.ndarray:
    """Return each segment's chance of having fired, if so many have in all.

    One particle fires segment i with the chance h_i, so m particles do with 1 − (1 − h_i)^m. Newton's method finds the
    m at which these add up to ``fired``. Under one particle there is no pile-up, and the chances stay in proportion.
    """
    rate = -np.log1p(-hit_chance)
    particles = np.ones((len(rate), 1))
    for _ in range(NEWTON_STEPS):
        quiet = np.exp(-rate * particles)
        step = (fired - subunit_sum(1 - quiet)) / (subunit_sum(rate * quiet) + TINY)
        particles = np.clip(particles + step, 1, 10 * particles)
    chance = -np.expm1(-rate * particles)
    return chance * np.minimum(fired / (subunit_sum(chance) + TINY), 1)

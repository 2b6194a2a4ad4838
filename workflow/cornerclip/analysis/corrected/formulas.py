"""From the sums of the trials to p_cc and the overcount. The equations' numbers are those of docs/estimator.md.

Sums are by replica and bin, and no longer in fixed point. All results are pure numbers, and NaN where undefined.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.bootstrap import ratio, spread
from cornerclip.analysis.measurement import Estimates, Overcounts
from cornerclip.analysis.sums import TrialSums

UNSEEN_PAIRS = 0.1
"""A variance, in pairs, that a fit adds to each bin, since the bootstrap finds none in a bin without pairs.

It amounts to about one pair in all the bins that fix C, and keeps the pulls of C at unit width down to 30 pairs.
"""
_ITERATIONS = 3
"""r and x each enter a small term of their own equation. Each round of solving gains a factor of that term."""
_MOST_WIDE_SHARE = 0.5
"""The correction for triples that lost an end is of first order, so the share of wide clusters in it is limited."""
_LEAST_SINGLE_SHARE = 1e-3
"""Keeps the effective number of particles finite where p_cc comes out at one."""


@dataclass(frozen=True)
class MeanNeighbours:
    """Mean numbers of neighbours of a segment on a healthy sub-unit, as it is lit. On strips all are near 2."""

    particles: float
    """ḡ: the mean over particles."""
    leaders: float
    """ḡ′: the mean over trials, of which a segment leads one for each neighbour."""
    hits: float
    """ḡ″: the mean over hits."""
    missing: float
    """m: how many boundaries a link trial's control segment has fewer than its neighbour j, on average.

    A control lacks those at an edge, and those toward the leader's patch.
    """


@dataclass(frozen=True)
class Model:
    """What the formulas need beside the sums. Arrays are by replica, with an axis of length one for the bins."""

    neighbours: MeanNeighbours
    has_distant: bool
    """Whether the sub-unit is large enough for a pair trial to have a control segment."""
    p_2mu_ratio: np.ndarray
    """How much more often two particles fall on neighbours than the illumination says. It multiplies X′ below.

    It is one, unless the late window shows otherwise (equation 10).
    """
    wide_size: np.ndarray
    """The mean number of segments in a cluster of three or more."""
    wide_boundaries: np.ndarray
    """The mean number of boundaries inside such a cluster."""
    wide_triples: np.ndarray
    """The share of such clusters that have just three segments."""


def pair_ratio(sums: TrialSums, p_2mu_ratio: np.ndarray | float) -> np.ndarray:
    """r, the rate of pairs on one boundary over the rate of singles on one segment (equation 2).

        r/2 = (Y − X′) / (F + X′),    X′ = (1 + r) Z,    Z = X + r X₂/2.

    The factor 1 + r is there because a later pair can also fire j by accident, while only singles fire a control.
    ``p_2mu_ratio`` multiplies X′, and is one as a rule; see ``Model``.
    """
    r = np.zeros_like(sums.successes)
    for _ in range(_ITERATIONS):
        accidentals = p_2mu_ratio * (sums.accidentals + r * sums.accidentals_second_order / 2)
        excess = sums.successes - accidentals
        # Multiplied out, the equation is Z r² + b r − 2 (Y − Z) = 0, where Z is ``accidentals``.
        b = sums.failures + 3 * accidentals
        b = np.where(b > 0, b, np.nan)
        discriminant = np.maximum(b**2 + 8 * accidentals * excess, 0)
        r = ratio(4 * excess, b + np.sqrt(discriminant))  # the root, in a form that does not divide by Z
    return r


def pair_share(r: np.ndarray, neighbours: MeanNeighbours) -> np.ndarray:
    """p_cc = ḡ r / (2 + r ḡ′) (equation 3).

    If a particle clips each of its segment's g boundaries with the chance q, then r = 2q / (1 − q g) and p_cc = q ḡ.
    """
    return neighbours.particles * ratio(r, 2 + r * neighbours.leaders)


def boundaries_per_hit(sums: TrialSums, model: Model) -> np.ndarray:
    """β, the boundaries inside clusters over the segments in them, from the link trials (equation 6).

        x = 2 (Y − X′) / (F + X′ + 2 ε (Y − X′)),    X′ = (1 + m x) X,    β = x ḡ″ / 2.

    x is the share of a segment's hits in which one given neighbour belongs to the same cluster. The factor 2 is there
    because only the first of two hits leads, and ε is the neighbours' mean efficiency.
    """
    efficiency = 1 - _inefficiency_around(sums) / model.neighbours.leaders
    x = np.zeros_like(sums.link_successes)
    for _ in range(_ITERATIONS):
        accidentals = model.p_2mu_ratio * sums.link_accidentals * (1 + model.neighbours.missing * np.clip(x, 0, 1))
        twice_excess = 2 * (sums.link_successes - accidentals)
        x = ratio(twice_excess, sums.link_failures + accidentals + twice_excess * efficiency)
    return x * model.neighbours.hits / 2


def wide_share(p_cc: np.ndarray, beta: np.ndarray, model: Model) -> np.ndarray:
    """W, the share of particles that fire three or more segments (equation 7).

    With s segments and b boundaries in a wide cluster, W solves β = [(1 − W) p_cc + W b] / [(1 − W)(1 + p_cc) + W s].
    """
    p_cc = np.nan_to_num(p_cc)
    unexplained = beta * (1 + p_cc) - p_cc
    per_wide_cluster = model.wide_boundaries - p_cc - beta * (model.wide_size - 1 - p_cc)
    return ratio(unexplained, per_wide_cluster)


def p_cc_of(sums: TrialSums, model: Model) -> np.ndarray:
    """The corrected p_cc: of the particles that fire one segment or two, the share that fire two.

    It is equation 3, after r has been corrected for the hits that inefficient channels lose (equation 4).
    """
    beta = boundaries_per_hit(sums, model)
    if not model.has_distant:
        return ratio(beta, 1 - beta)
    lost = _inefficiency_around(sums)
    # A pair that loses a hit looks like a single.
    seen_r = pair_ratio(sums, model.p_2mu_ratio)
    r = ratio(seen_r, 1 - seen_r * lost)
    # A triple that loses an end looks like a pair.
    wide = wide_share(pair_share(r, model.neighbours), beta, model)
    wide = np.nan_to_num(np.clip(wide, -_MOST_WIDE_SHARE, _MOST_WIDE_SHARE))
    false_pairs = lost * (1 + r) * model.wide_triples * wide / (1 - wide)
    return pair_share(r - false_pairs, model.neighbours)


def overcount_of(sums: TrialSums, model: Model) -> np.ndarray:
    """The mean number of segments that a particle fires, less one: p_cc + W (s − 1 − p_cc) (equation 8).

    On strips b = s − 1, and this equals β / (1 − β).
    """
    p_cc = np.nan_to_num(p_cc_of(sums, model))
    wide = wide_share(p_cc, boundaries_per_hit(sums, model), model)
    return p_cc + wide * (model.wide_size - 1 - p_cc)


def corrected_estimates(sums: TrialSums, model: Model) -> Estimates:
    """p_cc, with the numbers of particles and of accidental pairs that would give its variance at equal weights."""
    p_cc = p_cc_of(sums, model)
    trials = sums.failures + sums.accidentals
    mean_weight = ratio(sums.failures_squared[0], sums.failures[0])
    # A particle that fires one segment leads ḡ failures, each of about that weight.
    single_share = np.maximum(1 - p_cc[0], _LEAST_SINGLE_SHARE)
    particles = np.nan_to_num(ratio(trials[0], mean_weight * model.neighbours.particles * single_share))
    background = ratio(sums.accidentals_squared[0], mean_weight**2)
    shift_by_p_2mu = _shift_by_p_2mu(p_cc, sums.accidentals, trials, model)
    return Estimates(p_cc, particles, background, shift_by_p_2mu, UNSEEN_PAIRS)


def overcount_estimates(sums: TrialSums, model: Model) -> Overcounts:
    """The overcount, with the numbers of particles and of accidental links behind it."""
    overcount = overcount_of(sums, model)
    trials = sums.link_failures + sums.link_accidentals
    particles = trials[0] / model.neighbours.particles
    background = np.maximum(sums.link_accidentals[0], 0)
    shift_by_p_2mu = _shift_by_p_2mu(overcount, sums.link_accidentals, trials, model)
    return Overcounts(overcount, particles, background, shift_by_p_2mu, UNSEEN_PAIRS)


def _inefficiency_around(sums: TrialSums) -> np.ndarray:
    """L/F: the summed inefficiency of a leader's neighbours, as a mean over the trials."""
    return np.nan_to_num(ratio(sums.lost_hits, sums.failures))


def _shift_by_p_2mu(value: np.ndarray, accidentals: np.ndarray, trials: np.ndarray, model: Model) -> np.ndarray:
    """By bin: how far the value moves if ``p_2mu_ratio`` is off by its error. It is zero where there is no value."""
    accidentals_per_particle = ratio(accidentals[0], trials[0]) * model.neighbours.particles
    shift = accidentals_per_particle * np.nan_to_num(spread(model.p_2mu_ratio))
    return np.where(np.isfinite(value[0]), shift, 0.0)

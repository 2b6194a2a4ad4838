"""The formulas of the corrected estimator, from the sums of its trials. The method page of the manual derives them.

Sums are by replica and bin, and out of fixed point.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.bootstrap import ratio, spread
from cornerclip.analysis.measurement import Estimates, Overcounts
from cornerclip.analysis.sums import TrialSums

UNSEEN_PAIRS = 0.1
"""About one pair in all the bins that fix C. It keeps the pulls of C at unit width down to 30 pairs."""


@dataclass(frozen=True)
class MeanNeighbours:
    """Mean numbers of neighbours on a healthy sub-unit, as it is lit."""

    particles: float
    leaders: float
    """Over trials, of which a segment leads one for each neighbour."""
    hits: float
    missing: float
    """Boundaries that a control segment of a link trial lacks: at an edge, or toward the leader's patch."""


@dataclass(frozen=True)
class Model:
    """What the formulas need beside the sums. Arrays are by replica, with an axis of one for the bins."""

    degrees: MeanNeighbours
    has_distant: bool
    p_2mu_ratio: np.ndarray
    """How much more often particles fall on neighbours by chance than the illumination says. One as a rule."""
    wide_size: np.ndarray
    """The mean segments and boundaries of a cluster of three or more, and the share of those with just three."""
    wide_boundaries: np.ndarray
    wide_triples: np.ndarray


def pair_ratio(sums: TrialSums, p_2mu_ratio: np.ndarray | float) -> np.ndarray:
    """r, the rate of pairs on a boundary over that of singles on a segment: r/2 = (Y − X′) / (F + X′).

    The neighbour can be fired by a later single or a later pair, and a control only by a single. So the accidental
    part is X′ = (1 + r)(X + r X₂/2), and r solves a quadratic equation.
    """
    r = np.zeros_like(sums.successes)
    for _ in range(3):
        chance = p_2mu_ratio * (sums.accidentals + r * sums.accidentals_second_order / 2)
        excess, linear = sums.successes - chance, sums.failures + 3 * chance
        r = ratio(
            4 * excess, np.where(linear > 0, linear, np.nan) + np.sqrt(np.maximum(linear**2 + 8 * chance * excess, 0))
        )
    return r


def pair_share(r: np.ndarray, degrees: MeanNeighbours) -> np.ndarray:
    """p_cc. If a particle clips each of its segment's g boundaries with chance q, then r = 2q / (1 − q g)."""
    return degrees.particles * ratio(r, 2 + r * degrees.leaders)


def _inefficiency(sums: TrialSums) -> np.ndarray:
    """Of a leader's neighbours, summed."""
    return np.nan_to_num(ratio(sums.lost_hits, sums.failures))


def boundaries_per_hit(sums: TrialSums, model: Model) -> np.ndarray:
    """β, the boundaries inside clusters over their segments. The link trials give x, a boundary's share of a hit."""
    degrees, x = model.degrees, np.zeros_like(sums.link_successes)
    efficiency = 1 - _inefficiency(sums) / degrees.leaders
    for _ in range(3):
        chance = model.p_2mu_ratio * sums.link_accidentals * (1 + degrees.missing * np.clip(x, 0, 1))
        twice_excess = 2 * (sums.link_successes - chance)
        x = ratio(twice_excess, sums.link_failures + chance + twice_excess * efficiency)
    return x * degrees.hits / 2


def wide_share(p_cc: np.ndarray, beta: np.ndarray, model: Model) -> np.ndarray:
    """The share w of particles that fire three or more segments: β = [(1 − w) p + w b] / [(1 − w)(1 + p) + w m]."""
    p = np.nan_to_num(p_cc)
    return ratio(beta * (1 + p) - p, model.wide_boundaries - p - beta * (model.wide_size - 1 - p))


def p_cc_of(sums: TrialSums, model: Model) -> np.ndarray:
    """Of the particles that fire one segment or two, the share that fire two."""
    beta = boundaries_per_hit(sums, model)
    if not model.has_distant:
        return ratio(beta, 1 - beta)
    # A pair that loses a hit looks like a single, and a triple that loses an end like a pair.
    seen, loss = pair_ratio(sums, model.p_2mu_ratio), _inefficiency(sums)
    r = ratio(seen, 1 - seen * loss)
    wide = np.nan_to_num(np.clip(wide_share(pair_share(r, model.degrees), beta, model), -0.5, 0.5))
    return pair_share(r - loss * (1 + r) * model.wide_triples * wide / (1 - wide), model.degrees)


def overcount_of(sums: TrialSums, model: Model) -> np.ndarray:
    """The mean segments that a particle fires, less one. Where no cluster has a loop, as on strips, β / (1 − β)."""
    p_cc = np.nan_to_num(p_cc_of(sums, model))
    return p_cc + wide_share(p_cc, boundaries_per_hit(sums, model), model) * (model.wide_size - 1 - p_cc)


def _shared(value: np.ndarray, chance: np.ndarray, trials: np.ndarray, model: Model) -> np.ndarray:
    per_trial = ratio(chance[0], trials[0]) * model.degrees.particles
    return per_trial * np.nan_to_num(spread(model.p_2mu_ratio)) * np.isfinite(value[0])


def corrected_estimates(sums: TrialSums, model: Model) -> Estimates:
    p_cc, trials = p_cc_of(sums, model), sums.failures + sums.accidentals
    weight = ratio(sums.failures_squared[0], sums.failures[0])
    particles = ratio(trials[0], weight * model.degrees.particles * np.maximum(1 - p_cc[0], 1e-3))
    background = ratio(sums.accidentals_squared[0], weight**2)
    return Estimates(
        p_cc, np.nan_to_num(particles), background, _shared(p_cc, sums.accidentals, trials, model), UNSEEN_PAIRS
    )


def overcount_estimates(sums: TrialSums, model: Model) -> Overcounts:
    value, trials = overcount_of(sums, model), sums.link_failures + sums.link_accidentals
    shared = _shared(value, sums.link_accidentals, trials, model)
    return Overcounts(
        value, trials[0] / model.degrees.particles, np.maximum(sums.link_accidentals[0], 0), shared, UNSEEN_PAIRS
    )

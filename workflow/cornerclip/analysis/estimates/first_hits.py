"""The formulas of the corrected estimator, from the sums of its trials. The method page of the manual derives them.

Sums are by replica and bin, and out of fixed point.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.estimates.bootstrap import ratio, spread
from cornerclip.analysis.estimates.measurement import Estimates, Overcounts
from cornerclip.analysis.grid.tally import Trials

UNSEEN_PAIRS = 0.1
"""About one pair in all the bins that fix C. It keeps the pulls of C at unit width down to 30 pairs."""


@dataclass(frozen=True)
class Degrees:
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

    degrees: Degrees
    has_distant: bool
    nearness: np.ndarray
    """How much more often particles fall on neighbours by chance than the illumination says. One as a rule."""
    wide_size: np.ndarray
    """The mean segments and boundaries of a cluster of three or more, and the share of those with just three."""
    wide_boundaries: np.ndarray
    wide_triples: np.ndarray


def pair_ratio(sums: Trials, nearness: np.ndarray | float) -> np.ndarray:
    """r, the rate of pairs on a boundary over that of singles on a segment: r/2 = (Y − X′) / (F + X′).

    The neighbour can be fired by a later single or a later pair, and a control only by a single. So the accidental
    part is X′ = (1 + r)(X + r X₂/2), and r solves a quadratic equation.
    """
    r = np.zeros_like(sums.pairs)
    for _ in range(3):
        chance = nearness * (sums.chance + r * sums.chance_twice / 2)
        excess, linear = sums.pairs - chance, sums.lone + 3 * chance
        r = ratio(
            4 * excess, np.where(linear > 0, linear, np.nan) + np.sqrt(np.maximum(linear**2 + 8 * chance * excess, 0))
        )
    return r


def pair_share(r: np.ndarray, degrees: Degrees) -> np.ndarray:
    """p_cc. If a particle clips each of its segment's g boundaries with chance q, then r = 2q / (1 − q g)."""
    return degrees.particles * ratio(r, 2 + r * degrees.leaders)


def _inefficiency(sums: Trials) -> np.ndarray:
    """Of a leader's neighbours, summed."""
    return np.nan_to_num(ratio(sums.loss, sums.lone))


def boundaries_per_hit(sums: Trials, model: Model) -> np.ndarray:
    """β, the boundaries inside clusters over their segments. The link trials give x, a boundary's share of a hit."""
    degrees, x = model.degrees, np.zeros_like(sums.links)
    efficiency = 1 - _inefficiency(sums) / degrees.leaders
    for _ in range(3):
        chance = model.nearness * sums.link_chance * (1 + degrees.missing * np.clip(x, 0, 1))
        twice_excess = 2 * (sums.links - chance)
        x = ratio(twice_excess, sums.unlinked + chance + twice_excess * efficiency)
    return x * degrees.hits / 2


def wide_share(p_cc: np.ndarray, beta: np.ndarray, model: Model) -> np.ndarray:
    """The share w of particles that fire three or more segments: β = [(1 − w) p + w b] / [(1 − w)(1 + p) + w m]."""
    p = np.nan_to_num(p_cc)
    return ratio(beta * (1 + p) - p, model.wide_boundaries - p - beta * (model.wide_size - 1 - p))


def p_cc_of(sums: Trials, model: Model) -> np.ndarray:
    """Of the particles that fire one segment or two, the share that fire two."""
    beta = boundaries_per_hit(sums, model)
    if not model.has_distant:
        return ratio(beta, 1 - beta)
    # A pair that loses a hit looks like a single, and a triple that loses an end like a pair.
    seen, loss = pair_ratio(sums, model.nearness), _inefficiency(sums)
    r = ratio(seen, 1 - seen * loss)
    wide = np.nan_to_num(np.clip(wide_share(pair_share(r, model.degrees), beta, model), -0.5, 0.5))
    return pair_share(r - loss * (1 + r) * model.wide_triples * wide / (1 - wide), model.degrees)


def overcount_of(sums: Trials, model: Model) -> np.ndarray:
    """The mean segments that a particle fires, less one. Where no cluster has a loop, as on strips, β / (1 − β)."""
    p_cc = np.nan_to_num(p_cc_of(sums, model))
    return p_cc + wide_share(p_cc, boundaries_per_hit(sums, model), model) * (model.wide_size - 1 - p_cc)


def _shared(value: np.ndarray, chance: np.ndarray, trials: np.ndarray, model: Model) -> np.ndarray:
    per_trial = ratio(chance[0], trials[0]) * model.degrees.particles
    return per_trial * np.nan_to_num(spread(model.nearness)) * np.isfinite(value[0])


def corrected_estimates(sums: Trials, model: Model) -> Estimates:
    p_cc, trials = p_cc_of(sums, model), sums.lone + sums.chance
    weight = ratio(sums.lone_squared[0], sums.lone[0])
    particles = ratio(trials[0], weight * model.degrees.particles * np.maximum(1 - p_cc[0], 1e-3))
    background = ratio(sums.chance_squared[0], weight**2)
    return Estimates(
        p_cc, np.nan_to_num(particles), background, _shared(p_cc, sums.chance, trials, model), UNSEEN_PAIRS
    )


def overcount_estimates(sums: Trials, model: Model) -> Overcounts:
    value, trials = overcount_of(sums, model), sums.unlinked + sums.link_chance
    shared = _shared(value, sums.link_chance, trials, model)
    return Overcounts(
        value, trials[0] / model.degrees.particles, np.maximum(sums.link_chance[0], 0), shared, UNSEEN_PAIRS
    )

"""Faults that come and go, found from each channel's hits period by period (docs/field.md, "Outages").

One period seldom has enough hits to show that a channel is dead. So the state of a channel is modelled as a hidden
Markov chain. From one period to the next it keeps its state, except that with the chance ``redraw`` it draws a new
one, which is "dead" with the chance ``dead_share``. These two numbers are fitted to all channels together. Quiet
periods in a row then add up to an outage, and a detector in which nothing changes gets none.

Arrays are by period, sub-unit and segment unless their function says otherwise.
"""

import numpy as np

from cornerclip.analysis.channels.segment_arrays import (
    LEAST_REFERENCE,
    SMOOTH_CORRELATION,
    TINY,
    expected_hits,
    neighbour_products,
    neighbour_sum,
    subunit_sum,
)
from cornerclip.geometry import Geometry

DEAD_RATE = 0.01
"""A dead channel's rate over a live one's. A choice: it is above zero, so that one stray hit does not end an outage."""
LEAST_HITS = 3
"""The mean hits of a channel below which no change can show: a healthy one would be silent in e⁻³ = 5 % of cases."""
LEAST_GAIN = 9.0
"""The gain in log likelihood that outages must bring over channels that never change. A choice, of about 4σ."""
LARGEST_LOG_RATIO = 40
PERIODS_PER_LOGARITHM = 8
"""Likelihood ratios are kept within exp(±40), so that one fits single precision, and a product of eight fits double."""
CHANNELS_AT_ONCE = 50_000
"""Limits the memory of the fit. It changes no result."""

FIRST_DEAD_SHARES = (0.003, 0.01, 0.05)
FIRST_REDRAWS = (1e-6, 1, 6, 36)
"""The grid on which the fit starts: the share of dead channels, and the redraws of a channel in the whole data set.
The first number of redraws stands for none. The grid is a choice, and the fit may leave it."""
REFINING_FACTORS = (2.5, 1.7, 1.3, 1.15)
"""The fit then tries these steps up and down from the best point, and so ends within about 15 % of the maximum."""
LARGEST_FIRST_REDRAW = 0.9
LARGEST_DEAD_SHARE = 0.7
"""Bounds of the fit. They are choices that keep the chances below one, and leave live channels to compare with."""

MOVING_VARIANCE = 2.5
"""The variance of the pulls above which an illumination is not what was assumed. Chance gives 1; this is a choice."""
SILENT_HITS = 30
"""A silent sub-unit is dead in a period if it should have had this many hits. A choice: it leaves a wide margin for
hits that come in showers, since independent ones would all be missing with a chance of only e⁻³⁰."""

BURST_FACTOR = 4
BURST_SIGMA = 10
BURST_MARGIN = 10
"""A channel that expects μ hits in a period has a burst above 4μ + 10√μ + 10. These are choices, and strict ones,
because up to millions of channels and periods are tested."""
BURST_EXTRA_HITS = 3
"""Added to the hits of the other channels. It is the 95 % upper limit of a Poisson mean when none are seen."""
BEAM_FACTOR = 1.5
BEAM_SIGMA = 3
BEAM_SPILL = 0.001
"""It is a beam instead if its neighbours, which expect ν hits, reach 1.5ν + 3√ν + 1 plus that share of its own hits.
These are choices like those of the test for hot channels."""


def find_outages(hits: np.ndarray, weight: np.ndarray, chance_live: np.ndarray | None) -> np.ndarray | None:
    """Return the chance that each channel was live in each period, or None if no channel ever changed.

    ``weight`` is what a channel expects while it is live, on any scale within a sub-unit and period.
    ``chance_live`` is an earlier answer to improve on. It says which channels can be compared with.
    """
    periods, _, segments = hits.shape
    subunits_with_hits = np.count_nonzero(hits.any(axis=(0, 2)))
    if periods < 2 or hits.sum() < LEAST_HITS * subunits_with_hits * segments:
        return None
    ratios = _likelihood_ratios(hits, weight, chance_live).reshape(periods, -1)
    chain = _fit_chain(ratios)
    if chain is None:
        return None
    dead_share, redraw = chain
    return _chance_live(ratios, dead_share, redraw).reshape(hits.shape)


def silent_in_periods(hits: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Return, by period and sub-unit, those that have no hit while the others of their module go on.

    `find_outages` cannot see these, since it compares channels within a sub-unit.
    """
    periods = len(hits)
    seen = hits.sum(axis=2).reshape(periods, -1, geometry.subunits)
    usual_share = seen.sum(axis=0) / np.maximum(seen.sum(axis=(0, 2)), 1)[:, None]
    expected = usual_share * seen.sum(axis=2, keepdims=True)
    return ((seen == 0) & (expected >= SILENT_HITS)).reshape(periods, -1)


def find_bursts(hits: np.ndarray, exposure: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Return which channels are hot in which period: far above their sub-unit, while their neighbours are not."""
    burst = np.zeros(hits.shape, dtype=bool)
    for period in range(len(hits)):
        seen = hits[period]
        exposed = exposure[period]
        other_hits = subunit_sum(seen) - seen + BURST_EXTRA_HITS
        other_exposure = subunit_sum(exposed) - exposed
        expected = other_hits * exposed / np.maximum(other_exposure, TINY)
        limit = BURST_FACTOR * expected + BURST_SIGMA * np.sqrt(expected) + BURST_MARGIN
        is_high = (seen > limit) & (exposed > 0)
        if is_high.any():
            expected_beside = neighbour_sum(expected, geometry)
            beam_limit = BEAM_FACTOR * expected_beside + BEAM_SIGMA * np.sqrt(expected_beside) + BEAM_SPILL * seen + 1
            burst[period] = is_high & (neighbour_sum(seen, geometry) < beam_limit)
    return burst


def has_moving_illumination(hits: np.ndarray, exposure: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Return, by sub-unit, whether its illumination is neither even nor steady, as in a beam scan.

    A channel without hits is then no sign of a fault. Short periods are pooled until a channel has `LEAST_HITS`.
    """
    pooled_periods = int(np.ceil(LEAST_HITS * hits.size / max(hits.sum(), 1)))
    starts = np.arange(0, len(hits), pooled_periods)
    hits = np.add.reduceat(hits, starts)
    exposure = np.add.reduceat(exposure, starts)

    is_uneven = _departs_smoothly(hits, exposure, geometry)
    if not is_uneven.any():
        return is_uneven
    mean_rate = hits.sum(axis=0) / np.maximum(exposure.sum(axis=0), TINY)
    return is_uneven & _departs_smoothly(hits, exposure * mean_rate, geometry)


def _departs_smoothly(hits: np.ndarray, weight: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Return, by sub-unit, whether the hits of single periods depart from ``weight``, and neighbours do so alike.

    Channels without hits are left out, or a dead connector would pass for a beam that moves.
    """
    squares, channels, products, boundaries = np.zeros((4, hits.shape[1]))
    for period in range(len(hits)):
        is_used = (hits[period] > 0) & (weight[period] > 0)
        seen = np.where(is_used, hits[period], 0)
        expected = expected_hits(seen, np.where(is_used, weight[period], 0))
        pulls = (seen - expected) / np.sqrt(expected + 1)
        squares += (pulls**2).sum(axis=1)
        channels += is_used.sum(axis=1)
        products += neighbour_products(pulls, geometry).sum(axis=1)
        boundaries += neighbour_products(is_used, geometry).sum(axis=1)
    variance = squares / np.maximum(channels, 1)
    covariance = products / np.maximum(boundaries, 1)
    return (variance > MOVING_VARIANCE) & (covariance > SMOOTH_CORRELATION * variance)


def _likelihood_ratios(hits: np.ndarray, weight: np.ndarray, chance_live: np.ndarray | None) -> np.ndarray:
    """Return P(hits | dead) / P(hits | live) for each channel and period.

    Of the sub-unit's N hits, a channel's h are binomial. The odds are o = its weight over that of the other live
    channels if it is live, and λo if it is dead, with λ = `DEAD_RATE`. So the flux of particles drops out:

        ln ratio = h ln λ + N [ln(1 + o) − ln(1 + λo)].
    """
    ratios = np.empty(hits.shape, dtype=np.float32)
    for period in range(len(hits)):
        seen = hits[period]
        own = weight[period]
        live_weight = own if chance_live is None else own * chance_live[period]
        others = subunit_sum(live_weight) - live_weight
        odds = own / np.maximum(others, LEAST_REFERENCE * own + TINY)
        log_ratio = seen * np.log(DEAD_RATE) + subunit_sum(seen) * (np.log1p(odds) - np.log1p(DEAD_RATE * odds))
        log_ratio = np.clip(log_ratio, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO)
        ratios[period] = np.where(own > 0, np.exp(log_ratio), 1)
    return ratios


def _fit_chain(ratios: np.ndarray) -> tuple[float, float] | None:
    """Return the most likely ``dead_share`` and ``redraw``, or None if no change is significant.

    ``ratios`` are by period and channel. The search tries a coarse grid, and then ever finer ones around the best.
    """
    periods, channels = ratios.shape
    # In a large detector, the lowest share must allow for a single dead channel.
    first_shares = [min(1 / channels, FIRST_DEAD_SHARES[0]), *FIRST_DEAD_SHARES[1:]]
    first_redraws = np.minimum(np.array(FIRST_REDRAWS) / periods, LARGEST_FIRST_REDRAW)
    never = first_redraws[0]
    dead_share, redraw = _all_pairs(np.array(first_shares), first_redraws)
    log_likelihood = _log_likelihood(ratios, dead_share, redraw)

    with_changes = log_likelihood[redraw > never].max()
    without_changes = max(log_likelihood[redraw <= never].max(), 0)  # zero stands for "all are always live"
    if with_changes < without_changes + LEAST_GAIN:
        return None

    for factor in REFINING_FACTORS:
        best = np.argmax(np.where(redraw > never, log_likelihood, -np.inf))
        steps = np.array([1 / factor, 1, factor])
        dead_share, redraw = _all_pairs(
            np.minimum(dead_share[best] * steps, LARGEST_DEAD_SHARE), np.minimum(redraw[best] * steps, 1)
        )
        log_likelihood = _log_likelihood(ratios, dead_share, redraw)
    best = np.argmax(log_likelihood)
    return float(dead_share[best]), float(redraw[best])


def _all_pairs(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    first_grid, second_grid = np.meshgrid(first, second)
    return first_grid.ravel(), second_grid.ravel()


def _log_likelihood(ratios: np.ndarray, dead_share: np.ndarray, redraw: np.ndarray) -> np.ndarray:
    """Return the log likelihood of each pair of parameters, relative to channels that are always live."""
    total = np.zeros(len(dead_share))
    for start in range(0, ratios.shape[1], CHANNELS_AT_ONCE):
        total += _forward(ratios[:, start : start + CHANNELS_AT_ONCE], dead_share, redraw)
    return total


def _forward(ratios: np.ndarray, dead_share: np.ndarray, redraw: np.ndarray) -> np.ndarray:
    """Return the log likelihood of some channels for each pair of parameters, by the forward algorithm.

    If a channel enters a period dead with the chance c, and the period's ratio is R, the period has the likelihood
    L = 1 − c + cR. The channel enters the next one with the chance

        c′ = (1 − redraw) cR / L + redraw × dead_share.
    """
    total = np.zeros(len(dead_share))
    dead_share = dead_share[:, None]
    redraw = redraw[:, None]
    chance_dead = np.broadcast_to(dead_share, (len(total), ratios.shape[1]))
    for start in range(0, len(ratios), PERIODS_PER_LOGARITHM):
        product = np.ones(chance_dead.shape)  # logarithms are slow, so several periods share one
        for ratio in ratios[start : start + PERIODS_PER_LOGARITHM]:
            if_dead = chance_dead * ratio
            likelihood = 1 - chance_dead + if_dead
            chance_dead = (1 - redraw) * if_dead / likelihood + redraw * dead_share
            product *= likelihood
        total += np.log(product).sum(axis=1)
    return total


def _chance_live(ratios: np.ndarray, dead_share: float, redraw: float) -> np.ndarray:
    """Return, by period and channel, the chance of being live given the hits of all periods.

    This is the forward-backward algorithm. The chain looks the same in both directions of time, so the recursion of
    `_forward` serves for both. The odds of being dead are

        R × (odds from the earlier periods) × (odds from the later periods) / (prior odds).
    """
    odds_dead = ratios / np.float32(dead_share / (1 - dead_share))
    forward = range(len(ratios))
    for periods in (forward, reversed(forward)):
        chance_dead = np.full(ratios.shape[1], dead_share)
        for period in periods:
            odds_dead[period] *= chance_dead / (1 - chance_dead)
            if_dead = chance_dead * ratios[period]
            chance_dead = (1 - redraw) * if_dead / (1 - chance_dead + if_dead) + redraw * dead_share
    odds_dead += 1  # 1 / (1 + odds), in place since the table is large
    return np.reciprocal(odds_dead, out=odds_dead)

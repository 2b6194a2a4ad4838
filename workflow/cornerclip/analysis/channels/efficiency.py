"""Each channel's efficiency relative to the best channels (docs/field.md, "Efficiencies").

A single channel often has too few hits to be judged. But the scatter of all channels together shows how many are dead
or weak. So a prior is fitted to all of them (`efficiency_prior.py`), and each channel gets its posterior mean. This
is the method of empirical Bayes. p_cc depends on the efficiencies linearly, so their posterior means correct it even
where no single channel can be named.

A channel's *level* is its rate over that of an ordinary channel. Arrays are by sub-unit and segment.
"""

import math
from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.channels.efficiency_prior import (
    ANY_WEAK,
    DEAD,
    LEVEL_WIDTHS,
    LEVELS,
    ORDINARY,
    ORDINARY_STEP,
    PENALTY,
    SPREADS,
    fit_prior,
    spreads_around,
)
from cornerclip.analysis.channels.segment_arrays import LEAST_REFERENCE, TINY, expected_hits, subunit_sum

TOLERANCE = 0.01
"""Healthy channels may differ by this share. A choice: their widths alone differ by about as much."""
SCATTER_SIGMA = 3.5
"""The significance at which the channels scatter more than healthy ones. A choice: chance gives it 2 times in 10⁴."""
LEAST_SHARED_CHANNELS = 50
"""With few hits, the scatter merely counts the pairs of hits that share a channel, of which chance gives Σμ²/2. So many
are needed. A choice: with fewer, only half of all channels being dead would show."""

ROUGH_SIGMA = 3.0
"""The part of that scatter that is not smooth must be this significant on its own. A convention."""

LOWEST_MARGIN = 12
"""The lowest of N channels is significant at a pull of √(2 ln N + 12). The normal tail is below exp(−z²/2), so
chance gives that in less than e⁻⁶ = 0.25 % of data sets."""
MOST_UNSEEN = 0.1
"""The limit on `Efficiencies.unseen`. A choice: with hardly any hits, the formula would allow all to be dead."""

REFINEMENTS = (None, None, 0.15, 0.06)
"""The rounds of the fit. None tries all `SPREADS`, and a number tries relative steps of that size around the last
result. A choice, from coarse to fine."""
CHANNELS_AT_ONCE = 40_000
"""The prior is fitted to an even sample of at most so many channels, and then applied to so many at a time. A choice
that limits time and memory."""
LEAST_CHANCE_ORDINARY = 1e-6
LEAST_LOG_LIKELIHOOD = -200
"""These floors keep every sum above zero, so that it can be divided by. They are far too small to matter otherwise."""

WIDE_SPREAD = 0.1
HITS_FOR_A_SECOND_FIT = 30
"""A second fit is tried from this spread on, if a channel has this many hits on average. These are choices: with
less, two groups of channels could not be told from one."""
LEAST_LIVE_LEVEL = 0.1
RANGE_QUANTILES = (0.05, 0.95)
WEAK_HALF_WIDTH = 0.06
HIGHEST_WEAK_CENTRE = 0.84
"""For the second fit, the channels above that level are split in the middle of those quantiles. The lower group gives
the centre of a narrow range of weak channels, which must end within `ANY_WEAK`. These are choices for a starting
point, and the fit is kept only if it is more likely."""


@dataclass(frozen=True)
class Efficiencies:
    """The posterior means for each channel."""

    value: np.ndarray
    """The efficiency, relative to the best ordinary channels. It is at most one."""
    rate: np.ndarray
    """The level. Unlike ``value``, it may be above one."""
    chance_dead: np.ndarray
    """The chance that the channel is dead."""
    unseen: float
    """The share of dead channels that could hide in the scatter of the counts, at about one standard deviation."""

    @classmethod
    def healthy(cls, shape: tuple[int, ...], unseen: float = 0.0) -> "Efficiencies":
        """Return the result for channels that are all fully efficient."""
        return cls(value=np.ones(shape), rate=np.ones(shape), chance_dead=np.zeros(shape), unseen=unseen)


@dataclass(frozen=True)
class _Comparison:
    """Each judged channel, set against the other ordinary channels of its sub-unit. The arrays are flat."""

    hits: np.ndarray
    other_hits: np.ndarray
    odds: np.ndarray
    """The channel's weight over that of the others."""
    reference_error: float
    """The relative error of the others' mean level, apart from counting."""


@dataclass(frozen=True)
class _Fit:
    """One explanation of the counts."""

    efficiencies: Efficiencies
    spread: float
    """The half-width δ of the levels of ordinary channels."""
    score: float
    """The log likelihood, in a form that can be compared between fits."""


def find_efficiencies(hits: np.ndarray, weight: np.ndarray, smooth_variance: float = 0.0) -> Efficiencies:
    """Estimate the efficiencies. All are one unless the counts differ significantly from those of healthy channels.

    ``weight`` is what a healthy channel expects, on any scale within a sub-unit. It is zero for one not to be judged.
    ``smooth_variance`` is the part of the channels' relative variance that may be light, and so is no evidence.
    """
    is_judged = weight > 0
    channels = is_judged.sum()
    hits = np.where(is_judged, hits, 0)
    if not hits.any():
        return Efficiencies.healthy(hits.shape)

    expected = expected_hits(hits, weight)
    excess, error = _excess_variance(hits, expected)
    if (expected**2).sum() / 2 < LEAST_SHARED_CHANNELS:
        return Efficiencies.healthy(hits.shape, unseen=min(error, MOST_UNSEEN))

    # The second term allows for skewness (the Cornish-Fisher expansion). That of a sum of N squares is √(8/N), and
    # few hits add that of a Poisson count.
    skewness = np.sqrt(8 / channels) + np.sqrt(2 / (expected**2).sum())
    needed_sigma = SCATTER_SIGMA + SCATTER_SIGMA**2 * skewness / 6
    all_scatter = excess >= needed_sigma * error and excess - smooth_variance >= ROUGH_SIGMA * error
    one_is_low = _lowest_pull(hits, expected) >= np.sqrt(2 * np.log(channels) + LOWEST_MARGIN)
    # A share f of dead channels adds about f to the relative variance. So what is unknown of the one limits the other.
    if not (all_scatter or one_is_low):
        return Efficiencies.healthy(hits.shape, unseen=min(float(np.hypot(max(excess, 0), error)), MOST_UNSEEN))

    fit = _fit(hits, weight, is_judged, ANY_WEAK, unseen=min(error, MOST_UNSEEN))
    if fit.spread >= WIDE_SPREAD and hits.sum() > HITS_FOR_A_SECOND_FIT * channels:
        return _try_two_groups(hits, weight, fit)
    return fit.efficiencies


def _excess_variance(hits: np.ndarray, expected: np.ndarray) -> tuple[float, float]:
    """Return the relative variance of the channels beyond that of healthy ones, and its error.

    A healthy channel that expects μ hits has the binomial variance, plus (`TOLERANCE` μ)². Call that V. Each channel
    gives the estimate [(h − μ)² − V] / μ², with the variance 2V²/μ⁴. They are averaged with the inverse of that as the
    weight, for which the binomial variance is taken as μ.
    """
    share = expected / np.maximum(subunit_sum(expected), TINY)
    variance = expected * (1 - share) + (TOLERANCE * expected) ** 2
    damping = (1 + TOLERANCE**2 * expected) ** -2.0
    sum_of_weights = max((damping * expected**2).sum(), TINY)
    excess = (damping * ((hits - expected) ** 2 - variance)).sum() / sum_of_weights
    error = np.sqrt(2 * ((damping * variance) ** 2).sum()) / sum_of_weights
    return float(excess), float(error)


def _lowest_pull(hits: np.ndarray, expected: np.ndarray) -> float:
    """Return by how many σ the lowest channel falls short, from the Poisson deviance 2 [h ln(h/μ) − h + μ]."""
    deviance = 2 * (hits * np.log(np.maximum(hits, TINY) / np.maximum(expected, TINY)) - hits + expected)
    squared_pull = deviance / (1 + TOLERANCE**2 * expected)
    return float(np.sqrt(np.max(squared_pull, where=hits < expected, initial=0)))


def _fit(
    hits: np.ndarray, weight: np.ndarray, seems_ordinary: np.ndarray, weak_range: tuple[float, float], unseen: float
) -> _Fit:
    """Fit the prior, and give each channel its posterior means.

    A level is relative to the ordinary channels of the sub-unit, and only the fit tells which those are. So it starts
    from the guess ``seems_ordinary``, and is repeated with each channel's posterior chance of being ordinary.
    """
    is_judged = weight > 0
    chance_ordinary = seems_ordinary.astype(float)
    spread = 0.0
    for step in REFINEMENTS:
        # Levels that are uniform within ±δ have the variance δ²/3, so their mean over n segments has δ²/3n.
        reference_error = np.hypot(TOLERANCE, spread / np.sqrt(3 * hits.shape[1]))
        comparison = _compare(hits, weight, chance_ordinary, reference_error)
        sample = slice(None, None, math.ceil(len(comparison.hits) / CHANNELS_AT_ONCE))
        spreads = SPREADS if step is None or spread == 0 else spreads_around(spread, step)
        spread, prior = fit_prior(_likelihood(comparison, sample), spreads, weak_range)
        by_kind = _sum_over_levels(comparison, prior)
        evidence = by_kind.sum(axis=1)
        chance_ordinary[is_judged] = np.maximum(by_kind[:, ORDINARY] / evidence, LEAST_CHANCE_ORDINARY)

    # The top of the ordinary range counts as fully efficient. Its level stands for half a step on either side.
    best_level = 1 + spread + ORDINARY_STEP / 2 if spread > 0 else 1
    levels = np.append(0, LEVELS[1:])  # a dead channel counts as exactly zero
    efficiency_of_level = np.minimum(levels / best_level, 1)
    prior_of_level = prior.sum(axis=1)
    terms = np.column_stack([prior_of_level * efficiency_of_level, prior_of_level * levels, LEVEL_WIDTHS])
    efficiency_sum, level_sum, likelihood_area = _sum_over_levels(comparison, terms).T
    found = Efficiencies.healthy(hits.shape, unseen)
    found.value[is_judged] = efficiency_sum / evidence
    found.rate[is_judged] = level_sum / evidence
    found.chance_dead[is_judged] = by_kind[:, DEAD] / evidence

    # Fits differ in which level they call one. So the score takes the density of each level over the mean level.
    density = evidence / likelihood_area * found.rate[is_judged].mean()
    return _Fit(efficiencies=found, spread=spread, score=float(np.log(density).sum()))


def _compare(hits: np.ndarray, weight: np.ndarray, chance_ordinary: np.ndarray, reference_error: float) -> _Comparison:
    """Set each judged channel against the others of its sub-unit, which count by their chance of being ordinary."""
    ordinary_hits = chance_ordinary * hits
    ordinary_weight = chance_ordinary * weight
    other_hits = subunit_sum(ordinary_hits) - ordinary_hits
    other_weight = subunit_sum(ordinary_weight) - ordinary_weight
    odds = weight / np.maximum(other_weight, LEAST_REFERENCE * weight + TINY)
    is_judged = weight > 0
    return _Comparison(
        hits=hits[is_judged], other_hits=other_hits[is_judged], odds=odds[is_judged], reference_error=reference_error
    )


def _likelihood(comparison: _Comparison, channels: slice) -> np.ndarray:
    """Return the likelihood of each of the `LEVELS`, with a row for each of these channels and a maximum of one.

    Given their sum with the others' H hits, a channel's h hits are binomial with the odds o × level. So the flux of
    particles drops out:

        ln L = h ln(level) − (h + H) ln(1 + o × level).

    The others' mean level has a relative error σ of its own. That widens the variance of μ = oH by 1 + μσ², and ln L
    is divided by the same factor.
    """
    own = comparison.hits[channels, None]
    others = comparison.other_hits[channels, None]
    odds = comparison.odds[channels, None]
    log_likelihood = own * np.log(LEVELS) - (own + others) * np.log1p(odds * LEVELS)
    log_likelihood /= 1 + others * odds * comparison.reference_error**2
    log_likelihood -= log_likelihood.max(axis=1, keepdims=True)
    return np.exp(np.maximum(log_likelihood, LEAST_LOG_LIKELIHOOD))


def _sum_over_levels(comparison: _Comparison, terms: np.ndarray) -> np.ndarray:
    """Return Σ L(level) × term(level), with a row for each channel, and a column for each column of ``terms``."""
    sums = np.empty((len(comparison.hits), terms.shape[1]))
    for start in range(0, len(sums), CHANNELS_AT_ONCE):
        channels = slice(start, start + CHANNELS_AT_ONCE)
        sums[channels] = _likelihood(comparison, channels) @ terms
    return sums


def _try_two_groups(hits: np.ndarray, weight: np.ndarray, first: _Fit) -> Efficiencies:
    """Test whether a wide spread is really a group of healthy channels and a group of weak ones.

    Many weak channels drag the mean down, so that the healthy ones pass for the top of one wide range. So the fit is
    started again with only the better half as ordinary. It must halve the spread and be more likely than the first.
    """
    is_judged = weight > 0
    rates = np.ma.masked_array(hits / np.where(is_judged, weight, 1), ~is_judged)
    rates /= np.ma.median(rates, axis=1)[:, None]
    is_in_better_half = (rates >= 1).filled(False)

    levels = rates.compressed()
    levels = levels[levels > LEAST_LIVE_LEVEL]
    middle = np.mean(np.quantile(levels, RANGE_QUANTILES))
    weak_level = min(levels[levels <= middle].mean() / levels[levels >= middle].mean(), HIGHEST_WEAK_CENTRE)
    narrow_range = (weak_level - WEAK_HALF_WIDTH, weak_level + WEAK_HALF_WIDTH)

    best = first.efficiencies
    best_score = first.score
    # The narrow range was chosen from the data, so it pays a penalty.
    for weak_range, penalty in [(ANY_WEAK, 0), (narrow_range, PENALTY / 2)]:
        other = _fit(hits, weight, is_in_better_half, weak_range, first.efficiencies.unseen)
        if other.spread < first.spread / 2 and other.score - penalty > best_score:
            best = other.efficiencies
            best_score = other.score - penalty
    return best

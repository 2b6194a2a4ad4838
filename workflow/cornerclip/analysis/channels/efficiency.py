"""Each channel's efficiency relative to the best, from how the hits of a sub-unit are shared out.

A single channel often has too few hits to judge. But the scatter of all channels together shows how many are dead
or weak, and that serves as the prior for each (empirical Bayes). p_cc needs no more: it depends on the efficiencies
linearly, so their posterior means correct it without bias, even where no channel can be named.

The prior has four kinds of channel. Ordinary ones lie evenly within ±δ of their mean, and the best of them count
as fully efficient. Dead ones lie at zero, weak ones between, and bright ones, which noise makes, above.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cornerclip.analysis.channels.illumination import expected_hits

TOLERANCE = 0.01
"""Healthy channels differ by this much, through their width alone."""
DETECTION_SIGMA = 3.5
PENALTY = 5.0
"""The gain in log likelihood that δ, or weak channels, must bring. Dead ones alone are the mildest explanation."""

_LEVELS = np.concatenate([[0.003], np.arange(0.035, 0.5, 0.03), np.arange(50, 151) / 100, np.arange(1.6, 4, 0.2)])
_WIDTHS = np.gradient(_LEVELS)
_SPREADS = np.array([0, 3, 6, 10, 16, 24, 36]) / 100
_ANY_WEAK = (0.01, 0.9)
_HITS_FOR_A_SECOND_FIT = 30
"""A channel's, on average."""
_MOST_CHANNELS = 40_000
"""That enter the fit of the prior."""


@dataclass(frozen=True)
class Efficiencies:
    """Arrays are by sub-unit and segment."""

    value: np.ndarray
    rate: np.ndarray
    """Hits relative to an ordinary channel's; unlike ``value``, it may be above one."""
    chance_dead: np.ndarray
    unseen: float
    """How large a share of dead channels could hide in the scatter of the counts: about one standard deviation."""

    @classmethod
    def healthy(cls, shape: tuple[int, ...], unseen: float = 0.0) -> "Efficiencies":
        return cls(np.ones(shape), np.ones(shape), np.zeros(shape), unseen)


class _Kinds(NamedTuple):
    """A number, or an array, for each kind of channel."""

    ordinary: np.ndarray
    dead: np.ndarray
    weak: np.ndarray
    bright: np.ndarray


def _densities(spread: float, weak: tuple[float, float]) -> np.ndarray:
    """By level and kind."""
    low, high = 1 - spread - 1e-6, 1 + spread + 1e-6
    dead = np.arange(len(_LEVELS)) == 0
    is_weak = (weak[0] < _LEVELS) & (weak[1] > _LEVELS)
    kinds = _Kinds((low < _LEVELS) & (high > _LEVELS), dead, is_weak, high < _LEVELS)
    weights = np.stack(kinds, axis=1) * _WIDTHS[:, None]
    return weights / weights.sum(axis=0)


def _best_shares(likelihood: np.ndarray) -> tuple[np.ndarray, float]:
    """The shares of the kinds, in the columns, that maximise the likelihood; and its logarithm."""
    kinds, best = likelihood.shape[1], -np.inf
    shares = np.append(1 - 0.02 * (kinds - 1), np.full(kinds - 1, 0.02))
    for _ in range(25):
        # A step of expectation-maximisation always climbs, but crawls where kinds look alike; Newton's does not.
        ratios = likelihood / (likelihood @ shares)[:, None]
        trials = [shares * ratios.mean(axis=0)]
        free = np.flatnonzero(shares[1:] * len(likelihood) > 0.1) + 1
        step = np.zeros(kinds)
        step[free] = np.linalg.lstsq(ratios[:, free] - ratios[:, :1], np.ones(len(ratios)))[0]
        for reach in (1, 0.3):
            others = np.maximum(shares + reach * step, shares / 5)[1:]
            trials += [np.append(1 - others.sum(), others)] if others.sum() < 0.9 else []
        values = [float(np.log(likelihood @ trial).sum()) for trial in trials]
        gain, best, shares = max(values) - best, max(values), trials[int(np.argmax(values))]
        if gain < 0.03:
            break
    return shares, best


def _best_prior(likelihood: np.ndarray, spreads: np.ndarray, weak: tuple[float, float]) -> tuple[float, np.ndarray]:
    """δ, and the prior by level and kind."""
    likelihood, candidates = likelihood[:: -(-len(likelihood) // _MOST_CHANNELS)], []
    for spread in spreads:
        densities = _densities(spread, weak)
        by_kind = likelihood @ densities
        for kinds in (2, 4):
            shares, value = _best_shares(by_kind[:, :kinds])
            prior = densities * np.pad(shares, (0, 4 - kinds))
            candidates.append((value - PENALTY * ((spread > 0) + (kinds > 2)), float(spread), prior))
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _likelihood(hits: np.ndarray, weight: np.ndarray, ordinary: np.ndarray, blur: float) -> np.ndarray:
    """By channel and level: binomial, against the sub-unit's other ordinary channels, so that its rate drops out."""
    others = (ordinary * hits).sum(axis=1, keepdims=True) - ordinary * hits
    odds = weight / np.maximum(
        (ordinary * weight).sum(axis=1, keepdims=True) - ordinary * weight, 1e-3 * weight + 1e-30
    )
    known = weight > 0
    own, others, odds = hits[known][:, None], others[known][:, None], odds[known][:, None]
    log = (own * np.log(_LEVELS) - (own + others) * np.log1p(odds * _LEVELS)) / (1 + others * odds * blur**2)
    return np.exp(np.maximum(log - log.max(axis=1, keepdims=True), -200))


def _scatter(hits: np.ndarray, weight: np.ndarray) -> tuple[float, float, float]:
    """The relative variance of the channels beyond chance, its error, and the lowest channel's pull."""
    expected = expected_hits(hits, weight)
    share = expected / np.maximum(expected.sum(axis=1, keepdims=True), 1e-30)
    variance = expected * (1 - share) + (TOLERANCE * expected) ** 2
    trust = (1 + TOLERANCE**2 * expected) ** -2.0
    scale = max((trust * expected**2).sum(), 1e-30)
    excess = (trust * ((hits - expected) ** 2 - variance)).sum() / scale
    deviance = 2 * (hits * np.log(np.maximum(hits, 1e-30) / np.maximum(expected, 1e-30)) - hits + expected)
    lowest = np.sqrt(np.max(deviance * np.sqrt(trust), where=hits < expected, initial=0))
    return float(excess), float(np.sqrt(2 * ((trust * variance) ** 2).sum()) / scale), float(lowest)


def _explain(
    hits: np.ndarray, weight: np.ndarray, ordinary: np.ndarray, weak: tuple[float, float], unseen: float
) -> tuple[Efficiencies, float, float]:
    """From a first guess of the ``ordinary`` channels: the efficiencies, the log density of the counts, and δ."""
    known, spread = weight > 0, 0.0
    for step in (None, None, 0.15, 0.06):
        near = np.unique([0, *np.round(np.minimum(spread * (1 + (step or 0) * np.arange(-2, 3)), 0.45), 2)])
        # The sub-unit's mean is itself uncertain by the spread of its channels.
        likelihood = _likelihood(hits, weight, ordinary, np.hypot(TOLERANCE, spread / np.sqrt(3 * hits.shape[1])))
        spread, prior = _best_prior(likelihood, near if step and spread else _SPREADS, weak)
        by_kind = likelihood @ prior
        evidence = by_kind.sum(axis=1)
        chances = _Kinds(*by_kind.T / evidence)
        ordinary[known] = np.maximum(chances.ordinary, 1e-6)
    found, levels, prior = Efficiencies.healthy(hits.shape, unseen), np.append(0, _LEVELS[1:]), prior.sum(axis=1)
    top = 1 + spread + 0.005 * (spread > 0)  # each level stands for half a step on either side
    found.value[known] = likelihood @ (prior * np.minimum(levels / top, 1)) / evidence
    found.rate[known], found.chance_dead[known] = likelihood @ (prior * levels) / evidence, chances.dead
    return found, float(np.log(evidence / (likelihood @ _WIDTHS) * found.rate[known].mean()).sum()), spread


def find_efficiencies(hits: np.ndarray, weight: np.ndarray) -> Efficiencies:
    """``weight`` is what a healthy channel expects, on any scale in each sub-unit; zero for one not to be judged."""
    known = weight > 0
    hits = hits * known
    if not hits.any():
        return Efficiencies.healthy(hits.shape)
    excess, error, lowest = _scatter(hits, weight)
    # A sum of few squares has a longer tail than the normal curve.
    sigma = DETECTION_SIGMA + DETECTION_SIGMA**2 / np.sqrt(4.5 * known.sum())
    if excess < sigma * error and lowest < np.sqrt(2 * np.log(known.sum()) + 12):
        return Efficiencies.healthy(hits.shape, min(float(np.hypot(max(excess, 0), error)), 0.1))
    found, score, spread = _explain(hits, weight, known.astype(float), _ANY_WEAK, min(error, 0.1))
    if spread >= 0.1 and hits.sum() > _HITS_FOR_A_SECOND_FIT * known.sum():
        # Many weak channels drag the mean down, so that the healthy ones pass for the top of a wide range.
        rates = np.ma.masked_array(hits / np.where(known, weight, 1), ~known)
        rates /= np.ma.median(rates, axis=1)[:, None]
        better, live = (rates >= 1).filled(False), rates.compressed()[rates.compressed() > 0.1]
        middle = np.mean(np.quantile(live, [0.05, 0.95]))
        level = min(live[live <= middle].mean() / live[live >= middle].mean(), 0.84)
        for weak, penalty in (_ANY_WEAK, 0), ((level - 0.06, level + 0.06), PENALTY / 2):
            other, other_score, other_spread = _explain(hits, weight, better.astype(float), weak, found.unseen)
            if other_spread < spread / 2 and other_score - penalty > score:
                found, score = other, other_score - penalty
    return found

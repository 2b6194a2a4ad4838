"""When each channel was dead, from its hits period by period.

A channel keeps its state from one period to the next, except that now and then it draws a new one: a hidden Markov
chain. How often, and how many draws give a dead channel, is fitted to all channels together. So quiet periods side
by side add up to an outage, and a detector in which nothing changes stays in one piece.
"""

import numpy as np

from cornerclip.analysis.channels.illumination import SMOOTH_CORRELATION, expected_hits
from cornerclip.geometry import Geometry, gather

MIN_GAIN = 9.0
"""In log likelihood, over channels that never change."""
_LEAK = 0.01
"""A dead channel's rate, relative to a live one's."""
_LEAST_HITS = 3
"""That a channel needs on average for any change to show."""
_SILENT_HITS = 30
"""A sub-unit with no hit is dead if its module's others promise it this many."""


def _odds_dead(hits: np.ndarray, weight: np.ndarray, live: np.ndarray) -> np.ndarray:
    """The likelihood ratio of each cell: binomial, against the other live channels of its sub-unit and period."""
    ratios = np.empty(hits.shape, dtype=np.float32)
    for own, share, alive, ratio in zip(hits, weight, live, ratios, strict=True):
        others = (share * alive).sum(axis=1, keepdims=True) - share * alive
        odds = share / np.maximum(others, 1e-3 * share + 1e-30)
        log = own * np.log(_LEAK) + own.sum(axis=1, keepdims=True) * (np.log1p(odds) - np.log1p(_LEAK * odds))
        ratio[:] = np.exp(np.clip(log, -40, 40)) * (share > 0) + (share == 0)
    return ratios.reshape(len(hits), -1)


def _log_likelihood(odds: np.ndarray, dead: np.ndarray, redraw: np.ndarray) -> np.ndarray:
    """For each pair of ``dead`` share and chance to ``redraw``, relative to channels that are always live."""
    dead, redraw = dead[:, None], redraw[:, None]
    chance, total = np.broadcast_to(dead, (len(dead), odds.shape[1])), np.zeros(len(dead))
    for start in range(0, len(odds), 8):
        product = np.ones(chance.shape)
        for ratio in odds[start : start + 8]:
            evidence = 1 - chance + (weighted := chance * ratio)
            chance = (1 - redraw) * weighted / evidence + redraw * dead
            product *= evidence
        total += np.log(product).sum(axis=1)
    return total


def _fit(odds: np.ndarray) -> tuple[float, float] | None:
    """The dead share and the chance to redraw, or None if nothing changes."""
    often = np.minimum(np.array([1e-6, 1, 6, 36]) / len(odds), 0.9)
    dead, redraw = (grid.ravel() for grid in np.meshgrid([min(1 / odds.shape[1], 0.003), 0.01, 0.05], often))
    value = _log_likelihood(odds, dead, redraw)
    changing = redraw > often[0]
    if value[changing].max() < max(value[~changing].max(), 0) + MIN_GAIN:
        return None
    for factor in (2.5, 1.7, 1.3, 1.15):
        best = int(np.argmax(np.where(redraw > often[0], value, -np.inf)))
        steps = np.array([1 / factor, 1, factor])
        dead, redraw = (grid.ravel() for grid in np.meshgrid(dead[best] * steps, redraw[best] * steps))
        dead, redraw = np.minimum(dead, 0.7), np.minimum(redraw, 1)
        value = _log_likelihood(odds, dead, redraw)
    return float(dead[value.argmax()]), float(redraw[value.argmax()])


def _chance_live(odds: np.ndarray, dead: float, redraw: float) -> np.ndarray:
    """Given all periods. The chain is reversible, so the pass backward is the same as that forward."""
    posterior = odds / np.float32(dead / (1 - dead))
    for order in (slice(None), slice(None, None, -1)):
        chance = np.full(odds.shape[1], dead)
        for ratio, joint in zip(odds[order], posterior[order], strict=True):
            joint *= chance / (1 - chance)
            chance = (1 - redraw) * chance * ratio / (1 - chance + chance * ratio) + redraw * dead
    posterior += 1
    return np.reciprocal(posterior, out=posterior)


def _departs_smoothly(hits: np.ndarray, weight: np.ndarray, geometry: Geometry) -> np.ndarray:
    """By sub-unit: whether, period by period, the channels that have hits depart from ``weight`` together."""
    (lower, upper), sums = np.nonzero(np.triu(geometry.adjacent)), np.zeros((4, hits.shape[1]))
    for own, share in zip(hits, weight, strict=True):
        lit = (own > 0) & (share > 0)
        expected = expected_hits(own * lit, share * lit)
        pulls = lit * (own - expected) / np.sqrt(expected + 1)
        together, pairs = pulls[:, lower] * pulls[:, upper], lit[:, lower] & lit[:, upper]
        sums += [(pulls**2).sum(axis=1), lit.sum(axis=1), together.sum(axis=1), pairs.sum(axis=1)]
    variance, covariance = sums[::2] / np.maximum(sums[1::2], 1)
    return (variance > 2.5) & (covariance > SMOOTH_CORRELATION * variance)


def has_moving_light(hits: np.ndarray, exposure: np.ndarray, geometry: Geometry) -> np.ndarray:
    """By sub-unit: whether its light is neither even nor steady, as in a beam scan. Dark channels then say nothing."""
    first = np.arange(0, len(hits), int(np.ceil(_LEAST_HITS * hits.size / max(hits.sum(), 1))))
    hits, exposure = np.add.reduceat(hits, first), np.add.reduceat(exposure, first)
    usual = hits.sum(axis=0) / np.maximum(exposure.sum(axis=0), 1e-30)
    uneven = _departs_smoothly(hits, exposure, geometry)
    return uneven & _departs_smoothly(hits, exposure * usual, geometry) if uneven.any() else uneven


def find_outages(hits: np.ndarray, weight: np.ndarray, live: np.ndarray | None) -> np.ndarray | None:
    """The chance that each channel was live, by period, sub-unit and segment; None if none ever changed.

    ``weight`` is what a channel expects while it is live, on any scale in each sub-unit and period.
    ``live`` is an earlier answer, to improve on.
    """
    if len(hits) < 2 or hits.sum() < _LEAST_HITS * np.count_nonzero(hits.any(axis=(0, 2))) * hits.shape[2]:
        return None
    odds = _odds_dead(hits, weight, np.broadcast_to(np.float32(1), hits.shape) if live is None else live)
    fitted = _fit(odds)
    return _chance_live(odds, *fitted).reshape(hits.shape) if fitted else None


def silent_subunits(hits: np.ndarray, geometry: Geometry) -> np.ndarray:
    """By period and sub-unit: those with no hit at all, while others of their module go on."""
    seen = hits.sum(axis=2).reshape(len(hits), -1, geometry.subunits)
    usual = seen.sum(axis=0) / np.maximum(seen.sum(axis=(0, 2)), 1)[:, None]
    return ((seen == 0) & (usual * seen.sum(axis=2, keepdims=True) >= _SILENT_HITS)).reshape(len(hits), -1)


def bursts(hits: np.ndarray, weight: np.ndarray, geometry: Geometry) -> np.ndarray:
    """By period, sub-unit and segment: channels that are hot for a while. A beam would lift their neighbours too."""
    hot = np.zeros(hits.shape, dtype=bool)
    for own, share, flags in zip(hits, weight, hot, strict=True):
        others = share.sum(axis=1, keepdims=True) - share
        expected = (own.sum(axis=1, keepdims=True) - own + 3) * share / np.maximum(others, 1e-30)
        if (high := (own > 4 * expected + 10 * np.sqrt(expected) + 10) & (share > 0)).any():
            beside, usual = (gather(values, geometry.neighbours).sum(axis=-1) for values in (own, expected))
            flags[:] = high & (beside < 1.5 * usual + 3 * np.sqrt(usual) + 0.001 * own + 1)
    return hot

"""How often noise fires a live segment inside the signal window, from the hits outside it."""

import numpy as np

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.particles.segments import Segments
from cornerclip.hits import HitLists

_PRIOR_HITS = 10
"""A rate that rests on about so many hits lies half-way to that of its surroundings."""


def _drawn_toward(rate: np.ndarray, hits: np.ndarray, trials: np.ndarray) -> np.ndarray:
    return rate * (hits + _PRIOR_HITS) / (rate * trials + _PRIOR_HITS)


def noise_chance(calibration: Calibration) -> np.ndarray:
    """By period and module, with one more module for those that were never hit. Zero without a signal window.

    It is measured on the quiet segments of occupied sub-units. Those were read out whatever their noise, and
    have no afterpulses.
    """
    counts, state, geometry = calibration.first_pass.channels, calibration.state, calibration.geometry
    if not calibration.window_ratio:
        return np.zeros((1, len(counts.modules) + 1))
    live = (state.efficiency > 0) & (state.declared_by_period > 0)
    noise = counts.dense("noise").reshape(len(counts.starts), -1, geometry.subunits, geometry.n)
    live = np.broadcast_to(live.reshape(-1, *noise.shape[1:]), noise.shape)
    # The sums by sub-unit were taken before any channel was known to be dead or hot.
    hits = (counts.dense("noise_beside") * noise.sum(axis=3, where=live) / np.maximum(noise.sum(axis=3), 1)).sum(axis=2)
    trials = (counts.dense("quiet") * live.mean(axis=3)).sum(axis=2)
    hits, trials = (np.pad(sums.astype(float), ((0, 0), (0, 1))) for sums in (hits, trials))

    by_module = _drawn_toward(hits.sum() / max(trials.sum(), 1), hits.sum(axis=0), trials.sum(axis=0))
    by_period = _drawn_toward(np.ones(1), hits.sum(axis=1), trials @ by_module)
    rate = _drawn_toward(by_period[:, None] * by_module, hits, trials)
    return np.minimum(calibration.window_ratio * rate, 0.99)


def _missing(noise_hits: np.ndarray, window_ratio: float) -> np.ndarray:
    """Readouts with no hit at all, for each that has hits only outside the window. ``noise_hits`` is for inside it."""
    return 1 / np.expm1(np.clip(noise_hits / window_ratio, 1e-300, 100))


def modules_answered_for(found: Segments, noise_hits: np.ndarray, window_ratio: float) -> np.ndarray:
    """By row, where silent modules have none. Their noise must be subtracted too, or sums would be too high.

    So each row with hits only outside the window stands in for its share of them.
    """
    return np.where(found.k > 0, 1, found.has_noise * (1 + _missing(noise_hits, window_ratio)))


def events_answered_for(
    found: Segments, hits: HitLists, noise_hits: np.ndarray, window_ratio: float, modules: int
) -> np.ndarray:
    """The same where silent modules have rows, except in events in which all ``modules`` are silent."""
    event = np.cumsum(np.append(False, (np.diff(hits.event) != 0) | (np.diff(hits.file) != 0)))
    is_only_noise = found.has_noise & (found.k == 0) & (hits.masks.n_masked == 0 if hits.masks else True)
    rows = np.bincount(event)
    stands_in = (np.bincount(event, is_only_noise) == rows) / rows
    return 1 + stands_in[event] * modules * _missing(modules * noise_hits, window_ratio)

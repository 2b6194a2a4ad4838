"""The noise that each row of the particle counts must subtract (docs/counting.md, "The method", "Negative counts").

`noise_chance` measures how often noise fires a segment. But a readout with no hit at all may have no row, and its
expected noise must still come off the sum. So the rows get a *noise weight*: the number of readouts whose noise each
must subtract.
"""

import numpy as np

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.particles.segments import Segments
from cornerclip.hits import HitLists

PRIOR_HITS = 10
"""A rate that rests on so many hits is put half-way to the rate of the wider sample. A choice: such a count is
uncertain by about 30 %."""
LARGEST_CHANCE = 0.99
"""Keeps the expected number of noise hits, −ln(1 − chance), finite."""
LEAST_MEAN = 1e-300
LARGEST_MEAN = 100
"""These keep 1 / (exp(mean) − 1) from overflowing."""


def noise_chance(calibration: Calibration) -> np.ndarray:
    """Return the chance that noise fires one live segment inside the signal window, by period and module.

    One more module at the end stands for those that were never hit. Without a signal window the chance is zero.

    The rate is the hits outside the window for each quiet segment of a sub-unit that has a hit inside it. Such
    segments were read out whatever their noise, and they have no afterpulses. One module in one period has few such
    hits. So its rate is drawn toward the module's mean rate times a factor that all modules share in that period.
    """
    sidebands = calibration.sidebands
    if sidebands is None:
        return np.zeros((1, len(calibration.first_pass.modules) + 1))
    hits, quiet = _noise_on_quiet_segments(calibration)
    # Late particles are no noise, so only the sidebands without them count.
    hits *= np.append(sidebands.measured_hit_share, 0)
    quiet *= sidebands.measured_time_share
    overall_rate = hits.sum() / max(quiet.sum(), 1)
    module_rate = _drawn_toward(overall_rate, hits.sum(axis=0), quiet.sum(axis=0))
    period_factor = _drawn_toward(1.0, hits.sum(axis=1), quiet @ module_rate)
    rate = _drawn_toward(period_factor[:, None] * module_rate, hits, quiet)
    return np.minimum(calibration.window_ratio * rate, LARGEST_CHANCE)


def weight_without_silent_modules(segments: Segments, noise_hits: np.ndarray, window_ratio: float) -> np.ndarray:
    """Return each row's noise weight, if silent modules have no rows. ``noise_hits`` are expected inside the window.

    A row with a hit inside the window has the weight 1. The rows with hits only outside it are a known share of all
    readouts with no hit inside, so they stand for all of those. Any other row then has the weight 0.
    """
    weight_if_empty = np.where(segments.has_noise, 1 + _silent_per_noisy(noise_hits, window_ratio), 0)
    return np.where(segments.k > 0, 1, weight_if_empty)


def weight_without_silent_events(
    segments: Segments, hits: HitLists, noise_hits: np.ndarray, window_ratio: float, modules: int
) -> np.ndarray:
    """Return each row's noise weight, if silent modules have rows, but events with all ``modules`` silent have none.

    Each row subtracts its own noise. An event with hits only outside the window also stands for its share of the
    missing events. Their noise is divided among those of its rows that have hits, which are the ones given here.
    """
    starts_event = (np.diff(hits.event) != 0) | (np.diff(hits.file) != 0)
    event = np.append(0, np.cumsum(starts_event))
    is_only_noise = segments.has_noise & (segments.k == 0)
    if hits.masks:
        is_only_noise &= hits.masks.n_masked == 0  # an event with a mask is stored even without noise

    rows = np.bincount(event)
    is_noise_event = np.bincount(event, is_only_noise) == rows
    share_of_event = np.where(is_noise_event, 1 / rows, 0)
    return 1 + share_of_event[event] * modules * _silent_per_noisy(modules * noise_hits, window_ratio)


def _silent_per_noisy(noise_hits: np.ndarray, window_ratio: float) -> np.ndarray:
    """Return how many readouts have no hit outside the window, for each that has some.

    With a Poisson mean of m = ``noise_hits`` / ``window_ratio`` hits outside, that is e⁻ᵐ / (1 − e⁻ᵐ) = 1 / (eᵐ − 1).
    """
    mean_outside = np.clip(noise_hits / window_ratio, LEAST_MEAN, LARGEST_MEAN)
    return 1 / np.expm1(mean_outside)


def _noise_on_quiet_segments(calibration: Calibration) -> tuple[np.ndarray, np.ndarray]:
    """Return the noise hits on quiet live segments, and the number of those segments, by period and module.

    The first pass summed both by sub-unit, before any channel was known to be dead or hot. So the hits are scaled by
    the live channels' share of all noise in the sub-unit, and the segments by their share of the channels.
    """
    counts = calibration.first_pass.channels
    state = calibration.state
    by_subunit = (-1, len(counts.modules), calibration.geometry.subunits, calibration.geometry.n)
    noise = counts.dense("noise").reshape(by_subunit)
    is_live = (state.efficiency > 0) & (state.declared_by_period > 0)
    is_live = is_live.reshape(by_subunit)

    hits = counts.dense("noise_beside") * noise.sum(axis=3, where=is_live) / np.maximum(noise.sum(axis=3), 1)
    quiet = counts.dense("quiet") * is_live.mean(axis=3)
    one_more_module = ((0, 0), (0, 1))
    return np.pad(hits.sum(axis=2).astype(float), one_more_module), np.pad(quiet.sum(axis=2), one_more_module)


def _drawn_toward(prior_rate: np.ndarray | float, hits: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Return the posterior mean of hits / exposure, for a gamma prior that is worth `PRIOR_HITS` hits."""
    return prior_rate * (hits + PRIOR_HITS) / (prior_rate * exposure + PRIOR_HITS)

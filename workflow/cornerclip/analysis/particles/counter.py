"""Particle counts from hit lists, under each channel's state in each event."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.first_hits import Channels, Lists, Windows, lists_of
from cornerclip.analysis.particles.formula import Applied, Estimate, by_overcount, by_p_cc, pile_up_only
from cornerclip.analysis.particles.noise_subtraction import events_answered_for, modules_answered_for, noise_chance
from cornerclip.analysis.particles.segments import Segments, count_segments
from cornerclip.hits import HitLists


@dataclass(frozen=True)
class Counts:
    """By hit list, under the names of the table's columns. The particles mean nothing where ``n_live`` is under two."""

    k: np.ndarray
    n_live: np.ndarray
    live_share: np.ndarray
    efficiency: np.ndarray
    noise: np.ndarray
    particles_uncorrected: np.ndarray
    particles: np.ndarray
    particles_lower: np.ndarray
    particles_upper: np.ndarray
    particles_module: np.ndarray
    saturated: np.ndarray


@dataclass(frozen=True)
class Silent:
    """How silent modules get their rows."""

    modules: frozenset[str]
    """All that may be silent. One that was never hit is taken to be as declared."""
    lost_together: int = 0
    """The modules of an event, if the data lack the events in which all are silent."""


class _Noise(NamedTuple):
    chance: np.ndarray | float
    """That it fires a live segment."""
    hits: np.ndarray | float
    """Expected in the module, second hits of a segment included."""
    share: np.ndarray | float
    """For how many modules' noise the row answers."""


class Counter:
    def __init__(self, calibration: Calibration, confidence: float, silent: Silent | None) -> None:
        self._calibration, self._confidence, self._silent = calibration, confidence, silent
        state, surveyed = calibration.state, calibration.first_pass.modules
        self._modules = (*surveyed, *sorted(silent.modules - set(surveyed) if silent else ()))

        def padded(table: np.ndarray, value: float) -> np.ndarray:
            return np.pad(table, ((0, 0), (0, len(self._modules) - len(surveyed)), (0, 0)), constant_values=value)

        self._channels = Channels(
            padded(state.efficiency.astype(np.float32), 1),
            padded(calibration.delays.delay_ns.astype(np.float32), 0),
            calibration.geometry.declared.efficiency(self._modules),
            padded(np.maximum(state.illumination, 1e-9).astype(np.float32)[None], 1)[0],
        )
        is_live = state.live * (1 - state.chance_dead).astype(np.float32) >= 0.5
        self._is_live = padded(
            np.broadcast_to(is_live, (len(self._channels.efficiency), *state.illumination.shape)), True
        )
        self._light = self._channels.light.sum(axis=1, dtype=float)
        self._windows = Windows.of(calibration.options.signal_window_ns, calibration.readout_window_ns)
        self._noise_chance = noise_chance(calibration)

    def __call__(self, hits: HitLists, applied: Applied) -> Counts:
        """Files must be numbered as in the calibration."""
        lists = lists_of(hits, hits.module_index(self._modules), *self._calibration.periods_of(hits))
        found = count_segments(lists, self._channels, self._is_live, self._windows)
        saturated, is_blind = (found.k == found.n_live) & (found.n_live >= 2), found.n_live < 2
        k, n = found.k * 1.0, np.maximum(found.n_live, 2.0)
        efficiency = np.where(is_blind, 1, found.weight / np.maximum(found.live_light, 1e-300))
        live_share = np.maximum(found.live_light, 0) / self._light.take(lists.module)

        noise = self._noise(found, hits, lists)
        if applied.clusters:
            # Uneven segments pile up like fewer even ones: as many as the fired ones' mean weight makes of the whole.
            even = np.where(found.k == 0, n, k * found.weight / np.maximum(found.fired_weight, 1e-300))
            even = np.where(saturated | is_blind, n, np.maximum(even, k + 1e-3))
            value, lower, upper = by_overcount(k, even, applied.clusters, noise.hits, self._confidence)
            value = value + (1 - noise.share) * noise.hits / (1 + applied.clusters.overcount)
            limits = np.minimum(lower, value), np.maximum(upper, value)
            counts = Estimate(*(count / efficiency for count in (value, *limits)))
        else:
            assert applied.p_cc is not None
            counts = by_p_cc(k, n, applied.p_cc, self._confidence)
        return Counts(
            found.k,
            found.n_live,
            live_share,
            efficiency,
            noise.share * noise.chance * found.n_live,
            pile_up_only(k, n, self._confidence),
            *counts,
            counts.value / np.where(is_blind, 1, live_share),
            saturated,
        )

    def _noise(self, found: Segments, hits: HitLists, lists: Lists) -> _Noise:
        ratio, silent = self._calibration.window_ratio, self._silent
        if not ratio:
            return _Noise(0.0, 0.0, 1.0)
        chance = self._noise_chance[lists.period, np.minimum(lists.module, self._noise_chance.shape[1] - 1)]
        expected = -np.log1p(-chance) * found.n_live
        if not silent or silent.lost_together == 1:
            return _Noise(chance, expected, modules_answered_for(found, expected, ratio))
        if silent.lost_together:
            return _Noise(chance, expected, events_answered_for(found, hits, expected, ratio, silent.lost_together))
        return _Noise(chance, expected, 1.0)

"""Particle counts from hit lists, under the state of each channel in each event (docs/counting.md, "The method")."""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.first_hits import Windows
from cornerclip.analysis.particles.formula import (
    AppliedCorrection,
    Clusters,
    Estimate,
    by_overcount,
    by_p_cc,
    pile_up_only,
)
from cornerclip.analysis.particles.noise_subtraction import (
    noise_chance,
    weight_without_silent_events,
    weight_without_silent_modules,
)
from cornerclip.analysis.particles.segments import ChannelTables, Segments, TableRows, sum_segments
from cornerclip.declared import DeclaredTable
from cornerclip.hits import HitLists

LEAST_LIVE_SEGMENTS = 2
"""The formulas need this many, since ln(1 − 1/n) diverges for one."""
LEAST_ILLUMINATION = 1e-9
"""Keeps the weight of a live segment above zero, since a weight of zero marks one that is not live."""
LEAST_FREE_SEGMENTS = 1e-3
"""The effective number of segments is kept this far above k, so that only a saturated module is treated as one."""
TINY = 1e-300
"""Stands in for a denominator of zero."""


@dataclass(frozen=True)
class Counts:
    """The results for each hit list, named like the table's columns (docs/counting.md, "The table").

    The particles and the efficiency mean nothing where ``n_live`` is under `LEAST_LIVE_SEGMENTS`.
    """

    k: np.ndarray
    """The live segments with a hit inside the signal window."""
    n_live: np.ndarray
    """The segments that were live in this event."""
    n_effective: np.ndarray
    """The number of equal segments that would pile up alike. The table does not have it."""
    live_share: np.ndarray
    """The share of the module's particles that falls on them."""
    efficiency: np.ndarray
    """Their mean efficiency."""
    noise: np.ndarray
    """The expected number of segments fired by noise that this row subtracts."""
    particles_uncorrected: np.ndarray
    """The particles, corrected for pile-up only."""
    particles: np.ndarray
    """The particles on the live segments."""
    particles_lower: np.ndarray
    particles_upper: np.ndarray
    """The limits of an interval for the Poisson mean of ``particles``."""
    particles_module: np.ndarray
    """The particles on the whole module."""
    saturated: np.ndarray
    """Whether every live segment fired."""


@dataclass(frozen=True)
class Silent:
    """What the counts must know if silent modules get rows."""

    modules: frozenset[str]
    """All modules that may be silent. One that was never hit is taken to be as the channel map declares it."""
    lost_together: int = 0
    """If the data lack the events in which all modules are silent, the number of modules in an event. Otherwise 0."""


@dataclass(frozen=True)
class _Noise:
    """The noise inside the signal window, for each hit list."""

    chance: np.ndarray | float
    """The chance that it fires one live segment."""
    hits: np.ndarray | float
    """The expected hits in the module, second hits on a segment included."""
    weight: np.ndarray | float
    """The number of readouts whose noise the row subtracts; see `noise_subtraction.py`."""


class Counter:
    """Counts the particles of hit lists. It prepares the channels' tables once, and can be shared by threads."""

    def __init__(self, calibration: Calibration, confidence: float, silent: Silent | None) -> None:
        """``silent`` is None unless silent modules get rows."""
        self._calibration = calibration
        self._confidence = confidence
        self._silent = silent
        with_hits = calibration.first_pass.modules
        never_hit = sorted(silent.modules - set(with_hits)) if silent else []
        self._modules = (*with_hits, *never_hit)
        self._declared = calibration.geometry.declared.table(self._modules)
        self._tables = _channel_tables(calibration, self._declared, len(never_hit))
        self._module_illumination = self._tables.illumination.sum(axis=1, dtype=float)
        self._windows = Windows.of(calibration.options.signal_window_ns, calibration.readout_window_ns)
        self._noise_chance = noise_chance(calibration)

    def __call__(self, hits: HitLists, correction: AppliedCorrection) -> Counts:
        """Count the particles of each hit list. Its files must be numbered as in the calibration."""
        module = hits.module_index(self._modules)
        rows = TableRows(
            module=module,
            period=self._calibration.period_of(hits),
            declared_row=self._declared.rows(module, hits.epoch),
        )
        segments = sum_segments(hits, rows, self._tables, self._windows)
        noise = self._noise(segments, hits, rows)

        # A module with too few live segments gets harmless numbers here, and nulls in the table.
        can_count = segments.n_live >= LEAST_LIVE_SEGMENTS
        k = segments.k.astype(float)
        n = np.maximum(segments.n_live, LEAST_LIVE_SEGMENTS).astype(float)
        efficiency = np.where(can_count, segments.weight / np.maximum(segments.live_illumination, TINY), 1)
        live_share = np.maximum(segments.live_illumination, 0) / self._module_illumination.take(module)

        effective_n = _effective_segments(segments, k, n)
        if correction.clusters is not None:
            particles = self._by_overcount(k, effective_n, correction.clusters, noise, efficiency)
        else:
            assert correction.p_cc is not None
            particles = by_p_cc(k, n, correction.p_cc, self._confidence)
        return Counts(
            k=segments.k,
            n_live=segments.n_live,
            n_effective=effective_n,
            live_share=live_share,
            efficiency=efficiency,
            noise=noise.weight * noise.chance * segments.n_live,
            particles_uncorrected=pile_up_only(k, n, self._confidence),
            particles=particles.value,
            particles_lower=particles.lower,
            particles_upper=particles.upper,
            particles_module=particles.value / np.where(can_count, live_share, 1),
            saturated=can_count & (segments.k == segments.n_live),
        )

    def _by_overcount(
        self, k: np.ndarray, n: np.ndarray, clusters: Clusters, noise: _Noise, efficiency: np.ndarray
    ) -> Estimate:
        """Return [H / (1 + S/n) − wν] / [(1 + overcount) ε], where w is the row's noise weight.

        The interval is that of one readout, with w = 1. It is widened where needed to hold the value.
        """
        one_readout = by_overcount(k, n, clusters, noise.hits, self._confidence)
        value = one_readout.value - (noise.weight - 1) * noise.hits / (1 + clusters.overcount)
        return Estimate(
            value=value / efficiency,
            lower=np.minimum(one_readout.lower, value) / efficiency,
            upper=np.maximum(one_readout.upper, value) / efficiency,
        )

    def _noise(self, segments: Segments, hits: HitLists, rows: TableRows) -> _Noise:
        """Return the noise of each hit list. A segment that fires with the chance q has −ln(1 − q) hits on average."""
        window_ratio = self._calibration.window_ratio
        if not window_ratio:
            return _Noise(chance=0.0, hits=0.0, weight=1.0)
        never_hit = self._noise_chance.shape[1] - 1
        chance = self._noise_chance[rows.period, np.minimum(rows.module, never_hit)]
        expected = -np.log1p(-chance) * segments.n_live

        weight: np.ndarray | float
        if self._silent is None or self._silent.lost_together == 1:
            weight = weight_without_silent_modules(segments, expected, window_ratio)
        elif self._silent.lost_together > 1:
            weight = weight_without_silent_events(segments, hits, expected, window_ratio, self._silent.lost_together)
        else:
            weight = 1.0
        return _Noise(chance=chance, hits=expected, weight=weight)


def _effective_segments(segments: Segments, k: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Return the number of equal segments that pile up like these unequal ones.

    It is the summed weight of all segments over the mean weight of the fired ones. With none or all fired, it is n.
    """
    effective = np.where(k == 0, n, k * segments.weight / np.maximum(segments.fired_weight, TINY))
    effective = np.maximum(effective, k + LEAST_FREE_SEGMENTS)
    is_partly_fired = (segments.n_live >= LEAST_LIVE_SEGMENTS) & (segments.k != segments.n_live)
    return np.where(is_partly_fired, effective, n)


def _channel_tables(calibration: Calibration, declared: DeclaredTable, never_hit: int) -> ChannelTables:
    """Return the channels' states, followed by those of ``never_hit`` healthy modules."""

    def with_healthy_modules(by_period: np.ndarray, healthy: float) -> np.ndarray:
        padded = np.pad(by_period, ((0, 0), (0, never_hit), (0, 0)), constant_values=healthy)
        return np.ascontiguousarray(padded)

    state = calibration.state
    efficiency = state.efficiency.astype(np.float32, copy=False)
    chance_live = state.live * (1 - state.chance_dead).astype(np.float32)
    illumination = np.maximum(state.illumination, LEAST_ILLUMINATION).astype(np.float32)
    return ChannelTables(
        declared=np.nan_to_num(declared.efficiency, nan=1).astype(float),
        efficiency=with_healthy_modules(efficiency, 1),
        probably_live=with_healthy_modules(np.broadcast_to(chance_live >= 0.5, efficiency.shape), True),
        delay_ns=with_healthy_modules(calibration.delays.delay_ns, 0),
        illumination=with_healthy_modules(illumination[None], 1)[0],
    )

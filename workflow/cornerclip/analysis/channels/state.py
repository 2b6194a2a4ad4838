"""The state of each channel in each period: declared where the user gives it, and else found from the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cornerclip.analysis.channels.dead_and_hot import find_dead, find_hot
from cornerclip.analysis.channels.efficiency import Efficiencies, find_efficiencies
from cornerclip.analysis.channels.illumination import Illumination, expected_hits, filled, find_illumination
from cornerclip.analysis.channels.outages import bursts, find_outages, has_moving_light, silent_subunits
from cornerclip.analysis.counts import EXPOSURE_UNIT, FirstPassCounts
from cornerclip.analysis.time_bins import FINE_EDGES
from cornerclip.declared import DeclaredTable
from cornerclip.geometry import Geometry

SURE = 0.998
"""A channel is named as dead, and left out, where its chance of that is above this."""
_ROUNDS = 3
_HITS_TO_SUBTRACT_EVEN_NOISE = 100
"""A channel's, on average."""


@dataclass(frozen=True)
class ChannelStates:
    """Arrays are by module and segment. Those by period as well have one period if nothing changes."""

    declared_table: DeclaredTable
    """What the channel map declares."""
    declared_by_period: np.ndarray
    """By period: the declared efficiency, one if there is none, and zero unless it is live throughout."""
    dead: np.ndarray
    """At all times, like ``hot``."""
    hot: np.ndarray
    level: np.ndarray
    """The efficiency while it is live, relative to the best channels; one where it is declared throughout."""
    live: np.ndarray
    """By period: the chance that it was."""
    burst: np.ndarray
    """By period: whether it was hot for a while."""
    illumination: np.ndarray
    """The particles that fall on it, over its sub-unit's mean."""
    singles: np.ndarray
    """The same for those that fire it alone."""
    chance_dead: np.ndarray
    """Where it cannot be named as dead."""
    unseen: float
    """The share of dead channels that could have escaped notice."""
    is_judged: np.ndarray
    """By module and sub-unit: whether it is lit so plainly that its efficiencies were measured."""

    @cached_property
    def declared(self) -> np.ndarray:  # FORWARD: declared -> declared_table.efficiency
        """By range of epochs: zero if masked, else the declared efficiency or NaN."""
        return self.declared_table.dense()

    @property
    def masked(self) -> np.ndarray:
        """At all times."""
        return self.declared_table.always_masked()

    @property
    def usable(self) -> np.ndarray:
        """At some time."""
        return ~(self.masked | self.dead | self.hot)

    @property
    def efficiency(self) -> np.ndarray:
        """By period: all that was found. A declared efficiency multiplies it."""
        return self.live * ~self.burst * (self.level * ~(self.dead | self.hot)).astype(np.float32)


@dataclass(frozen=True)
class _Seen:
    """Summed over the periods, by sub-unit and segment."""

    hits: np.ndarray
    with_noise: np.ndarray | None
    """If noise was taken out of ``hits``. Beside a beam, it alone shows that a channel is live."""
    is_declared: np.ndarray
    is_still: np.ndarray
    """Whether its sub-unit is lit alike at all times."""
    shared: float


@dataclass(frozen=True)
class _Steady:
    """What holds at all times, by sub-unit and segment."""

    dead: np.ndarray
    light: Illumination
    rate: np.ndarray
    """Of hits while it is live, on a scale of the sub-unit's own."""
    efficiencies: Efficiencies
    is_judged: np.ndarray


def _by_period(values: np.ndarray, declared: DeclaredTable, first_pass: FirstPassCounts) -> np.ndarray:
    """The least value of the rows that each period touches."""
    starts = first_pass.channels.starts if len(declared.edges) else first_pass.channels.starts[:1]
    return np.stack([declared.least_during(values, start, start + 2.0**first_pass.channels.shift) for start in starts])


def _shared_hits(first_pass: FirstPassCounts, geometry: Geometry, cut_ns: float) -> float:
    """Roughly, the share of a segment's hits that a given neighbour has too."""
    (far, near), chance = first_pass.first_hit_dt.sum(axis=1), geometry.p_2mu_expected
    late_far, late_near = first_pass.first_hit_dt[:, FINE_EDGES * (geometry.sample_ns or 1) > 3 * cut_ns].sum(axis=1)
    odds = max(chance / max(1 - chance, 1e-9), (late_near - 3 * np.sqrt(late_near)) / (late_far + 10))  # in a beam
    hits = first_pass.channels.columns["hits"].sum() * geometry.degree.mean() / 2
    return float(np.clip((near - far * odds) / max(hits, 1), 0, 1))


def _without_noise(hits: np.ndarray, noise: np.ndarray, exposure: np.ndarray, window_ratio: float) -> np.ndarray:
    """Noisy channels would pass for efficient ones. Even noise stays in low counts, which say more when whole."""
    expected = expected_hits(noise, exposure)
    excess = ((noise - expected) ** 2 - expected).sum()
    is_even = excess < 5 * np.sqrt(2 * (expected**2).sum() + 1) or window_ratio**2 * excess < 0.03 * hits.sum()
    if is_even and hits.sum() < _HITS_TO_SUBTRACT_EVEN_NOISE * np.count_nonzero(hits):
        return hits
    # Scaled to counts that scatter as much, in proportion, as the difference does.
    net = np.maximum(hits - window_ratio * noise, 0)
    return net * net.sum() / max(hits.sum() + window_ratio**2 * noise.sum(), 1)


def _exposed(hits: np.ndarray, exposure: np.ndarray, live: np.ndarray | float, rate: np.ndarray | float) -> np.ndarray:
    """Summed over periods. Exposures are counted in hits, so they must be raised where channels are missing."""
    exposure = exposure * live
    expected = np.einsum("pus,us->pu", exposure, np.broadcast_to(np.asarray(rate, np.float32), hits.shape[1:]))
    return np.einsum("pus,pu->us", exposure, hits.sum(axis=2) / np.maximum(expected, 1e-9)).astype(float)


def _steady(seen: _Seen, exposure: np.ndarray, geometry: Geometry) -> _Steady:
    hits = seen.hits
    share = exposure / np.maximum(exposure.max(axis=1, keepdims=True), 1e-30)
    # A sub-unit with no hit has no exposure either, and may be dead as a whole.
    usable = (share > 0.2) | ~exposure.any(axis=1, keepdims=True)
    dead = np.ones(hits.shape, dtype=bool)
    for counts in (hits,) if seen.with_noise is None else (hits, seen.with_noise):
        # The flags compare plain counts, so the time that a channel was not live is filled at its surroundings' rate.
        around = filled(counts / np.maximum(share, 0.2), usable & (share > 0.8), geometry)
        dead &= find_dead(np.rint(counts + np.where(share < 0.8, 1 - share, 0) * around).astype(int), usable, geometry)
    light = find_illumination(hits * ~dead, exposure * ~dead, seen.shared, geometry)
    judged = exposure * light.hits * light.is_known[:, None] * seen.is_still * ~dead.all(axis=1, keepdims=True)
    found = find_efficiencies(hits, judged)
    ordinary = (hits * ~dead).sum(axis=1) / np.maximum((exposure * light.hits * ~dead).sum(axis=1), 1e-30)
    own = hits / np.maximum(exposure * ordinary[:, None], 1e-3)
    dead |= found.chance_dead > SURE
    found.value[seen.is_declared] = 1
    return _Steady(dead, light, np.where(dead, own, light.hits * found.rate), found, judged.any(axis=1))


def find_state(
    first_pass: FirstPassCounts, geometry: Geometry, window_ratio: float, cut_ns: float, search: bool
) -> ChannelStates:
    """Without ``search`` every channel is taken to be as declared, and only the illumination is measured."""
    declared, shape = geometry.declared.table(first_pass.modules), first_pass.occupancy.shape
    shared = _shared_hits(first_pass, geometry, cut_ns)

    def by_subunit(table: np.ndarray) -> np.ndarray:
        return table.reshape(len(table), -1, geometry.n)

    hot = find_hot(first_pass.occupancy.reshape(-1, geometry.n), geometry) & search
    declared_by_period = _by_period(np.nan_to_num(declared.efficiency, nan=1), declared, first_pass)
    given = by_subunit(declared_by_period) * ~hot
    hits, exposure = (by_subunit(first_pass.channels.dense(name)) for name in ("hits", "exposure"))
    hits *= given > 0
    exposure *= given / EXPOSURE_UNIT
    live, burst = np.ones((1, *hot.shape), dtype=np.float32), np.zeros((1, *hot.shape), dtype=bool)
    if search and len(hits) > 1 and (loud := bursts(hits, exposure, geometry)).any():
        burst, hits, exposure = loud, hits * ~loud, exposure * ~loud
    total = raw = hits.sum(axis=0, dtype=float)
    exposed = _exposed(hits, exposure, 1, 1)
    if "noise" in first_pass.channels.columns:
        noise = (by_subunit(first_pass.channels.dense("noise")) * (exposure > 0)).sum(axis=0, dtype=float)
        total = _without_noise(total, noise, exposed, window_ratio)

    if search:
        in_periods = by_subunit(_by_period(np.isfinite(declared.efficiency), declared, first_pass))
        is_declared = (in_periods * (given > 0)).sum(axis=0) > 0.9 * (given > 0).sum(axis=0)
        is_still = ~has_moving_light(hits, exposure, geometry)[:, None]
        seen = _Seen(total, None if np.array_equal(total, raw) else raw, is_declared, is_still, shared)
        steady, chance = _steady(seen, exposed, geometry), None
        for _ in range(_ROUNDS):
            if (better := find_outages(hits, exposure * (steady.rate * is_still).astype(np.float32), chance)) is None:
                break
            better[:, ~is_still[:, 0]] = 1
            chance, exposed = better, _exposed(hits, exposure, better, steady.rate)
            steady = _steady(seen, exposed, geometry)
        if chance is not None:
            live = np.where(chance < 1 - SURE, np.float32(0), np.where(chance > SURE, np.float32(1), chance))
        if (silent := silent_subunits(hits, geometry)).any():
            live = live * ~silent[..., None]
    else:
        light = find_illumination(total, exposed, shared, geometry)
        steady = _Steady(hot, light, light.hits, Efficiencies.healthy(hot.shape), np.zeros(len(hot), dtype=bool))
    masked, found = declared.always_masked().reshape(hot.shape), steady.efficiencies
    return ChannelStates(
        declared,
        declared_by_period,
        (steady.dead & ~masked & ~hot).reshape(shape),
        hot.reshape(shape),
        found.value.reshape(shape),
        live.reshape(-1, *shape),
        burst.reshape(-1, *shape),
        steady.light.particles.reshape(shape),
        (steady.light.particles * steady.light.edge_singles).reshape(shape),
        (found.chance_dead * ~steady.dead).reshape(shape),
        found.unseen,
        steady.is_judged.reshape(shape[0], -1),
    )

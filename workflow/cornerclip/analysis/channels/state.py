"""The state of each channel in each period: as the user declares it, and otherwise as the data show it.

All tests compare a channel's first hits with its *exposure*. That is the number of first hits that it would have
had if it were healthy and its sub-unit evenly illuminated. `find_state` takes these steps (docs/field.md):

1. Leave out masked channels, hot channels, and channels in the periods in which they had a burst.
2. Sum over the periods, and subtract the noise.
3. From those sums, find the dead channels, the illumination and the efficiencies.
4. Given the rates of step 3, find the outages. Take them out of the exposure, and repeat from step 3.
5. Compare the sub-units of each module with each other.

A pattern in the hits counts as a loss of efficiency only on evidence, which `cause.py` weighs.
"""

from dataclasses import dataclass, replace

import numpy as np

from cornerclip.analysis.channels.cause import Verdict
from cornerclip.analysis.channels.dead_and_hot import find_dead, find_hot
from cornerclip.analysis.channels.efficiency import Efficiencies
from cornerclip.analysis.channels.hit_counts import HitCounts, collect_hit_counts, least_by_period, summed_exposure
from cornerclip.analysis.channels.illumination import Illumination, find_illumination, particles_of
from cornerclip.analysis.channels.outages import find_outages, has_moving_illumination, silent_in_periods
from cornerclip.analysis.channels.segment_arrays import TINY, fill_from_neighbours, subunit_sum
from cornerclip.analysis.channels.weak_channels import find_weak_channels
from cornerclip.analysis.channels.weak_subunits import find_weak_subunits
from cornerclip.analysis.counts import FirstPassCounts
from cornerclip.declared import DeclaredTable
from cornerclip.geometry import Geometry

SURE = 0.998
"""A chance of being dead, or live, above this counts as certain. It is about 3σ, by convention."""
ROUNDS = 3
"""How often steps 3 and 4 are repeated. A choice: each round only refines the last, and costs as much."""
LEAST_EXPOSURE = 0.2
"""A channel is not tested for being dead with less than this share of its sub-unit's largest exposure. A choice:
the count that is tested would be mostly made up from its neighbours."""
FULL_EXPOSURE = 0.8
"""With more than this share, a channel's count is tested as it is. A choice: that is far above the quarter of its
neighbours' hits at which a channel counts as dead."""
MOSTLY_DECLARED = 0.9
"""A declared efficiency replaces the measured one if it covers more than this share of the channel's live periods.
A choice: one that is declared for a few days must not hide a loss in the rest of the year."""
LEAST_EXPECTED_HITS = 1e-3
"""Keeps the rate of a dead channel finite where it has next to no exposure."""


@dataclass(frozen=True)
class ChannelStates:
    """What is known of each channel.

    Arrays are by module and segment. Those marked "by period" have the periods as a first axis, whose length is one
    if nothing changes.
    """

    declared_table: DeclaredTable
    """What the channel map declares."""
    declared_by_period: np.ndarray
    """By period: the least declared efficiency during it. It is 1 if none is declared, and 0 if masked at any time."""
    dead: np.ndarray
    """Whether the channel is dead at all times."""
    hot: np.ndarray
    """Whether the channel is hot, judging by the whole data set."""
    level: np.ndarray
    """The measured efficiency while it is live, relative to the best channels. It is 1 where one is declared."""
    live: np.ndarray
    """By period: the chance that the channel was not in an outage."""
    burst: np.ndarray
    """By period: whether the channel was hot in that period."""
    illumination: np.ndarray
    """The particles that fall on the segment, divided by the mean of its sub-unit."""
    singles: np.ndarray
    """The same for the particles that fire it and no neighbour. They are a larger share at an edge."""
    chance_dead: np.ndarray
    """The chance that the channel is dead, where that is not certain. It is 0 for those in ``dead``."""
    unseen: float
    """The share of dead channels that could have escaped notice. It enters the systematic error."""
    is_judged: np.ndarray
    """By module and sub-unit: whether the illumination was simple enough for efficiencies to be measured."""
    verdicts: tuple[Verdict, ...]
    """What was made of each kind of pattern in the hits."""

    @property
    def unresolved_loss(self) -> float:
        """The share of the hits that weak channels may have lost, where the data cannot tell that from light."""
        return sum(verdict.unresolved_loss for verdict in self.verdicts)

    @property
    def masked(self) -> np.ndarray:
        """Whether the channel map masks the channel at all times."""
        return self.declared_table.always_masked()

    @property
    def usable(self) -> np.ndarray:
        """Whether the channel can be used at some time."""
        return ~(self.masked | self.dead | self.hot)

    @property
    def efficiency(self) -> np.ndarray:
        """By period: the efficiency that the data show, 0 if dead or hot. A declared efficiency multiplies it."""
        steady = np.where(self.dead | self.hot, 0, self.level).astype(np.float32)
        return np.where(self.burst, 0, self.live) * steady


@dataclass(frozen=True)
class _SteadyState:
    """What holds at all times, by sub-unit and segment. See `ChannelStates` for the fields that it shares."""

    dead: np.ndarray
    illumination: Illumination
    efficiencies: Efficiencies
    rate: np.ndarray
    """The hits for each unit of exposure while the channel is live, on any scale within a sub-unit."""
    is_judged: np.ndarray
    verdicts: tuple[Verdict, ...] = ()


def find_state(
    first_pass: FirstPassCounts, geometry: Geometry, window_ratio: float, cut_ns: float, search: bool
) -> ChannelStates:
    """Find the state of every channel. See `Calibration` for ``window_ratio``; ``cut_ns`` holds the clipped pairs.

    Without ``search``, every channel is taken to be as declared, and only the illumination is measured.
    """
    by_module = first_pass.occupancy.shape
    occupancy = first_pass.occupancy.reshape(-1, geometry.n)
    declared = geometry.declared.table(first_pass.modules)
    declared_by_period = least_by_period(np.nan_to_num(declared.efficiency, nan=1), declared, first_pass)

    hot = find_hot(first_pass, geometry, cut_ns) if search else np.zeros(occupancy.shape, dtype=bool)
    known_efficiency = np.where(hot, 0, declared_by_period.reshape(-1, *occupancy.shape))
    counts = collect_hit_counts(first_pass, geometry, known_efficiency, window_ratio, cut_ns, search)
    is_declared = _is_mostly_declared(declared, first_pass, known_efficiency > 0)
    if search:
        steady, live = _search(counts, is_declared, geometry)
    else:
        steady = _as_declared(counts, geometry)
        live = np.ones((1, *occupancy.shape), dtype=np.float32)

    is_masked = declared.always_masked().reshape(occupancy.shape)
    particles = particles_of(steady.illumination, counts, geometry)
    state = ChannelStates(
        declared_table=declared,
        declared_by_period=declared_by_period,
        dead=(steady.dead & ~is_masked & ~hot).reshape(by_module),
        hot=hot.reshape(by_module),
        level=steady.efficiencies.value.reshape(by_module),
        live=live.reshape(-1, *by_module),
        burst=counts.burst.reshape(-1, *by_module),
        illumination=particles.reshape(by_module),
        singles=(particles * steady.illumination.edge_singles).reshape(by_module),
        chance_dead=np.where(steady.dead, 0, steady.efficiencies.chance_dead).reshape(by_module),
        unseen=steady.efficiencies.unseen,
        is_judged=steady.is_judged.reshape(len(first_pass.modules), -1),
        verdicts=steady.verdicts,
    )
    if search and geometry.subunits > 1:
        return _with_weak_subunits(state, first_pass, counts, is_declared.reshape(by_module), geometry)
    return state


def _with_weak_subunits(
    state: ChannelStates, first_pass: FirstPassCounts, counts: HitCounts, is_declared: np.ndarray, geometry: Geometry
) -> ChannelStates:
    """Take step 5. A declared efficiency is exact, so a sub-unit that has one for every channel is left out."""
    is_open = (~is_declared).reshape(*state.is_judged.shape, -1).any(axis=2)
    known = state.efficiency * state.declared_by_period
    efficiency, verdict, doubt = find_weak_subunits(first_pass, counts, known, state.is_judged & is_open, geometry)
    level = state.level
    if verdict.is_efficiency:
        level = np.where(is_declared, level, level * np.repeat(efficiency, geometry.n, axis=1))
    return replace(state, level=level, verdicts=(*state.verdicts, verdict, doubt))


def _is_mostly_declared(declared: DeclaredTable, first_pass: FirstPassCounts, is_used: np.ndarray) -> np.ndarray:
    """Whether a channel has a declared efficiency in nearly all the periods in which it ``is_used``."""
    has_value = least_by_period(np.isfinite(declared.efficiency), declared, first_pass).reshape(is_used.shape)
    return (has_value & is_used).sum(axis=0) > MOSTLY_DECLARED * is_used.sum(axis=0)


def _as_declared(counts: HitCounts, geometry: Geometry) -> _SteadyState:
    """Measure the illumination, and take all channels as healthy."""
    shape = counts.total_hits.shape
    illumination = find_illumination(counts.total_hits, counts.total_exposure, counts.shared, geometry)
    return _SteadyState(
        dead=np.zeros(shape, dtype=bool),
        illumination=illumination,
        efficiencies=Efficiencies.healthy(shape),
        rate=illumination.hits,
        is_judged=np.zeros(shape[0], dtype=bool),
    )


def _search(counts: HitCounts, is_declared: np.ndarray, geometry: Geometry) -> tuple[_SteadyState, np.ndarray]:
    """Take steps 3 and 4 in turn. Return the steady state, and each channel's chance of being live in each period.

    Each needs the other: a channel with an outage looks weak in the sums, and a weak one looks dead in a short period.
    """
    is_moving = has_moving_illumination(counts.hits, counts.exposure, geometry)
    steady = _steady_state(counts, counts.total_exposure, is_declared, is_moving, geometry)
    chance_live = None
    for _ in range(ROUNDS):
        rate = np.where(is_moving[:, None], 0, steady.rate).astype(np.float32)
        improved = find_outages(counts.hits, counts.exposure * rate, chance_live)
        if improved is None:
            break
        chance_live = improved
        chance_live[:, is_moving] = 1
        live_exposure = summed_exposure(counts.hits, counts.exposure * chance_live, steady.rate)
        steady = _steady_state(counts, live_exposure, is_declared, is_moving, geometry)

    if chance_live is None:
        chance_live = np.ones((1, *steady.dead.shape), dtype=np.float32)
    chance_live[chance_live < 1 - SURE] = 0
    chance_live[chance_live > SURE] = 1
    is_silent = silent_in_periods(counts.hits, geometry)
    if is_silent.any():
        chance_live = np.where(is_silent[..., None], 0, chance_live)
    return steady, chance_live


def _steady_state(
    counts: HitCounts, exposure: np.ndarray, is_declared: np.ndarray, is_moving: np.ndarray, geometry: Geometry
) -> _SteadyState:
    """Take step 3. ``exposure`` is summed over the periods in which each channel was live."""
    hits = counts.total_hits
    dead = _plainly_dead(hits, exposure, geometry)
    if counts.total_with_noise is not None:
        # Beside a beam, only the noise shows that a channel is live.
        dead &= _plainly_dead(counts.total_with_noise, exposure, geometry)

    live_hits = np.where(dead, 0, hits)
    live_exposure = np.where(dead, 0, exposure)
    found = find_weak_channels(counts, exposure, dead, is_declared, is_moving, geometry)
    illumination = found.illumination
    efficiencies = found.efficiencies
    efficiencies.value[is_declared] = 1  # the declared value is exact, and is applied apart

    # A dead channel keeps the rate that it shows, because it may have been live for a short while.
    ordinary_rate = subunit_sum(live_hits) / np.maximum(subunit_sum(live_exposure * illumination.hits), TINY)
    observed_rate = hits / np.maximum(exposure * ordinary_rate, LEAST_EXPECTED_HITS)
    dead |= efficiencies.chance_dead > SURE
    return _SteadyState(
        dead=dead,
        illumination=illumination,
        efficiencies=efficiencies,
        rate=np.where(dead, observed_rate, illumination.hits * efficiencies.rate),
        is_judged=found.is_judged,
        verdicts=found.verdicts,
    )


def _plainly_dead(hits: np.ndarray, exposure: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Apply `find_dead`, which compares plain counts, to channels whose exposures differ.

    A channel is first credited, for the exposure that it lacks, with the hits of its fully exposed surroundings.
    """
    share = exposure / np.maximum(exposure.max(axis=1, keepdims=True), TINY)
    # A sub-unit without hits has no exposure either, and may be dead as a whole.
    usable = (share > LEAST_EXPOSURE) | ~exposure.any(axis=1, keepdims=True)
    hits_if_full = hits / np.maximum(share, LEAST_EXPOSURE)
    surroundings = fill_from_neighbours(hits_if_full, share > FULL_EXPOSURE, geometry)
    lacking = np.where(share < FULL_EXPOSURE, 1 - share, 0)
    return find_dead(np.rint(hits + lacking * surroundings).astype(int), usable, geometry)

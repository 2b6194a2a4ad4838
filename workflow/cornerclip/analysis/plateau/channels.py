"""Dead and hot channels, found from the hit counts of each sub-unit."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads scipy.special on first use, which the grid job never makes

from cornerclip.common.geometry import Geometry

FALSE_ALARM = 1e-3
"""Chance that a healthy detector has any channel flagged."""
HOT_FACTOR = 2.0
DEAD_FACTOR = 0.25
SILENT_FACTOR = 0.005
SPILL = 0.001
REACH = 3


@dataclass(frozen=True)
class Channels:
    """Flags by module and segment."""

    declared: np.ndarray
    dead: np.ndarray
    hot: np.ndarray
    unresolved_dead: float = 0.0
    """Silent channels beyond chance, too faintly lit to be named one by one."""

    @property
    def live(self) -> np.ndarray:
        return ~(self.declared | self.dead | self.hot)


def fully_surrounded(live: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Live segments all of whose neighbours are live: they behave as on a healthy sub-unit."""
    by_subunit = live.reshape(-1, geometry.n)
    result = by_subunit.copy()
    faulty = ~by_subunit.all(axis=1)
    result[faulty] &= (~by_subunit[faulty]).astype(np.float32) @ geometry.adjacent.astype(np.float32) == 0
    return result.reshape(live.shape)


def _near(adjacent: np.ndarray) -> np.ndarray:
    near = adjacent.copy()
    neighbours = _table(adjacent)
    for _ in range(REACH - 1):
        padded = np.vstack([near, np.zeros(len(near), dtype=bool)])
        for column in neighbours.T:
            near |= padded[column]
    return near & ~np.eye(len(near), dtype=bool)


def _table(matrix: np.ndarray) -> np.ndarray:
    """The true columns of each row, padded with -1."""
    table = np.full((len(matrix), max(int(matrix.sum(axis=1).max()), 2)), -1)
    for row, flags in zip(table, matrix, strict=True):
        row[: flags.sum()] = np.flatnonzero(flags)
    return table


def _gather(counts: np.ndarray, table: np.ndarray) -> np.ndarray:
    return np.pad(counts, ((0, 0), (0, 1)))[:, table]


def _spills(channel: int, counts: np.ndarray, suspect: np.ndarray, adjacent: np.ndarray, near: np.ndarray) -> bool:
    """Whether its neighbours stand above the channels beyond them. Particles do that, if only by clipping."""
    inner, outer = counts[adjacent[channel] & ~suspect], counts[near[channel] & ~adjacent[channel] & ~suspect]
    if not len(inner) or not len(outer):
        return True
    rise = inner.mean() - np.median(outer)
    return bool(rise > max(3 * np.sqrt(inner.mean() * (1 / len(inner) + 1 / len(outer))), SPILL * counts[channel]))


def _find_hot(counts: np.ndarray, adjacent: np.ndarray, near: np.ndarray, alarm: float) -> np.ndarray:
    """Spikes on level ground: significantly above twice the second-brightest channel nearby, with no spill.

    They must be as far above the sub-unit's median too, or a healthy channel among dead ones would count.
    """
    hot = np.zeros(counts.shape, dtype=bool)
    table = _table(near)
    for start in range(0, len(counts), 256):
        some = counts[start : start + 256]
        level = np.sort(_gather(some, table), axis=-1)[..., -2]
        level = np.maximum(level, np.median(some, axis=1, keepdims=True).astype(int))
        suspect = (some > HOT_FACTOR * level) & (near.sum(axis=1) >= 2)
        chance = scipy.special.bdtrc(some[suspect] - 1, (some + level)[suspect], HOT_FACTOR / (1 + HOT_FACTOR))
        hot[start : start + 256][suspect] = chance < alarm
    suspects = hot.copy()
    for unit, channel in np.argwhere(suspects):
        hot[unit, channel] = not _spills(channel, counts[unit], suspects[unit], adjacent, near)
    return hot


def _silent_subunits(counts: np.ndarray, subunits: int) -> np.ndarray:
    """Those without hits in a module that has an evenly lit one, which rules out a beam spot."""
    by_module = counts.reshape(-1, subunits, counts.shape[1])
    total = by_module.sum(axis=2)
    even = (total >= 100) & (np.quantile(by_module, 0.15, axis=2) >= by_module.mean(axis=2) / 3)
    return (total < SILENT_FACTOR * np.where(even, total, 0).max(axis=1, keepdims=True)).ravel()


def _dark_patch(seed: int, ceiling: float, counts: np.ndarray, adjacent: np.ndarray) -> np.ndarray:
    patch = np.zeros(len(counts), dtype=bool)
    new = np.arange(len(counts)) == seed
    while new.any():
        patch |= new
        new = adjacent[new].any(axis=0) & ~patch & (counts < ceiling)
    return patch


def _is_dead(
    patch: np.ndarray, counts: np.ndarray, usable: np.ndarray, geometry: Geometry, near: np.ndarray, alarm: float
) -> bool:
    """A dead patch is dark against its whole border. A beam spot fades instead, or spills clipped hits."""
    border = geometry.adjacent[patch].any(axis=0) & ~patch & usable
    patch = patch & usable
    if not border.any():
        return False
    brightest, dimmest_border = counts[patch].max(), counts[border].min()
    if brightest >= DEAD_FACTOR * dimmest_border:
        return False
    degree = geometry.degree
    if patch.sum() > REACH or (degree[patch] < degree.max()).any():
        lit = np.sort(counts[usable])
        typical = lit[np.searchsorted(np.cumsum(lit), lit.sum() / 2)]
        if brightest > SILENT_FACTOR * dimmest_border or dimmest_border < typical / 2:
            return False
    around = near[patch].any(axis=0) & ~patch & usable & (counts >= DEAD_FACTOR * dimmest_border)
    reference = min(counts[border].mean(), counts[around].mean()) * around.sum()
    seen, size = counts[patch].sum(), patch.sum()
    return bool(scipy.special.bdtr(seen, int(seen + reference), size / (size + around.sum())) < alarm)


def _unresolved(counts: np.ndarray, live: np.ndarray, geometry: Geometry) -> float:
    """Excess of channels with no hit between lit neighbours; zero unless it is above 5σ and 0.5 % of them."""
    degree = geometry.degree
    inner = fully_surrounded(live, geometry) & (degree == degree.max())
    around = _gather(counts, _table(geometry.adjacent))[..., : degree.max()]
    total = around.sum(axis=-1) + counts
    tested = inner & (total >= 4)
    chance = (degree.max() / (degree.max() + 1)) ** total[tested]
    # At the rim of a beam spot one side is dark too; the first term leaves such channels out.
    excess = ((around.min(axis=-1) > 0) & (counts == 0))[tested].sum() - chance.sum()
    return float(excess) if excess > max(5 * np.sqrt(chance.sum() + 1), 0.005 * tested.sum()) else 0.0


def find_channels(occupancy: np.ndarray, declared: np.ndarray, geometry: Geometry) -> Channels:
    """Flag channels from ``occupancy``, the hits by module and segment."""
    counts = occupancy.reshape(-1, geometry.n)
    near = _near(geometry.adjacent)
    alarm = FALSE_ALARM / counts.size
    hot = _find_hot(counts, geometry.adjacent, near, alarm)
    usable = ~(declared.reshape(counts.shape) | hot)
    counts = np.where(usable, counts, 0)
    brightest_neighbour = _gather(counts, _table(geometry.adjacent)).max(axis=-1)
    dead = usable & _silent_subunits(counts, geometry.subunits)[:, None]
    seeds = usable & (counts < DEAD_FACTOR * brightest_neighbour) & (brightest_neighbour >= 8)
    for unit, seed in np.argwhere(seeds):
        neighbours = counts[unit, geometry.adjacent[seed]]
        for level in np.unique(neighbours[DEAD_FACTOR * neighbours > counts[unit, seed]]):
            if not dead[unit, seed]:
                patch = _dark_patch(seed, DEAD_FACTOR * level, counts[unit], geometry.adjacent)
                if _is_dead(patch, counts[unit], usable[unit], geometry, near, alarm):
                    dead[unit] |= patch & usable[unit]
    unresolved = _unresolved(counts, usable & ~dead, geometry)
    return Channels(declared, dead.reshape(occupancy.shape), hot.reshape(occupancy.shape), unresolved)


def illumination(occupancy: np.ndarray, live: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Hits by sub-unit and segment as a healthy detector would have them: gaps filled from their neighbours."""
    known = live.reshape(-1, geometry.n).copy()
    level = np.where(known, occupancy.reshape(known.shape), 0).astype(float)
    table = _table(geometry.adjacent)
    while True:
        n_known = _gather(known, table).sum(axis=-1)
        fill = ~known & (n_known > 0)
        if not fill.any():
            return level
        level[fill] = _gather(level, table).sum(axis=-1)[fill] / n_known[fill]
        known |= fill

"""Channels that are plainly dead or hot, from the hit counts of each sub-unit, however it is lit."""

import numpy as np
import scipy  # loads scipy.special on first use, which the grid job never makes

from cornerclip.geometry import Geometry, gather, padded_columns

FALSE_ALARM = 5e-4
"""Chance that a healthy detector has any channel flagged."""
HOT_FACTOR = 2.0
DEAD_FACTOR = 0.25
SILENT_FACTOR = 0.005
SPILL = 0.001
REACH = 3


def _near(adjacent: np.ndarray) -> np.ndarray:
    near = adjacent.copy()
    neighbours = padded_columns(adjacent)
    for _ in range(REACH - 1):
        padded = np.vstack([near, np.zeros(len(near), dtype=bool)])
        for column in neighbours.T:
            near |= padded[column]
    return near & ~np.eye(len(near), dtype=bool)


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
    table = padded_columns(near)
    for start in range(0, len(counts), 256):
        some = counts[start : start + 256]
        level = np.sort(gather(some, table), axis=-1)[..., -2]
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


def find_hot(counts: np.ndarray, geometry: Geometry) -> np.ndarray:
    """From hits by sub-unit and segment."""
    return _find_hot(counts, geometry.adjacent, _near(geometry.adjacent), FALSE_ALARM / counts.size)


def find_dead(counts: np.ndarray, usable: np.ndarray, geometry: Geometry) -> np.ndarray:
    """From hits by sub-unit and segment. Only ``usable`` channels are judged, or used to judge others."""
    near, alarm, counts = _near(geometry.adjacent), FALSE_ALARM / counts.size, np.where(usable, counts, 0)
    brightest_neighbour = gather(counts, geometry.neighbours).max(axis=-1)
    dead = usable & _silent_subunits(counts, geometry.subunits)[:, None]
    seeds = usable & (counts < DEAD_FACTOR * brightest_neighbour) & (brightest_neighbour >= 8)
    for unit, seed in np.argwhere(seeds):
        neighbours = counts[unit, geometry.adjacent[seed]]
        for level in np.unique(neighbours[DEAD_FACTOR * neighbours > counts[unit, seed]]):
            if not dead[unit, seed]:
                patch = _dark_patch(seed, DEAD_FACTOR * level, counts[unit], geometry.adjacent)
                if _is_dead(patch, counts[unit], usable[unit], geometry, near, alarm):
                    dead[unit] |= patch & usable[unit]
    return dead

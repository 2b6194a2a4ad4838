"""Prompt pairs by channel. Neighbours should stand out in them, and nothing else."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, pdtr, pdtrc

from cornerclip.analysis.bootstrap import ratio
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.old_sparse import SparseCounts

FALSE_ALARM = 1e-4
STRAY_SHARE = 0.1
"""A non-neighbouring pair stands out if its excess is at least this share of a boundary's."""
GAP_SHARE = 0.2
_EVEN_WITHIN, _CHANCE_ERROR = 0.03, 0.3
"""The relative scatter that healthy boundaries may have, and that of their accidental pairs."""


@dataclass(frozen=True)
class PairMatrix:
    """Pairs of segments, numbered within the module, with all modules summed."""

    lower: np.ndarray
    upper: np.ndarray
    counts: np.ndarray
    neighbours: np.ndarray
    stray: list[tuple[int, int]]
    """Not neighbours, yet with far more prompt pairs than chance gives."""
    gaps: list[tuple[int, int]]
    """Neighbours with far fewer than other boundaries have."""
    shortfall: float
    """Of the mean boundary's pairs per hit against the best ones', where the light hides the efficiencies."""


def _shortfall(seen: np.ndarray, chance: np.ndarray, hits: np.ndarray) -> float:
    """All are by boundary. However it is lit, its pairs per hit go with the efficiency of its two channels."""
    lit = np.flatnonzero((hits > 0) & (hits >= np.quantile(hits, 0.95) / 3) & (chance < seen / 2))
    seen, chance, hits = seen[lit], chance[lit], hits[lit]
    if len(lit) < 5 or (mean := (seen - chance).sum() / hits.sum()) <= 0:
        return 0.0
    rate = (seen - chance) / (mean * hits)
    variance = (mean * hits + chance + (_CHANCE_ERROR * chance) ** 2) / (mean * hits) ** 2 + _EVEN_WITHIN**2
    if chdtrc(len(lit) - 1, ((rate - 1) ** 2 / variance).sum()) > FALSE_ALARM:
        return 0.0
    return float(max(1 - 1 / np.average(rate[rate > 1], weights=hits[rate > 1]), 0))


def pair_matrix(prompt: SparseCounts, calibration: Calibration) -> PairMatrix:
    geometry, n = calibration.geometry, calibration.geometry.n
    lower, local = np.divmod(prompt.keys, n)
    upper, neighbours = lower // n * n + local, geometry.adjacent[lower % n, local]
    lit = (calibration.first_pass.occupancy * calibration.state.usable).reshape(-1, geometry.subunits, n).astype(float)
    stray, gaps, shortfall = [], [], 0.0
    state = calibration.state
    declared = state.declared_by_period.mean(axis=0)
    efficiency = (state.efficiency.mean(axis=0) * declared).reshape(lit.shape)
    light = state.illumination.reshape(lit.shape)
    light = light * (lit.sum(axis=2) / np.maximum((light * efficiency).sum(axis=2), 1e-30))[..., None]
    for unit in range(geometry.subunits):
        mine = lower // n == unit
        far, near = mine & ~neighbours, mine & neighbours
        level = lit[:, unit]
        chance = (level / np.maximum(level.sum(axis=1, keepdims=True), 1)).T @ level
        chance *= np.nan_to_num(ratio(prompt.counts[far].sum(), np.triu(chance * ~geometry.adjacent, 1).sum()))

        a, b = np.nonzero(np.triu(geometry.adjacent))
        seen = np.zeros(len(a))
        seen[np.searchsorted(a * n + b, prompt.keys[near] - unit * n * n)] = prompt.counts[near]
        exposure = np.minimum(level[:, a], level[:, b]).sum(axis=0)
        per_hit = max(np.nan_to_num(ratio((seen - chance[a, b]).sum(), exposure.sum())), 0)
        empty = pdtr(seen, chance[a, b] + 2 * GAP_SHARE * per_hit * exposure) < FALSE_ALARM / len(a)
        empty &= (seen < chance[a, b] + GAP_SHARE * per_hit * exposure) & geometry.equal_boundaries
        # Outside a beam spot the hits are mostly noise, which need not come in pairs.
        empty &= exposure >= np.quantile(exposure, 0.95) / 2
        gaps += [(int(i) + unit * n, int(j) + unit * n) for i, j in zip(a[empty], b[empty], strict=True)]
        if geometry.equal_boundaries and level[~state.is_judged[:, unit]].sum() > level.sum() / 4:
            hits = (light[:, unit, a] + light[:, unit, b]) * efficiency[:, unit, a] * efficiency[:, unit, b]
            shortfall += _shortfall(seen, chance[a, b], hits.sum(axis=0)) * level.sum() / lit.sum()

        i, j, count = lower[far] % n, local[far], prompt.counts[far]
        hits = level.sum(axis=0)
        allowed = 1.5 * chance + STRAY_SHARE * per_hit * np.minimum.outer(hits, hits)
        high = pdtrc(count - 1, allowed[i, j]) < FALSE_ALARM / n**2
        # Weak cross-talk shows only in the sum over all pairs that are equally far apart.
        allowed[geometry.adjacent] = 0
        by_step = np.array([np.trace(allowed, step) for step in range(n)])
        high |= (pdtrc(np.bincount(j - i, count, n) - 1, by_step) < FALSE_ALARM / n)[j - i]
        order = np.argsort(-count[high], kind="stable")
        stray += list(zip(lower[far][high][order].tolist(), upper[far][high][order].tolist(), strict=True))
    return PairMatrix(lower, upper, prompt.counts, neighbours, stray, gaps, shortfall)

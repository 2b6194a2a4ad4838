"""Channel delays, from where the signed Δt of neighbours peaks."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads scipy.special on first use, which the grid job never makes

from cornerclip.analysis.counts.survey import N_SIGNED, Survey
from cornerclip.common.geometry import Geometry
from cornerclip.common.timegrid import FINE_EDGES, SIGNED_CENTRES_NS

MIN_PAIRS = 12
"""Neighbouring pairs that a boundary needs for its peak to be located."""
FALSE_ALARM = 1e-4
MIN_SPREAD = 0.4
"""Offsets below this share of the peak's own width are not worth correcting."""


@dataclass(frozen=True)
class Delays:
    delay_ns: np.ndarray
    """By module and segment, to subtract from hit times. Zero where none was found."""
    boundaries_measured: int = 0
    subunits_shifted: int = 0


def _signed_pairs(survey: Survey, geometry: Geometry) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both channels, as flat indices into (module, segment), and Δt of each filled cell."""
    boundary, step = np.divmod(survey.signed_dt.keys, N_SIGNED)
    lower, upper = np.divmod(boundary, geometry.n)
    return lower, lower // geometry.n * geometry.n + upper, SIGNED_CENTRES_NS[step]


def _densest(dt: np.ndarray, counts: np.ndarray) -> float:
    """Mean of the shortest interval that holds 40 % of the pairs."""
    above = np.cumsum(counts)
    last = np.searchsorted(above, above - counts + max(0.4 * above[-1], 5))
    first = int(np.argmin(np.append(dt, np.inf)[last] - dt))
    inside = slice(first, last[first] + 1)
    return float(dt[inside] @ counts[inside] / counts[inside].sum())


def _peaks(
    owner: np.ndarray, dt: np.ndarray, counts: np.ndarray, centre: np.ndarray, resolution_ns: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Refine each boundary's ``centre`` by a truncated mean. Return them, their pairs, and the common width."""
    distance = np.abs(dt - centre[owner])
    order = np.argsort(distance, kind="stable")
    median = distance[order][np.searchsorted(np.cumsum(counts[order]), 0.4 * counts.sum())]
    width = max(1.5 * median, resolution_ns)
    for _ in range(4):
        weight = counts * (np.abs(dt - centre[owner]) <= 3 * width)
        pairs = np.bincount(owner, weight, len(centre))
        centre = np.where(pairs > 0, np.bincount(owner, weight * dt, len(centre)) / np.maximum(pairs, 1), centre)
        width = max(np.sqrt(weight @ (dt - centre[owner]) ** 2 / max(weight.sum(), 1)), resolution_ns)
    return centre, pairs, float(width)


def find_delays(survey: Survey, live: np.ndarray, geometry: Geometry) -> Delays:
    """Solve for the delays of each sub-unit whose peaks are significantly off zero."""
    delay = np.zeros(live.size)
    lower, upper, dt = _signed_pairs(survey, geometry)
    _, owner = np.unique(survey.signed_dt.keys // N_SIGNED, return_inverse=True)
    totals = np.bincount(owner, survey.signed_dt.counts)
    use = (totals[owner] >= MIN_PAIRS) & live.ravel()[lower] & live.ravel()[upper]
    if not use.any():
        return Delays(delay.reshape(live.shape))
    _, first, owner = np.unique(owner[use], return_index=True, return_inverse=True)
    lower, upper, dt, counts = lower[use][first], upper[use][first], dt[use], survey.signed_dt.counts[use]
    spans = map(slice, first, [*first[1:], len(dt)])
    centre = np.array([_densest(dt[span], counts[span]) for span in spans])
    centre, pairs, width = _peaks(owner, dt, counts, centre, max((geometry.sample_ns or 0) / 2, 0.05))
    clear = (pairs >= MIN_PAIRS / 2) & (pairs >= 0.4 * np.bincount(owner, counts))

    n, shifted = geometry.n, 0
    units = np.unique(lower[clear] // n)
    for unit in units:
        mine = clear & (lower // n == unit)
        weight, offset = pairs[mine], centre[mine]
        # A truncated mean over a background scatters more than width/√pairs; the 2 allows for that.
        chi2 = weight @ offset**2 / (2 * width**2)
        spread = np.sqrt(weight @ offset**2 / weight.sum())
        if scipy.special.chdtrc(mine.sum(), chi2) < FALSE_ALARM / len(units) and spread > MIN_SPREAD * width:
            delay[unit * n : (unit + 1) * n] = _solve(lower[mine] % n, upper[mine] % n, offset, weight, n)
            shifted += 1
    return Delays(delay.reshape(live.shape), int(clear.sum()), shifted)


def _solve(lower: np.ndarray, upper: np.ndarray, offset: np.ndarray, weight: np.ndarray, n: int) -> np.ndarray:
    """Least squares for delay[upper] − delay[lower] = offset. A faint pull to zero fixes each connected part."""
    laplacian = 1e-6 * np.eye(n)
    for row, column, sign in ((lower, lower, 1), (upper, upper, 1), (lower, upper, -1), (upper, lower, -1)):
        np.add.at(laplacian, (row, column), sign * weight)
    pull = np.bincount(upper, weight * offset, n) - np.bincount(lower, weight * offset, n)
    return np.linalg.solve(laplacian, pull).round(3)


def aligned_histograms(survey: Survey, delay_ns: np.ndarray, geometry: Geometry) -> np.ndarray:
    """``survey.fine_dt`` with the delays taken out of the neighbours; the others have no peak to move."""
    lower, upper, dt = _signed_pairs(survey, geometry)
    ticks = np.abs(dt - delay_ns.ravel()[upper] + delay_ns.ravel()[lower]) / (geometry.sample_ns or 1)
    if survey.tick_ns(geometry.sample_ns):
        ticks = np.rint(ticks) * (1 - 1e-9)
    neigh = np.bincount(np.searchsorted(FINE_EDGES, ticks), survey.signed_dt.counts, len(FINE_EDGES))
    return np.stack([survey.fine_dt[0], neigh.astype(np.int64)])

"""Holes in wide clusters. A cluster across a channel that misses its hit leaves two prompt hits that do not touch.

They are no cross-talk and no fault of the channel map. So the checks leave out the pairs around a channel that is
known or seen to be weak, and allow for a small loss in all others.
"""

import numpy as np

from cornerclip.analysis.checks.thresholds import SIGMA
from cornerclip.geometry import Geometry

WEAK_BELOW = 0.9
"""A hole is expected at a channel whose efficiency is below this. A choice: a smaller loss often escapes notice."""
_LEAST_SHARE = 1e-3
"""Keeps a ratio finite where no cluster has some size."""


def efficiency_from_hits(occupancy: np.ndarray, geometry: Geometry) -> np.ndarray:
    """Return, by sub-unit and segment, an upper limit on a channel's hits over the geometric mean of its neighbours'.

    A slope or a beam spot keeps that ratio at one or more. So it shows a weak channel even where the illumination
    allows no efficiencies to be measured, or where the search for them is turned off.
    """
    hits = occupancy.reshape(-1, geometry.n) + 1.0
    with_padding = np.hstack([np.log(hits), np.zeros((len(hits), 1))])
    log_sum = np.zeros(hits.shape)
    for neighbour in geometry.neighbours.T:
        log_sum += with_padding[:, neighbour]
    around = np.exp(log_sum / np.maximum(geometry.degree, 1))
    return (hits + SIGMA * np.sqrt(hits)) / around


def unseen_holes(cluster_shares: np.ndarray, shortfall: float, per_size: int) -> float:
    """Return how many clusters of three may lack their middle unnoticed, for each cluster of the size ``per_size``.

    ``cluster_shares`` are the chances of 1, 2, … segments. ``shortfall`` is the mean loss of pairs that weak channels
    cause where the illumination hides them. The weakest lose about twice that.
    """
    loss = 1 - WEAK_BELOW + 2 * shortfall
    holes = loss * cluster_shares[2] / max(cluster_shares[per_size - 1], _LEAST_SHARE)
    return max(float(np.nan_to_num(holes)), 0)

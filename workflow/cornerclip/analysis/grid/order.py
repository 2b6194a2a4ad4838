"""The order in which the second pass takes the lists. No sum depends on it, but the speed does.

The sums by block are far larger than a processor's cache, and a channel's state takes time to work out. So lists of
one period and block come together, and among them those of one length, which lets the processor foresee the loops.
In a large array the channels take more room than the sums, and the module stands in for the block.
"""

from functools import partial

import numpy as np

from cornerclip.analysis.plateau.calibration import Calibration
from cornerclip.common.borrowing import borrowed
from cornerclip.common.compiled import kernel, read_only
from cornerclip.common.hits import N_BLOCKS, HitLists

_LENGTHS = 4
_FEW_CHANNELS = 2048
_MOST_STATES = 1024


@kernel
def _count_off(keys: np.ndarray, lengths: np.ndarray, next_place: np.ndarray, out: np.ndarray) -> None:
    keys, lengths, next_place, out = borrowed((keys, lengths, next_place, out))
    done = 0
    for i in range(len(keys)):
        place, stop = next_place[keys[i]], done + (lengths[i] if len(lengths) else 1)
        while done < stop:
            out[done], done, place = place, done + 1, place + 1
        next_place[keys[i]] = place


def _places(keys: np.ndarray, lengths: np.ndarray | None = None) -> np.ndarray:
    """Where a stable sort by ``keys`` puts each list, or with ``lengths`` each of their members."""
    counts = np.bincount(keys, lengths).astype(np.intp)
    places, lengths = np.empty(counts.sum(), np.intp), np.empty(0, np.int32) if lengths is None else lengths
    _count_off(keys, read_only(lengths)[0], np.cumsum(counts) - counts, places)
    return places


def _put(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Several times as fast as taking them in their new order."""
    moved = np.empty_like(values)
    moved[places] = values
    return moved


def in_counting_order(hits: HitLists, calibration: Calibration) -> HitLists:
    is_array = len(hits.module_names) * calibration.geometry.segments > _FEW_CHANNELS
    place = hits.module % N_BLOCKS if is_array else hits.block
    keys = (place * _LENGTHS + np.clip(hits.n_hits, 1, _LENGTHS) - 1).astype(np.intp)
    state = np.add(*calibration.periods_of(hits))  # both rise with the epoch
    if np.ptp(state):
        keys += np.minimum(state - state.min(), _MOST_STATES) * (N_BLOCKS * _LENGTHS)
    masks = partial(_put, _places(keys, hits.masks.n_masked)) if hits.masks else None
    return hits.rearranged(partial(_put, _places(keys)), partial(_put, _places(keys, hits.n_hits)), masks)

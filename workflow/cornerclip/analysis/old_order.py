"""The order in which the second pass takes the lists. No sum depends on it, but the speed does.

The sums by block are far larger than a processor's cache, and a channel's state takes time to work out. So lists of
one period and a few blocks come together, and among them those of one length, which lets the processor foresee the
loops. In a large array the channels take more room than the sums, and the module stands in for the block.
"""

from functools import partial

import numpy as np

from cornerclip.analysis.calibration import Calibration
from cornerclip.hits import N_BLOCKS, HitLists, Move
from cornerclip.system.borrowing import borrowed
from cornerclip.system.compiled import kernel, read_only

_LENGTHS, _BLOCKS_TOGETHER = 6, 16
_FEW_CHANNELS = 2048
_MOST_STATES = 1024


@kernel
def _places(keys: np.ndarray, lengths: np.ndarray, free: np.ndarray, shifts: np.ndarray) -> None:
    """Fill ``shifts`` with where a stable sort by ``keys`` puts each list, or with ``lengths`` each member."""
    keys, lengths, free, shifts = borrowed((keys, lengths, free, shifts))
    for i in range(len(keys)):
        free[keys[i] + 1] += lengths[i] if len(lengths) else 1
    for key in range(1, len(free)):
        free[key] += free[key - 1]
    # A list's members all move by the same shift. Noting only where it changes spares a branch for each list.
    done = shift = 0
    for i in range(len(keys)):
        length = lengths[i] if len(lengths) else 1
        shifts[done] += free[keys[i]] - done - shift
        shift, done = free[keys[i]] - done, done + length
        free[keys[i]] += length
    shift = 0
    for i in range(len(shifts)):
        shift += shifts[i]
        shifts[i] = i + shift


@kernel
def _scatter(places: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    places, values, out = borrowed((places, values, out))
    for i in range(len(places)):
        out[places[i]] = values[i]


def _put(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Several times as fast as taking them in their new order."""
    moved = np.empty_like(values)
    if values.itemsize in (2, 4, 8):
        _scatter(places, read_only(values.view(f"i{values.itemsize}"))[0], moved.view(f"i{values.itemsize}"))
    else:
        moved[places] = values
    return moved


def _mover(keys: np.ndarray, lengths: np.ndarray, size: int) -> Move:
    places = np.zeros(size + 1, np.int32)
    _places(keys, read_only(lengths)[0], np.zeros(keys.max() + 2, np.int64), places)
    return partial(_put, places[:size])


def in_counting_order(hits: HitLists, calibration: Calibration) -> HitLists:
    is_array = len(hits.module_names) * calibration.geometry.segments > _FEW_CHANNELS
    place = hits.module % N_BLOCKS if is_array else hits.block // _BLOCKS_TOGETHER
    keys = (place * _LENGTHS + np.clip(hits.n_hits, 1, _LENGTHS) - 1).astype(np.int32, copy=False)
    state = np.add(*calibration.periods_of(hits))  # both rise with the epoch
    if np.ptp(state):
        keys += np.minimum(state - state.min(), _MOST_STATES) * (N_BLOCKS * _LENGTHS)
    masks = _mover(keys, hits.masks.n_masked, len(hits.masks.segment)) if hits.masks else None
    lists = _mover(keys, hits.n_hits[:0], len(keys))
    return hits.rearranged(lists, _mover(keys, hits.n_hits, len(hits.segment)), masks)

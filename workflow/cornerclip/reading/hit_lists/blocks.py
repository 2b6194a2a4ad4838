"""Each event's block for the bootstrap (docs/method.md, "Errors").

The block is a hash of the event's id and its hits. So it does not depend on the order of the rows, on chunks or on
batches. The hits enter because ids recur from file to file. The file's name does not, so that a file may be renamed.
"""

import numpy as np

from cornerclip.hits import N_BLOCKS, HitLists
from cornerclip.reading.rows.hashing import GOLDEN_RATIO, as_unsigned, mix
from cornerclip.system.compiled import kernel, read_only


def block_of_each_list(
    event_offsets: np.ndarray, event_id: np.ndarray, hit_offsets: np.ndarray, segment: np.ndarray, time_ns: np.ndarray
) -> np.ndarray:
    """Return the block of each hit list, from 0 to ``N_BLOCKS`` − 1. All lists of an event have the same.

    ``event_offsets`` says which lists belong to each event, and ``hit_offsets`` which hits belong to each list.
    ``event_id`` has a value for each list.
    """
    block = np.empty(len(event_id), dtype=np.int16)
    running_sum = np.empty(len(segment) + 1, dtype=np.uint64)
    event_offsets, hit_offsets = read_only(event_offsets, np.ascontiguousarray(hit_offsets))
    with np.errstate(over="ignore"):
        _sum_hits(segment, time_ns.view(np.uint64), running_sum)
        _hash_events(event_offsets, as_unsigned(event_id), hit_offsets, running_sum, block)
    return block


def uniform_by_event(hits: HitLists, seed: int, stream: int) -> np.ndarray:
    """Return a random number between 0 and 1 for each hit list. All lists of an event have the same.

    Like the block, it is a hash, and so the same for any chunks and batches. Each ``stream`` has other numbers.
    """
    key = np.random.default_rng([seed, stream]).integers(2**64, dtype=np.uint64)
    uniform = np.empty(len(hits.event))
    with np.errstate(over="ignore"):
        _hash_to_uniform(as_unsigned(hits.event), as_unsigned(hits.block), key, uniform)
    return uniform


@kernel
def _hash_to_uniform(event_id: np.ndarray, block: np.ndarray, key: np.uint64, uniform: np.ndarray) -> None:
    """The block tells apart the events of different files that have one id."""
    for hit_list in range(len(uniform)):
        hashed = mix(mix(event_id[hit_list] + key) + block[hit_list] * GOLDEN_RATIO)
        uniform[hit_list] = ((hashed >> np.uint64(32)) + 0.5) / 2**32


@kernel
def _sum_hits(segment: np.ndarray, time_bits: np.ndarray, running_sum: np.ndarray) -> None:
    """Make one number of each hit's segment and the bits of its time, and fill in the running sum of these."""
    total = np.uint64(0)
    running_sum[0] = total
    for hit in range(len(segment)):
        number = np.uint64(segment[hit])
        total += time_bits[hit] * (np.uint64(2) * number + np.uint64(1)) + number
        running_sum[hit + 1] = total


@kernel
def _hash_events(
    event_offsets: np.ndarray, event_id: np.ndarray, hit_offsets: np.ndarray, running_sum: np.ndarray, block: np.ndarray
) -> None:
    """Hash each event's id with the sum over its hits, and scale the upper 32 bits to the number of blocks."""
    for event in range(len(event_offsets) - 1):
        start = event_offsets[event]
        stop = event_offsets[event + 1]
        sum_over_hits = running_sum[hit_offsets[stop]] - running_sum[hit_offsets[start]]
        hashed = mix(mix(event_id[start]) + sum_over_hits)
        upper_bits = hashed >> np.uint64(32)
        for hit_list in range(start, stop):
            block[hit_list] = (upper_bits * np.uint64(N_BLOCKS)) >> np.uint64(32)

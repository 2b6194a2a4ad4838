"""Compiled loops of the reader, up to rows."""

from typing import NamedTuple

import numpy as np

from cornerclip.system.compiled import inlined, kernel

Array = np.ndarray


@inlined
def mix(x: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def partitions(keys: Array, salt: int, count: int) -> Array:
    result = np.empty(len(keys), dtype=np.uint8)
    for i in range(len(keys)):
        result[i] = mix(mix(np.uint64(keys[i])) + np.uint64(salt)) % np.uint64(count)
    return result


@kernel
def owners(lengths: Array) -> Array:
    """``np.repeat(np.arange(len(lengths)), lengths)``, without a branch for each short list."""
    result, stop = np.zeros(lengths.sum() + 1, dtype=np.int64), 0
    for length in lengths:
        stop += length
        result[stop] += 1
    for i in range(1, len(result)):
        result[i] += result[i - 1]
    return result[:-1]


@kernel
def label_keys(characters: Array) -> Array:
    """Hash each zero-padded row. One that spells an integer gets that integer, as if it had been stored as one."""
    keys = np.empty(len(characters), dtype=np.int64)
    for i in range(len(keys)):
        row = characters[i]
        start = int(row[0] == 45)
        state, number, length, is_number = np.uint64(0x9E3779B97F4A7C15), np.uint64(0), 0, True
        while length < len(row) and row[length]:
            state = mix(state + np.uint64(row[length]))
            if length >= start:
                is_number &= 48 <= row[length] <= 57
                number = number * np.uint64(10) + np.uint64(row[length] - 48)
            length += 1
        is_number = is_number and 0 < length - start <= 19 and (row[start] != 48 or length == 1)
        if is_number and number < np.uint64(2**63 - 1):
            keys[i] = np.int64(number) * (1 - 2 * start)
        else:
            keys[i] = np.int64(state)
    return keys


@kernel
def find_patterns(lengths: Array, values: Array, form: int, run: int, inhibit: int) -> tuple[Array, Array, int]:
    """Hits in binary traces: ``run`` ones in a row, and then none for ``inhibit`` samples from their start.

    ``form`` is 1 for zeros and ones, 2 for lists of the samples that are one, and 0 to tell from each trace.
    Returns hits per trace, their start samples, and the first trace that has neither form, or -1.
    """
    counts = np.zeros(len(lengths), dtype=np.int64)
    starts = np.empty(len(values) // max(run, 1) + 1 if inhibit >= run else len(values), dtype=np.int64)
    found = stop = 0
    for i in range(len(lengths)):
        trace = values[stop : stop + lengths[i]]
        stop += lengths[i]
        if not len(trace):
            continue
        lowest, highest = trace.min(), trace.max()
        bits = form == 1 or (form == 0 and highest <= 1)
        if lowest < 0 or (bits and highest > 1):
            return counts, starts[:0], i
        if not bits:
            if form == 2:
                trace = np.sort(trace)
            for j in range(1, len(trace)):
                if trace[j] <= trace[j - 1]:
                    return counts, starts[:0], i
        ones, previous, earliest = 0, -2, 0
        for j in range(len(trace)):
            if bits and not trace[j]:
                continue
            sample = j if bits else int(trace[j])
            ones = ones + 1 if sample == previous + 1 else 1
            previous = sample
            if ones >= run and sample - run + 1 >= earliest:
                starts[found], earliest = sample - run + 1, sample - run + 1 + inhibit
                found += 1
                counts[i] += 1
    return counts, starts[:found], -1


class Hashed(NamedTuple):
    row: Array
    """Those whose event and module hash to the bound or less."""
    hash: Array
    stretch: Array
    stretches: int
    """Runs of adjacent rows with one event id."""
    digest: np.uint64


@kernel
def hash_rows(event: Array, module: Array, channel: Array, bound: int) -> Hashed:
    row, hashes, stretch = (
        np.empty(len(event), np.int64),
        np.empty(len(event), np.int64),
        np.empty(len(event), np.int64),
    )
    found = changes = 0
    digest = np.uint64(0)
    for i in range(len(event)):
        changes += event[i] != event[max(i - 1, 0)]
        key = mix(np.uint64(event[i]) + np.uint64(module[i] + 1 if len(module) else 1) * np.uint64(0x9E3779B97F4A7C15))
        digest += (key | np.uint64(1)) * np.uint64(2 * channel[i] + 1)
        if np.int64(key >> np.uint64(1)) <= bound:
            row[found], hashes[found], stretch[found] = i, np.int64(key >> np.uint64(1)), changes
            found += 1
    return Hashed(row[:found], hashes[:found], stretch[:found], changes + 1, digest)

"""Compiled loops of the reader. They call each other, and Numba's cache follows edits within one file only."""

import numpy as np

from cornerclip.common.compiled import inlined, kernel

Array = np.ndarray


@inlined
def _mix(x: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def partitions(keys: Array, salt: int, count: int) -> Array:
    result = np.empty(len(keys), dtype=np.uint8)
    for i in range(len(keys)):
        result[i] = _mix(_mix(np.uint64(keys[i])) + np.uint64(salt)) % np.uint64(count)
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
            state = _mix(state + np.uint64(row[length]))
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


@inlined
def _precedes(a: int, b: int, module: Array, segment: Array, time: Array, amplitude: Array, particle: Array) -> bool:
    if module[a] != module[b]:
        return module[a] < module[b]
    if segment[a] != segment[b]:
        return segment[a] < segment[b]
    if time[a] != time[b]:
        return time[a] < time[b]
    if len(amplitude) and amplitude[a] != amplitude[b]:
        return amplitude[a] < amplitude[b]
    return len(particle) > 0 and particle[a] < particle[b]


@kernel
def sort_within_events(
    event: Array, module: Array, segment: Array, time: Array, amplitude: Array, particle: Array
) -> Array:
    """Row numbers in order of module, segment and time inside each run of one event. A Shell sort: most are short."""
    order = np.arange(len(event), dtype=np.int32)
    # Most events are in order already; one pass without branches finds the rest.
    starts, n_starts, head = np.empty(len(event) + 1, dtype=np.int32), 0, 0
    for i in range(1, len(event)):
        same = event[i] == event[i - 1]
        head = head if same else i
        unsure = same & ((module[i] != module[i - 1]) | (segment[i] <= segment[i - 1]))
        starts[n_starts] = head
        n_starts += unsure
    stop = 0
    for start in starts[:n_starts]:
        if start < stop:
            continue
        stop = start + 2
        while stop < len(event) and event[stop] == event[start]:
            stop += 1
        gap = 1
        while 9 * gap < stop - start:
            gap = 3 * gap + 1
        while gap:
            for i in range(start + gap, stop):
                row, j = order[i], i
                while j >= start + gap and _precedes(row, order[j - gap], module, segment, time, amplitude, particle):
                    order[j] = order[j - gap]
                    j -= gap
                order[j] = row
            gap //= 3
    return order


@inlined
def _count_particles(rows: Array, particle: Array) -> int:
    """Distinct ids that are not negative."""
    if len(rows) == 1:
        return int(particle[rows[0]] >= 0)
    ids = np.sort(particle[rows])
    return int(ids[0] >= 0) + int(np.sum((ids[1:] != ids[:-1]) & (ids[1:] >= 0)))


@kernel
def build_lists(
    order: Array,
    rows: tuple[Array, Array, Array, Array, Array, Array],
    rules: tuple[float, float],
    sizes: tuple[int, int],
    lists: tuple[Array, Array, Array, Array, Array],
    hits: tuple[Array, Array, Array, Array],
    masks: tuple[Array, Array],
) -> tuple[int, int, int, int, int]:
    """Join sorted rows into pulses, keep those at or over threshold, and hash each event to a block.

    A row with a time of +∞ carries truth only, and one with −∞ masks its segment. Returns the numbers of lists,
    hits, rows merged into an earlier one, pulses under threshold, and rows on masked segments.
    """
    event, module, segment, time, amplitude, particle = rows
    dead_time, threshold = rules
    n, n_blocks = sizes
    first_row, n_hits, block, n_missed, last_row = lists
    hit_segment, hit_time, hit_particle, subunit_particles = hits
    has_amplitude, has_truth = len(amplitude) > 0, len(particle) > 0
    time_bits = hit_time.view(np.uint64)
    n_masked, masked_segment = masks
    i = n_lists = found = merged = weak = first_list = n_masks = masked = 0
    content = np.uint64(0)
    while i < len(order):
        head = order[i]
        list_start, subunit_row, subunit_hit, missed = found, i, found, 0
        in_list = True
        while in_list:
            row = strongest = order[i]
            total = amplitude[row] if has_amplitude else 0.0
            while True:
                i += 1
                in_list = i < len(order) and event[i] == event[i - 1] and module[order[i]] == module[head]
                if not (in_list and segment[order[i]] == segment[row]):
                    break
                if time[row] == -np.inf:
                    masked += time[order[i]] < np.inf
                    continue
                if not time[order[i]] - time[row] < dead_time:
                    break
                merged += 1
                if has_amplitude:
                    total += amplitude[order[i]]
                    if amplitude[order[i]] > amplitude[strongest]:
                        strongest = order[i]
            if time[row] == -np.inf:
                masked_segment[n_masks] = segment[row]
                n_masked[n_lists] += 1
                n_masks += 1
                masked += 1
            elif time[row] < np.inf:
                if total >= threshold:
                    hit_segment[found], hit_time[found] = segment[row], time[row]
                    content += time_bits[found] * np.uint64(2 * segment[row] + 1) + np.uint64(segment[row])
                    if has_truth:
                        hit_particle[found] = particle[strongest]
                    found += 1
                else:
                    weak += 1
            if has_truth and not (in_list and segment[order[i]] // n == segment[row] // n):
                entered = _count_particles(order[subunit_row:i], particle)
                subunit_particles[subunit_hit:found] = entered
                missed += entered == 1 and found == subunit_hit
                subunit_row, subunit_hit = i, found
        first_row[n_lists], last_row[n_lists], n_hits[n_lists] = head, order[i - 1], found - list_start
        if has_truth:
            n_missed[n_lists] = missed
        n_lists += 1
        if i == len(order) or event[i] != event[i - 1]:
            # The hits enter the hash, since ids repeat from file to file; the file's name does not.
            mixed = _mix(_mix(np.uint64(event[i - 1])) + content)
            for j in range(first_list, n_lists):
                block[j] = (mixed >> np.uint64(32)) * np.uint64(n_blocks) >> np.uint64(32)
            first_list, content = n_lists, np.uint64(0)
    return n_lists, found, merged, weak, masked

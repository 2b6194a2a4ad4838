"""The compiled loops from rows to hit lists: sort each event, and join a channel's rows into pulses."""

from typing import NamedTuple

import numpy as np

from cornerclip.common.compiled import inlined, kernel
from cornerclip.common.hits import N_BLOCKS
from cornerclip.reading.kernels import Array, mix


class Signals(NamedTuple):
    """Rows, sorted by event. ``amplitude`` and ``particle`` may be empty."""

    event: Array
    event_id: Array
    module: Array
    segment: Array
    time_ns: Array
    """+∞ for a row that carries only truth, and −∞ for one that masks its segment."""
    amplitude: Array
    particle: Array


class Rules(NamedTuple):
    dead_time_ns: float
    threshold: float
    segments_per_subunit: int
    has_masks: bool


class Lists(NamedTuple):
    first_row: Array
    last_row: Array
    n_hits: Array
    block: Array
    n_missed: Array
    n_masked: Array


class Hits(NamedTuple):
    segment: Array
    time_ns: Array
    particle: Array
    subunit_particles: Array


class Totals(NamedTuple):
    """Named as in the ledger."""

    hits: int
    rows_merged: int
    pulses_below_threshold: int
    rows_masked: int
    events: int
    one_channel_events: int


class Built(NamedTuple):
    lists: Lists
    hits: Hits
    masked_segment: Array
    totals: Totals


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
def sort_within_events(rows: Signals) -> Array:
    """Row numbers in order of module, segment and time inside each run of one event. A Shell sort: most are short."""
    event, module, segment = rows.event, rows.module, rows.segment
    time, amplitude, particle = rows.time_ns, rows.amplitude, rows.particle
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
def build_lists(order: Array, rows: Signals, rules: Rules) -> Built:
    """Join sorted rows into pulses, keep those at or over threshold, and hash each event to a block."""
    event, module, segment = rows.event, rows.module, rows.segment
    time, amplitude, particle = rows.time_ns, rows.amplitude, rows.particle
    size, n, n_truth = len(order), rules.segments_per_subunit, len(particle)
    first_row, last_row = np.empty(size, np.int64), np.empty(size, np.int64)
    n_hits, block, n_missed = np.empty(size, np.int32), np.empty(size, np.int16), np.empty(n_truth, np.int32)
    n_masked, masked_segment = np.zeros(size * rules.has_masks, np.int32), np.empty(size * rules.has_masks, np.int16)
    hit_segment, hit_time = np.empty(size, np.int16), np.empty(size)
    hit_particle, subunit_particles = np.empty(n_truth, np.int64), np.empty(n_truth, np.int32)
    has_amplitude, has_truth, time_bits = len(amplitude) > 0, n_truth > 0, hit_time.view(np.uint64)
    i = n_lists = found = merged = weak = first_list = n_masks = masked = events = lone = 0
    content = np.uint64(0)
    while i < size:
        head = order[i]
        list_start, subunit_row, subunit_hit, missed = found, i, found, 0
        in_list = True
        while in_list:
            row = strongest = order[i]
            total = amplitude[row] if has_amplitude else 0.0
            while True:
                i += 1
                in_list = i < size and event[i] == event[i - 1] and module[order[i]] == module[head]
                if not (in_list and segment[order[i]] == segment[row]):
                    break
                if time[row] == -np.inf:
                    masked += time[order[i]] < np.inf
                    continue
                if not time[order[i]] - time[row] < rules.dead_time_ns:
                    break
                merged += 1
                if has_amplitude:
                    total += amplitude[order[i]]
                    if amplitude[order[i]] > amplitude[strongest]:
                        strongest = order[i]
            if time[row] == -np.inf:
                masked_segment[n_masks] = segment[row]
                n_masked[n_lists] += 1
                n_masks, masked = n_masks + 1, masked + 1
            elif time[row] < np.inf:
                if total >= rules.threshold:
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
        if i == size or event[i] != event[i - 1]:
            # The hits enter the hash, since ids repeat from file to file; the file's name does not.
            mixed = mix(mix(np.uint64(rows.event_id[i - 1])) + content)
            for j in range(first_list, n_lists):
                block[j] = (mixed >> np.uint64(32)) * np.uint64(N_BLOCKS) >> np.uint64(32)
            events, lone = events + 1, lone + ((n_lists == first_list + 1) & (segment[head] == segment[order[i - 1]]))
            first_list, content = n_lists, np.uint64(0)
    return Built(
        Lists(
            first_row[:n_lists],
            last_row[:n_lists],
            n_hits[:n_lists],
            block[:n_lists],
            n_missed[:n_lists],
            n_masked[:n_lists],
        ),
        Hits(hit_segment[:found], hit_time[:found], hit_particle[:found], subunit_particles[:found]),
        masked_segment[:n_masks],
        Totals(found, merged, weak, masked, events, lone),
    )

"""From the rows of each event and module to its hits.

1. The rows of each list are sorted by segment, and then by time.
2. A masked segment loses all its rows.
3. A row that follows the start of a *pulse* on its segment within the dead time joins that pulse. Any other row starts
   a new one. A pulse has the time of its first row, and the sum of the amplitudes of all its rows.
4. A pulse that reaches the threshold is a hit. It keeps one measure of its size: the width in its trace, or else its
   amplitude, or else the number of its rows. That is a width too if the file has a row for each sample.

docs/method.md, "Counting rules", states these rules. Nothing here loops over the lists: most have only one or two
rows, and so many short loops would be slow. Instead each row has a *channel key*, which is made of the number of its
list and its segment. Two rows belong to the same segment of the same list exactly if their keys are equal.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cornerclip.config.detector import MAX_SEGMENTS_PER_MODULE, Detector
from cornerclip.hits import TOLERANCE_NS, Masks, PulseSizes, Truth
from cornerclip.reading.cut_flow import CutFlow
from cornerclip.reading.rows.offsets import (
    count_in_each_list,
    list_of_each_item,
    offsets_after_filter,
    offsets_of_equal_keys,
)
from cornerclip.system.compiled import kernel, read_only

_MAX_ROWS_FOR_INSERTION = 27
"""The first round of the sort handles this many rows of a list together, at most. A choice that affects only speed."""


class Content(IntEnum):
    """What a row holds. The rows of one segment are sorted by this first."""

    MASK = 0
    """It says that its segment was not live."""
    SIGNAL = 1
    """It has a time."""
    NO_SIGNAL = 2
    """It has no time, like a trace without a hit. It may still name a simulated particle."""


@dataclass(frozen=True)
class ListRows:
    """The rows of some hit lists. All arrays but ``offsets`` have a value for each row."""

    offsets: np.ndarray
    """Which rows belong to each list. No list is empty."""
    content: np.ndarray
    """A ``Content``, as an 8-bit integer."""
    segment: np.ndarray
    time_ns: np.ndarray
    amplitude: np.ndarray | None
    width: np.ndarray | None
    """In samples, for the rows that come from traces."""
    particle: np.ndarray | None
    """The id of a simulated particle. It is negative for noise."""


@dataclass(frozen=True)
class Hits:
    """The hits that were found in some lists."""

    offsets: np.ndarray
    """Which hits belong to each list."""
    segment: np.ndarray
    time_ns: np.ndarray
    truth: Truth | None
    masks: Masks | None
    pulses: PulseSizes | None


class _Pulses(NamedTuple):
    """Each pulse is noted at its first row. Without amplitudes, the last two arrays are empty."""

    starts: np.ndarray
    """Whether the row starts a pulse."""
    width: np.ndarray
    """The largest width of the pulse's rows or, if they have none, their number."""
    amplitude: np.ndarray
    """The sum over the pulse's rows."""
    strongest_row: np.ndarray


def sort_rows(rows: ListRows) -> tuple[ListRows, np.ndarray, np.ndarray]:
    """Sort the rows of each list. Return them, their channel keys, and the position from which each row came.

    Rows with one segment and time are sorted by amplitude and particle, so that no result depends on the file's order.
    """
    key = list_of_each_item(rows.offsets)
    key *= MAX_SEGMENTS_PER_MODULE
    key += rows.segment
    longest = int(np.diff(rows.offsets).max())
    order = _sort_keys(key, longest, rows.content, rows.time_ns, rows.amplitude, rows.particle)
    sorted_rows = ListRows(
        offsets=rows.offsets,
        content=rows.content.take(order),
        segment=rows.segment.take(order),
        time_ns=rows.time_ns.take(order),
        amplitude=None if rows.amplitude is None else rows.amplitude.take(order),
        width=None if rows.width is None else rows.width.take(order),
        particle=None if rows.particle is None else rows.particle.take(order),
    )
    return sorted_rows, key, order


def find_hits(
    rows: ListRows, key: np.ndarray, detector: Detector, threshold: float | None, has_masks: bool, cut_flow: CutFlow
) -> Hits:
    """Apply the masks, the dead time and the threshold to what ``sort_rows`` returns, and count the rows lost."""
    is_signal = rows.content == Content.SIGNAL.value
    masks = None
    if has_masks:
        masks, is_masked = _find_masks(rows, key)
        cut_flow["rows_masked"] += int(np.count_nonzero(is_masked & (rows.content != Content.NO_SIGNAL.value)))
        is_signal &= ~is_masked

    amplitude = np.empty(0) if rows.amplitude is None else rows.amplitude
    width = np.empty(0, dtype=np.int32) if rows.width is None else rows.width
    pulses = _Pulses(
        starts=np.zeros(len(key), dtype=bool),
        width=np.zeros(len(key), dtype=np.int32),
        amplitude=np.zeros(len(amplitude)),
        strongest_row=np.zeros(len(amplitude), dtype=np.int64),
    )
    dead_time_ns = detector.dead_time_ns - TOLERANCE_NS  # A row exactly one dead time later starts a new pulse.
    _join_pulses(key, is_signal, rows.time_ns, amplitude, width, dead_time_ns, pulses)
    is_hit = pulses.starts
    if threshold is not None:
        is_hit = pulses.starts & (pulses.amplitude >= threshold)

    n_pulses = int(np.count_nonzero(pulses.starts))
    n_hits = int(np.count_nonzero(is_hit))
    cut_flow["rows_merged"] += int(np.count_nonzero(is_signal)) - n_pulses
    cut_flow["pulses_below_threshold"] += n_pulses - n_hits
    cut_flow["hits"] += n_hits

    hit_rows = slice(None) if n_hits == len(key) else np.flatnonzero(is_hit)
    truth = None
    if rows.particle is not None:
        # A hit is due to the particle of its strongest row or, without amplitudes, of its first row.
        hit_particle = rows.particle[hit_rows if rows.amplitude is None else pulses.strongest_row[hit_rows]]
        subunit_key = key - rows.segment % detector.segments_per_subunit
        subunit_particles, n_missed = _count_particles(rows.offsets, subunit_key, rows.particle, is_hit)
        truth = Truth(particle=hit_particle, subunit_particles=subunit_particles, n_missed=n_missed)
    return Hits(
        offsets=offsets_after_filter(rows.offsets, is_hit),
        segment=rows.segment[hit_rows],
        time_ns=rows.time_ns[hit_rows],
        truth=truth,
        masks=masks,
        pulses=_pulse_sizes(rows, pulses, hit_rows, detector),
    )


def _pulse_sizes(
    rows: ListRows, pulses: _Pulses, hit_rows: slice | np.ndarray, detector: Detector
) -> PulseSizes | None:
    """Return the hits' sizes. Without traces, amplitudes or a dead time to join the rows, they have none."""
    if rows.width is None and rows.amplitude is not None:
        with np.errstate(over="ignore"):  # an infinite size is left out of the means
            return PulseSizes(kind="amplitude", size=pulses.amplitude[hit_rows].astype(np.float32))
    if rows.width is not None or detector.dead_time_ns > 0:
        return PulseSizes(kind="width", size=pulses.width[hit_rows])
    return None


@kernel
def _join_pulses(
    key: np.ndarray,
    is_signal: np.ndarray,
    time_ns: np.ndarray,
    amplitude: np.ndarray,
    width: np.ndarray,
    dead_time_ns: float,
    pulses: _Pulses,
) -> None:
    """Fill ``pulses``. ``amplitude`` and ``width`` are empty if the rows have none."""
    starts_pulse, pulse_width, pulse_amplitude, strongest_row = pulses
    has_widths = len(width) > 0
    has_amplitudes = len(amplitude) > 0
    first = -1  # The first row of the current pulse.
    for row in range(len(key)):
        if not is_signal[row]:
            continue
        same_channel = first >= 0 and key[row] == key[first]
        joins_pulse = same_channel and time_ns[row] - time_ns[first] < dead_time_ns
        if not joins_pulse:
            first = row
            starts_pulse[row] = True
        if has_widths:
            pulse_width[first] = max(pulse_width[first], width[row])
        else:
            pulse_width[first] += 1
        if has_amplitudes:
            pulse_amplitude[first] += amplitude[row]
            if row == first or amplitude[row] > amplitude[strongest_row[first]]:
                strongest_row[first] = row


def _find_masks(rows: ListRows, key: np.ndarray) -> tuple[Masks, np.ndarray]:
    """Return the masked segments of each list, and which rows lie on them. A mask is its segment's first row."""
    channel_offsets = offsets_of_equal_keys(key)
    first_rows = channel_offsets[:-1]
    channel_is_masked = rows.content[first_rows] == Content.MASK.value
    mask_rows = first_rows[channel_is_masked]
    n_masked = np.bincount(key[mask_rows] // MAX_SEGMENTS_PER_MODULE, minlength=len(rows.offsets) - 1)
    masks = Masks(n_masked=n_masked.astype(np.int32), segment=rows.segment[mask_rows])
    return masks, channel_is_masked.take(list_of_each_item(channel_offsets))


def _count_particles(
    list_offsets: np.ndarray, subunit_key: np.ndarray, particle: np.ndarray, is_hit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Count the distinct simulated particles in each sub-unit, whether or not they left a hit.

    Return that number for each hit, and for each list the number of sub-units with one particle and no hit.
    ``subunit_key`` is the channel key of the first segment of each row's sub-unit.
    """
    subunit_offsets = offsets_of_equal_keys(subunit_key)
    longest = int(np.diff(subunit_offsets).max())
    particle = particle.take(_sort_keys(subunit_key, longest, particle=particle))
    is_new = np.ones(len(particle), dtype=bool)
    is_new[1:] = particle[1:] != particle[:-1]
    is_new[subunit_offsets[:-1]] = True
    n_particles = count_in_each_list(subunit_offsets, is_new & (particle >= 0))

    hit_offsets = offsets_after_filter(subunit_offsets, is_hit)
    subunit_particles = n_particles.take(list_of_each_item(hit_offsets))
    is_missed = (n_particles == 1) & (np.diff(hit_offsets) == 0)
    list_of_missed = subunit_key[subunit_offsets[:-1][is_missed]] // MAX_SEGMENTS_PER_MODULE
    n_missed = np.bincount(list_of_missed, minlength=len(list_offsets) - 1)
    return subunit_particles.astype(np.int32), n_missed.astype(np.int32)


def _sort_keys(
    key: np.ndarray,
    longest: int,
    content: np.ndarray | None = None,
    time_ns: np.ndarray | None = None,
    amplitude: np.ndarray | None = None,
    particle: np.ndarray | None = None,
) -> np.ndarray:
    """Sort ``key`` in place, and return the position from which each row came.

    Rows with equal keys are sorted by the other arrays, in the order of the arguments. The keys are out of order
    only within stretches of at most ``longest`` rows. NumPy's sorts make no use of that, and are much slower here.
    """
    n_rows = len(key)
    content, time_ns, amplitude, particle = read_only(
        np.zeros(n_rows, dtype=np.int8) if content is None else content,
        np.zeros(n_rows) if time_ns is None else time_ns,
        np.zeros(n_rows) if amplitude is None else amplitude,
        np.zeros(n_rows, dtype=np.int64) if particle is None else particle,
    )
    # This is Shell's sort, with Knuth's steps of …, 40, 13, 4, 1. Short lists need only the last step.
    step = 1
    while step * _MAX_ROWS_FOR_INSERTION < longest:
        step = 3 * step + 1
    order = np.arange(n_rows)
    while step > 0:
        _insertion_sort(key, order, step, content, time_ns, amplitude, particle)
        step //= 3
    return order


@kernel
def _insertion_sort(
    key: np.ndarray,
    order: np.ndarray,
    step: int,
    content: np.ndarray,
    time_ns: np.ndarray,
    amplitude: np.ndarray,
    particle: np.ndarray,
) -> None:
    """Move each row back, ``step`` places at a time, past all rows that belong after it.

    ``key`` and ``order`` are moved together. The other arrays stay as they are, and ``order`` points into them.
    """
    for i in range(step, len(key)):
        own_key = key[i]
        row = order[i]
        place = i
        while place >= step and key[place - step] >= own_key:
            other = order[place - step]
            if key[place - step] == own_key:
                own_values = (content[row], time_ns[row], amplitude[row], particle[row], row)
                other_values = (content[other], time_ns[other], amplitude[other], particle[other], other)
                if other_values < own_values:
                    break
            key[place] = key[place - step]
            order[place] = other
            place -= step
        key[place] = own_key
        order[place] = row

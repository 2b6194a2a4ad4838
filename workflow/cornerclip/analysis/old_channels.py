"""The state of each module's channels in the form that the trials take, worked out when it is first needed."""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.corrected.trials import CHANNEL
from cornerclip.analysis.first_hits import Channels, Lists
from cornerclip.system.compiled import called, inlined

Array = np.ndarray

_MOST_CHANNELS = 2**17
"""Whose state is kept at hand. With more, modules share a slot."""


class Slots(NamedTuple):
    channel: Array
    """By slot and segment, in one row, like ``delay_ns``. That is NaN for a channel that is not live."""
    delay_ns: Array
    holds: Array
    """By slot: a number for its module and state."""
    version: Array
    """By slot: tells what it holds now from all that any slot held before. The last entry is the latest."""

    @classmethod
    def of(cls, modules: int, segments: int) -> "Slots":
        slots = min(modules, max(_MOST_CHANNELS // segments, 1))
        channel, delay_ns = np.empty(slots * segments, CHANNEL), np.empty(slots * segments)
        return cls(channel, delay_ns, np.full(slots, -1), np.zeros(slots + 1, int))


@called
def _load(
    slots: Slots, offset: int, channels: Channels, state: tuple[int, int, int], masked: Array, neighbours: Array
) -> None:
    (m, period, declared_range), channel, n, segments = state, slots.channel, len(neighbours), channels.light.shape[1]
    for s in range(segments):
        declared = channels.declared[declared_range, m, s]
        found = channels.efficiency[min(period, len(channels.efficiency) - 1), m, s]
        channel[offset + s].efficiency = found * (1.0 if np.isnan(declared) else declared)
        delay = channels.delay_ns[min(period, len(channels.delay_ns) - 1), m, s]
        slots.delay_ns[offset + s] = delay if channel[offset + s].efficiency else np.nan
    for s in masked:
        channel[offset + s].efficiency = 0
    for first in range(0, segments, n):
        base, total, control = offset + first, 1e-300, 0.0
        for s in range(n):
            total += channels.light[m, first + s] * channel[base + s].efficiency
        for s in range(n):
            own = channel[base + s]
            own.weight = channels.light[m, first + s] * own.efficiency / total
            own.guarded, own.loss = own.efficiency > 0, 0
            for column in range(neighbours.shape[1]):
                d = neighbours[s, column]
                if d >= 0:
                    own.guarded *= channel[base + d].efficiency > 0
                    own.loss += 1 - channel[base + d].efficiency
            own.control = own.weight * own.guarded
            control += own.control
        for s in range(n):
            channel[base + s].all_control = control


@inlined
def slot_of(
    lists: Lists, owner: int, masks: int, masked: int, channels: Channels, neighbours: Array, slots: Slots
) -> int:
    """The slot that holds the state of this list's module from now on. Its masked segments start at ``masks``."""
    (modules, segments), periods = channels.light.shape, max(len(channels.efficiency), len(channels.delay_ns))
    m, period, declared_range = lists.module[owner], min(lists.period[owner], periods - 1), lists.declared_range[owner]
    slot, state = m if m < len(slots.holds) else m % len(slots.holds), (declared_range * periods + period) * modules + m
    if masked or slots.holds[slot] != state:
        _load(
            slots,
            slot * segments,
            channels,
            (m, period, declared_range),
            lists.masked_segment[masks : masks + masked],
            neighbours,
        )
        slots.version[len(slots.holds)] += 1
        slots.holds[slot], slots.version[slot] = -1 if masked else state, slots.version[len(slots.holds)]
    return slot

"""The toy's readout: the state of each channel through the year, and the rows that it makes of pulses.

Each channel has one trace in each event. The traces are numbered in one sequence through all modules of all events:

    trace = (event × modules + module) × channels of a module + channel.
"""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from cornerclip.reading.rows.hit_rows import Rows
from cornerclip.validation.description import (
    DEAD_TIME_NS,
    FIRST_EPOCH,
    JITTER_NS,
    PULSE_WIDTH_SAMPLES,
    PULSE_WIDTH_SIGMA,
    READOUT_NS,
    SAMPLE_NS,
    YEAR_S,
    Toy,
    Weakness,
)
from cornerclip.validation.toy_pulses import Pulses
from cornerclip.validation.truth import half_sine

INTERVALS = 60
"""The channels keep their state within each of so many equal intervals of the year.

A choice: months and tenths of a year are then whole numbers of intervals.
"""
_TRACE_SAMPLES = round(READOUT_NS[1] / SAMPLE_NS)


@dataclass(frozen=True)
class TrueChannels:
    """The true state of the toy's channels. The first two arrays are by [interval, channel of the whole detector]."""

    efficiency: np.ndarray
    """The chance that the channel records a pulse. It is 0 while the channel is dead."""
    delay_ns: np.ndarray
    """The time that the channel adds to each pulse."""
    read_as: np.ndarray
    """By [module, channel]: the channel under which the data list it."""


def draw_channels(toy: Toy, rng: np.random.Generator) -> TrueChannels:
    """Draw the delays and efficiencies of all channels for the whole year."""
    n_subunits = toy.modules * toy.subunits
    delays_ns = toy.delay_sigma_ns * rng.standard_normal((toy.delay_draws, n_subunits * toy.segments))

    segment_efficiency = np.where(np.isin(np.arange(toy.segments), toy.dead), 0.0, 1.0)
    segment_efficiency *= toy.edge_efficiency + (1 - toy.edge_efficiency) * half_sine(toy.segments)
    module_efficiency = np.tile(segment_efficiency, toy.subunits)
    module_efficiency[: toy.segments] *= toy.first_subunit_efficiency
    efficiency = np.tile(module_efficiency, (INTERVALS, toy.modules))
    for weakness in toy.weaknesses:
        efficiency *= _draw_efficiency(weakness, toy, rng)

    read_as = np.tile(np.arange(toy.channels), (toy.modules, 1))
    if toy.has_exchanges:
        for of_module in read_as:
            exchanged = rng.choice(toy.channels, 2, replace=False)
            of_module[exchanged] = exchanged[::-1]
    return TrueChannels(efficiency=efficiency, delay_ns=_over_the_year(delays_ns), read_as=read_as)


def read_out(toy: Toy, pulses: Pulses, channels: TrueChannels, second: np.ndarray, rng: np.random.Generator) -> Rows:
    """Take pulses through the channels, the clock and the trigger, and return a row for each hit and each mask.

    ``second`` is the time of each event, from the start of the year. The rows number these events from 0.
    """
    n_modules_read = len(second) * toy.modules
    channels_per_event = toy.modules * toy.channels

    # Look up the state of each pulse's channel at the time of its event. ``take`` indexes the flattened tables.
    trace = pulses.subunit * toy.segments + pulses.segment
    event = trace // channels_per_event
    channel_of_detector = trace - event * channels_per_event
    interval = second * INTERVALS // YEAR_S
    state = interval.take(event) * channels_per_event + channel_of_detector

    time_ns = pulses.time_ns + channels.delay_ns.take(state) + JITTER_NS * rng.standard_normal(len(pulses))
    sample = np.floor(time_ns / SAMPLE_NS).astype(np.int64)
    is_seen = (sample >= 0) & (sample < _TRACE_SAMPLES)
    if channels.efficiency.min() < 1:
        is_seen &= rng.random(len(pulses)) < channels.efficiency.take(state)

    n_traces = n_modules_read * toy.channels
    n_masks = rng.poisson(toy.masked * n_traces)
    masked_trace = rng.integers(n_traces, size=n_masks)
    if toy.masked:
        is_seen &= ~np.isin(trace, masked_trace, kind="table")

    # Sort the hits by trace and then by time, with one key for both.
    key = np.sort((trace * _TRACE_SAMPLES + sample)[is_seen])
    trace = key // _TRACE_SAMPLES
    sample = key - trace * _TRACE_SAMPLES
    is_first_hit = np.diff(trace, prepend=-1) != 0

    is_kept = np.ones(len(trace), dtype=bool)
    if not toy.declares_dead_time:  # a declared dead time is applied when the rows are read
        since_previous_ns = np.diff(sample, prepend=0) * SAMPLE_NS
        is_kept &= is_first_hit | (since_previous_ns >= DEAD_TIME_NS)
    if toy.min_segments > 1:
        segments_fired = np.bincount(trace[is_first_hit] // toy.channels, minlength=n_modules_read)
        is_triggered = segments_fired >= toy.min_segments
        is_kept &= is_triggered[trace // toy.channels]
        masked_trace = masked_trace[is_triggered[masked_trace // toy.channels]]

    hits = _rows(toy, trace[is_kept], sample[is_kept])
    if toy.masked:
        hits = _with_masks(toy, hits, masked_trace)
    if toy.has_exchanges:
        hits["channel"] = channels.read_as[hits["module"], hits["channel"]]
    if toy.shorter_samples is not None:
        # The width stands in the column of the amplitude. The threshold then does what the pattern does in a trace.
        mean_samples = PULSE_WIDTH_SAMPLES - toy.shorter_samples * (hits["module"] == 0)
        hits["amplitude"] = np.rint(rng.normal(mean_samples, PULSE_WIDTH_SIGMA))
    return hits


def write_channel_map(toy: Toy, channels: TrueChannels, path: Path) -> None:
    """Write the true states as a channel map, with a row for each stretch in which a channel stays the same."""
    inner_epochs = [FIRST_EPOCH + interval * YEAR_S // INTERVALS for interval in range(1, INTERVALS)]
    epochs = ["", *inner_epochs, ""]  # an empty cell leaves the range open at that end

    efficiency_changes = np.diff(channels.efficiency, axis=0) != 0
    delay_changes = np.diff(channels.delay_ns, axis=0) != 0
    changes = efficiency_changes | delay_changes

    lines = ["module,channel,segment,efficiency,delay_ns,epoch_from,epoch_to"]
    for channel_of_detector in range(toy.modules * toy.channels):
        module, channel = divmod(channel_of_detector, toy.channels)
        new_state_from = np.flatnonzero(changes[:, channel_of_detector]) + 1
        for start, stop in pairwise([0, *new_state_from, INTERVALS]):
            efficiency = channels.efficiency[start, channel_of_detector]
            delay_ns = channels.delay_ns[start, channel_of_detector]
            lines.append(f"{module},{channel},{channel},{efficiency:.4f},{delay_ns:.3f},{epochs[start]},{epochs[stop]}")
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _draw_efficiency(weakness: Weakness, toy: Toy, rng: np.random.Generator) -> np.ndarray:
    """Draw the efficiencies that one weakness leaves, indexed by [interval, channel of the whole detector]."""
    n_subunits = toy.modules * toy.subunits
    n_channels = n_subunits * toy.segments
    shape = (weakness.draws, n_subunits, toy.segments)

    # Adding a uniform number before rounding down keeps the mean number of weak channels exact.
    n_weak = np.floor(weakness.share * toy.segments + rng.random((weakness.draws, n_subunits, 1)))
    shuffled_segments = rng.random(shape).argsort(axis=2)
    is_weak = shuffled_segments < n_weak
    drawn = np.where(is_weak, rng.uniform(*weakness.efficiency, shape), 1)
    efficiency = _over_the_year(drawn.reshape(weakness.draws, n_channels))

    n_intervals = round(weakness.duration * INTERVALS)
    first_interval = rng.integers(INTERVALS - n_intervals + 1, size=n_channels)
    interval = np.arange(INTERVALS)[:, None]
    is_active = (interval >= first_interval) & (interval < first_interval + n_intervals)
    return np.where(is_active, efficiency, 1)


def _over_the_year(draws: np.ndarray) -> np.ndarray:
    """Give each row of ``draws`` an equal part of the year, and return a row for each interval."""
    return draws[np.arange(INTERVALS) * len(draws) // INTERVALS]


def _rows(toy: Toy, trace: np.ndarray, sample: np.ndarray) -> Rows:
    """Turn the numbers of traces and samples into the columns of a user's file."""
    module_of_all_events = trace // toy.channels
    event = module_of_all_events // toy.modules
    return {
        "event": event,
        "module": module_of_all_events - event * toy.modules,
        "channel": trace - module_of_all_events * toy.channels,
        "time": sample * SAMPLE_NS,
    }


def _with_masks(toy: Toy, hits: Rows, masked_trace: np.ndarray) -> Rows:
    """Add a row for each mask after the hits of its event, and the column ``masked`` that tells the two apart."""
    masks = _rows(toy, np.sort(masked_trace), np.zeros(len(masked_trace)))
    rows = {name: np.concatenate([hits[name], masks[name]]) for name in hits}
    rows["masked"] = np.arange(len(rows["event"])) >= len(hits["event"])
    by_event = np.argsort(rows["event"], kind="stable")
    return {name: column[by_event] for name, column in rows.items()}

"""From light to binary traces: single photoelectrons, a shaper and a discriminator.

This is the binary mode of section 4.1 of the paper. The shaper and the threshold are assumptions, which
docs/simulation.md lists under "Signal". Heights are in units of the peak of one photoelectron.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.config.simulation import Signal
from cornerclip.system.compiled import kernel

_PHASES = 32
"""The response is tabulated for so many arrival times within a sample. A choice: 0.1 ns on the paper's clock."""
_BUFFER_SAMPLES = 2**20
"""The compiled loop hands back its output in pieces of about this size. A choice that changes no result."""


@dataclass(frozen=True)
class Flashes:
    """Flashes of light at the photosensors. A muon makes one for each deposit of energy."""

    channel: np.ndarray
    """A number that tells apart all channels of all events."""
    particle: np.ndarray
    """The muon that caused the flash. It is negative for noise."""
    photoelectrons: np.ndarray
    """The mean number of photoelectrons."""
    time_ns: np.ndarray
    """When the earliest light can arrive, from the start of the trace."""


@dataclass(frozen=True)
class Traces:
    """Binary traces, with a row for each channel and each particle that sent light into it.

    A channel has only one trace, made by all its light together. It is on the first of the channel's rows that fires
    alone, or else on its first row. The other rows have no samples, and only record their particles.
    """

    first_flash: np.ndarray
    """Each row's first flash, as an index into ``Flashes``."""
    fires_alone: np.ndarray
    """Whether the row's light would make a hit if the channel had no other light."""
    lengths: np.ndarray
    """The number of entries of ``ones`` that belong to each row."""
    ones: np.ndarray
    """The numbers of the samples that reach the threshold, row after row."""


def digitise(
    flashes: Flashes, signal: Signal, sample_ns: float, pattern_samples: int, fluctuate: bool, rng: np.random.Generator
) -> Traces:
    """Turn flashes, which must be sorted by channel and then by particle, into binary traces.

    A flash gives a Poisson number of photoelectrons. Each is delayed by two exponential times, the decays of the
    scintillator and of the fibre. With the shaper's response g and the arrival times t_k, the sample at t is 1 if

        Σ_k g(t − t_k) ≥ ``threshold_pe``.

    A hit is ``pattern_samples`` ones in a row. Unless ``fluctuate`` is set, a flash is its mean light, at one instant.
    """
    starts_channel = _differs_from_previous(flashes.channel)
    starts_row = starts_channel | _differs_from_previous(flashes.particle)
    first_flash = np.flatnonzero(starts_row)
    first_row = np.flatnonzero(starts_channel[first_flash])
    n_rows = len(first_flash)
    flash_start = np.append(first_flash, len(flashes.channel))
    row_start = np.append(first_row, n_rows)

    shaper = shaper_table(signal, sample_ns)
    arrival = flashes.time_ns / sample_ns
    padded_samples = signal.trace_samples + 2 * shaper.shape[1]
    fires_alone = np.zeros(n_rows, dtype=bool)
    lengths = np.zeros(n_rows, dtype=np.int64)
    buffer = np.empty(_BUFFER_SAMPLES + signal.trace_samples, dtype=np.uint16)

    # The number of ones is not known beforehand. So the loop stops when the buffer is full, and is called again.
    pieces = [np.empty(0, dtype=np.uint16)]
    channels_done = 0
    while channels_done < len(first_row):
        n_channels, n_ones = _digitise_channels(
            row_start=row_start[channels_done:],
            flash_start=flash_start,
            photoelectrons=flashes.photoelectrons,
            arrival=arrival,
            shaper=shaper,
            scintillator_decay=signal.scintillator_decay_ns / sample_ns,
            fibre_decay=signal.fibre_decay_ns / sample_ns,
            threshold=signal.threshold_pe,
            pattern_samples=pattern_samples,
            fluctuate=fluctuate,
            rng=rng,
            row_signal=np.zeros(padded_samples),
            channel_signal=np.zeros(padded_samples),
            fires_alone=fires_alone,
            lengths=lengths,
            ones=buffer,
        )
        pieces.append(buffer[:n_ones].copy())
        channels_done += n_channels
    return Traces(first_flash=first_flash, fires_alone=fires_alone, lengths=lengths, ones=np.concatenate(pieces))


def shaper_table(signal: Signal, sample_ns: float) -> np.ndarray:
    """Tabulate the response to one photoelectron, indexed by [phase, sample].

    The phase says how long before the first sample the photoelectron came. The response is that of a CR-RCⁿ shaper,

        g(t) = [x exp(1 − x)]ⁿ,  with x = t / ``shaper_peaking_ns``,

    which peaks at g = 1. Source: an assumption; see docs/simulation.md, "Signal".
    """
    order = signal.shaper_order
    # A choice: at this x the response is under 0.2 % of its peak, for every order that the config allows.
    last_x = 1 + 4 / np.sqrt(order) + 5 / order
    n_samples = int(signal.shaper_peaking_ns * last_x / sample_ns) + 2
    phase = (np.arange(_PHASES) + 0.5) / _PHASES
    x = (np.arange(n_samples) + phase[:, None]) * sample_ns / signal.shaper_peaking_ns
    return (x * np.exp(1 - x)) ** order


def _differs_from_previous(values: np.ndarray) -> np.ndarray:
    """Mark the first value, and each one that differs from the one before it."""
    differs = np.ones(len(values), dtype=bool)
    differs[1:] = values[1:] != values[:-1]
    return differs


@kernel
def _digitise_channels(
    row_start: np.ndarray,
    flash_start: np.ndarray,
    photoelectrons: np.ndarray,
    arrival: np.ndarray,
    shaper: np.ndarray,
    scintillator_decay: float,
    fibre_decay: float,
    threshold: float,
    pattern_samples: int,
    fluctuate: bool,
    rng: np.random.Generator,
    row_signal: np.ndarray,
    channel_signal: np.ndarray,
    fires_alone: np.ndarray,
    lengths: np.ndarray,
    ones: np.ndarray,
) -> tuple[int, int]:
    """Fill ``fires_alone``, ``lengths`` and ``ones``. Return the numbers of channels and of ones that were written.

    Channel c has the rows from row_start[c] to row_start[c + 1], and row r has the flashes from flash_start[r] to
    flash_start[r + 1]. All times are in samples.

    ``row_signal`` and ``channel_signal`` are work space, and are zero between channels. They are longer than the trace
    by one response at each end, so that a pulse that begins before the trace or ends after it fits in.
    """
    response_samples = shaper.shape[1]
    trace_start = response_samples
    trace_stop = len(channel_signal) - response_samples
    trace_samples = trace_stop - trace_start
    n_channels = len(row_start) - 1
    n_ones = 0

    for channel in range(n_channels):
        if len(ones) - n_ones < trace_samples:  # another whole trace might not fit
            return channel, n_ones
        row_with_trace = row_start[channel]
        # Only the samples from begin to end hold any signal, so only those are visited.
        channel_begin = len(channel_signal)
        channel_end = 0

        for row in range(row_start[channel], row_start[channel + 1]):
            row_begin = len(row_signal)
            row_end = 0

            # Add up the responses to the photoelectrons of this particle.
            for flash in range(flash_start[row], flash_start[row + 1]):
                n_pulses = 1
                height = photoelectrons[flash]
                if fluctuate:
                    n_pulses = rng.poisson(photoelectrons[flash])
                    height = 1.0
                for _ in range(n_pulses):
                    time = arrival[flash] + trace_start
                    if fluctuate:
                        in_scintillator = scintillator_decay * rng.standard_exponential()
                        in_fibre = fibre_decay * rng.standard_exponential()
                        time += in_scintillator + in_fibre
                    if 0 <= time < trace_stop:
                        next_sample = int(time) + 1
                        phase = min(int((next_sample - time) * _PHASES), _PHASES - 1)
                        for step in range(response_samples):
                            row_signal[next_sample + step] += height * shaper[phase, step]
                        row_begin = min(row_begin, next_sample)
                        row_end = max(row_end, next_sample + response_samples)

            # See whether this particle alone makes a hit, and move its signal to that of the channel.
            ones_in_a_row = 0
            for sample in range(row_begin, row_end):
                if row_signal[sample] >= threshold and trace_start <= sample < trace_stop:
                    ones_in_a_row += 1
                else:
                    ones_in_a_row = 0
                if ones_in_a_row >= pattern_samples:
                    fires_alone[row] = True
                channel_signal[sample] += row_signal[sample]
                row_signal[sample] = 0.0
            if fires_alone[row] and not fires_alone[row_with_trace]:
                row_with_trace = row
            channel_begin = min(channel_begin, row_begin)
            channel_end = max(channel_end, row_end)

        # The discriminator sees the sum of all particles.
        for sample in range(channel_begin, channel_end):
            if channel_signal[sample] >= threshold and trace_start <= sample < trace_stop:
                ones[n_ones] = sample - trace_start
                n_ones += 1
                lengths[row_with_trace] += 1
            channel_signal[sample] = 0.0

    return n_channels, n_ones

"""From light to binary traces: single photoelectrons, a shaper and a discriminator."""

from dataclasses import dataclass

import numpy as np

from cornerclip.config.simulation import Signal
from cornerclip.system.compiled import kernel

Array = np.ndarray

_PHASES = 32


@dataclass(frozen=True)
class Traces:
    """One row for each channel and particle. A channel's trace is on one of its rows; the others' are empty."""

    flash: np.ndarray
    """The first flash of each row."""
    fires_alone: np.ndarray
    """Whether the row's light would make a hit with no other in its channel."""
    lengths: np.ndarray
    ones: np.ndarray
    """The samples above threshold."""


def shaper_table(signal: Signal, sample_ns: float) -> np.ndarray:
    """A CR-RCⁿ response of unit height, by clock phase and sample, until it has died away."""
    order = signal.shaper_order
    samples = int(signal.shaper_peaking_ns * (1 + 4 / np.sqrt(order) + 5 / order) / sample_ns) + 2
    x = (np.arange(samples) + (np.arange(_PHASES)[:, None] + 0.5) / _PHASES) * sample_ns / signal.shaper_peaking_ns
    return (x * np.exp(1 - x)) ** order


@kernel
def _digitise(
    flashes: tuple[Array, Array, Array, Array],
    shaper: Array,
    levels: tuple[float, float, float],
    sizes: tuple[int, int],
    fluctuate: bool,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array, Array]:
    channel, particle, light, arrival = flashes
    threshold, decay_1, decay_2 = levels
    samples, pattern = sizes
    width, n = shaper.shape[1], len(channel)
    own, total = np.zeros(samples + 2 * width), np.zeros(samples + 2 * width)
    first, fires, lengths = np.empty(n, np.int64), np.zeros(n, np.bool_), np.zeros(n, np.int64)
    ones, n_ones, rows, i = np.empty(16 * n + samples, np.uint16), 0, 0, 0
    while i < n:
        carrier, start, stop, this_channel = rows, len(own), 0, channel[i]
        while i < n and channel[i] == this_channel:
            first[rows], low, high = i, len(own), 0
            while i < n and channel[i] == this_channel and particle[i] == particle[first[rows]]:
                height = 1.0 if fluctuate else light[i]
                for _ in range(rng.poisson(light[i]) if fluctuate else 1):
                    when = arrival[i] + width
                    if fluctuate:
                        when += decay_1 * rng.standard_exponential() + decay_2 * rng.standard_exponential()
                    if 0 <= when < samples + width:
                        tick = int(when) + 1
                        phase = min(int((tick - when) * _PHASES), _PHASES - 1)
                        for j in range(width):
                            own[tick + j] += height * shaper[phase, j]
                        low, high = min(low, tick), max(high, tick + width)
                i += 1
            run = 0
            for j in range(low, high):
                run = run + 1 if own[j] >= threshold and width <= j < samples + width else 0
                fires[rows] |= run >= pattern
                total[j] += own[j]
                own[j] = 0
            if fires[rows] and not fires[carrier]:
                carrier = rows
            start, stop, rows = min(start, low), max(stop, high), rows + 1
        if n_ones + samples > len(ones):
            ones = np.concatenate((ones, ones))
        for j in range(start, stop):
            if total[j] >= threshold and width <= j < samples + width:
                ones[n_ones] = j - width
                n_ones += 1
                lengths[carrier] += 1
            total[j] = 0
    return first[:rows], fires[:rows], lengths[:rows], ones[:n_ones]


def digitise(
    channel: np.ndarray,
    particle: np.ndarray,
    photoelectrons: np.ndarray,
    arrival_ns: np.ndarray,
    signal: Signal,
    clock: tuple[float, int],
    fluctuate: bool,
    rng: np.random.Generator,
) -> Traces:
    """Digitise flashes of light, sorted by channel and particle, on a ``clock`` of (period in ns, ones in a hit).

    Without fluctuations a flash is its mean light, all at one instant.
    """
    sample_ns, pattern = clock
    levels = (signal.threshold_pe, signal.scintillator_decay_ns / sample_ns, signal.fibre_decay_ns / sample_ns)
    flashes = (channel, particle, photoelectrons, arrival_ns / sample_ns)
    return Traces(
        *_digitise(flashes, shaper_table(signal, sample_ns), levels, (signal.trace_samples, pattern), fluctuate, rng)
    )

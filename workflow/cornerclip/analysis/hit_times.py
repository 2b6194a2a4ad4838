"""What the histogram of hit times shows: a flat floor of noise, the phase of the clock, and the readout window.

Each function takes ``times``, which is `FirstPassCounts.times`. Its first and last bins hold what lies outside.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.time_bins import TIME_BINS, time_axis

COARSE_BINS = 40
"""The histogram is rebinned to at least so many bins, if it has them. A choice."""
STRAY_SHARE = 2e-4
"""This share of the hits is left out at each end, so that a few strays do not stretch the range. A choice."""
FINE_BINS_PER_TICK = 2
"""Coarse bins hold whole clock ticks if a tick is wider than this. Otherwise the fine bins cannot resolve the ticks."""

# The test for a floor only leads to warnings. All its numbers are choices.
LEAST_HITS = 200
LEAST_BINS = 15
LEAST_FLOOR = 3
"""A floor needs so many hits in all, so many bins, and so many hits in a bin."""
LEAST_FLOOR_HITS = 100
"""The bins on the floor must hold so many together. With fewer, the end of a falling tail cannot be told from it."""

FLOOR_QUANTILE = 0.15
"""This quantile of the bins' contents is the first guess of the floor. It is low, so that a wide peak does no harm."""
FLOOR_TOLERANCE = 0.25
FLOOR_SIGMA = 3
"""A bin lies on the floor if it is within this share of it, plus so many standard deviations."""
LEAST_FLAT_SHARE = 1 / 3
"""The share of the bins that must lie on the floor."""
SLOPE_TOLERANCE = 0.1
"""The earlier and later halves of the floor may differ by this share of their sum, plus `FLOOR_SIGMA`."""
PEAK_OVER_FLOOR = 3
"""A peak stands out if it is this many times the floor."""

TICK_ROUNDING = 1e-6
"""A time within this share of a tick lies on it. That absorbs the rounding of a division."""


@dataclass(frozen=True)
class HitTimes:
    """A coarse histogram of the hit times."""

    edges_ns: np.ndarray
    counts: np.ndarray
    outside: int
    """The hits beyond the fine histogram. If a readout window is declared, they are those outside it."""
    floor: float
    """The hits in each bin that belong to a flat floor. It is zero if there is none."""

    @property
    def is_only_floor(self) -> bool:
        """Whether there is a floor, and no peak stands out of it."""
        return bool(self.floor > 0 and self.counts.max() < PEAK_OVER_FLOOR * self.floor)

    @property
    def floor_share(self) -> float:
        """The share of the hits that belong to the floor."""
        return float(min(self.floor * len(self.counts) / max(self.counts.sum(), 1), 1))


def hit_times(times: np.ndarray, readout_window_ns: tuple[float, float] | None, tick_ns: float | None) -> HitTimes:
    """Rebin the hit times over the range that holds hits, and look for a flat floor.

    On a clock, each bin holds the same number of ticks. Otherwise a flat distribution would look like a comb.
    """
    start_ns, step_ns = time_axis(readout_window_ns)
    cumulative = np.cumsum(times[1:-1])
    limits = np.array([STRAY_SHARE, 1 - STRAY_SHARE]) * cumulative[-1]
    first, last = np.minimum(np.searchsorted(cumulative, limits, side="right"), TIME_BINS - 1)

    # Lengths are in fine bins here. Without a clock, a fine bin takes the place of a tick.
    tick = 1.0
    if tick_ns and tick_ns > FINE_BINS_PER_TICK * step_ns:
        tick = tick_ns / step_ns
    ticks = round((last - first) / tick) + 1
    ticks_per_bin = max(ticks // COARSE_BINS, 1)
    # The first tick is at the centre of the first fine bin, and the edges lie half-way between ticks.
    edges = first + 0.5 + tick * (np.arange(0, ticks + 1, ticks_per_bin) - 0.5)
    edges = np.clip(np.rint(edges), 0, TIME_BINS).astype(int)
    counts = np.diff(np.append(0, cumulative)[edges])
    return HitTimes(
        edges_ns=start_ns + step_ns * edges, counts=counts, outside=int(times[0] + times[-1]), floor=_floor(counts)
    )


def ticks_within(
    window_ns: tuple[float, float], tick_ns: float, times: np.ndarray, readout_window_ns: tuple[float, float] | None
) -> int:
    """Return the number of clock ticks in a window, both ends included.

    The clock need not tick at time zero. Its phase is the circular mean of the hit times, arg Σ exp(2πi t / tick).
    """
    start_ns, step_ns = time_axis(readout_window_ns)
    centres_in_ticks = (start_ns + step_ns * (np.arange(TIME_BINS) + 0.5)) / tick_ns
    phase = np.angle(times[1:-1] @ np.exp(2j * np.pi * centres_in_ticks)) / (2 * np.pi)
    if abs(phase) * tick_ns <= step_ns:  # the histogram cannot tell that from zero
        phase = 0
    first_tick = np.ceil(window_ns[0] / tick_ns - phase - TICK_ROUNDING)
    last_tick = np.floor(window_ns[1] / tick_ns - phase + TICK_ROUNDING)
    return int(last_tick - first_tick) + 1


def observed_window(times: np.ndarray) -> tuple[float, float]:
    """Return the times in ns from the first hit to the last, for data with no declared readout window."""
    start_ns, step_ns = time_axis(None)
    filled = np.flatnonzero(times[1:-1])
    if not len(filled):
        return 0.0, 0.0
    return start_ns + step_ns * filled[0], start_ns + step_ns * (filled[-1] + 1)


def noise_range_ns(
    times: np.ndarray, readout_window_ns: tuple[float, float], signal_window_ns: tuple[float, float]
) -> tuple[float, float]:
    """Return the times between which the hits outside the signal window lie, but for a few strays.

    If those hits are too few to show where they end, the declared readout is returned.
    """
    start_ns, step_ns = time_axis(readout_window_ns)
    bin_start_ns = start_ns + step_ns * np.arange(TIME_BINS)
    is_outside = (bin_start_ns + step_ns < signal_window_ns[0]) | (bin_start_ns > signal_window_ns[1])
    cumulative = np.cumsum(times[1:-1] * is_outside)
    if cumulative[-1] < LEAST_HITS:
        return readout_window_ns
    first, last = np.searchsorted(cumulative, np.array([STRAY_SHARE, 1 - STRAY_SHARE]) * cumulative[-1])
    return float(bin_start_ns[first]), float(bin_start_ns[last] + step_ns)


def _floor(counts: np.ndarray) -> float:
    """Return the mean content of the bins that share one low level, or zero if too few do."""
    level = np.quantile(counts, FLOOR_QUANTILE)
    if counts.sum() < LEAST_HITS or len(counts) < LEAST_BINS or level < LEAST_FLOOR:
        return 0.0
    is_flat = np.abs(counts - level) <= FLOOR_TOLERANCE * level + FLOOR_SIGMA * np.sqrt(level)
    if is_flat.mean() < LEAST_FLAT_SHARE:
        return 0.0

    # The sparse end of a falling tail looks flat too, but its first half stands above its second.
    flat = counts[is_flat]
    if flat.sum() < LEAST_FLOOR_HITS:
        return 0.0
    half = len(flat) // 2
    early = flat[:half].sum()
    late = flat[half : 2 * half].sum()
    if abs(early - late) > SLOPE_TOLERANCE * (early + late) + FLOOR_SIGMA * np.sqrt(early + late):
        return 0.0
    return float(flat.mean())

"""The distribution of hit times, and the flat floor that noise leaves in it."""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.time_bins import TIME_BINS, time_axis

COARSE_BINS = 40
MIN_BINS = 15
MIN_HITS = 200


@dataclass(frozen=True)
class HitTimes:
    edges_ns: np.ndarray
    counts: np.ndarray
    outside: int
    """Hits beyond the histogram: outside the readout window, if one is declared."""
    floor: float
    """Hits per bin in a flat floor; zero if there is none."""

    @property
    def is_only_floor(self) -> bool:
        return bool(self.floor and self.counts.max() < 3 * self.floor)

    @property
    def floor_share(self) -> float:
        return float(min(self.floor * len(self.counts) / max(self.counts.sum(), 1), 1))


def hit_times(times: np.ndarray, readout_window_ns: tuple[float, float] | None, tick_ns: float | None) -> HitTimes:
    """Rebin over the range that holds hits, by whole ticks. A floor is a low level that a third of the bins share."""
    start, step = time_axis(readout_window_ns)
    total = np.cumsum(times[1:-1])
    low, high = np.searchsorted(total, [2e-4 * total[-1], (1 - 2e-4) * total[-1]], side="right")
    low, high = min(low, TIME_BINS - 1), min(high, TIME_BINS - 1)
    tick = (tick_ns or 0) / step if (tick_ns or 0) > 2 * step else 1
    ticks = round((high - low) / tick) + 1
    borders = low + 0.5 + tick * (np.arange(0, ticks + 1, max(ticks // COARSE_BINS, 1)) - 0.5)
    marks = np.clip(np.rint(borders), 0, TIME_BINS).astype(int)
    counts = np.diff(np.append(0, total)[marks])
    level = np.quantile(counts, 0.15)
    flat = np.abs(counts - level) <= 0.25 * level + 3 * np.sqrt(level)
    # The sparse end of a falling tail looks flat too, but then its first half stands above its second.
    early, late = (half.sum() for half in np.array_split(counts[flat][: flat.sum() // 2 * 2], 2))
    even = abs(early - late) <= 0.1 * (early + late) + 3 * np.sqrt(early + late)
    has_floor = counts.sum() >= MIN_HITS and len(counts) >= MIN_BINS and flat.mean() >= 1 / 3 and level >= 3 and even
    floor = float(counts[flat].mean()) if has_floor else 0.0
    return HitTimes(start + step * marks, counts, int(times[0] + times[-1]), floor)


def ticks_within(
    window_ns: tuple[float, float], tick_ns: float, times: np.ndarray, readout_window_ns: tuple[float, float] | None
) -> int:
    """Clock ticks in a window, both ends included. The hit times tell the clock's phase."""
    start, step = time_axis(readout_window_ns)
    turns = (start + step * (np.arange(TIME_BINS) + 0.5)) / tick_ns
    phase = np.angle(times[1:-1] @ np.exp(2j * np.pi * turns)) / (2 * np.pi)
    first, last = np.array(window_ns) / tick_ns - (phase if abs(phase) * tick_ns > step else 0)
    return int(np.floor(last + 1e-6) - np.ceil(first - 1e-6)) + 1


def observed_window(times: np.ndarray) -> tuple[float, float]:
    """From the first hit to the last, where no readout window is declared."""
    start, step = time_axis(None)
    filled = np.flatnonzero(times[1:-1])
    return (start + step * filled[0], start + step * (filled[-1] + 1)) if len(filled) else (0.0, 0.0)

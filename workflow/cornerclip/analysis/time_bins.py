"""Fixed time grids, so that histograms of different files add up before any bin width is chosen."""

import numpy as np

ON_TICK = 0.01
"""A time difference within this share of a clock period from a tick lies on it."""

FINE_EDGES = np.concatenate([[0.0], *(np.arange(100, 1000) * 10.0**power for power in range(-5, 5)), [np.inf]])
"""Upper edges of |Δt| bins, in clock periods or else ns: zero, then every number of three significant digits."""

BINS_PER_DECADE = 900

SIGNED_STEPS = 200
SIGNED_SCALE = 20.0
SIGNED_CENTRES_NS = np.sinh(np.arange(-SIGNED_STEPS, SIGNED_STEPS + 1) / SIGNED_SCALE)
"""Signed Δt: steps of 0.05 ns near zero and of 5 % far from it."""

TIME_BINS = 32768


def signed_bins(dt_ns: np.ndarray) -> np.ndarray:
    """Places in ``SIGNED_CENTRES_NS``."""
    return np.rint(SIGNED_SCALE * np.arcsinh(dt_ns)).clip(-SIGNED_STEPS, SIGNED_STEPS).astype(np.int64) + SIGNED_STEPS


def time_axis(readout_window_ns: tuple[float, float] | None) -> tuple[float, float]:
    """Start and bin width, in ns, of the histogram of hit times."""
    if readout_window_ns is None:
        return -32768.0, 4.0
    start, stop = readout_window_ns
    return start, (stop - start) / (TIME_BINS - 1)


def round_step(x: float) -> float:
    """The largest of 1, 2, 5 times a power of ten that is not above ``x``."""
    power = 10.0 ** np.floor(np.log10(x) + 1e-9)
    return float(max(step for step in (1, 2, 5) if step * power <= x * (1 + 1e-8)) * power)


def fine_quantile(fine: np.ndarray, share: float) -> float:
    """The finite edge of ``FINE_EDGES`` below which that share of the histogram lies."""
    return float(FINE_EDGES[min(np.searchsorted(np.cumsum(fine), share * fine.sum()), len(FINE_EDGES) - 2)])


def rebin(fine: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Sum fine bins, along the last axis, into those with upper ``edges`` (in the fine grid's unit)."""
    last = np.searchsorted(FINE_EDGES, edges * (1 + 1e-9), side="right") - 1
    return np.diff(np.cumsum(fine, axis=-1)[..., last], prepend=0)

"""Fixed grids of time, so that the histograms of different files add up before any bin width has been chosen."""

import numpy as np

ON_TICK = 0.01
"""A time difference within this share of a clock period from a tick lies on it. That allows for single precision."""

BINS_PER_DECADE = 900
FINE_EDGES = np.concatenate([[0.0], *(np.arange(100, 1000) * 10.0**power for power in range(-5, 5)), [np.inf]])
"""The upper edges of the |Δt| bins: zero, and then every number of three significant digits from 10⁻³ to 10⁷.

They are in clock periods if the detector has a clock, and else in ns. Any round cut or bin edge is among them.
"""

SIGNED_STEPS = 200
SIGNED_SCALE = 20.0
SIGNED_CENTRES_NS = np.sinh(np.arange(-SIGNED_STEPS, SIGNED_STEPS + 1) / SIGNED_SCALE)
"""The centres of the bins of signed Δt, out to ±11 µs. They are 0.05 ns apart near zero, and 5 % far from it."""

TIME_BINS = 32768
"""The number of bins in the histogram of hit times."""
_DEFAULT_TIME_AXIS_NS = (-32768.0, 4.0)
"""Its start and its bin width without a readout window. A choice: −33 µs to 98 µs hold the usual traces."""

_ROUNDING = 1e-9
"""A value that misses an edge by this share of itself lies on it."""


def signed_bins(dt_ns: np.ndarray) -> np.ndarray:
    """Return the place of the nearest of ``SIGNED_CENTRES_NS`` for each signed Δt."""
    steps = np.rint(SIGNED_SCALE * np.arcsinh(dt_ns))
    return steps.clip(-SIGNED_STEPS, SIGNED_STEPS).astype(np.int64) + SIGNED_STEPS


def time_axis(readout_window_ns: tuple[float, float] | None) -> tuple[float, float]:
    """Return the start and the bin width, in ns, of the histogram of hit times."""
    if readout_window_ns is None:
        return _DEFAULT_TIME_AXIS_NS
    start, stop = readout_window_ns
    return start, (stop - start) / (TIME_BINS - 1)


def round_step(x: float) -> float:
    """Return the largest number that is 1, 2 or 5 times a power of ten, and not above ``x``."""
    power = 10.0 ** np.floor(np.log10(x) + _ROUNDING)
    digit = max(digit for digit in (1, 2, 5) if digit * power <= x * (1 + 10 * _ROUNDING))
    return float(digit * power)


def fine_quantile(fine: np.ndarray, share: float) -> float:
    """Return the edge of ``FINE_EDGES`` below which that share of a histogram lies, or else the last finite one."""
    place = np.searchsorted(np.cumsum(fine), share * fine.sum())
    return float(FINE_EDGES[min(place, len(FINE_EDGES) - 2)])


def rebin(fine: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Sum fine bins, along the last axis, into those with these upper ``edges``, which are in the fine grid's unit."""
    last_fine_bin = np.searchsorted(FINE_EDGES, edges * (1 + _ROUNDING), side="right") - 1
    up_to_edge = np.cumsum(fine, axis=-1)[..., last_fine_bin]
    return np.diff(up_to_edge, prepend=0)

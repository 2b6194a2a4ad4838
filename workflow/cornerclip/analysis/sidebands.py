"""Noise or late particles? What the hits outside the signal window are (docs/field.md, "Noise").

Noise is flat in time, and does not depend on the particles. So the time outside the window is cut into sidebands, and
one holds signal if its hits grow with k, the module's hits inside the window, or if it stands above the others. The
noise is measured in the remaining ones.

The rate of a quiet segment is fitted as a + b·k. Taking a from all sidebands would not do: a module with k = 0 still
has a density above zero, so a would keep some of its late particles.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.counts import SIDEBAND_EDGES, OutsideHits

SIGNAL_SIGMA = 4.0
"""The significance of signal in a sideband. A choice: there are 16 of them, and noise comes in bunches too."""

LEAST_EXCESS = 0.1
"""It must also be this share of the sideband's hits. A choice: real noise is never quite flat."""

LEAST_TIME_SHARE = 0.05
"""The noise is measured in at least this share of the time. A choice: less has too few hits to show any growth."""

_TINY = 1e-30


@dataclass(frozen=True)
class Sidebands:
    """What the hits outside the signal window were found to be."""

    edges_ns: np.ndarray
    """By sideband: its start and its stop. They are equal for one that lies beyond the readout."""
    signal_hits: np.ndarray
    """By sideband: the hits that are no noise. It is zero where they are not significant."""
    measured_time_share: float
    """The share of the time outside the window in which the noise is measured."""
    measured_hit_share: np.ndarray
    """By module: the share of its hits on quiet segments that is noise, and lies in that time."""


def sideband_edges_ns(signal_ns: tuple[float, float]) -> np.ndarray:
    """Return the times that part the sidebands. The window's start parts the last early one from the first late one."""
    start_ns, stop_ns = signal_ns
    distances_ns = SIDEBAND_EDGES * (stop_ns - start_ns)
    return np.concatenate([start_ns - distances_ns[::-1], [start_ns], stop_ns + distances_ns])


def find_sidebands(outside: OutsideHits, signal_ns: tuple[float, float], readout_ns: tuple[float, float]) -> Sidebands:
    """Find the sidebands that hold signal, and say how much of each module's hits then counts as noise."""
    inner_ns = sideband_edges_ns(signal_ns)
    starts_ns = np.append(-np.inf, inner_ns)
    starts_ns[len(SIDEBAND_EDGES) + 1] = signal_ns[1]
    edges_ns = np.clip(np.column_stack([starts_ns, np.append(inner_ns, np.inf)]), *readout_ns)
    length_ns = edges_ns[:, 1] - edges_ns[:, 0]
    all_hits = outside.all_hits.sum(axis=0)
    rate = all_hits / np.maximum(length_ns, _TINY)

    is_noise = (length_ns > 0) & (_growing_share(outside) == 0)
    if length_ns[is_noise].sum() > LEAST_TIME_SHARE * length_ns.sum():
        is_noise &= ~_stands_above_the_rest(all_hits, length_ns, is_noise)
    else:
        # Late particles fill nearly the whole readout. The emptiest sidebands have the fewest.
        order = np.argsort(np.where(length_ns > 0, rate, np.inf), kind="stable")
        time_before_ns = np.cumsum(length_ns[order]) - length_ns[order]
        is_noise[order[time_before_ns <= LEAST_TIME_SHARE * length_ns.sum()]] = True

    # Together they may show a growth that none shows alone. Only their a is noise then.
    together = outside._replace(hits=outside.hits @ is_noise[:, None], hits_k=outside.hits_k @ is_noise[:, None])
    noise_share = np.where(is_noise, 1 - _growing_share(together), 0)
    measured_ns = max(length_ns[is_noise].sum(), _TINY)
    noise_rate = all_hits @ noise_share / measured_ns
    signal_hits = np.where(noise_share < 1, all_hits - noise_rate * length_ns, 0)
    hits_by_module = outside.hits.sum(axis=1)
    return Sidebands(
        edges_ns=edges_ns,
        signal_hits=np.where(length_ns > 0, np.maximum(signal_hits, 0), 0),
        measured_time_share=float(measured_ns / max(length_ns.sum(), _TINY)),
        measured_hit_share=outside.hits @ noise_share / np.maximum(hits_by_module, 1),
    )


def _growing_share(outside: OutsideHits) -> np.ndarray:
    """By sideband: the share b·k̄ / (a + b·k̄) of its hits that grows with k, or zero if that is not significant.

    Each module has its own a, so a noisy module does not pass for one with late particles. With the mean k̄ and the
    variance V of k over a module's quiet segments, and U = Σ (k − k̄) over the hits, least squares gives
        b = U / Σ_modules (quiet segments × V),    and U has the variance Σ_modules (hits × V) if b = 0.
    """
    quiet = np.maximum(outside.quiet, 1)
    mean_k = outside.quiet_k / quiet
    variance_k = np.maximum(outside.quiet_k2 / quiet - mean_k**2, 0)
    score = outside.hits_k.sum(axis=0) - mean_k @ outside.hits
    slope = score / max(quiet @ variance_k, _TINY)
    share = slope * outside.quiet_k.sum() / np.maximum(outside.hits.sum(axis=0), 1)
    is_significant = (score > SIGNAL_SIGMA * np.sqrt(variance_k @ outside.hits)) & (share > LEAST_EXCESS)
    return np.where(is_significant, np.minimum(share, 1), 0)


def _stands_above_the_rest(hits: np.ndarray, length_ns: np.ndarray, is_compared: np.ndarray) -> np.ndarray:
    """By sideband: whether it has more hits than the median rate gives. At a steady density, only this shows a tail."""
    rate = hits[is_compared] / length_ns[is_compared]
    median_rate = np.quantile(rate, 0.5, weights=length_ns[is_compared], method="inverted_cdf")
    expected = median_rate * length_ns
    excess = hits - expected
    return (excess > SIGNAL_SIGMA * np.sqrt(hits + expected)) & (excess > LEAST_EXCESS * hits)

"""What the first pass counts of first hits, channel by channel."""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.counts import EXPOSURE_UNIT
from cornerclip.analysis.first_hits import Span
from cornerclip.system.compiled import inlined


class Exposures(NamedTuple):
    """What a sub-unit with k of its n segments fired adds to the exposure of each, by k.

    A segment can have only one first hit, so one that fired was exposed for only part of the time. The shares
    sum to k. They keep hits over exposure proportional to the efficiency where a plain count would saturate.
    """

    quiet: np.ndarray
    fired: np.ndarray

    @classmethod
    def of(cls, n: int) -> "Exposures":
        k = np.arange(n + 1)
        quiet = np.append(0, np.cumsum(1 / (n - k[:-1])))
        fired = (k - (n - k) * quiet) / np.maximum(k, 1)
        return cls(*(np.rint(share * n * EXPOSURE_UNIT).astype(np.int64) for share in (quiet, fired)))


class ChannelCounts(NamedTuple):
    """By row of ``FirstPassCounts.channels``; see there."""

    hits: np.ndarray
    noise: np.ndarray
    unexposed: np.ndarray
    """By segment: what it lacks of its sub-unit's ``exposure``, for having fired or been masked."""
    exposure: np.ndarray
    quiet: np.ndarray
    noise_beside: np.ndarray


@inlined
def count_channels(hit: np.ndarray, k: int, span: Span, row: int, shares: Exposures, out: ChannelCounts) -> None:
    quiet, fired = shares.quiet[k], shares.fired[k]
    out.exposure[row, span.unit] += quiet
    out.quiet[row, span.unit] += len(shares.quiet) - 1 - k if k else 0
    for f in range(k):
        out.hits[row, span.base + hit[f].segment] += 1
        out.unexposed[row, span.base + hit[f].segment] += quiet - fired


@inlined
def count_noise(noise: np.ndarray, count: int, k: int, span: Span, row: int, out: ChannelCounts) -> None:
    out.noise_beside[row, span.unit] += count if k else 0
    for f in range(count):
        out.noise[row, span.base + noise[f].segment] += 1


@inlined
def count_masks(masked: np.ndarray, k: int, span: Span, row: int, shares: Exposures, out: ChannelCounts) -> None:
    """``masked`` has those segments of the whole module."""
    for s in masked:
        if 0 <= s - span.base < len(shares.quiet) - 1:
            out.unexposed[row, s] += shares.quiet[k]
            out.quiet[row, span.unit] -= k > 0

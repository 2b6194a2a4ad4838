"""Counts by bootstrap block and direction. All are integers, so they add exactly in any order.

The last angular bin collects what lies outside the grid, and everything where there are no directions.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from cornerclip.analysis.counts.sparse import SparseCounts

# The compiled kernels bake these numbers in. Numba's cache follows only a kernel's own file, so after
# changing one, delete analysis/__pycache__.

# Columns of the ``binned`` arrays. Signal and control are the two sides of the cut; far means not neighbouring.
SINGLE, FAR_SIGNAL, NEIGH_SIGNAL, FAR_CONTROL, NEIGH_CONTROL = range(5)
TRUE_ONE, TRUE_DETECTED, TRUE_CLIPPED = 5, 6, 7  # published counts only
NOISE_SINGLE, NOISE_PAIR = 5, 6  # counts of a view only
N_COLUMNS = 8

# Columns of the ``sums`` arrays, over sub-units that look like one particle.
WEIGHT, TAN_TERM, SIN_TERM, ZENITH, DPHI, SIN_DPHI = range(6)
N_SUMS = 6
FIXED_POINT = 2.0**22

# Columns of ``clusters``: sub-units whose k segments form one patch or two, inside the cut or beyond it.
SPLIT_PROMPT, JOINED_PROMPT, SPLIT_LATE, JOINED_LATE, NOISE_CLUSTER = range(5)
MAX_CLUSTER = 16


@dataclass(frozen=True)
class _Additive:
    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


@dataclass(frozen=True)
class PublishedCounts(_Additive):
    """Sub-units, by the counting rules of the paper."""

    binned: np.ndarray
    """Block × angular bin × column."""
    dt: np.ndarray
    """Block × (far, neighbouring, neighbouring and truly one particle) × |Δt| bin."""
    sums: np.ndarray
    """Angular bin × sum."""
    by_module: np.ndarray
    """Module × the first five columns and then the first three sums; ``by_file`` likewise."""
    by_file: np.ndarray


@dataclass(frozen=True)
class ViewCounts(_Additive):
    """Counted segments rather than sub-units: a pair adds two, or one if only one of its ends is counted."""

    binned: np.ndarray
    dt: np.ndarray
    """Block × (far, neighbouring) × |Δt| bin."""
    clusters: np.ndarray
    """Block × cluster size × column."""
    noise: np.ndarray
    """Block × (hits outside the window, live segments), over sub-units with a hit inside it."""
    prompt: SparseCounts
    """Prompt pairs by lower segment in the module and upper segment in the sub-unit."""


@dataclass(frozen=True)
class Tally:
    published: PublishedCounts
    views: tuple[ViewCounts, ...]
    has_truth: bool

    def __add__(self, other: "Tally") -> "Tally":
        views = tuple(a + b for a, b in zip(self.views, other.views, strict=True))
        return Tally(self.published + other.published, views, self.has_truth)

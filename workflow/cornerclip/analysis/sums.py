"""The sums of the second pass. All are integers, so they add exactly in any order.

The last angular bin collects what lies outside the grid, and everything where there are no directions.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cornerclip.analysis.old_sparse import SparseCounts

FIXED_POINT = 2.0**22
"""Sums of fractions are in units of one over this."""
HORIZON = 6
"""The corrected estimator's window after the cut ends at this many cuts."""
MAX_CLUSTER = 32
SECTORS = 12
"""Of Δφ from −90° to 90°."""

Array = np.ndarray
R = TypeVar("R", bound=tuple)


def map_fields(function: Callable[..., Any], *records: R) -> R:
    """Apply a function to every field of a record, or to the like fields of several."""
    return type(records[0])(*map(function, *records))


class SubunitCounts(NamedTuple):
    """By the counting rules of the paper. Signal and control are the two sides of the cut; far is not neighbouring."""

    singles: Array
    far_signal: Array
    neigh_signal: Array
    far_control: Array
    neigh_control: Array
    true_one: Array
    """Entered by exactly one particle; of those, ``true_detected`` have a hit and ``true_clipped`` two neighbours."""
    true_detected: Array
    true_clipped: Array
    weight: Array
    """Those that look like one particle. The other fields are sums over them, in fixed point."""
    tan_term: Array
    """tanθ |sinΔφ|"""
    sin_term: Array
    """sinθ |sinΔφ|"""
    zenith: Array
    dphi: Array
    sin_dphi: Array


class PairsByDt(NamedTuple):
    far: Array
    neigh: Array
    clipped: Array
    """Neighbours that truly are one particle."""


class TrialSums(NamedTuple):
    """Sums over the trials of the corrected estimator, in fixed point, with noise subtracted. See ``trials``."""

    successes: Array
    """Y: the neighbour fired within the cut."""
    failures: Array
    """F: it did not. Each is weighed by the neighbour's efficiency."""
    accidentals: Array
    """X: what distant segments say of the accidental part of Y."""
    accidentals_second_order: Array
    """The same to second order."""
    lost_hits: Array
    """F times the inefficiency of the leader's neighbours, summed."""
    failures_squared: Array
    """Of the weights, for the variance; ``accidentals_squared`` likewise."""
    accidentals_squared: Array
    late_failures: Array
    """F and the second order of X, for the window after the cut."""
    late_second_order: Array
    link_successes: Array
    """Y, F and X of the trials that allow clusters of any width."""
    link_failures: Array
    link_accidentals: Array
    subunits: Array
    """Those with any trial, and those with one segment."""
    singles: Array
    noise_failures: Array
    """What was subtracted from F."""
    tan_term: Array
    """``particles`` times tanθ |sinΔφ|, and times sinθ |sinΔφ|."""
    sin_term: Array

    @property
    def particles(self) -> Array:
        """On strips, in proportion to the particles: a single leads two trials, and a pair one."""
        return self.failures + 2 * self.successes - self.accidentals


class TrialsByDt(NamedTuple):
    """As in ``TrialSums``. Bins beyond the cut hold the window after it."""

    successes: Array
    accidentals: Array


class Sectors(NamedTuple):
    """As in ``TrialSums``, by module, zenith bin and sector."""

    successes: Array
    accidentals: Array
    failures: Array


class Shapes(NamedTuple):
    """Clusters of three or more segments that came first in their sub-unit and alone, by size; in fixed point."""

    clusters: Array
    segments: Array
    boundaries: Array


class Coincidences(NamedTuple):
    """Pairs of lone hits in a module, by (later, prompt) and by how their places in their sub-units relate."""

    within: Array
    """In one sub-unit, by distance."""
    shifted: Array
    """In two, by the difference of their places, plus n."""
    mirrored: Array
    """In two, by the sum of their places."""
    lone_hits: Array


@dataclass(frozen=True)
class GridSums:
    subunits: SubunitCounts
    """By block and angular bin."""
    subunits_by_dt: PairsByDt
    """By block and |Δt| bin."""
    subunits_by_group: SubunitCounts
    """By row of ``Grouping``."""
    trials: tuple[TrialSums, ...]
    """For each view, by block and angular bin. Only the last has the late window, and the fields below."""
    trials_by_dt: TrialsByDt
    trials_by_group: TrialSums
    sectors: Sectors
    shapes: Shapes
    """By block and size."""
    coincidences: Coincidences
    prompt: SparseCounts
    """Prompt pairs of two-segment sub-units, by lower segment in the module and upper segment in the sub-unit."""
    has_truth: bool

    def __add__(self, other: "GridSums") -> "GridSums":
        def add(a: Any, b: Any) -> Any:
            if isinstance(a, tuple):
                return map_fields(add, a, b) if hasattr(a, "_fields") else tuple(map(add, a, b))
            return a or b if isinstance(a, bool) else a + b

        return GridSums(*(add(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)))

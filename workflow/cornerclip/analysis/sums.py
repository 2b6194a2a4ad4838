"""What the second pass adds up. All sums are integers, so they add exactly, in any order and on any number of cores.

Most are kept by bootstrap block and angular bin. The last angular bin collects what lies outside the grid, and
everything if the data have no directions.
"""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cornerclip.analysis.pulse_sums import PulseSums

FIXED_POINT = 2.0**22
"""A sum of fractions is kept in units of one over this. That rounds a term by 10⁻⁷, and leaves room for 10¹⁰ terms."""
LATE_WINDOW_CUTS = 6
"""The corrected estimator's late window reaches from one cut to so many cuts after the leader.

A choice: long enough to hold several times the accidents of the cut, and short enough that their mix stays alike.
"""
MAX_CLUSTER = 32
"""Clusters of more segments share the last bin of the table of sizes."""
SECTORS = 12
"""Δφ from −90° to 90° is divided into so many sectors, to find how each module is turned."""
MOST_SECTOR_ROWS = 12
"""The sectors are kept for at most so many ranges of zenith angle, since each module has its own."""

Record = TypeVar("Record", bound=tuple)


def map_fields(function: Callable[..., Any], *records: Record) -> Record:
    """Apply a function to every field of a record, or to the like fields of several records."""
    return type(records[0])(*map(function, *records))


def field_numbers(record: type[Any]) -> Any:
    """Return a record of this type in which each field holds its own position.

    A compiled loop may get all fields stacked in one array. With this it can still call them by name.
    """
    return record(*range(len(record._fields)))


class SubunitCounts(NamedTuple):
    """Sub-units by the paper's counting rules. The signal region is |Δt| ≤ cut, and the control region the rest."""

    singles: np.ndarray
    """N_1-seg."""
    far_signal: np.ndarray
    """N_non-neigh in the signal region."""
    neigh_signal: np.ndarray
    """N_neigh in the signal region."""
    far_control: np.ndarray
    """N_non-neigh in the control region."""
    neigh_control: np.ndarray
    """N_neigh in the control region."""
    true_one: np.ndarray
    """In a simulation: the sub-units that exactly one particle entered."""
    true_detected: np.ndarray
    """Those of ``true_one`` in which the particle left a hit."""
    true_single: np.ndarray
    """Those of ``true_one`` in which it fired exactly one segment."""
    true_clipped: np.ndarray
    """Those of ``true_one`` in which it fired exactly two neighbours."""
    weight: np.ndarray
    """The sub-units that look like one particle: ``singles`` + ``neigh_signal``.

    The fields below are sums over them, in fixed point. They give a bin's mean direction, and are all kept in the
    first block. The last three are not kept by group.
    """
    tan_term: np.ndarray
    """tanθ |sinΔφ|"""
    sin_term: np.ndarray
    """sinθ |sinΔφ|"""
    zenith: np.ndarray
    """θ in degrees."""
    dphi: np.ndarray
    """|Δφ| in degrees."""
    sin_dphi: np.ndarray
    """|sinΔφ|"""


class PairsByDt(NamedTuple):
    """The paper's two-segment sub-units, by block and |Δt| bin."""

    far: np.ndarray
    neigh: np.ndarray
    clipped: np.ndarray
    """In a simulation: the neighbours that one particle fired."""


class TrialSums(NamedTuple):
    """The corrected estimator's sums, in fixed point and with noise subtracted. docs/estimator.md has the symbols."""

    successes: np.ndarray
    """Y: the pair trials in which the neighbour fired within the cut."""
    failures: np.ndarray
    """F: those in which it did not, each weighted by the neighbour's efficiency."""
    accidentals: np.ndarray
    """X: the accidental part of Y, as the control segments measure it."""
    accidentals_second_order: np.ndarray
    """X₂: the same for two accidents in one trial."""
    lost_hits: np.ndarray
    """L: the terms of F, each times the summed inefficiency of the leader's neighbours."""
    failures_squared: np.ndarray
    """F_squared: the squared weights of F, which give the number of trials that it is worth."""
    accidentals_squared: np.ndarray
    """X_squared: the variance that the accidents add to Y − X."""
    link_successes: np.ndarray
    """Y of the link trials."""
    link_failures: np.ndarray
    """F of the link trials."""
    link_accidentals: np.ndarray
    """X of the link trials."""
    subunits: np.ndarray
    """The sub-units with any link trial."""
    singles: np.ndarray
    """The sub-units with one first hit."""
    noise_failures: np.ndarray
    """What was subtracted from F for noise."""
    tan_term: np.ndarray
    """``particles`` times tanθ |sinΔφ|."""
    sin_term: np.ndarray
    """``particles`` times sinθ |sinΔφ|."""
    link_tan_term: np.ndarray
    """F + X of the link trials, times tanθ |sinΔφ|. Dense sub-units weigh more in them than in the pair trials."""
    link_sin_term: np.ndarray
    """The same with sinθ |sinΔφ|."""

    @property
    def particles(self) -> np.ndarray:
        """F + 2Y − X. On strips it is in proportion to the particles: a single leads two trials, and a pair one."""
        return self.failures + 2 * self.successes - self.accidentals


class TrialsByDt(NamedTuple):
    """Y and X of the pair trials, by block and by the time after the leader. The late window follows the cut."""

    successes: np.ndarray
    accidentals: np.ndarray


class LateSums(NamedTuple):
    """F and X₂ of the pair trials in the late window, by block."""

    failures: np.ndarray
    accidentals_second_order: np.ndarray


class Sectors(NamedTuple):
    """Y, F and X of the pair trials, by module and by (range of zenith angle × ``SECTORS`` + sector of Δφ)."""

    successes: np.ndarray
    failures: np.ndarray
    accidentals: np.ndarray


class WideClusters(NamedTuple):
    """Patches of three or more segments that came first and alone, by block and size less one; in fixed point."""

    clusters: np.ndarray
    segments: np.ndarray
    boundaries: np.ndarray
    """Between two segments of the cluster."""


class StepSums(NamedTuple):
    """All that the corrected p_cc and the overcount need of one way to make the trials."""

    trials: TrialSums
    """By block and angular bin."""
    wide_clusters: WideClusters

    def plus(self, other: "StepSums") -> "StepSums":
        """Add the sums of other events."""
        return StepSums(
            trials=map_fields(np.add, self.trials, other.trials),
            wide_clusters=map_fields(np.add, self.wide_clusters, other.wide_clusters),
        )


class PlainClusters(NamedTuple):
    """The first hits as plain clustering sees them, with nothing subtracted. By block of the sample, in fixed point."""

    hits: np.ndarray
    joined: np.ndarray
    """The hits less the patches: a patch of three hits has joined two to its first."""


class Coincidences(NamedTuple):
    """Pairs of lone hits in a module. Row 1 has the pairs within the cut, and row 0 the somewhat later ones."""

    within: np.ndarray
    """Both in one sub-unit, by the difference of their segments."""
    shifted: np.ndarray
    """In two sub-units, by the difference of their segments, plus n."""
    mirrored: np.ndarray
    """In two sub-units, by the sum of their segments."""
    lone_hits: np.ndarray
    """One number: the lone hits that were looked at."""


@dataclass(frozen=True)
class SparseCounts:
    """Counts over more cells than would fit in memory. Only the filled cells are listed."""

    keys: np.ndarray
    """The numbers of the filled cells, rising."""
    counts: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray, weights: np.ndarray | None = None) -> "SparseCounts":
        """Count how often each key occurs, or add up its ``weights``."""
        if weights is None:
            return cls(*np.unique(keys, return_counts=True))  # a plain sort, which is several times quicker
        distinct, place = np.unique(keys, return_inverse=True)
        return cls(distinct, np.bincount(place, weights).astype(np.int64))

    def __add__(self, other: "SparseCounts") -> "SparseCounts":
        return self.of(np.concatenate([self.keys, other.keys]), np.concatenate([self.counts, other.counts]))


class ModulePairs(NamedTuple):
    """The prompt pairs of each module, in the events in which few of its segments fired.

    Channels are numbered through all modules: module × segments + segment.
    """

    pairs: SparseCounts
    """Two lone hits, or two neighbours that touch no other hit. A key is lower channel × segments + upper segment."""
    hits: np.ndarray
    """By channel: the first hits of those events."""


@dataclass(frozen=True)
class GridSums:
    """All sums of the second pass. Those of several batches add with ``+``."""

    subunits: SubunitCounts
    """By block and angular bin."""
    subunits_by_dt: PairsByDt
    subunits_by_group: SubunitCounts
    """By row of ``Grouping``."""
    trials: tuple[TrialSums, ...]
    """For each correction step, by block and angular bin. The fields below are of the last step alone."""
    trials_by_group: TrialSums
    """By row of ``Grouping``."""
    sectors: Sectors
    wide_clusters: WideClusters
    plain: PlainClusters
    prompt: SparseCounts
    """Sub-units with two first hits within the cut. A key is lower in the module × n + upper in the sub-unit."""
    holes: SparseCounts
    """Those of ``prompt`` that lie on either side of a weak or dead channel; see ``holes.py``."""
    sample_blocks: int
    """The next six fields serve only checks and systematic errors. They are filled from this many blocks."""
    at_other_cuts: tuple[StepSums, ...]
    """The last step again, at each of ``other_cuts_ns``."""
    trials_by_dt: TrialsByDt
    late: LateSums
    coincidences: Coincidences
    module_pairs: ModulePairs
    pulses: PulseSums
    has_truth: bool

    def __add__(self, other: "GridSums") -> "GridSums":
        steps = zip(self.trials, other.trials, strict=True)
        return GridSums(
            subunits=map_fields(np.add, self.subunits, other.subunits),
            subunits_by_dt=map_fields(np.add, self.subunits_by_dt, other.subunits_by_dt),
            subunits_by_group=map_fields(np.add, self.subunits_by_group, other.subunits_by_group),
            trials=tuple(map_fields(np.add, mine, theirs) for mine, theirs in steps),
            trials_by_group=map_fields(np.add, self.trials_by_group, other.trials_by_group),
            sectors=map_fields(np.add, self.sectors, other.sectors),
            wide_clusters=map_fields(np.add, self.wide_clusters, other.wide_clusters),
            plain=map_fields(np.add, self.plain, other.plain),
            prompt=self.prompt + other.prompt,
            holes=self.holes + other.holes,
            sample_blocks=self.sample_blocks,
            at_other_cuts=tuple(map(StepSums.plus, self.at_other_cuts, other.at_other_cuts)),
            trials_by_dt=map_fields(np.add, self.trials_by_dt, other.trials_by_dt),
            late=map_fields(np.add, self.late, other.late),
            coincidences=map_fields(np.add, self.coincidences, other.coincidences),
            module_pairs=map_fields(operator.add, self.module_pairs, other.module_pairs),
            pulses=PulseSums.joined([self.pulses, other.pulses]),
            has_truth=self.has_truth or other.has_truth,
        )

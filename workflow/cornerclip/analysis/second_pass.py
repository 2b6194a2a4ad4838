"""The second pass over the hit lists, once the cut and the state of each channel are known.

It sums the paper's counts here, and the corrected estimator's trials in ``corrected/``. The sums are kept by bootstrap
block, so the errors need no further pass.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from cornerclip.analysis import counting_rules as rules
from cornerclip.analysis.binning import Directions, DtBins, Places, Rows, count_cells, find_places
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.coincidences import CoincidenceCounter
from cornerclip.analysis.corrected.corrections import CorrectionStep
from cornerclip.analysis.corrected.leaders import find_leaders
from cornerclip.analysis.corrected.summing import TrialCounter
from cornerclip.analysis.counting_rules import ONE_SEGMENT, TWO_APART, TWO_NEIGHBOURS
from cornerclip.analysis.first_hits import Subunits, split_into_subunits
from cornerclip.analysis.groups import Grouping
from cornerclip.analysis.measurement import other_cuts_ns
from cornerclip.analysis.occupancy import occupancy_class
from cornerclip.analysis.pulse_counter import PulseCounter
from cornerclip.analysis.sums import (
    FIXED_POINT,
    GridSums,
    PairsByDt,
    Record,
    StepSums,
    SubunitCounts,
    field_numbers,
    map_fields,
)
from cornerclip.hits import N_BLOCKS, HitLists, Truth
from cornerclip.system.compiled import kernel

SAMPLE_HITS = 8_000_000
"""The checks and the systematic errors are made from about so many hits. A choice: they give p_cc itself to 0.2 %."""
LEAST_SAMPLE_BLOCKS = 32
"""The sample has at least so many blocks, so that its own bootstrap errors are good to 1/√(2 × 32) = 13 %."""
_LISTS_AT_ONCE = 65_000
"""So many hit lists go through all steps together. That makes the cost of the calls from Python small."""
_CHANNELS_AT_ONCE = 2**21
"""Fewer go together if modules are large, since each list may bring the state of all its channels."""

_FIELD = field_numbers(SubunitCounts)


def sum_second_pass(pieces: Iterable[HitLists], calibration: Calibration, steps: Sequence[CorrectionStep]) -> GridSums:
    """Sum all ``pieces``, whose files must be numbered as in ``calibration.files``.

    The trials are made once for each correction step. The last step has all corrections, and gives the result.
    """
    geometry = calibration.geometry
    grouping = Grouping(calibration)
    cells = count_cells(calibration.grid)
    sample_blocks = choose_sample(int(calibration.first_pass.occupancy.sum()))
    paper = _PaperCounter(calibration, rows=cells + grouping.rows)
    earlier = [TrialCounter(calibration, step.cut_ns, rows=cells) for step in steps[:-1]]
    last = TrialCounter(calibration, steps[-1].cut_ns, rows=cells + grouping.rows, sample_blocks=sample_blocks)
    cut_ns = float(calibration.inclusive(steps[-1].cut_ns))
    coincidences = CoincidenceCounter(calibration, cut_ns, sample_blocks)
    pulses = PulseCounter(calibration, sample_blocks)
    other_cuts = _OtherCutCounter(calibration, steps[-1], grouping)

    lists_at_once = min(_LISTS_AT_ONCE, math.ceil(_CHANNELS_AT_ONCE / geometry.segments))
    for piece in pieces:
        for hits in piece.slices(lists_at_once):
            places = find_places(hits, calibration, grouping)
            subunits = split_into_subunits(hits, geometry.n)
            paper.add(hits, subunits, places)
            for step, counter in zip(steps[:-1], earlier, strict=True):
                for leaders in find_leaders(hits, subunits, places, calibration, step):
                    counter.add(leaders, places)

            signal, *noise = find_leaders(hits, subunits, places, calibration, steps[-1])
            classes = occupancy_class(signal.hits, subunits.hit_list, geometry, cut_ns)
            angular_bin = places.directions.angular_bin.take(subunits.hit_list)
            occupancy_row = cells + grouping.occupancy_rows(classes, angular_bin)
            for leaders in (signal, *noise):
                last.add_in_full(leaders, places, occupancy_row)
            coincidences.add(signal, subunits, places.module)
            pulses.add(hits, signal.hits, subunits, places)
            other_cuts.add(hits, in_sample=hits.block < sample_blocks)

    return GridSums(
        subunits=_by_block_and_bin(SubunitCounts(*paper.sums), cells),
        subunits_by_dt=paper.by_dt,
        subunits_by_group=SubunitCounts(*paper.sums[:, cells:]),
        trials=tuple(_by_block_and_bin(counter.sums, cells) for counter in (*earlier, last)),
        trials_by_group=map_fields(lambda by_row: by_row[cells:], last.sums),
        sectors=last.sectors,
        wide_clusters=last.wide_clusters,
        prompt=coincidences.prompt.counts(),
        holes=coincidences.holes.counts(),
        plain=last.plain,
        sample_blocks=sample_blocks,
        at_other_cuts=other_cuts.sums(),
        trials_by_dt=last.by_dt,
        late=last.late,
        coincidences=coincidences.lone_pairs,
        module_pairs=coincidences.module_pairs(),
        pulses=pulses.sums(),
        has_truth=paper.has_truth,
    )


def choose_sample(hits: int) -> int:
    """The number of blocks, counted from the first, that hold about ``SAMPLE_HITS`` of so many hits.

    An event's block comes from its hash, so the sample is random, and the same for any cores and batches.
    """
    blocks = math.ceil(N_BLOCKS * SAMPLE_HITS / max(hits, 1))
    return min(max(blocks, LEAST_SAMPLE_BLOCKS), N_BLOCKS)


def _by_block_and_bin(sums: Record, cells: int) -> Record:
    """Keep the rows that are cells, and arrange them by block and angular bin."""
    return map_fields(lambda by_row: by_row[:cells].reshape(N_BLOCKS, -1), sums)


class _OtherCutCounter:
    """Makes the trials of the sample again at the cuts of the systematic error, just as a run with those would."""

    def __init__(self, calibration: Calibration, step: CorrectionStep, grouping: Grouping) -> None:
        self._calibration = calibration
        self._grouping = grouping
        self._cells = count_cells(calibration.grid)
        self._steps = [replace(step, cut_ns=cut_ns) for cut_ns in other_cuts_ns(step.cut_ns, calibration.tick_ns)]
        self._counters = [TrialCounter(calibration, other.cut_ns, rows=self._cells) for other in self._steps]

    def add(self, hits: HitLists, in_sample: np.ndarray) -> None:
        """Count those of the hit lists that are in the sample."""
        if not in_sample.any():
            return
        sample = hits if in_sample.all() else hits.take(np.flatnonzero(in_sample))
        places = find_places(sample, self._calibration, self._grouping)
        subunits = split_into_subunits(sample, self._calibration.geometry.n)
        for step, counter in zip(self._steps, self._counters, strict=True):
            for leaders in find_leaders(sample, subunits, places, self._calibration, step):
                counter.add(leaders, places)

    def sums(self) -> tuple[StepSums, ...]:
        """Return the sums at each cut."""
        return tuple(
            StepSums(trials=_by_block_and_bin(counter.sums, self._cells), wide_clusters=counter.wide_clusters)
            for counter in self._counters
        )


class _PaperCounter:
    """Adds up the counts of the paper's estimator."""

    def __init__(self, calibration: Calibration, rows: int) -> None:
        self._adjacent = calibration.geometry.adjacent
        self._cut_ns = float(calibration.inclusive(calibration.cuts.paper_ns))
        self._dt_bins = DtBins.of(calibration.inclusive(calibration.dt_edges_ns))
        self.sums = np.zeros((len(SubunitCounts._fields), rows), np.int64)
        self.by_dt = PairsByDt(*np.zeros((3, N_BLOCKS, len(calibration.dt_edges_ns)), np.int64))
        self.has_truth = False

    def add(self, hits: HitLists, subunits: Subunits, places: Places) -> None:
        """Count some hit lists."""
        pattern = rules.classify(subunits, self._adjacent)
        particles = np.zeros(len(hits.n_hits), np.int32)
        _count_subunits(subunits, pattern, self._cut_ns, places.rows, self.sums, particles)
        _count_by_dt(subunits, pattern, places.block, self._dt_bins, self.by_dt)
        # The mean directions are not resampled. Keeping them all in the first block is much quicker.
        rows_in_first_block = (places.directions.angular_bin, *places.rows[1:])
        _add_directions(particles, places.directions, rows_in_first_block, self.sums)
        if hits.truth is not None:
            self._count_truth(hits.truth, subunits, places)
            self._count_clipped_pairs(hits.truth, subunits, rules.two_segment_pairs(subunits, pattern), places)

    def _count_clipped_pairs(self, truth: Truth, subunits: Subunits, pairs: rules.Pairs, places: Places) -> None:
        first_hit = subunits.source[pairs.subunit]
        particle = truth.particle[first_hit]
        is_clipped = pairs.are_neighbours & (particle >= 0) & (particle == truth.particle[first_hit + 1])
        block = places.block[subunits.hit_list[pairs.subunit[is_clipped]]]
        dt_bin = np.searchsorted(self._dt_bins.edges_ns, pairs.dt_ns[is_clipped])
        np.add.at(self.by_dt.clipped, (block, dt_bin), 1)

    def _count_truth(self, truth: Truth, subunits: Subunits, places: Places) -> None:
        self.has_truth = True
        one_particle = rules.one_particle_subunits(subunits, truth, self._adjacent)
        sums = SubunitCounts(*self.sums)
        for rows in places.rows:
            row_of_subunit = rows[subunits.hit_list]
            np.add.at(sums.true_one, rows, truth.n_missed)
            np.add.at(sums.true_one, row_of_subunit[one_particle.entered], 1)
            np.add.at(sums.true_detected, row_of_subunit[one_particle.detected], 1)
            np.add.at(sums.true_single, row_of_subunit[one_particle.single], 1)
            np.add.at(sums.true_clipped, row_of_subunit[one_particle.clipped], 1)


@kernel
def _count_subunits(
    subunits: Subunits, pattern: np.ndarray, cut_ns: float, rows: Rows, sums: np.ndarray, particles: np.ndarray
) -> None:
    """Count each sub-unit by its pattern and its side of the cut, in all ``rows`` of its hit list.

    ``particles`` gets, for each hit list, the number of its sub-units that look like one particle.
    """
    for u in range(len(pattern)):
        first = subunits.start[u]
        if pattern[u] > TWO_NEIGHBOURS:
            continue
        if pattern[u] == ONE_SEGMENT:
            field = _FIELD.singles
        elif abs(subunits.time_ns[first + 1] - subunits.time_ns[first]) <= cut_ns:
            field = _FIELD.neigh_signal if pattern[u] == TWO_NEIGHBOURS else _FIELD.far_signal
        else:
            field = _FIELD.neigh_control if pattern[u] == TWO_NEIGHBOURS else _FIELD.far_control

        hit_list = subunits.hit_list[u]
        for kind in range(len(rows)):
            sums[field, rows[kind][hit_list]] += 1
        particles[hit_list] += field == _FIELD.singles or field == _FIELD.neigh_signal


@kernel
def _count_by_dt(subunits: Subunits, pattern: np.ndarray, block: np.ndarray, bins: DtBins, by_dt: PairsByDt) -> None:
    """Count each two-segment sub-unit in the first bin whose upper edge is not below its |Δt|."""
    last_step = len(bins.lowest_bin) - 1.0
    for u in range(len(pattern)):
        if pattern[u] != TWO_APART and pattern[u] != TWO_NEIGHBOURS:
            continue
        first = subunits.start[u]
        dt_ns = abs(subunits.time_ns[first + 1] - subunits.time_ns[first])
        dt_bin = bins.lowest_bin[int(min(dt_ns / bins.step_ns, last_step))]
        while bins.edges_ns[dt_bin] < dt_ns:
            dt_bin += 1
        if pattern[u] == TWO_NEIGHBOURS:
            by_dt.neigh[block[subunits.hit_list[u]], dt_bin] += 1
        else:
            by_dt.far[block[subunits.hit_list[u]], dt_bin] += 1


@kernel
def _add_directions(particles: np.ndarray, directions: Directions, rows: Rows, sums: np.ndarray) -> None:
    """Add the direction of each hit list once for each of its ``particles``.

    The groups need only the terms of the fit. The angular bins also get the angles at which the figures draw them.
    """
    for hit_list in range(len(particles)):
        unit = FIXED_POINT * particles[hit_list]
        tan_term = int(unit * directions.tan_term[hit_list])
        sin_term = int(unit * directions.sin_term[hit_list])
        for kind in range(len(rows)):
            row = rows[kind][hit_list]
            sums[_FIELD.weight, row] += particles[hit_list]
            sums[_FIELD.tan_term, row] += tan_term
            sums[_FIELD.sin_term, row] += sin_term
        angular_bin = rows[0][hit_list]
        sums[_FIELD.zenith, angular_bin] += int(unit * np.float64(directions.zenith_deg[hit_list]))
        sums[_FIELD.dphi, angular_bin] += int(unit * np.float64(abs(directions.dphi_deg[hit_list])))
        sums[_FIELD.sin_dphi, angular_bin] += int(unit * np.float64(directions.abs_sin_dphi[hit_list]))

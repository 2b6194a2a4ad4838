"""Take the leaders through the trials, and add up the sums.

A hit comes this way: ``weights.py`` gives the state of its channels, ``leaders.py`` keeps it if it is its segment's
first, ``trials.py`` lets it lead trials, and this file adds their terms to its block, its bin and its groups.
"""

import numpy as np

from cornerclip.analysis.binning import Directions, Places, Rows, count_sectors
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.corrected.leaders import Leaders
from cornerclip.analysis.corrected.trials import (
    LinkTerms,
    PairTerms,
    Window,
    link_trials,
    pair_trials,
    trials_of_singles,
)
from cornerclip.analysis.corrected.weights import padded_neighbours
from cornerclip.analysis.sums import (
    FIXED_POINT,
    LATE_WINDOW_CUTS,
    MAX_CLUSTER,
    LateSums,
    PlainClusters,
    Sectors,
    TrialsByDt,
    TrialSums,
    WideClusters,
    field_numbers,
    map_fields,
)
from cornerclip.hits import N_BLOCKS
from cornerclip.system.compiled import kernel

_FIELD = field_numbers(TrialSums)


class TrialCounter:
    """Adds up the trials of one correction step.

    ``add`` is all that an earlier step needs, since it only gives the size of a correction. ``add_in_full`` is for the
    last step, which gives the result.
    """

    def __init__(self, calibration: Calibration, cut_ns: float, rows: int, sample_blocks: int = 0) -> None:
        """Each sum has so many ``rows``. The first ``sample_blocks`` blocks fill ``by_dt`` and ``late``."""
        self._has_distant = calibration.geometry.has_distant
        self._neighbours = padded_neighbours(calibration.geometry)
        self._adjacent = np.pad(calibration.geometry.adjacent, (0, 1))  # for the segment that pads the neighbours
        self._cut_ns = float(calibration.inclusive(cut_ns))
        self._dt_edges_ns = calibration.inclusive(calibration.corrected_edges_ns)
        self._sample_blocks = sample_blocks

        # The sums of one row lie side by side, since a group adds to all of them at once.
        self._sums = np.zeros((rows, len(TrialSums._fields)), np.int64)
        self.late = LateSums(*np.zeros((2, N_BLOCKS), np.int64))
        self.by_dt = TrialsByDt(*np.zeros((2, N_BLOCKS, len(self._dt_edges_ns)), np.int64))
        self.wide_clusters = WideClusters(*np.zeros((3, N_BLOCKS, MAX_CLUSTER), np.int64))
        self.plain = PlainClusters(*np.zeros((2, N_BLOCKS), np.int64))
        # Each module has one more sector, for what lies outside the grid.
        modules = len(calibration.first_pass.modules) if sample_blocks else 0
        self._sectors = Sectors(*np.zeros((3, modules, count_sectors(calibration.grid) + 1), np.int64))

    @property
    def sums(self) -> TrialSums:
        """The sums by row."""
        return TrialSums(*self._sums.T)

    @property
    def sectors(self) -> Sectors:
        """The sums by module and sector."""
        return map_fields(lambda by_sector: by_sector[:, :-1], self._sectors)

    def add(self, leaders: Leaders, places: Places) -> None:
        """Make the trials, and add them by block and angular bin."""
        pair, link = self._prompt_trials(leaders)
        self._add_terms(pair, link, leaders, places, (places.rows[0].take(leaders.hit_list),))

    def add_in_full(self, leaders: Leaders, places: Places, occupancy_row: np.ndarray) -> None:
        """The same, with all that the fits and the checks need: the groups, the sectors and the late window.

        ``occupancy_row`` is by sub-unit. All other rows are those of the hit list.
        """
        pair, link = self._prompt_trials(leaders)
        hit_list = leaders.hit_list.astype(np.intp)
        rows = [by_list.take(hit_list) for by_list in places.rows]
        self._add_terms(pair, link, leaders, places, (*rows, occupancy_row.take(leaders.subunit)))

        # A clipped pair is never this late, so the same trials after the cut hold only accidents. A single's trials
        # are the same in any window, so its terms stay as they are.
        in_sample = leaders.info.block < self._sample_blocks
        late_window = Window(opens_ns=self._cut_ns, closes_ns=LATE_WINDOW_CUTS * self._cut_ns)
        self._pair_trials(leaders, _places_of(in_sample & (leaders.hits.sizes > 1)), late_window, pair)
        sample = np.flatnonzero(in_sample)
        block = leaders.info.block[sample]
        scale = leaders.info.pair_scale[sample]
        _add(pair.F[sample], scale, block, self.late.failures)
        _add(pair.X2[sample], scale, block, self.late.accidentals_second_order)

        if not leaders.is_noise:
            _add(leaders.hits.sizes[sample].astype(float), scale, block, self.plain.hits)
            _add(link.joined[sample], scale, block, self.plain.joined)

    def _prompt_trials(self, leaders: Leaders) -> tuple[PairTerms, LinkTerms]:
        """Return the terms of each group, for the window of the cut."""
        hits = leaders.hits
        info = leaders.info
        weights = leaders.weights
        k = hits.sizes
        pair = PairTerms(*np.zeros((len(PairTerms._fields), len(k))))
        link = LinkTerms(*np.zeros((len(LinkTerms._fields), len(k))))
        trials_of_singles(hits, info, _places_of(k == 1), weights, self._neighbours, self._adjacent, pair, link)
        others = _places_of(k > 1)
        self._pair_trials(leaders, others, Window(opens_ns=-np.inf, closes_ns=self._cut_ns), pair)
        link_trials(hits, info, others, weights, self._neighbours, self._cut_ns, link, self.wide_clusters)
        return pair, link

    def _pair_trials(self, leaders: Leaders, chosen: np.ndarray, window: Window, terms: PairTerms) -> None:
        """Fill in the ``terms`` of the ``chosen`` groups. Those of the sample also go into ``by_dt``."""
        by_dt = map_fields(lambda by_block: by_block[: self._sample_blocks], self.by_dt)
        edges = self._dt_edges_ns
        pair_trials(leaders.hits, leaders.info, chosen, leaders.weights, self._neighbours, window, terms, edges, by_dt)

    def _add_terms(self, pair: PairTerms, link: LinkTerms, leaders: Leaders, places: Places, rows: Rows) -> None:
        """Add each group's terms to its ``rows``, and to its sector if those are kept."""
        pair_scale = leaders.info.pair_scale
        if not self._has_distant:
            # In so small a sub-unit the pair trials have no control segment, and the link trials stand in for them.
            pair = pair._replace(Y=link.Y, F=link.F, X=link.X, F_squared=link.F, X_squared=link.X)
            pair_scale = leaders.info.link_scale
        _add_trials(pair, link, pair_scale, leaders, places.directions, rows, self._sums)

        if self._sectors.failures.size:
            sector = places.sector.take(leaders.hit_list)
            _add(pair.Y, pair_scale, sector, self._sectors.successes.ravel())
            _add(pair.F, pair_scale, sector, self._sectors.failures.ravel())
            _add(pair.X, pair_scale, sector, self._sectors.accidentals.ravel())


def _places_of(is_chosen: np.ndarray) -> np.ndarray:
    return np.flatnonzero(is_chosen).astype(np.uint32)


@kernel
def _add_trials(
    pair: PairTerms,
    link: LinkTerms,
    pair_scales: np.ndarray,
    leaders: Leaders,
    directions: Directions,
    rows: Rows,
    sums: np.ndarray,
) -> None:
    """Add the terms of each group to all of its ``rows``. ``sums`` is by row and by field of ``TrialSums``."""
    hits = leaders.hits
    info = leaders.info
    hit_list = leaders.hit_list
    mix_shares = leaders.mix_share
    is_noise = leaders.is_noise
    terms = np.zeros(len(_FIELD), np.int64)
    for group in range(len(pair_scales)):
        pair_scale = pair_scales[group]
        link_scale = info.link_scale[group]
        terms[_FIELD.successes] = _fixed(pair_scale * pair.Y[group])
        terms[_FIELD.failures] = _fixed(pair_scale * pair.F[group])
        terms[_FIELD.accidentals] = _fixed(pair_scale * pair.X[group])
        terms[_FIELD.accidentals_second_order] = _fixed(pair_scale * pair.X2[group])
        terms[_FIELD.lost_hits] = _fixed(pair_scale * pair.L[group])
        terms[_FIELD.link_successes] = _fixed(link_scale * link.Y[group])
        terms[_FIELD.link_failures] = _fixed(link_scale * link.F[group])
        terms[_FIELD.link_accidentals] = _fixed(link_scale * link.X[group])
        terms[_FIELD.noise_failures] = -terms[_FIELD.failures] if is_noise else 0

        # What the fit needs: each bin's variance and its mean direction.
        terms[_FIELD.failures_squared] = _fixed(pair_scale**2 * pair.F_squared[group])
        terms[_FIELD.accidentals_squared] = _fixed(pair_scale**2 * pair.X_squared[group])
        tan_term = directions.tan_term[hit_list[group]]
        sin_term = directions.sin_term[hit_list[group]]
        particles = pair_scale * (pair.F[group] + 2 * pair.Y[group] - pair.X[group])
        terms[_FIELD.tan_term] = _fixed(particles * tan_term)
        terms[_FIELD.sin_term] = _fixed(particles * sin_term)
        link_particles = link_scale * (link.F[group] + link.X[group])
        terms[_FIELD.link_tan_term] = _fixed(link_particles * tan_term)
        terms[_FIELD.link_sin_term] = _fixed(link_particles * sin_term)

        # What the mix of directions needs.
        mix_share = _fixed(mix_shares[group])
        has_trials = (link.Y[group] + link.F[group] > 0) | is_noise
        is_single = hits.start[group + 1] - hits.start[group] == 1
        terms[_FIELD.subunits] = mix_share * has_trials
        terms[_FIELD.singles] = mix_share * is_single

        for kind in range(len(rows)):
            row = sums[rows[kind][group]]
            for field in range(len(row)):
                row[field] += terms[field]


@kernel
def _add(terms: np.ndarray, scale: np.ndarray, rows: np.ndarray, sums: np.ndarray) -> None:
    """Add each term, times its ``scale``, to its row of one sum."""
    for group in range(len(terms)):
        sums[rows[group]] += _fixed(scale[group] * terms[group])


@kernel
def _fixed(term: float) -> np.int64:
    """Round a term to fixed point. That is done before it is added, so no sum depends on the order of adding."""
    return np.int64(np.rint(FIXED_POINT * term))

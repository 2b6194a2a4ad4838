"""Take the leaders through the trials, and add up the sums.

A hit comes this way: ``weights.py`` gives the state of its channels, ``leaders.py`` keeps it if it is its segment's
first, ``trials.py`` lets it lead trials, and this file adds their terms to its block, its bin and its groups.
"""

import numpy as np

from cornerclip.analysis.binning import Directions, Places, count_sectors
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
    Sectors,
    TrialsByDt,
    TrialSums,
    WideClusters,
    column_numbers,
    map_fields,
)
from cornerclip.hits import N_BLOCKS
from cornerclip.system.compiled import kernel

_COLUMN = column_numbers(TrialSums)
_SECTOR_COLUMN = column_numbers(Sectors)


class TrialCounter:
    """Adds up the trials of one correction step.

    ``add`` is all that an earlier step needs, since it only gives the size of a correction. ``add_in_full`` is for the
    last step, which gives the result.
    """

    def __init__(self, calibration: Calibration, cut_ns: float, rows: int, sample_blocks: int = 0) -> None:
        """The table of sums has so many ``rows``. The first ``sample_blocks`` blocks fill ``by_dt`` and ``late``."""
        self._has_distant = calibration.geometry.has_distant
        self._neighbours = padded_neighbours(calibration.geometry)
        self._adjacent = np.pad(calibration.geometry.adjacent, (0, 1))  # for the segment that pads the neighbours
        self._cut_ns = float(calibration.inclusive(cut_ns))
        self._dt_edges_ns = calibration.inclusive(calibration.corrected_edges_ns)
        self._sample_blocks = sample_blocks

        self.sums = np.zeros((rows, len(TrialSums._fields)), np.int64)
        self.late = LateSums(*np.zeros((2, N_BLOCKS), np.int64))
        self.by_dt = TrialsByDt(*np.zeros((2, N_BLOCKS, len(self._dt_edges_ns)), np.int64))
        self.wide_clusters = WideClusters(*np.zeros((3, N_BLOCKS, MAX_CLUSTER), np.int64))
        # Each module has one more sector, for what lies outside the grid.
        modules = len(calibration.first_pass.modules) if sample_blocks else 0
        self._sectors = np.zeros((modules, count_sectors(calibration.grid) + 1, len(Sectors._fields)), np.int64)

    @property
    def sectors(self) -> Sectors:
        """The sums by module and sector."""
        return Sectors(*np.moveaxis(self._sectors[:, :-1], 2, 0))

    def add(self, leaders: Leaders, places: Places) -> None:
        """Make the trials, and add them by block and angular bin."""
        pair, link = self._prompt_trials(leaders)
        self._add_terms(pair, link, leaders, places, places.rows[:1])

    def add_in_full(self, leaders: Leaders, places: Places) -> None:
        """The same, with all that the fits and the checks need: the groups, the sectors and the late window."""
        pair, link = self._prompt_trials(leaders)
        self._add_terms(pair, link, leaders, places, places.rows)

        # A clipped pair is never this late, so the same trials after the cut hold only accidents. A single's trials
        # are the same in any window, so its terms stay as they are.
        in_sample = leaders.info.block < self._sample_blocks
        late_window = Window(opens_ns=self._cut_ns, closes_ns=LATE_WINDOW_CUTS * self._cut_ns)
        self._pair_trials(leaders, _places_of(in_sample & (leaders.hits.sizes > 1)), late_window, pair)
        sample = np.flatnonzero(in_sample)
        block = leaders.info.block[sample]
        unit = FIXED_POINT * leaders.info.pair_scale[sample]
        np.add.at(self.late.failures, block, np.rint(unit * pair.F[sample]).astype(np.int64))
        np.add.at(self.late.accidentals_second_order, block, np.rint(unit * pair.X2[sample]).astype(np.int64))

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

    def _add_terms(self, pair: PairTerms, link: LinkTerms, leaders: Leaders, places: Places, rows: np.ndarray) -> None:
        if not self._has_distant:
            # In so small a sub-unit the pair trials have no control segment, and the link trials stand in for them.
            pair = pair._replace(Y=link.Y, F=link.F, X=link.X, F_squared=link.F, X_squared=link.X)
            leaders = leaders._replace(info=leaders.info._replace(pair_scale=leaders.info.link_scale))
        terms = np.empty((len(leaders.hit_list), self.sums.shape[1]), np.int64)
        _fill_terms(pair, link, leaders, places.directions, terms)
        _add_to_rows(terms, leaders.hit_list, rows, self.sums)
        if len(self._sectors):
            _add_to_sectors(terms, leaders.hit_list, places.module, places.directions.sector, self._sectors)


def _places_of(is_chosen: np.ndarray) -> np.ndarray:
    return np.flatnonzero(is_chosen).astype(np.uint32)


@kernel
def _fill_terms(pair: PairTerms, link: LinkTerms, leaders: Leaders, directions: Directions, terms: np.ndarray) -> None:
    """Fill a row of ``terms`` for each group, with the columns of ``TrialSums``.

    The terms are rounded to fixed point before they are added, so no sum depends on the order of adding.
    """
    for group in range(len(terms)):
        pair_scale = leaders.info.pair_scale[group]
        unit = FIXED_POINT * pair_scale
        terms[group, _COLUMN.successes] = np.rint(unit * pair.Y[group])
        terms[group, _COLUMN.failures] = np.rint(unit * pair.F[group])
        terms[group, _COLUMN.accidentals] = np.rint(unit * pair.X[group])
        terms[group, _COLUMN.accidentals_second_order] = np.rint(unit * pair.X2[group])
        terms[group, _COLUMN.lost_hits] = np.rint(unit * pair.L[group])
        terms[group, _COLUMN.failures_squared] = np.rint(unit * pair_scale * pair.F_squared[group])
        terms[group, _COLUMN.accidentals_squared] = np.rint(unit * pair_scale * pair.X_squared[group])
        terms[group, _COLUMN.noise_failures] = -terms[group, _COLUMN.failures] if leaders.is_noise else 0

        hit_list = leaders.hit_list[group]
        particles = unit * (pair.F[group] + 2 * pair.Y[group] - pair.X[group])
        across = particles * directions.abs_sin_dphi[hit_list]
        terms[group, _COLUMN.tan_term] = np.rint(across * directions.tan_zenith[hit_list])
        terms[group, _COLUMN.sin_term] = np.rint(across * directions.sin_zenith[hit_list])

        link_unit = FIXED_POINT * leaders.info.link_scale[group]
        terms[group, _COLUMN.link_successes] = np.rint(link_unit * link.Y[group])
        terms[group, _COLUMN.link_failures] = np.rint(link_unit * link.F[group])
        terms[group, _COLUMN.link_accidentals] = np.rint(link_unit * link.X[group])

        in_mix = np.rint(FIXED_POINT * leaders.mix_share[group])
        has_trials = link.Y[group] + link.F[group] > 0
        is_single = leaders.hits.start[group + 1] == leaders.hits.start[group] + 1
        terms[group, _COLUMN.subunits] = in_mix if has_trials or leaders.is_noise else 0.0
        terms[group, _COLUMN.singles] = in_mix if is_single else 0.0


@kernel
def _add_to_rows(terms: np.ndarray, hit_list: np.ndarray, rows: np.ndarray, sums: np.ndarray) -> None:
    """Add each group's terms to all ``rows`` of its hit list."""
    for kind in range(len(rows)):
        for group in range(len(terms)):
            row = rows[kind, hit_list[group]]
            for column in range(terms.shape[1]):
                sums[row, column] += terms[group, column]


@kernel
def _add_to_sectors(
    terms: np.ndarray, hit_list: np.ndarray, module: np.ndarray, sector: np.ndarray, sectors: np.ndarray
) -> None:
    for group in range(len(terms)):
        m = module[hit_list[group]]
        s = sector[hit_list[group]]
        sectors[m, s, _SECTOR_COLUMN.successes] += terms[group, _COLUMN.successes]
        sectors[m, s, _SECTOR_COLUMN.failures] += terms[group, _COLUMN.failures]
        sectors[m, s, _SECTOR_COLUMN.accidentals] += terms[group, _COLUMN.accidentals]

"""Take the leaders through the trials, and add up the sums.

A hit comes this way: ``weights.py`` gives the state of its channels, ``leaders.py`` keeps it if it is its segment's
first, ``trials.py`` lets it lead trials, and this file adds their terms to its block, its bin and its groups.
"""

import numpy as np

from cornerclip.analysis.binning import Directions, Places, count_sectors
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.corrected.leaders import Leaders
from cornerclip.analysis.corrected.trials import LinkTerms, PairTerms, Window, link_trials, pair_trials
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
    map_fields,
)
from cornerclip.hits import N_BLOCKS
from cornerclip.system.compiled import kernel

_GROUPS_AT_ONCE = 128
_FIELDS = len(TrialSums._fields)


class TrialCounter:
    """Adds up the trials of one correction step.

    ``add`` is all that an earlier step needs, since it only gives the size of a correction. ``add_in_full`` is for the
    last step, which gives the result.
    """

    def __init__(self, calibration: Calibration, cut_ns: float, rows: int, sample_blocks: int = 0) -> None:
        """The table of sums has so many ``rows``. The first ``sample_blocks`` blocks also fill ``by_dt`` and ``late``."""
        self._has_distant = calibration.geometry.has_distant
        self._neighbours = padded_neighbours(calibration.geometry)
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
        self._add_prompt_trials(leaders, places, places.rows[:1])

    def add_in_full(self, leaders: Leaders, places: Places) -> None:
        """The same, with all that the fits and the checks need: the groups, the sectors and the late window."""
        self._add_prompt_trials(leaders, places, places.rows)

        # A clipped pair is never this late, so the same trials after the cut hold only accidents.
        sample = np.flatnonzero(leaders.info.block < self._sample_blocks).astype(np.uint32)
        late_window = Window(opens_ns=self._cut_ns, closes_ns=LATE_WINDOW_CUTS * self._cut_ns)
        late = PairTerms(*self._pair_trials(leaders, sample, late_window).T)
        block = leaders.info.block[sample]
        scale = FIXED_POINT * leaders.info.pair_scale[sample]
        np.add.at(self.late.failures, block, np.rint(scale * late.F).astype(np.int64))
        np.add.at(self.late.accidentals_second_order, block, np.rint(scale * late.X2).astype(np.int64))

    def _add_prompt_trials(self, leaders: Leaders, places: Places, rows: np.ndarray) -> None:
        groups = len(leaders.hit_list)
        window = Window(opens_ns=-np.inf, closes_ns=self._cut_ns)
        pair_table = self._pair_trials(leaders, np.arange(groups, dtype=np.uint32), window)
        link_table = np.empty((groups, len(LinkTerms._fields)))
        link_trials(
            leaders.hits, leaders.info, leaders.weights, self._neighbours, self._cut_ns, link_table, self.wide_clusters
        )
        pair_scale = leaders.info.pair_scale
        if not self._has_distant:
            # In so small a sub-unit the pair trials have no control segment, and the link trials stand in for them.
            pair = PairTerms(*pair_table.T)
            link = LinkTerms(*link_table.T)
            pair.Y[:] = link.Y
            pair.F[:] = pair.F_squared[:] = link.F
            pair.X[:] = pair.X_squared[:] = link.X
            pair_scale = leaders.info.link_scale
        _add_terms(
            pair_table,
            pair_scale,
            link_table,
            leaders.info.link_scale,
            leaders.hits.sizes,
            leaders.mix_share,
            leaders.is_noise,
            leaders.hit_list,
            places.module,
            places.directions,
            rows,
            self.sums,
            self._sectors,
        )

    def _pair_trials(self, leaders: Leaders, chosen: np.ndarray, window: Window) -> np.ndarray:
        """Return the ``PairTerms`` of the ``chosen`` groups, as the rows of a table."""
        table = np.empty((len(chosen), len(PairTerms._fields)))
        by_dt = map_fields(lambda by_block: by_block[: self._sample_blocks], self.by_dt)
        edges_ns = self._dt_edges_ns
        pair_trials(leaders.hits, leaders.info, chosen, leaders.weights, self._neighbours, window, table, edges_ns, by_dt)
        return table


@kernel
def _add_terms(
    pair_table: np.ndarray,
    pair_scale: np.ndarray,
    link_table: np.ndarray,
    link_scale: np.ndarray,
    n_hits: np.ndarray,
    mix_share: np.ndarray,
    is_noise: bool,
    hit_list: np.ndarray,
    module: np.ndarray,
    directions: Directions,
    rows: np.ndarray,
    sums: np.ndarray,
    sectors: np.ndarray,
) -> None:
    """Add each group's terms to the ``rows`` of its hit list in ``sums``, and to ``sectors`` unless that is empty.

    The terms are rounded to fixed point before they are added, so no sum depends on the order of adding.
    """
    _, sector, _, _, tan_zenith, sin_zenith, abs_sin_dphi = directions
    rounded = np.empty((_GROUPS_AT_ONCE, sums.shape[1]), np.int64)
    for first in range(0, len(hit_list), _GROUPS_AT_ONCE):
        stop = min(first + _GROUPS_AT_ONCE, len(hit_list))
        for g in range(first, stop):
            own = hit_list[g]
            scale = pair_scale[g]
            Y = scale * pair_table[g, 0]
            F = scale * pair_table[g, 1]
            X = scale * pair_table[g, 2]
            particles = F + 2 * Y - X
            has_trials = link_table[g, 0] + link_table[g, 1] > 0
            terms = TrialSums(
                successes=Y,
                failures=F,
                accidentals=X,
                accidentals_second_order=scale * pair_table[g, 3],
                lost_hits=scale * pair_table[g, 4],
                failures_squared=scale**2 * pair_table[g, 5],
                accidentals_squared=scale**2 * pair_table[g, 6],
                link_successes=link_scale[g] * link_table[g, 0],
                link_failures=link_scale[g] * link_table[g, 1],
                link_accidentals=link_scale[g] * link_table[g, 2],
                subunits=mix_share[g] if has_trials or is_noise else 0.0,
                singles=mix_share[g] if n_hits[g] == 1 else 0.0,
                noise_failures=-F if is_noise else 0.0,
                tan_term=particles * abs_sin_dphi[own] * tan_zenith[own],
                sin_term=particles * abs_sin_dphi[own] * sin_zenith[own],
            )
            for field in range(len(terms)):
                rounded[g - first, field] = np.rint(FIXED_POINT * terms[field])
            if len(sectors):
                for field in range(3):
                    sectors[module[own], sector[own], field] += rounded[g - first, field]
        for kind in range(len(rows)):
            for g in range(first, stop):
                row = rows[kind, hit_list[g]]
                for field in range(_FIELDS):
                    sums[row, field] += rounded[g - first, field]

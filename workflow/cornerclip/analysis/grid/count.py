"""The second pass over hit lists: sums by bootstrap block and direction, once the cut and the channels are known."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from cornerclip.analysis.counts.first_hits import Channels, Windows, first_hits, lists_of
from cornerclip.analysis.grid import tally as t
from cornerclip.analysis.grid.coincidences import count_coincidences
from cornerclip.analysis.grid.corrected import CorrectedSums, Rules, count_corrected
from cornerclip.analysis.grid.grouping import Grouping
from cornerclip.analysis.grid.order import in_counting_order
from cornerclip.analysis.grid.places import MOST_SECTOR_ROWS, DtBins, places_of
from cornerclip.analysis.grid.published import Particles, PublishedSums, count_published
from cornerclip.analysis.grid.sparse import SparseCounts
from cornerclip.analysis.grid.views import View
from cornerclip.analysis.plateau.calibration import Calibration
from cornerclip.common.compiled import read_only
from cornerclip.common.hits import N_BLOCKS, HitLists, Truth

_NO_TRUTH = Truth(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.int32))


def _cells(record: Any, *shape: int) -> np.ndarray:
    return np.zeros(shape, dtype=t.dtype_of(record))


def _named(record: Any, sums: np.ndarray) -> Any:
    return record(*map(sums.__getitem__, record._fields))


def _rules(view: View, calibration: Calibration, is_last: bool) -> Rules:
    signal = calibration.options.signal_window_ns if view.windowed else None
    windows, cut_ns = Windows.of(signal, calibration.readout_window_ns), float(calibration.inclusive(view.cut_ns))
    return Rules(
        cut_ns, windows, calibration.window_ratio, view.trigger_segments, calibration.geometry.has_distant, is_last
    )


def tally_hits(pieces: Iterable[HitLists], calibration: Calibration, views: Sequence[View]) -> t.Tally:
    """The sums over all ``pieces``, whose files must be numbered as in ``calibration.files``."""
    geometry, modules, grid = calibration.geometry, calibration.survey.modules, calibration.grid
    binned, by_dt = (N_BLOCKS, (grid.size if grid else 0) + 1), (N_BLOCKS, len(calibration.dt_edges_ns))
    groups, sectors = Grouping(calibration).rows, min(len(grid.zenith_low_deg), MOST_SECTOR_ROWS) if grid else 0
    published = PublishedSums(_cells(t.Subunits, *binned), _cells(t.Subunits, groups), _cells(t.PairsByDt, *by_dt))
    corrected = [
        CorrectedSums(
            _cells(t.Trials, *binned),
            _cells(t.Trials, groups),
            _cells(t.TrialsByDt, *by_dt),
            _cells(t.Sectors, len(modules), sectors * t.SECTORS),
            _cells(t.Shapes, N_BLOCKS, t.MAX_CLUSTER),
        )
        for _ in views
    ]
    within, shifted, mirrored = np.zeros((3, 2, 2 * geometry.n), dtype=np.int64)
    coincidences = t.Coincidences(within, shifted, mirrored, np.zeros(1, dtype=np.int64))
    prompt, has_truth = SparseCounts.of(np.empty(0, dtype=np.int64)), False
    cut_ns, light = float(calibration.inclusive(calibration.cut_ns)), calibration.state.singles.astype(np.float32)
    bins, corrected_bins = (
        DtBins.of(calibration.inclusive(edges)) for edges in (calibration.dt_edges_ns, calibration.corrected_edges_ns)
    )

    for piece in pieces:
        hits = in_counting_order(piece, calibration)
        module, (period, declared_range) = hits.module_index(modules), calibration.periods_of(hits)
        lists, places = lists_of(hits, module, period, declared_range), places_of(hits, module, period, calibration)
        truth, has_truth = hits.truth or _NO_TRUTH, has_truth or hits.truth is not None
        particles = Particles(*read_only(truth.particle, truth.subunit_particles, truth.n_missed))
        count_published(lists, particles, places, geometry.adjacent, cut_ns, bins, published)
        for view, sums in zip(views, corrected, strict=True):
            channels = Channels(view.efficiency, view.delay_ns, view.declared, light)
            rules = _rules(view, calibration, view is views[-1])
            seen = lists if view.masks else lists._replace(n_masked=lists.n_masked[:0])
            first = first_hits(seen, channels, rules.windows, geometry.n)
            count_corrected(first, seen, channels, places, geometry.neighbours, rules, corrected_bins, sums)
        keys = np.empty(len(first.owner), dtype=np.int64)
        prompt += SparseCounts.of(
            keys[: count_coincidences(first, geometry.adjacent, rules.cut_ns, coincidences, keys)]
        )

    return t.Tally(
        _named(t.Subunits, published.binned),
        _named(t.PairsByDt, published.by_dt),
        _named(t.Subunits, published.by_group),
        tuple(_named(t.Trials, sums.binned) for sums in corrected),
        _named(t.TrialsByDt, corrected[-1].by_dt),
        _named(t.Trials, corrected[-1].by_group),
        _named(t.Sectors, corrected[-1].sectors),
        _named(t.Shapes, corrected[-1].shapes),
        coincidences,
        prompt,
        has_truth,
    )

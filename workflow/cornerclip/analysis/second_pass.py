"""The second pass over hit lists: sums by bootstrap block and direction, once the cut and the channels are known."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from cornerclip.analysis import sums as t
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.corrected.corrections import CorrectionStep
from cornerclip.analysis.first_hits import Channels, Windows, lists_of
from cornerclip.analysis.groups import Grouping
from cornerclip.analysis.old_by_dt import ByDt
from cornerclip.analysis.old_by_row import ByRow
from cornerclip.analysis.old_corrected import CorrectedSums, Rules, Scratch, count_corrected
from cornerclip.analysis.old_order import in_counting_order
from cornerclip.analysis.old_places import MOST_SECTOR_ROWS, places_of
from cornerclip.analysis.old_published import Particles, PublishedSums, count_published
from cornerclip.analysis.old_sparse import SparseCounts
from cornerclip.hits import N_BLOCKS, HitLists, Truth
from cornerclip.system.compiled import read_only
from cornerclip.system.records import record_type, zero_records

_NO_TRUTH = Truth(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.int32))


def _cells(record: Any, *shape: int) -> np.ndarray:
    return np.zeros(shape, dtype=[(name, np.int64) for name in record._fields])


def _named(record: Any, *sums: np.ndarray) -> Any:
    return record(*(own[name] for name in record._fields for own in sums if name in (own.dtype.names or ())))


def _rules(view: CorrectionStep, calibration: Calibration, is_last: bool) -> Rules:
    signal = calibration.options.signal_window_ns if view.windowed else None
    return Rules(
        float(calibration.inclusive(view.cut_ns)),
        Windows.of(signal, calibration.readout_window_ns),
        calibration.window_ratio,
        view.trigger_segments,
        calibration.geometry.has_distant,
        is_last,
    )


def _corrected_sums(calibration: Calibration, rows: int) -> CorrectedSums:
    grid, modules = calibration.grid, len(calibration.first_pass.modules)
    sectors = min(len(grid.zenith_low_deg), MOST_SECTOR_ROWS) if grid else 0
    within, shifted, mirrored = np.zeros((3, 2, 2 * calibration.geometry.n), np.int64)
    return CorrectedSums(
        ByRow.of(rows, _cells(t.Sectors, modules, sectors * t.SECTORS)),
        ByDt.of(calibration.inclusive(calibration.corrected_edges_ns), len(t.TrialsByDt._fields)),
        _cells(t.Shapes, N_BLOCKS, t.MAX_CLUSTER),
        t.Coincidences(within, shifted, mirrored, np.zeros(1, np.int64)),
    )


def sum_second_pass(
    pieces: Iterable[HitLists], calibration: Calibration, views: Sequence[CorrectionStep]
) -> t.GridSums:
    """The sums over all ``pieces``, whose files must be numbered as in ``calibration.files``."""
    geometry, modules, grouping = calibration.geometry, calibration.first_pass.modules, Grouping(calibration)
    cells, rows, edges = grouping.cells, grouping.cells + grouping.rows, calibration.inclusive(calibration.dt_edges_ns)
    published = PublishedSums(
        zero_records(rows, record_type(t.SubunitCounts._fields)), ByDt.of(edges, len(t.PairsByDt._fields))
    )
    cut_ns = float(calibration.inclusive(calibration.cut_ns))
    rules, light = (
        [_rules(view, calibration, view is views[-1]) for view in views],
        calibration.state.singles.astype(np.float32),
    )
    corrected = [_corrected_sums(calibration, rows if own.is_last else cells) for own in rules]
    scratches = [Scratch.of(geometry, len(modules)) for _ in views]
    prompt, has_truth = SparseCounts.of(np.empty(0, dtype=np.int64)), False

    for piece in pieces:
        hits = in_counting_order(piece, calibration)
        module, (period, declared_range) = hits.module_index(modules), calibration.periods_of(hits)
        lists, places = lists_of(hits, module, period, declared_range), places_of(hits, module, period, calibration)
        truth, has_truth = hits.truth or _NO_TRUTH, has_truth or hits.truth is not None
        particles = Particles(*read_only(truth.particle, truth.subunit_particles, truth.n_missed))
        count_published(lists, particles, places, geometry.adjacent, cut_ns, published)
        for view, own, scratch, sums in zip(views, rules, scratches, corrected, strict=True):
            channels = Channels(view.efficiency, view.delay_ns, view.declared, light)
            seen = lists if view.masks else lists._replace(n_masked=lists.n_masked[:0])
            wanted = places if own.is_last else places._replace(rows=places.rows[:1])
            keys = count_corrected(seen, channels, wanted, own, scratch, sums)
        prompt += SparseCounts.of(keys)

    last = corrected[-1]
    return t.GridSums(
        _named(t.SubunitCounts, published.rows[:cells].reshape(N_BLOCKS, -1)),
        t.PairsByDt(*published.by_dt.fields),
        _named(t.SubunitCounts, published.rows[cells:]),
        tuple(
            _named(t.TrialSums, *(own[:cells].reshape(N_BLOCKS, -1) for own in (sums.by_row.sums, sums.by_row.terms)))
            for sums in corrected
        ),
        t.TrialsByDt(*last.by_dt.fields),
        _named(t.TrialSums, last.by_row.sums[cells:], last.by_row.terms[cells:]),
        _named(t.Sectors, last.by_row.sectors),
        _named(t.Shapes, last.shapes),
        last.coincidences,
        prompt,
        has_truth,
    )

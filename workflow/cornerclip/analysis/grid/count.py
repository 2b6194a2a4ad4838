"""The second pass over hit lists: counts by bootstrap block and direction, once the cut is known."""

import numpy as np

from cornerclip.analysis.counts.sparse import SparseCounts
from cornerclip.analysis.grid import tally as t
from cornerclip.analysis.grid.corrected import count_view
from cornerclip.analysis.grid.published import TRIGONOMETRY, angular_bins, count_published
from cornerclip.analysis.plateau.calibration import Calibration, View
from cornerclip.common.compiled import read_only
from cornerclip.common.hits import N_BLOCKS, HitLists, Truth
from cornerclip.common.timegrid import TOLERANCE_NS

_NO_TRUTH = Truth(np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.int32))
_GUIDE_STEPS = 4096
_ALL_TIMES = (-np.inf, np.inf)


def _zeros(*shape: int) -> np.ndarray:
    return np.zeros(shape, dtype=np.int64)


def _compact(blocks: int, rows: int, columns: int) -> np.ndarray:
    """Counters that are hit at random: narrow, and with each column apart, so that the busy ones stay in the cache."""
    # The spare row keeps the array from ever being contiguous, which Numba would compile anew.
    return np.zeros((columns, blocks, rows + 1), dtype=np.int32).transpose(1, 2, 0)[:, :rows]


def _dt_lookup(calibration: Calibration) -> tuple[np.ndarray, np.ndarray, float]:
    """The |Δt| edges; a guide to the bin at which to start looking, which spares a binary search; its steps per ns."""
    edges = calibration.inclusive(calibration.dt_edges_ns)
    per_ns = _GUIDE_STEPS / edges[-2]
    return edges, np.searchsorted(edges, np.arange(_GUIDE_STEPS) / per_ns * (1 - 1e-9)).astype(np.int32), float(per_ns)


def _published(hits: HitLists, module: np.ndarray, bins: np.ndarray, calibration: Calibration) -> t.PublishedCounts:
    n_bins = (calibration.grid.size if calibration.grid else 0) + 1
    truth = hits.truth or _NO_TRUTH
    out = (
        _compact(N_BLOCKS, n_bins, t.N_COLUMNS),
        _compact(N_BLOCKS, 3, len(calibration.dt_edges_ns)),
        _zeros(n_bins, t.N_SUMS),
        _zeros(len(calibration.survey.modules), 8),
        _zeros(len(calibration.files), 8),
    )
    count_published(
        read_only(hits.file, module, hits.block, bins, hits.n_hits, hits.zenith_deg, np.abs(hits.dphi_deg)),
        read_only(hits.segment, hits.time_ns),
        read_only(truth.particle, truth.subunit_particles, truth.n_missed),
        (calibration.geometry.adjacent, _dt_lookup(calibration), TRIGONOMETRY),
        float(calibration.inclusive(calibration.cut_ns)),
        out,
    )
    return t.PublishedCounts(*(counts.astype(np.int64) for counts in out))


def _viewed(hits: HitLists, module: np.ndarray, bins: np.ndarray, calibration: Calibration, view: View) -> t.ViewCounts:
    geometry = calibration.geometry
    n_bins = (calibration.grid.size if calibration.grid else 0) + 1
    signal = (calibration.options.signal_window_ns if view.windowed else None) or _ALL_TIMES
    readout = calibration.readout_window_ns or _ALL_TIMES
    prompt = np.empty(len(hits.segment) // 2, dtype=np.int64)
    out = (
        _compact(N_BLOCKS, n_bins, t.N_COLUMNS),
        _compact(N_BLOCKS, 2, len(calibration.dt_edges_ns)),
        _zeros(N_BLOCKS, t.MAX_CLUSTER, 5),
        _zeros(N_BLOCKS, 2),
    )
    cut, prompt_cut = calibration.inclusive([view.cut_ns, calibration.aligned_cut_ns]).tolist()
    n_prompt = count_view(
        read_only(module, hits.block, bins, hits.n_hits),
        read_only(hits.segment, hits.time_ns),
        (view.live, view.counted, view.delay_ns, view.live.reshape(-1, geometry.subunits, geometry.n).sum(axis=2)),
        (geometry.adjacent, _dt_lookup(calibration)),
        (cut, prompt_cut, signal[0] - TOLERANCE_NS, signal[1] + TOLERANCE_NS, float(readout[0]), float(readout[1])),
        view.veto,
        (*out, prompt),
    )
    binned, dt, clusters, noise = out
    return t.ViewCounts(
        binned.astype(np.int64), dt.astype(np.int64), clusters, noise, SparseCounts.of(prompt[:n_prompt])
    )


def tally_hits(hits: HitLists, calibration: Calibration) -> t.Tally:
    module = hits.module_index(calibration.survey.modules)
    if grid := calibration.grid:
        low, high = grid.zenith_low_deg.astype(np.float32), grid.zenith_high_deg.astype(np.float32)
        zenith, dphi = read_only(hits.zenith_deg, np.abs(hits.dphi_deg))
        bins = angular_bins(zenith, dphi, low, high, grid.dphi_bins)
    else:
        bins = np.zeros(len(module), dtype=np.int32)
    views = tuple(_viewed(hits, module, bins, calibration, view) for view in calibration.views)
    return t.Tally(_published(hits, module, bins, calibration), views, hits.truth is not None)

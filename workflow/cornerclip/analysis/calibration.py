"""Everything that is decided from the survey, before the hits are counted by direction."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cornerclip.analysis.angular_grid import AngularGrid, choose_grid
from cornerclip.analysis.channels.delays import Delays, find_delays
from cornerclip.analysis.channels.state import ChannelStates, find_state
from cornerclip.analysis.corrected_cut import aligned_cut, unaligned_cut
from cornerclip.analysis.counts import FirstPassCounts
from cornerclip.analysis.cut import Plateau, dt_edges, find_plateau
from cornerclip.analysis.hit_times import observed_window, ticks_within
from cornerclip.analysis.options import Options
from cornerclip.analysis.periods import file_epochs
from cornerclip.analysis.time_bins import ON_TICK, fine_quantile
from cornerclip.declared import DeclaredTable
from cornerclip.errors import CornerclipError
from cornerclip.geometry import Geometry
from cornerclip.hits import TOLERANCE_NS, HitLists

MAX_BINS_BELOW_CUT = 10_000


@dataclass(frozen=True)
class Calibration:
    geometry: Geometry
    options: Options
    files: tuple[str, ...]
    file_epochs: np.ndarray
    """Each file's place in time, which stands for its epoch where the data have none."""
    first_pass: FirstPassCounts
    plateau: Plateau
    cut_ns: float
    first_hit_plateau: Plateau
    corrected_cut_ns: float
    unaligned_cut_ns: float
    """What ``corrected_cut_ns`` would be if no delays were taken out."""
    on_clock: bool
    dt_edges_ns: np.ndarray
    grid: AngularGrid | None
    state: ChannelStates
    delays: Delays
    readout_window_ns: tuple[float, float] | None
    window_ratio: float
    """Length of the signal window over that of the rest of the readout; zero without one."""
    has_events: bool = True
    """False if every row is an event of its own, so that nothing can be measured."""
    copies: frozenset[str] = frozenset()
    """Those of ``files`` that every pass must skip, since another file has the same hits."""

    @property
    def tick_ns(self) -> float | None:
        return self.first_pass.tick_ns(self.geometry.sample_ns)

    @property
    def has_peak(self) -> bool:
        return self.plateau.has_peak or self.first_hit_plateau.has_peak

    def inclusive(self, edges_ns: ArrayLike) -> np.ndarray:
        """Upper edges of |Δt|, widened by the rounding of stored times. On a tick that may be single precision's."""
        edges, tick = np.asarray(edges_ns), self.tick_ns or 0
        ticks = np.minimum(edges, 1e12) / (tick or 1)
        return edges + TOLERANCE_NS + ON_TICK * tick * (np.abs(ticks - np.rint(ticks)) < 1e-6)

    @property
    def corrected_edges_ns(self) -> np.ndarray:
        """``dt_edges_ns``, moved so that the corrected estimator's cut is one of them."""
        edges = self.dt_edges_ns
        return edges + self.corrected_cut_ns - edges[np.searchsorted(edges, self.corrected_cut_ns + 1e-9) - 1]

    @property
    def file_periods(self) -> np.ndarray:
        """Where the data have no epochs."""
        return _places(self.first_pass.channels.starts[1:], self.file_epochs)

    @property
    def declared_table(self) -> DeclaredTable:
        """What the channel map declares of the modules of the first pass."""
        return self.state.declared_table

    def declared_rows(self, hits: HitLists) -> np.ndarray:
        """Return each hit list's row of ``declared_table.efficiency``."""
        return self.declared_table.rows(hits.module_index(self.first_pass.modules), hits.epoch)

    def period_of(self, hits: HitLists) -> np.ndarray:
        """Return each hit list's period. Files must be numbered as in ``files``."""
        if hits.epoch is None:
            return self.file_periods.take(hits.file)
        return _places(self.first_pass.channels.starts[1:], hits.epoch)

    # FORWARD: periods_of -> period_of and declared_rows
    def periods_of(self, hits: HitLists) -> tuple[np.ndarray, np.ndarray]:
        """Each list's period, and its range of the declared state. Files must be numbered as in ``files``."""
        if hits.epoch is None:
            return self.file_periods.take(hits.file), np.zeros(len(hits.file), dtype=np.int32)
        return _places(self.first_pass.channels.starts[1:], hits.epoch), _places(
            self.geometry.declared.edges, hits.epoch
        )


def _places(edges: np.ndarray, epoch: np.ndarray) -> np.ndarray:
    return np.searchsorted(edges, epoch, side="right").astype(np.int32)


def _window_ratio(
    first_pass: FirstPassCounts,
    geometry: Geometry,
    signal: tuple[float, float] | None,
    readout: tuple[float, float] | None,
) -> float:
    if signal is None or readout is None:
        return 0.0
    length, tick = signal[1] - signal[0], first_pass.tick_ns(geometry.sample_ns)
    if tick:
        length = ticks_within(signal, tick, first_pass.times, geometry.readout_window_ns) * tick
    return length / max(readout[1] - readout[0] - length, tick or 0)


def _readout_window(first_pass: FirstPassCounts, geometry: Geometry, options: Options) -> tuple[float, float] | None:
    signal = options.signal_window_ns
    if geometry.readout_window_ns or signal is None:
        return geometry.readout_window_ns
    first, last = observed_window(first_pass.times)
    if first_pass.times[[0, -1]].sum() > 1e-3 * first_pass.times.sum():
        raise CornerclipError(
            "analysis.signal_window_ns: hit times are too spread to infer the readout window. "
            "Set detector.readout_window_ns."
        )
    return min(first, signal[0] - 4), max(last, signal[1] + 4)


def calibrate(
    first_pass: FirstPassCounts, geometry: Geometry, options: Options, has_directions: bool, files: tuple[str, ...]
) -> Calibration:
    """Without epochs, ``survey`` must be ``in_time_order``."""
    plateau, first_hit_plateau = (
        find_plateau(pairs, geometry.p_2mu_expected, geometry.sample_ns)
        for pairs in (first_pass.two_segment_dt, first_pass.first_hit_dt)
    )
    automatic, given = unaligned_cut(first_pass, geometry, plateau, first_hit_plateau), options.dt_cut_ns
    cut, unaligned = (plateau.cut_ns, automatic) if given is None else (given, given)
    if options.dt_bin_ns and cut / options.dt_bin_ns > MAX_BINS_BELOW_CUT:
        raise CornerclipError(
            f"analysis.dt_bin_ns: over the limit of {MAX_BINS_BELOW_CUT} bins below the cut. Use wider bins."
        )

    readout = _readout_window(first_pass, geometry, options)
    window_ratio = _window_ratio(first_pass, geometry, options.signal_window_ns, readout)
    state = find_state(first_pass, geometry, window_ratio, automatic, options.find_channels)
    delays = Delays(np.zeros((1, *first_pass.occupancy.shape), dtype=np.float32))
    if options.find_delays and (plateau.has_peak or first_hit_plateau.has_peak):
        delays = find_delays(
            first_pass, state.usable, geometry, max(1.5 * automatic, plateau.cut_ns * plateau.has_peak)
        )
    corrected_cut = aligned_cut(first_pass, geometry, delays, automatic) if given is None else given

    bin_ns = options.dt_bin_ns or plateau.bin_ns
    largest = max(
        fine_quantile(first_pass.two_segment_dt.sum(axis=0), 0.999) * (geometry.sample_ns or 1), 2 * corrected_cut
    )
    on_clock = bin_ns == first_pass.tick_ns(geometry.sample_ns)
    # A cut between two ticks would add an empty bin; the corrected estimator's bins are stretched to it instead.
    edge = np.floor(corrected_cut / bin_ns + 1e-6) * bin_ns if on_clock and given is None else corrected_cut
    return Calibration(
        geometry,
        options,
        files,
        file_epochs(files),
        first_pass,
        plateau,
        cut,
        first_hit_plateau,
        corrected_cut,
        unaligned,
        on_clock,
        dt_edges(bin_ns, [cut, edge], largest, on_clock),
        choose_grid(first_pass.zenith, options) if has_directions else None,
        state,
        delays,
        readout,
        window_ratio,
    )

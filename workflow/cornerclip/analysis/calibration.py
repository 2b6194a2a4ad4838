"""Everything that is decided between the two passes over the hits.

From the counts of the first pass, `calibrate` chooses the cuts and the bins, and finds the state and the delay of
each channel. The second pass and the particle counts then apply these.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from cornerclip.analysis.angular_grid import AngularGrid, choose_grid
from cornerclip.analysis.channels.delays import Delays, find_delays
from cornerclip.analysis.channels.state import ChannelStates, find_state
from cornerclip.analysis.corrected_cut import WIDENING, aligned_cut, unaligned_cut
from cornerclip.analysis.counts import FirstPassCounts
from cornerclip.analysis.cut import ROUNDING, Plateau, dt_edges, find_plateau
from cornerclip.analysis.hit_times import observed_window, ticks_within
from cornerclip.analysis.narrow_beam import narrow_beam_plateau, with_even_spots
from cornerclip.analysis.options import Options
from cornerclip.analysis.periods import file_epochs
from cornerclip.analysis.sidebands import Sidebands, find_sidebands
from cornerclip.analysis.time_bins import ON_TICK, fine_quantile, time_axis
from cornerclip.declared import DeclaredTable
from cornerclip.errors import CornerclipError
from cornerclip.geometry import Geometry
from cornerclip.hits import TOLERANCE_NS, HitLists

MAX_BINS_BELOW_CUT = 10_000
"""The limit on the cut over the user's bin width. A choice: more is surely a mistake of units."""
BINNED_SHARE = 0.999
BINNED_CUTS = 2
"""The finite bins of |Δt| hold this share of the pairs, which is a choice. They also reach twice the corrected cut,
since the systematic error scans the cut that far."""
MOST_HITS_OUTSIDE = 1e-3
"""The readout window is inferred only if at most this share of the hits lie outside their histogram. A choice."""
SATURATED_MAJORITY = 5
"""The pairs of saturated sub-units help to find the cut only if they are this many times all others, as in long frames.
A choice: elsewhere they come from showers or discharges, whose hits are all prompt, and would blur the peak."""

SAME_EDGE_NS = 1e-9
"""An edge this close to a cut is that cut."""
LARGEST_EDGE_NS = 1e12
"""Stands in for the infinite last edge where it is divided into ticks."""


@dataclass(frozen=True)
class Cuts:
    """The cuts on |Δt|. All three are the user's cut if one is given."""

    paper_ns: float
    """The cut of the paper's estimator."""
    corrected_ns: float
    """The cut of the corrected estimator."""
    unaligned_ns: float
    """What ``corrected_ns`` would be if no delays were taken out."""


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """What the first pass has shown, and what was decided from it."""

    geometry: Geometry
    options: Options
    files: tuple[str, ...]
    """All input files. Hit lists must number their files in this order."""
    file_epochs: np.ndarray
    """Each file's place in time, which stands for its epoch where the data have none."""
    first_pass: FirstPassCounts
    plateau: Plateau
    """Where the peak ends for two-segment sub-units, which the paper uses."""
    first_hit_plateau: Plateau
    """Where it ends for all pairs of first hits."""
    cuts: Cuts
    on_clock: bool
    """Whether each of the first bins of |Δt| is one tick of the clock."""
    dt_edges_ns: np.ndarray
    """The upper edges of the bins of |Δt|."""
    grid: AngularGrid | None
    """The angular bins. It is None if the data have no directions."""
    state: ChannelStates
    delays: Delays
    readout_window_ns: tuple[float, float] | None
    """The declared window. If there is none but a signal window needs it, it is inferred from the hit times."""
    window_ratio: float
    """The length of the signal window over that of the rest of the readout. It is zero without a signal window."""
    has_events: bool = True
    """False if every row is an event of its own, so that nothing can be measured."""
    copies: frozenset[str] = frozenset()
    """The files that every pass must skip, since another file has the same hits."""

    @property
    def tick_ns(self) -> float | None:
        """The declared period of the clock, if the times do fall on its ticks."""
        return self.first_pass.tick_ns(self.geometry.sample_ns)

    @property
    def has_peak(self) -> bool:
        """Whether either kind of pair shows a peak of clipped pairs."""
        return self.plateau.has_peak or self.first_hit_plateau.has_peak

    @property
    def corrected_edges_ns(self) -> np.ndarray:
        """``dt_edges_ns``, shifted up so that the corrected estimator's cut is one of them."""
        edges_ns = self.dt_edges_ns
        last_inside = np.searchsorted(edges_ns, self.cuts.corrected_ns + SAME_EDGE_NS) - 1
        return edges_ns + self.cuts.corrected_ns - edges_ns[last_inside]

    @property
    def sidebands(self) -> Sidebands | None:
        """What the hits outside the signal window are. It is None without such a window."""
        signal_ns = self.options.signal_window_ns
        if self.first_pass.outside is None or signal_ns is None or self.readout_window_ns is None:
            return None
        return find_sidebands(self.first_pass.outside, signal_ns, self.readout_window_ns)

    @property
    def file_periods(self) -> np.ndarray:
        """The period of each file, for data without epochs."""
        return self._period_at(self.file_epochs)

    @property
    def declared_table(self) -> DeclaredTable:
        """What the channel map declares of the modules of the first pass."""
        return self.state.declared_table

    def period_of(self, hits: HitLists) -> np.ndarray:
        """Return each hit list's period."""
        if hits.epoch is None:
            return self.file_periods.take(hits.file)
        return self._period_at(hits.epoch)

    def inclusive(self, edges_ns: ArrayLike) -> np.ndarray:
        """Widen upper edges of |Δt| a little, so that a Δt on an edge is inside it however it was rounded.

        An edge on a tick of the clock is widened more, because the times may have been stored in single precision.
        """
        widened_ns = np.asarray(edges_ns) + TOLERANCE_NS
        if not self.tick_ns:
            return widened_ns
        ticks = np.minimum(edges_ns, LARGEST_EDGE_NS) / self.tick_ns
        is_on_tick = np.abs(ticks - np.rint(ticks)) < ROUNDING
        return widened_ns + np.where(is_on_tick, ON_TICK * self.tick_ns, 0)

    def _period_at(self, epoch: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.first_pass.channels.starts[1:], epoch, side="right").astype(np.int32)


def calibrate(
    first_pass: FirstPassCounts, geometry: Geometry, options: Options, has_directions: bool, files: tuple[str, ...]
) -> Calibration:
    """Decide the cuts, the bins and the channels' states. Without epochs, ``first_pass`` must be `in_time_order`."""
    if first_pass.saturated_dt.sum() > SATURATED_MAJORITY * first_pass.first_hit_dt.sum():
        first_pass = replace(first_pass, first_hit_dt=first_pass.first_hit_dt + first_pass.saturated_dt)
    plateau = find_plateau(first_pass.two_segment_dt, geometry.p_2mu_expected, geometry.sample_ns)
    first_hit_plateau = find_plateau(first_pass.first_hit_dt, geometry.p_2mu_expected, geometry.sample_ns)
    automatic_ns = unaligned_cut(first_pass, geometry, plateau, first_hit_plateau)
    of_narrow_beam = narrow_beam_plateau(first_pass, geometry, plateau.bin_ns, automatic_ns)
    if of_narrow_beam:
        plateau = first_hit_plateau = of_narrow_beam
        automatic_ns = of_narrow_beam.cut_ns
    paper_cut_ns = plateau.cut_ns if options.dt_cut_ns is None else options.dt_cut_ns
    if options.dt_bin_ns and paper_cut_ns / options.dt_bin_ns > MAX_BINS_BELOW_CUT:
        raise CornerclipError(
            f"analysis.dt_bin_ns: over the limit of {MAX_BINS_BELOW_CUT} bins below the cut. Use wider bins."
        )

    # The channels are judged with the automatic cut, so that their states do not depend on the user's.
    readout_window_ns = _readout_window(first_pass, geometry, options.signal_window_ns)
    window_ratio = _window_ratio(first_pass, geometry, options.signal_window_ns, readout_window_ns)
    state = find_state(first_pass, geometry, window_ratio, automatic_ns, options.find_channels)
    state = with_even_spots(state, first_pass.occupancy, geometry)
    if options.find_delays and (plateau.has_peak or first_hit_plateau.has_peak):
        reach_ns = WIDENING * automatic_ns
        if plateau.has_peak:
            reach_ns = max(reach_ns, plateau.cut_ns)
        delays = find_delays(first_pass, state.usable, geometry, reach_ns)
    else:
        delays = Delays(delay_ns=np.zeros((1, *first_pass.occupancy.shape), dtype=np.float32))

    if options.dt_cut_ns is None:
        aligned_ns = aligned_cut(first_pass, geometry, delays, automatic_ns)
        cuts = Cuts(paper_ns=paper_cut_ns, corrected_ns=aligned_ns, unaligned_ns=automatic_ns)
    else:
        cuts = Cuts(paper_ns=paper_cut_ns, corrected_ns=paper_cut_ns, unaligned_ns=paper_cut_ns)

    bin_ns = options.dt_bin_ns or plateau.bin_ns
    on_clock = bin_ns == first_pass.tick_ns(geometry.sample_ns)
    corrected_edge_ns = cuts.corrected_ns
    if on_clock and options.dt_cut_ns is None:
        # An edge between two ticks would add an empty bin. `corrected_edges_ns` shifts the bins to the cut instead.
        corrected_edge_ns = np.floor(cuts.corrected_ns / bin_ns + ROUNDING) * bin_ns
    most_pairs_ns = fine_quantile(first_pass.two_segment_dt.sum(axis=0), BINNED_SHARE) * (geometry.sample_ns or 1)
    largest_ns = max(most_pairs_ns, BINNED_CUTS * cuts.corrected_ns)

    return Calibration(
        geometry=geometry,
        options=options,
        files=files,
        file_epochs=file_epochs(files),
        first_pass=first_pass,
        plateau=plateau,
        first_hit_plateau=first_hit_plateau,
        cuts=cuts,
        on_clock=on_clock,
        dt_edges_ns=dt_edges(bin_ns, cuts.paper_ns, corrected_edge_ns, largest_ns, on_clock),
        grid=choose_grid(first_pass.zenith, options) if has_directions else None,
        state=state,
        delays=delays,
        readout_window_ns=readout_window_ns,
        window_ratio=window_ratio,
    )


def _readout_window(
    first_pass: FirstPassCounts, geometry: Geometry, signal_window_ns: tuple[float, float] | None
) -> tuple[float, float] | None:
    """Return `Calibration.readout_window_ns`. An inferred one is a bin wider than the signal window, or more."""
    if geometry.readout_window_ns or signal_window_ns is None:
        return geometry.readout_window_ns
    hits_outside = first_pass.times[0] + first_pass.times[-1]
    if hits_outside > MOST_HITS_OUTSIDE * first_pass.times.sum():
        raise CornerclipError(
            "analysis.signal_window_ns: hit times are too spread to infer the readout window. "
            "Set detector.readout_window_ns."
        )
    first_ns, last_ns = observed_window(first_pass.times)
    _, step_ns = time_axis(None)
    return min(first_ns, signal_window_ns[0] - step_ns), max(last_ns, signal_window_ns[1] + step_ns)


def _window_ratio(
    first_pass: FirstPassCounts,
    geometry: Geometry,
    signal_window_ns: tuple[float, float] | None,
    readout_window_ns: tuple[float, float] | None,
) -> float:
    """Return `Calibration.window_ratio`. On a clock, the signal window is as long as the ticks that it holds."""
    if signal_window_ns is None or readout_window_ns is None:
        return 0.0
    readout_ns = readout_window_ns[1] - readout_window_ns[0]
    tick_ns = first_pass.tick_ns(geometry.sample_ns)
    if tick_ns:
        inside_ns = ticks_within(signal_window_ns, tick_ns, first_pass.times, geometry.readout_window_ns) * tick_ns
    else:
        inside_ns = signal_window_ns[1] - signal_window_ns[0]
    outside_ns = max(readout_ns - inside_ns, tick_ns or 0)
    return inside_ns / outside_ns

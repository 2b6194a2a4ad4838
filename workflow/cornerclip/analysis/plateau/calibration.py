"""Everything that is decided from the survey, before the hits are counted by direction."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cornerclip.analysis.counts.survey import Survey
from cornerclip.analysis.plateau.angles import AngularGrid, choose_grid
from cornerclip.analysis.plateau.channels import Channels, find_channels, fully_surrounded
from cornerclip.analysis.plateau.cut import MIN_CONTROL_PAIRS, Plateau, dt_edges, find_plateau
from cornerclip.analysis.plateau.delays import Delays, aligned_histograms, find_delays
from cornerclip.analysis.plateau.noise import observed_window, ticks_within
from cornerclip.analysis.plateau.options import Options
from cornerclip.common.geometry import Geometry
from cornerclip.common.timegrid import FINE_EDGES, ON_TICK, TOLERANCE_NS, fine_quantile
from cornerclip.errors import CornerclipError

MAX_BINS_BELOW_CUT = 10_000


@dataclass(frozen=True)
class View:
    """One way to look at the hits. The last of a calibration's views has all corrections."""

    correction: str
    """What this view adds to the one before it."""
    live: np.ndarray
    counted: np.ndarray
    """Segments that enter the counts: live, with live neighbours."""
    delay_ns: np.ndarray
    cut_ns: float
    windowed: bool = False
    veto: bool = True


@dataclass(frozen=True)
class Calibration:
    geometry: Geometry
    options: Options
    files: tuple[str, ...]
    survey: Survey
    plateau: Plateau
    cut_ns: float
    on_clock: bool
    dt_edges_ns: np.ndarray
    grid: AngularGrid | None
    channels: Channels
    delays: Delays
    readout_window_ns: tuple[float, float] | None
    aligned_cut_ns: float
    views: tuple[View, ...]

    @property
    def tick_ns(self) -> float | None:
        return self.survey.tick_ns(self.geometry.sample_ns)

    @property
    def window_ratio(self) -> float:
        """Length of the signal window over that of the rest of the readout."""
        window, readout = self.options.signal_window_ns, self.readout_window_ns
        if window is None or readout is None:
            return 0.0
        signal = window[1] - window[0]
        if self.tick_ns and not self.delays.subunits_shifted:
            ticks = ticks_within(window, self.tick_ns, self.survey.times, self.geometry.readout_window_ns)
            signal = ticks * self.tick_ns
        return signal / max(readout[1] - readout[0] - signal, self.tick_ns or 0)

    def inclusive(self, edges_ns: ArrayLike) -> np.ndarray:
        """Upper edges of |Δt|, widened by the rounding of stored times. On a tick that may be single precision's."""
        edges, tick = np.asarray(edges_ns), self.tick_ns or 0
        ticks = np.minimum(edges, 1e12) / (tick or 1)
        return edges + TOLERANCE_NS + ON_TICK * tick * (np.abs(ticks - np.rint(ticks)) < 1e-6)


def _guarded_cut(cut_ns: float, survey: Survey, geometry: Geometry) -> float:
    """Widen the cut by the blind time, if enough control pairs are left.

    An earlier particle can mask one hit of a clipped pair, which then looks like two particles
    up to the blind time apart.
    """
    far, edges = survey.fine_dt[0], FINE_EDGES * (geometry.sample_ns or 1)
    wide = cut_ns + geometry.blind_ns
    return wide if far[edges > wide].sum() >= max(MIN_CONTROL_PAIRS, far[edges > cut_ns].sum() / 4) else cut_ns


def _views(
    channels: Channels, delays: Delays, cuts_ns: tuple[float, float], windowed: bool, geometry: Geometry
) -> tuple[View, ...]:
    """Add one correction at a time, leaving out those with nothing to correct."""
    aligned, guarded = cuts_ns
    delay, live = delays.delay_ns, channels.live
    counted = fully_surrounded(live, geometry)
    views = []
    if delay.any():
        views.append(View("delays", np.ones_like(live), np.ones_like(live), delay, aligned))
    if channels.hot.any():
        views.append(View("hot_channels", ~channels.hot, fully_surrounded(~channels.hot, geometry), delay, aligned))
    if (channels.dead | channels.declared).any():
        views.append(View("dead_channels", live, counted, delay, aligned))
    if windowed:
        views.append(View("noise", live, counted, delay, aligned, windowed))
    return (*views, View("occupancy", live, counted, delay, guarded, windowed, veto=False))


def _readout_window(survey: Survey, geometry: Geometry, options: Options) -> tuple[float, float] | None:
    signal = options.signal_window_ns
    if geometry.readout_window_ns or signal is None:
        return geometry.readout_window_ns
    first, last = observed_window(survey.times)
    if survey.times[[0, -1]].sum() > 1e-3 * survey.times.sum():
        raise CornerclipError(
            "analysis.signal_window_ns: hit times are too spread to infer the readout window. "
            "Set detector.readout_window_ns."
        )
    return min(first, signal[0] - 4), max(last, signal[1] + 4)


def calibrate(
    survey: Survey, geometry: Geometry, options: Options, has_directions: bool, files: tuple[str, ...]
) -> Calibration:
    plateau = find_plateau(survey.fine_dt, geometry.p_2mu_expected, geometry.sample_ns)
    cut = aligned_cut = plateau.cut_ns if options.dt_cut_ns is None else options.dt_cut_ns
    if options.dt_bin_ns and cut / options.dt_bin_ns > MAX_BINS_BELOW_CUT:
        raise CornerclipError(
            f"analysis.dt_bin_ns: over the limit of {MAX_BINS_BELOW_CUT} bins below the cut. Use wider bins."
        )

    declared = geometry.declared_masks(survey.modules)
    channels = Channels(declared, np.zeros_like(declared), np.zeros_like(declared))
    if options.find_channels:
        channels = find_channels(survey.occupancy, declared, geometry)
    delays = Delays(np.zeros(declared.shape))
    if options.find_delays and plateau.has_peak:
        delays = find_delays(survey, channels.live, geometry)
    if delays.subunits_shifted and options.dt_cut_ns is None:
        aligned = aligned_histograms(survey, delays.delay_ns, geometry)
        aligned_cut = find_plateau(aligned, geometry.p_2mu_expected, geometry.sample_ns).cut_ns
        # Half as wide again, for the boundaries that had too few pairs to be aligned.
        aligned_cut = max(aligned_cut, min(1.5 * aligned_cut, cut))
    guarded_cut = _guarded_cut(aligned_cut, survey, geometry)

    bin_ns = options.dt_bin_ns or plateau.bin_ns
    largest = fine_quantile(survey.fine_dt.sum(axis=0), 0.999)
    on_clock = bin_ns == survey.tick_ns(geometry.sample_ns)
    edges = dt_edges(bin_ns, [cut, aligned_cut, guarded_cut], largest * (geometry.sample_ns or 1), on_clock)
    return Calibration(
        geometry,
        options,
        files,
        survey,
        plateau,
        cut,
        on_clock,
        edges,
        choose_grid(survey.zenith, options) if has_directions else None,
        channels,
        delays,
        _readout_window(survey, geometry, options),
        aligned_cut,
        _views(channels, delays, (aligned_cut, guarded_cut), options.signal_window_ns is not None, geometry),
    )

"""Checks of the method's assumptions. Each warns only of what is both significant and large enough to matter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from cornerclip.analysis.checks.flatness import Flatness, flatness
from cornerclip.analysis.checks.groups import Groups, by_group
from cornerclip.analysis.checks.pair_matrix import PairMatrix, pair_matrix
from cornerclip.analysis.estimates.bootstrap import spread, summarise
from cornerclip.analysis.fits.fit import usable_bins
from cornerclip.analysis.fits.results import Results
from cornerclip.analysis.grid import tally as t
from cornerclip.analysis.plateau.cut import MIN_CONTROL_PAIRS
from cornerclip.analysis.plateau.noise import HitTimes, hit_times
from cornerclip.common.notices import Notice
from cornerclip.errors import listing

P_VALUE = 1e-4
SIGMA = 4.0
MIN_BLOCKS = 30
MIN_CLIPPED = 10


@dataclass(frozen=True)
class Diagnostics:
    flatness: Flatness
    times: HitTimes
    matrix: PairMatrix
    modules: Groups
    files: Groups
    notices: list[Notice]


def _statistics(results: Results) -> Iterator[Notice]:
    counts = results.tally.published.binned
    if (blocks := np.count_nonzero(counts[..., :5].any(axis=(1, 2)))) < MIN_BLOCKS:
        yield Notice(
            "few_events",
            f"Only about {blocks} events enter, too few for bootstrap errors to be trusted. "
            "Add data, or check that input.columns.event is the event id.",
        )
    if not np.isfinite(results.published.p_cc.value):
        yield Notice(
            "no_estimate", "No sub-unit looks like a single particle, so p_cc is undefined. Check the columns."
        )
        return
    if not counts[..., t.SINGLE].any():
        yield Notice(
            "no_singles", "No sub-unit has exactly one segment hit, so p_cc reads 1. Were such events filtered out?"
        )
    if results.calibration.plateau.has_peak and results.n_cc.value < MIN_CLIPPED:
        yield Notice(
            "few_pairs", f"Fewer than {MIN_CLIPPED} clipped pairs were found, so the errors are rough. Add data."
        )
    if not np.isfinite(results.corrected.p_cc.value):
        yield Notice(
            "no_corrected_estimate",
            "No single-particle hits are left on live segments with live neighbours inside the signal window, so the "
            "corrected p_cc is undefined. Check the masks and analysis.signal_window_ns.",
        )


def _plateau(results: Results, flat: Flatness) -> Iterator[Notice]:
    calibration, published = results.calibration, results.published
    plateau, cut, p_2mu = calibration.plateau, calibration.cut_ns, summarise(published.p_2mu)
    if not plateau.has_peak:
        yield Notice(
            "no_peak",
            "Neighbours show no significant excess at small |Δt|, so the data do not fix a cut. Either nothing clips, "
            "the sample is too small, or the channel map or the time unit is wrong.",
        )
    elif not plateau.reached and calibration.options.dt_cut_ns is None:
        yield Notice(
            "no_plateau",
            "The neighbour fraction reaches no plateau before the pairs run out, so the automatic cut "
            "takes most of them. Set analysis.dt_cut_ns if you know the time resolution.",
        )
    if not published.p_2mu_observed:
        yield Notice(
            "few_control_pairs",
            f"Fewer than {MIN_CONTROL_PAIRS} non-neighbouring pairs lie beyond the cut, so p_2μ cannot be observed. "
            f"The combinatorial value {published.p_2mu_expected:.4g} (2/n for strips) is used; "
            "it assumes even illumination.",
        )
        return
    if abs(p_2mu.value - published.p_2mu_expected) > max(SIGMA * p_2mu.error, 0.05 * published.p_2mu_expected):
        yield Notice(
            "p_2mu_unexpected",
            f"The observed p_2μ = {p_2mu.value:.4f} ± {p_2mu.error:.4f} is not the combinatorial "
            f"{published.p_2mu_expected:.4f}. A beam spot does this harmlessly; channel delays, a cut inside the peak "
            "or a wrong channel map do it and bias p_cc.",
        )
    if flat.p_value < P_VALUE and flat.relative_spread > 0.05:
        yield Notice(
            "plateau_not_flat",
            f"There is no flat plateau beyond {cut:g} ns (χ²/ndf = {flat.chi2:.0f}/{flat.ndf}), so p_2μ is uncertain. "
            "Raise the cut, or look for channel delays, afterpulses, or noise around a beam spot.",
        )
    doubled = np.searchsorted(calibration.dt_edges_ns[:-1], max(2 * cut, plateau.cut_ns), side="right") - 1
    shift = published.scan[:, doubled] - published.overall.p_cc[:, 0]
    if abs(shift[0]) > max(SIGMA * float(spread(shift)), 0.02 * abs(published.p_cc.value)):
        yield Notice(
            "cut_dependence",
            f"p_cc moves by {shift[0]:+.4f} when the cut goes from {cut:g} to {calibration.dt_edges_ns[doubled]:g} ns, "
            "so the cut lies inside the peak and should be raised, or p_2μ changes with |Δt|, as in a noisy beam spot.",
        )


def _noise(results: Results, times: HitTimes) -> Iterator[Notice]:
    calibration = results.calibration
    windowed = calibration.options.signal_window_ns is not None
    if results.noise_share > 0.85 if windowed else times.is_only_floor:
        yield Notice(
            "no_signal_peak",
            f"Hit times show no peak above a flat floor{' inside the signal window' if windowed else ''}. These look "
            "like noise or random triggers, and p_cc then describes those rather than particles.",
        )
    if not windowed and times.floor * len(times.counts) > 0.02 * results.tally.published.binned[..., t.SINGLE].sum():
        yield Notice(
            "noise_floor",
            f"About {times.floor_share:.1%} of the hits form a flat floor in time. Noise biases both estimates; "
            "set analysis.signal_window_ns and detector.readout_window_ns to have it subtracted.",
        )
    if windowed and calibration.readout_window_ns and not calibration.geometry.readout_window_ns:
        start, stop = calibration.readout_window_ns
        yield Notice(
            "readout_window_inferred",
            f"The noise rate assumes a readout from {start:g} to {stop:g} ns, the range of the hit times. "
            "Set detector.readout_window_ns to be sure.",
        )
    readout, filled = calibration.geometry.readout_window_ns, times.edges_ns[[0, -1]]
    if windowed and readout and times.floor and np.ptp(filled) < 0.9 * np.ptp(readout):
        yield Notice(
            "readout_window_too_wide",
            f"Noise fills only {filled[0]:.0f} to {filled[1]:.0f} ns of detector.readout_window_ns, so too little of "
            "it is subtracted. Set the window to the times that are recorded.",
        )
    if times.outside > 0.01 * times.counts.sum():
        declared = calibration.geometry.readout_window_ns
        yield Notice(
            "times_outside_readout",
            f"{times.outside} hits lie outside detector.readout_window_ns. Check it and the time unit."
            if declared
            else f"{times.outside} hits lie outside −33 to 98 µs, so noise could not be looked for. "
            "Check the time unit, or set detector.readout_window_ns.",
        )


def _channels(results: Results, matrix: PairMatrix) -> Iterator[Notice]:
    calibration = results.calibration
    channels, modules = calibration.channels, calibration.survey.modules
    for kind, flags in (("dead", channels.dead), ("hot", channels.hot)):
        if found := [f"{modules[module]}:{segment}" for module, segment in np.argwhere(flags)]:
            yield Notice(
                f"{kind}_channels",
                f"{kind.capitalize()} channels (module:segment): {listing(found)}. They bias the published estimate; "
                "the corrected one leaves them out.",
            )
    if channels.unresolved_dead:
        yield Notice(
            "dead_channels_unresolved",
            f"About {channels.unresolved_dead:.0f} more channels are silent than chance explains, but have too few "
            "hits around them to be named. The corrected p_cc is still low; mask them in the channel map.",
        )
    if calibration.delays.subunits_shifted:
        yield Notice(
            "channel_delays",
            f"Channels are out of time in {calibration.delays.subunits_shifted} sub-units, by up to "
            f"{np.abs(calibration.delays.delay_ns).max():.3g} ns. The corrected estimate takes that out; "
            "tables/channels.csv has the delays for a channel map.",
        )
    if matrix.stray:
        yield Notice(
            "prompt_non_neighbours",
            f"Segments that are not neighbours fire together: {listing(f'{a}–{b}' for a, b in matrix.stray)}. "
            "The channel map or the layout is wrong, or there is cross-talk; p_cc misses these pairs.",
        )
    if matrix.gaps:
        yield Notice(
            "missing_boundaries",
            f"Neighbours that almost never fire together: {listing(f'{a}–{b}' for a, b in matrix.gaps)}. "
            "There is an undeclared gap between sub-units, or the channel map is wrong; p_cc is then low.",
        )
    if (wide := results.cluster_shares[0, 2:].sum()) > max(
        0.02, SIGMA * float(spread(results.cluster_shares[:, 2:].sum(axis=1)))
    ):
        yield Notice(
            "wide_clusters",
            f"{wide:.0%} of particles fire three or more segments, which p_cc leaves out. "
            "The mean cluster size is the real overcount, and 1 + p_cc falls short of it.",
        )


def _fits(results: Results) -> Iterator[Notice]:
    calibration, fit = results.calibration, results.corrected.fit
    if calibration.grid is None:
        return
    by_bin = results.tally.published.binned[..., t.SINGLE].sum(axis=0)
    if by_bin[-1] > 0.01 * by_bin.sum():
        yield Notice(
            "outside_grid",
            f"{by_bin[-1] / by_bin.sum():.0%} of the one-segment sub-units have a zenith angle outside the grid. They "
            "count in the overall result, not in the fit; see analysis.zenith_deg.",
        )
    if calibration.geometry.layout != "strips":
        return
    if results.published.fit is None or fit is None:
        used = usable_bins(results.published.binned, results.design).sum()
        yield Notice(
            "fit_degenerate",
            f"The {used} filled angular bins cannot separate A, B and C, so there is no fit. One zenith angle cannot "
            "separate A from B: the fit needs two or more above zero, and tracks across the strips.",
        )
    elif fit.ndf > 0 and chdtrc(fit.ndf, fit.chi2) < P_VALUE:
        residuals = results.corrected.binned.p_cc[0, fit.used] - results.design[fit.used] @ fit.parameters
        if np.any((np.abs(residuals) > 0.005) & (np.abs(residuals) > 3 * fit.sigma)) or fit.chi2 > 3 * fit.ndf:
            yield Notice(
                "poor_fit",
                f"The strip model misses the corrected grid by up to {np.abs(residuals).max():.3f} (χ²/ndf = "
                f"{fit.chi2:.0f}/{fit.ndf}), and the errors of A, B and C do not allow for that. Check the module "
                "azimuths and the angle unit, or use the grid itself.",
            )


def _outliers(kind: str, groups: Groups, names: Sequence[str]) -> Iterator[Notice]:
    found = [
        f"{names[i]} ({groups.p_cc[i]:.3f} for {groups.expected[i]:.3f})"
        for i in np.flatnonzero(groups.outlier).tolist()
    ]
    if found:
        yield Notice(
            f"{kind}_outliers", f"p_cc departs from the expected value in {kind} {listing(found)}. Check them."
        )


def diagnose(results: Results, file_names: Sequence[str]) -> Diagnostics:
    calibration, counts = results.calibration, results.tally.published
    flat = flatness(
        counts.dt.sum(axis=0), calibration.dt_edges_ns, calibration.cut_ns, results.published.p_2mu_expected
    )
    times = hit_times(calibration.survey.times, calibration.geometry.readout_window_ns, calibration.tick_ns)
    matrix = pair_matrix(results.tally.views[-1].prompt, calibration)
    modules, files = (by_group(counts.by_module, results.published), by_group(counts.by_file, results.published))
    notices = [
        *_statistics(results),
        *_noise(results, times),
        *_plateau(results, flat),
        *_channels(results, matrix),
        *_fits(results),
        *_outliers("module", modules, calibration.survey.modules),
        *_outliers("file", files, file_names),
    ]
    return Diagnostics(flat, times, matrix, modules, files, notices)

"""Warnings about noise that is not subtracted, or not in full.

Noise is flat in time, so it forms a floor under the particles' peak in the distribution of hit times. The corrected
estimator subtracts it only if the user gives a signal window, and it needs the true length of the readout for that.
"""

from collections.abc import Iterator

import numpy as np

from cornerclip.analysis.checks.thresholds import MATTERS
from cornerclip.analysis.hit_times import HitTimes, noise_range_ns
from cornerclip.analysis.results import Results
from cornerclip.errors import Finding, Notice

_ONLY_NOISE_SHARE = 0.85
"""The signal window holds no peak if more than this share of its trials is noise. A choice: pure noise gives one, and
the margin allows for fluctuations."""
_FLOOR_PER_SINGLE = 2 * MATTERS
"""Noise hits per single that are worth a warning. A choice: a noise hit looks like a single, so p_cc is low by about
this share."""
_LEAST_SINGLES_PER_HIT = 0.1
"""A dense detector has few singles, so the noise is compared with at least this share of all hits. A choice."""
_LEAST_FILLED_SHARE = 0.9
"""Noise must fill this share of the declared readout. A choice: with less, over a tenth of it is not subtracted."""
_WIDEST_WINDOW = 0.9
"""A signal window is proposed only up to this share of the readout. A choice: the rest must measure the noise."""

_OUTSIDE_SHARE = 0.01
"""The hits outside the readout, over those inside, that are worth a warning. A choice, which lets a few strays pass."""


def check_noise(results: Results, times: HitTimes) -> Iterator[Finding]:
    """Yield the notices about noise and about the readout window."""
    yield from _no_signal_peak(results, times)
    if results.calibration.options.signal_window_ns is None:
        yield from _noise_floor(results, times)
    else:
        yield from _signal_outside_window(results)
        yield from _readout_window_inferred(results)
        yield from _readout_window_too_wide(results, times)
    yield from _times_outside_readout(results, times)


def _no_signal_peak(results: Results, times: HitTimes) -> Iterator[Notice]:
    """Look for hit times that are all noise: inside the signal window if there is one, and else everywhere."""
    if results.calibration.options.signal_window_ns is None:
        is_only_noise = times.is_only_floor
        where = ""
    else:
        is_only_noise = results.corrected.noise_share > _ONLY_NOISE_SHARE
        where = " inside the signal window"
    if is_only_noise:
        yield Notice(
            "no_signal_peak",
            f"Hit times show no peak above a flat floor{where}. These look like noise or random triggers, and p_cc "
            "then describes those rather than particles.",
        )


def _noise_floor(results: Results, times: HitTimes) -> Iterator[Notice]:
    """Without a signal window, the noise stays among the singles."""
    noise_hits = times.floor * len(times.counts)
    singles = max(results.calibration.first_pass.topology.n_1seg, _LEAST_SINGLES_PER_HIT * times.counts.sum())
    if noise_hits > _FLOOR_PER_SINGLE * singles:
        yield Notice(
            "noise_floor",
            f"About {times.floor_share:.1%} of the hits form a flat floor in time. Noise biases both estimates; "
            "set analysis.signal_window_ns and detector.readout_window_ns to have it subtracted.",
        )


def _signal_outside_window(results: Results) -> Iterator[Notice]:
    """Particles outside the signal window are not taken for noise (``sidebands.py``), but are not counted either."""
    calibration = results.calibration
    sidebands = calibration.sidebands
    window_ns = calibration.options.signal_window_ns
    assert sidebands is not None and window_ns is not None and calibration.readout_window_ns is not None
    columns = calibration.first_pass.channels.columns
    outside = sidebands.signal_hits.sum()
    noise_inside = calibration.window_ratio * (columns["noise"].sum() - outside)
    inside = max(columns["hits"].sum() - noise_inside, 0)
    share = sidebands.signal_hits / max(inside + outside, 1)
    if share.sum() <= MATTERS:
        return

    edges_ns = np.append(sidebands.edges_ns[share > MATTERS / len(share)], window_ns)
    start_ns = edges_ns.min()
    stop_ns = edges_ns.max()
    cure = f"Set analysis.signal_window_ns to [{start_ns:.10g}, {stop_ns:.10g}]."
    if stop_ns - start_ns > _WIDEST_WINDOW * np.ptp(calibration.readout_window_ns):
        cure = "They leave no time in which to measure the noise, so remove analysis.signal_window_ns to count them."
    yield Notice(
        "signal_outside_window",
        f"{share.sum():.1%} of the particles' hits lie outside the signal window. They are not subtracted as noise, "
        f"but the particle counts lack them. {cure}",
    )


def _readout_window_inferred(results: Results) -> Iterator[Notice]:
    """If no readout window is declared, the calibration has taken the range of the hit times for it."""
    declared = results.calibration.geometry.readout_window_ns
    used = results.calibration.readout_window_ns
    if used and not declared:
        start_ns, stop_ns = used
        yield Notice(
            "readout_window_inferred",
            f"The noise rate assumes a readout from {start_ns:g} to {stop_ns:g} ns, the range of the hit times. "
            "Set detector.readout_window_ns to be sure.",
        )


def _readout_window_too_wide(results: Results, times: HitTimes) -> Iterator[Notice]:
    """The noise rate is the hits outside the signal window over the time outside it, so too long a time lowers it."""
    declared = results.calibration.geometry.readout_window_ns
    signal = results.calibration.options.signal_window_ns
    if not declared or not signal or not times.floor:
        return
    # The range that is named must hold the signal window, or it would be refused.
    first_ns, last_ns = noise_range_ns(results.calibration.first_pass.times, declared, signal)
    first_ns = np.floor(min(first_ns, signal[0]))
    last_ns = np.ceil(max(last_ns, signal[1] + 1))
    if last_ns - first_ns < _LEAST_FILLED_SHARE * np.ptp(declared):
        yield Notice(
            "readout_window_too_wide",
            f"Noise fills only {first_ns:.0f} to {last_ns:.0f} ns of detector.readout_window_ns, so too little of "
            "it is subtracted. Set the window to the times that are recorded.",
        )


def _times_outside_readout(results: Results, times: HitTimes) -> Iterator[Notice]:
    """The histogram of hit times covers the declared readout, or else the fixed range that ``time_axis`` gives."""
    if times.outside <= _OUTSIDE_SHARE * times.counts.sum():
        return
    if results.calibration.geometry.readout_window_ns:
        message = f"{times.outside} hits lie outside detector.readout_window_ns. Check it and the time unit."
    else:
        message = (
            f"{times.outside} hits lie outside −33 to 98 µs, so noise could not be looked for. "
            "Check the time unit, or set detector.readout_window_ns."
        )
    yield Notice("times_outside_readout", message)

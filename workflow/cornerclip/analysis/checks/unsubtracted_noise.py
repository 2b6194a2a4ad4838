"""Noise that is not subtracted, or not in full."""

from collections.abc import Iterator

import numpy as np

from cornerclip.analysis.hit_times import HitTimes
from cornerclip.analysis.results import Results
from cornerclip.errors import Notice


def check_noise(results: Results, times: HitTimes) -> Iterator[Notice]:
    calibration = results.calibration
    singles = calibration.first_pass.topology.n_1seg
    windowed = calibration.options.signal_window_ns is not None
    if results.corrected.noise_share > 0.85 if windowed else times.is_only_floor:
        yield Notice(
            "no_signal_peak",
            f"Hit times show no peak above a flat floor{' inside the signal window' if windowed else ''}. These look "
            "like noise or random triggers, and p_cc then describes those rather than particles.",
        )
    if not windowed and times.floor * len(times.counts) > 0.02 * max(singles, 0.1 * times.counts.sum()):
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

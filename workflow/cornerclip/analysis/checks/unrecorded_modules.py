"""Events that were never recorded, seen as a hole among the modules with few hits.

However the density varies from event to event, the numbers N_k of modules with k particles obey
N_k ≥ (k + 1) N_{k+1}² / [(k + 2) N_{k+2}]. Far fewer than that were thrown away.
"""

from collections.abc import Iterator

import numpy as np

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.counts import MAX_MULTIPLICITY
from cornerclip.analysis.results import Results
from cornerclip.errors import Notice

_LEAST_EXPECTED = 25


def _least(modules: np.ndarray, k: int) -> float:
    """The bound on N_k, lowered by its own error."""
    above, next_above = (
        max(modules[k + 1] - 2 * np.sqrt(modules[k + 1]), 0),
        modules[k + 2] + 2 * np.sqrt(modules[k + 2]) + 3,
    )
    return float((k + 1) / (k + 2) * above**2 / next_above)


def _trigger(results: Results) -> Iterator[Notice]:
    counts, declared = results.calibration.first_pass.multiplicity, results.calibration.options.trigger_segments or 1
    for least in range(min(MAX_MULTIPLICITY - 2, results.calibration.geometry.segments // 4), declared, -1):
        # Clipping makes the bound from segments too high in a sparse module, and crowding that from patches.
        missing = min(_least(counts.patches, least - 1), _least(counts.segments, least - 1), counts.segments[least])
        seen = counts.segments[least - 1]
        if missing >= _LEAST_EXPECTED and seen < 0.2 * missing:
            share = missing / max(counts.segments @ np.arange(len(counts.segments)), 1)
            yield Notice(
                "trigger_bias",
                f"Modules with {least - 1} segment{'s' * (least > 2)} hit number {seen}, but those with more call for "
                f"at least {missing:.0f}. A trigger keeps clipped particles and loses single ones, so both estimates "
                f"are too high, by roughly {share:.0%} or more. Set detector.trigger to {{min_segments: {least}}}.",
            )
            return


def _zero_suppression(results: Results) -> Iterator[Notice]:
    calibration: Calibration = results.calibration
    signal, readout, counts = (
        calibration.options.signal_window_ns,
        calibration.readout_window_ns,
        calibration.first_pass.multiplicity,
    )
    if not signal or not readout or (calibration.options.trigger_segments or 1) > 1:
        return
    # Hits after the window may be late particles or afterpulses, so those before it are the better witness.
    early = (signal[0] - readout[0]) / (np.ptp(readout) - np.ptp(signal))
    noise, share = (counts.early_hits, early) if early > 0.05 else (counts.late_hits, 1 - early)
    beside = noise[1:3].sum()
    missing = max(beside - 2 * np.sqrt(beside), 0) / max(counts.in_window[1:3].sum(), 1) * _least(counts.in_window, 0)
    effect = (
        (missing - noise[0])
        * calibration.window_ratio
        / share
        / max(calibration.first_pass.channels.columns["hits"].sum(), 1)
    )
    if missing >= _LEAST_EXPECTED and noise[0] < (0.5 if early > 0.05 else 0.1) * missing and effect > 0.001:
        yield Notice(
            "zero_suppressed",
            f"Modules with no hit in the signal window hold {noise[0]} noise hits, where the others call for at least "
            f"{missing:.0f}. They seem not to be stored, so too little noise is subtracted, and the corrected p_cc is "
            f"low by at least {effect:.1%}. Store sub-units with only noise too, or narrow analysis.signal_window_ns.",
        )


def check_selection(results: Results) -> Iterator[Notice]:
    yield from _trigger(results)
    yield from _zero_suppression(results)

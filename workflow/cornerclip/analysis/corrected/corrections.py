"""The corrections of the corrected estimator, added one at a time, so that the size of each can be reported."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cornerclip.analysis.calibration import Calibration

CORRECTIONS = ("occupancy", "delays", "hot_channels", "dead_channels", "efficiencies", "noise", "trigger")


@dataclass(frozen=True)
class CorrectionStep:
    correction: str
    """What this view adds to the one before it."""
    efficiency: np.ndarray
    """By period, module and segment, like ``delay_ns``."""
    delay_ns: np.ndarray
    declared: np.ndarray
    cut_ns: float
    masks: bool = False
    """Whether the masks of single events count."""
    windowed: bool = False
    trigger_segments: int = 1


def _trigger_segments(calibration: Calibration) -> int:
    """A trigger that is gated to the signal window needs its segments there, so a noise hit must not count as one."""
    least, counts = calibration.options.trigger_segments or 1, calibration.first_pass.multiplicity
    if least >= len(counts.in_window) - 1:
        return least
    with_noise = min((counts.early_hits + counts.late_hits)[least], counts.in_window[least])
    return least + bool(with_noise >= 25 and counts.in_window[:least].sum() < 0.02 * with_noise)


def correction_steps(calibration: Calibration) -> Iterator[CorrectionStep]:
    """Those with nothing to correct are left out. The last has all corrections."""
    state, delays, options = calibration.state, calibration.delays, calibration.options
    ones = np.ones((1, *state.dead.shape), dtype=np.float32)
    view = CorrectionStep(
        "occupancy", ones, 0 * ones, np.full_like(state.declared, np.nan), calibration.unaligned_cut_ns
    )
    yield view
    if delays.subunits_shifted:
        yield (
            view := replace(view, correction="delays", delay_ns=delays.delay_ns, cut_ns=calibration.corrected_cut_ns)
        )
    if state.hot.any() or state.burst.any():
        yield (view := replace(view, correction="hot_channels", efficiency=ones * ~state.burst * ~state.hot))
    if state.dead.any() or (state.live < 1).any() or (state.declared == 0).any() or calibration.first_pass.has_masks:
        found = view.efficiency * state.live * ~state.dead
        declared = np.where(state.declared == 0, np.float32(0), np.float32(np.nan))
        yield (view := replace(view, correction="dead_channels", efficiency=found, declared=declared, masks=True))
    if (state.level[state.usable] < 1).any() or ((state.declared > 0) & (state.declared < 1)).any():
        yield (view := replace(view, correction="efficiencies", efficiency=state.efficiency, declared=state.declared))
    if options.signal_window_ns:
        yield (view := replace(view, correction="noise", windowed=True))
    if (options.trigger_segments or 1) > 1:
        yield replace(view, correction="trigger", trigger_segments=_trigger_segments(calibration))

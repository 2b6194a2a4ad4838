"""The corrected estimator's corrections. They are added one at a time, so that the size of each can be reported."""

from dataclasses import dataclass, replace

import numpy as np

from cornerclip.analysis.calibration import Calibration

CORRECTIONS = ("occupancy", "delays", "hot_channels", "dead_channels", "efficiencies", "noise", "trigger")
"""In the order in which they are added. ``occupancy`` is the step from the paper's estimator to the trials."""

_LEAST_MODULES_WITH_NOISE = 25
_MOST_UNDER_THRESHOLD = 0.02
"""If noise could fire the trigger, some modules would have too few hits in the signal window. The trigger is taken
as gated to the window if there are under 2 % as many of those as of modules with noise that just reach the threshold,
and if the latter are at least 25. Both numbers are choices that chance rarely meets.
"""


@dataclass(frozen=True)
class CorrectionStep:
    """What the trials assume of the detector, once one more correction is made."""

    correction: str
    """What this step adds to the one before it: one of ``CORRECTIONS``."""
    efficiency: np.ndarray
    """As found in the data, by period, module and segment. A single period holds at all times."""
    delay_ns: np.ndarray
    """By period, module and segment, in the same way."""
    declared_efficiency: np.ndarray
    """From the channel map, by row of ``DeclaredTable`` and segment. It multiplies ``efficiency``."""
    cut_ns: float
    uses_masks: bool = False
    """Whether a segment that one event masks counts as dead in that event."""
    signal_window_ns: tuple[float, float] | None = None
    """If it is set, the hits outside it are noise, and their trials are subtracted."""
    trigger_segments: int = 1
    """A module was recorded only if so many of its segments fired."""


def correction_steps(calibration: Calibration) -> list[CorrectionStep]:
    """List the steps that have something to correct. The last one has all corrections."""
    state = calibration.state
    options = calibration.options
    healthy = np.ones((1, *state.dead.shape), dtype=np.float32)
    declared = np.nan_to_num(calibration.declared_table.efficiency, nan=1.0)
    steps = [
        CorrectionStep(
            correction="occupancy",
            efficiency=healthy,
            delay_ns=np.zeros_like(healthy),
            declared_efficiency=np.ones_like(declared),
            cut_ns=calibration.cuts.unaligned_ns,
        )
    ]

    if calibration.delays.subunits_shifted:
        delay_ns = calibration.delays.delay_ns
        steps.append(replace(steps[-1], correction="delays", delay_ns=delay_ns, cut_ns=calibration.cuts.corrected_ns))

    if state.hot.any() or state.burst.any():
        without_hot = healthy * ~state.burst * ~state.hot
        steps.append(replace(steps[-1], correction="hot_channels", efficiency=without_hot))

    has_dead = state.dead.any() or (state.live < 1).any()
    has_masked = (declared == 0).any() or calibration.first_pass.has_masks
    if has_dead or has_masked:
        without_dead = replace(
            steps[-1],
            correction="dead_channels",
            efficiency=steps[-1].efficiency * state.live * ~state.dead,
            declared_efficiency=(declared > 0).astype(np.float32),
            uses_masks=True,
        )
        steps.append(without_dead)

    has_weak = (state.level[state.usable] < 1).any() or ((declared > 0) & (declared < 1)).any()
    if has_weak:
        efficiency = state.efficiency
        steps.append(replace(steps[-1], correction="efficiencies", efficiency=efficiency, declared_efficiency=declared))

    if options.signal_window_ns:
        steps.append(replace(steps[-1], correction="noise", signal_window_ns=options.signal_window_ns))

    if options.trigger_segments and options.trigger_segments > 1:
        needed = _trigger_segments(calibration, options.trigger_segments)
        steps.append(replace(steps[-1], correction="trigger", trigger_segments=needed))
    return steps


def _trigger_segments(calibration: Calibration, declared: int) -> int:
    """The segments that a module must have for its trials to count.

    A bunch of noise hits counts toward the trigger, like the noise inside the window that it stands for. If the trigger
    is gated to the signal window, the bunch could not have fired it, so one more segment is asked of all trials.
    """
    modules = calibration.first_pass.multiplicity
    if declared >= len(modules.in_window) - 1:
        return declared  # the histogram does not reach so far
    noise_hits = modules.early_hits[declared] + modules.late_hits[declared]
    with_noise = min(noise_hits, modules.in_window[declared])
    under_threshold = modules.in_window[:declared].sum()
    is_gated = with_noise >= _LEAST_MODULES_WITH_NOISE and under_threshold < _MOST_UNDER_THRESHOLD * with_noise
    return declared + 1 if is_gated else declared

"""Warnings about channels that are dead, hot, weak or delayed, at all times or for a while.

``analysis/channels/`` has found these states, and the corrected estimator has allowed for them. The warnings tell the
user what was found, and how much its correction changed p_cc.
"""

from collections.abc import Iterator

import numpy as np

from cornerclip.analysis.checks.thresholds import MATTERS
from cornerclip.analysis.results import Results
from cornerclip.errors import Finding, NotChecked, Notice, listing

_DEAD_SHARE = MATTERS / 2
"""The share of channels, or of their time, that must be dead for a warning. A dead channel lowers p_cc by about its
share. The half is a choice, since a dead channel is a fault that the user can mend or mask."""
_DEAD_IN_PERIOD_BELOW = 0.1
"""A channel is named as dead for a while if its chance of being live falls below this in some period. A choice."""
_DOUBT_WORTH_NAMING = 2 * MATTERS
"""A possible loss of which the pairs show no sign is named from this share on. A choice."""

_LIKELY_DEAD = 0.5
"""A channel that is more likely dead than not is left out when the lowest efficiency is quoted."""
_TINY_WEIGHT = 1e-30
"""Keeps a mean over the usable channels defined if there is none."""


def check_channels(results: Results) -> Iterator[Finding]:
    """Yield the notices about the channels' states."""
    yield from _dead_and_hot(results)
    yield from _efficiencies(results)
    yield from _efficiency_or_light(results)
    yield from _changes(results)
    yield from _steady_delays(results)
    yield from _not_searched(results)


def _not_searched(results: Results) -> Iterator[NotChecked]:
    """Say which faults were not looked for."""
    calibration = results.calibration
    if not calibration.options.find_channels:
        for code in ("dead_channels", "hot_channels", "uneven_channels"):
            yield NotChecked(code, "analysis.find_channels is false.")
    elif not calibration.state.is_judged.any():
        yield NotChecked("uneven_channels", "The illumination is too uneven, or the sub-units are too small.")
    if not calibration.options.find_delays:
        yield NotChecked("channel_delays", "analysis.find_delays is false.")
    elif calibration.delays.boundaries_measured == 0:
        yield NotChecked("channel_delays", "No boundary has enough pairs in sparse sub-units.")
    if len(calibration.first_pass.channels.starts) == 1:
        yield NotChecked("channels_change", "The data have only one epoch or file.")


def _dead_and_hot(results: Results) -> Iterator[Notice]:
    """Name the channels that are dead or hot at all times."""
    state = results.calibration.state
    if state.dead.any():
        yield Notice("dead_channels", _left_out_message(results, "Dead", state.dead, correction="dead_channels"))
    if state.hot.any():
        yield Notice("hot_channels", _left_out_message(results, "Hot", state.hot, correction="hot_channels"))


def _efficiencies(results: Results) -> Iterator[Notice]:
    """Report the loss of the channels that stay in use. Part of it is from dead ones, and the rest from weak ones."""
    state = results.calibration.state
    if not state.usable.any():
        return
    chance_dead = state.chance_dead[state.usable]
    efficiency = state.level[state.usable]
    loss_from_weakness = 1 - chance_dead - efficiency
    effect = _effect(results, ["efficiencies"])

    if chance_dead.mean() > _DEAD_SHARE:
        yield Notice(
            "dead_channels_unresolved",
            f"About {chance_dead.sum():.0f} channels ({chance_dead.mean():.1%}) are dead, but have too few hits around "
            f"them to be named. The corrected estimate allows for them, which {effect} and adds to its "
            "systematic error; the paper's estimate is low. Mask them in the channel map if you know them.",
        )
    if loss_from_weakness.mean() > MATTERS:
        lowest = efficiency[chance_dead < _LIKELY_DEAD].min(initial=1)
        yield Notice(
            "uneven_channels",
            f"Efficiencies differ from channel to channel: on average they are {loss_from_weakness.mean():.1%} below "
            f"the best, and down to {lowest:.0%} of it. The corrected estimate takes the best as fully "
            f"efficient, which {effect}. If they are not, p_cc is still low by their loss; "
            "give an efficiency column in the channel map.",
        )


def _efficiency_or_light(results: Results) -> Iterator[Notice]:
    """Report a smooth pattern in the hits whose cause is open, or is not the declared one."""
    state = results.calibration.state
    if any(verdict.contradicts_uniform for verdict in state.verdicts):
        yield Notice(
            "uneven_illumination",
            "Some segments have fewer hits than others, but as many pairs for each hit. So fewer particles fall on "
            "them, and they were not corrected as weak. Set detector.illumination to auto.",
        )
    # While the pairs fit light well, there is no sign of a fault, and the systematic error covers the doubt.
    is_suspect = any(verdict.leans_to_efficiency for verdict in state.verdicts)
    if state.unresolved_loss > (MATTERS if is_suspect else _DOUBT_WORTH_NAMING):
        yield Notice(
            "uneven_boundaries",
            "Some parts of a module have fewer hits, and the data do not settle whether efficiency or illumination is "
            f"the cause{', though the pairs lean toward efficiency' if is_suspect else ''}. Nothing was corrected. If "
            f"it is efficiency, p_cc and the counts are {state.unresolved_loss:.1%} low, which the systematic error "
            "includes. Set detector.illumination to uniform if particles fall evenly, as in an air shower, "
            "and otherwise to uneven.",
            severity="act" if is_suspect else "corrected",
        )


def _changes(results: Results) -> Iterator[Notice]:
    """Report in one notice all that changes between periods."""
    state = results.calibration.state
    delays = results.calibration.delays
    changes = []
    corrections = []

    dead_for_a_while = state.usable & (state.live < _DEAD_IN_PERIOD_BELOW).any(axis=0)
    lost_time = np.average(1 - state.live.mean(axis=0), weights=state.usable + _TINY_WEIGHT)
    if dead_for_a_while.any() or lost_time > _DEAD_SHARE:
        which = ", with too few hits to be named"
        if dead_for_a_while.any():
            which = f" (module:segment {_channel_names(results, dead_for_a_while)})"
        changes.append(f"channels die or recover{which}, for {lost_time:.1%} of all channel time")
        corrections.append("dead_channels")

    hot_for_a_while = np.asarray(state.burst.any(axis=0))
    if hot_for_a_while.any():
        changes.append(f"channels are hot for a while (module:segment {_channel_names(results, hot_for_a_while)})")
        corrections.append("hot_channels")

    if delays.subunits_changing:
        changes.append(f"delays shift in {delays.subunits_changing} sub-units")
        corrections.append("delays")

    if changes:
        yield Notice(
            "channels_change",
            f"Between periods, {'; and '.join(changes)}. The corrected estimate follows that, which "
            f"{_effect(results, corrections)}; the paper's estimate does not. tables/channel_periods.csv has the "
            "states; declare those that you know in the channel map.",
        )


def _steady_delays(results: Results) -> Iterator[Notice]:
    """Report delays that hold at all times. If any of them changes, ``channels_change`` covers them."""
    delays = results.calibration.delays
    if delays.subunits_shifted and not delays.subunits_changing:
        largest_ns = np.abs(delays.delay_ns).max()
        yield Notice(
            "channel_delays",
            f"Channels are out of time in {delays.subunits_shifted} sub-units, by up to {largest_ns:.3g} ns. "
            f"The corrected estimate takes that out, which {_effect(results, ['delays'])}; "
            "add delay_ns of tables/channels.csv to the delays in the channel map, if it has any, or else copy it.",
        )


def _left_out_message(results: Results, kind: str, flags: np.ndarray, correction: str) -> str:
    """Write the message about the dead or the hot channels."""
    return (
        f"{kind} channels (module:segment): {_channel_names(results, flags)}. They bias the paper's estimate. "
        f"The corrected one leaves them out, which {_effect(results, [correction])}; "
        "mask them in the channel map to confirm it."
    )


def _channel_names(results: Results, flags: np.ndarray) -> str:
    """List the flagged channels as module:segment. ``flags`` is by module and segment."""
    modules = results.calibration.first_pass.modules
    return listing(f"{modules[module]}:{segment}" for module, segment in np.argwhere(flags))


def _effect(results: Results, corrections: list[str]) -> str:
    """Say how much these corrections together change p_cc, as part of a sentence."""
    change = sum(results.corrected.corrections[name].value for name in corrections)
    if not np.isfinite(change):
        return "changes p_cc by an unknown amount"
    return f"changes p_cc by {change:+.2g}"

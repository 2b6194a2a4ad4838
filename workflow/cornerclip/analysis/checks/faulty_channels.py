"""Channels that are dead, hot, weak or late, at all times or for a while."""

from collections.abc import Iterator

import numpy as np

from cornerclip.analysis.checks.thresholds import MATTERS
from cornerclip.analysis.results import Results
from cornerclip.errors import Notice, listing


def _names(flags: np.ndarray, results: Results) -> str:
    modules = results.calibration.first_pass.modules
    return listing(f"{modules[module]}:{segment}" for module, segment in np.argwhere(flags))


def _size(results: Results, *corrections: str) -> str:
    change = sum(results.corrected.corrections[name].value for name in corrections)
    return f"changes p_cc by {change:+.2g}" if np.isfinite(change) else "changes p_cc by an unknown amount"


def _changes(results: Results) -> Iterator[Notice]:
    state, delays = results.calibration.state, results.calibration.delays
    lost = np.average(1 - state.live.mean(axis=0), weights=state.usable + 1e-30)
    parts, corrections = [], []
    if (dying := state.usable & (state.live < 0.1).any(axis=0)).any() or lost > MATTERS / 2:
        named = f" (module:segment {_names(dying, results)})" if dying.any() else ", too briefly lit to be named"
        parts, corrections = [f"channels die or recover{named}, for {lost:.1%} of all channel time"], ["dead_channels"]
    if state.burst.any():
        parts += [f"channels are hot for a while (module:segment {_names(state.burst.max(axis=0), results)})"]
        corrections += ["hot_channels"]
    if delays.subunits_changing:
        parts, corrections = [*parts, f"delays shift in {delays.subunits_changing} sub-units"], [*corrections, "delays"]
    if parts:
        yield Notice(
            "channels_change",
            f"Between periods, {'; and '.join(parts)}. The corrected estimate follows that, which "
            f"{_size(results, *corrections)}; the published one does not. tables/channel_periods.csv has the states; "
            "declare those that you know in the channel map.",
        )


def _efficiencies(results: Results) -> Iterator[Notice]:
    state = results.calibration.state
    if not state.usable.any():
        return
    dead, level = state.chance_dead[state.usable], state.level[state.usable]
    weak = 1 - dead - level
    if dead.mean() > MATTERS / 2:
        yield Notice(
            "dead_channels_unresolved",
            f"About {dead.sum():.0f} channels ({dead.mean():.1%}) are dead, but have too few hits around them to be "
            f"named. The corrected estimate allows for them, which {_size(results, 'efficiencies')} and adds to its "
            "systematic error; the published one is low. Mask them in the channel map if you know them.",
        )
    if weak.mean() > MATTERS:
        yield Notice(
            "uneven_channels",
            f"Efficiencies differ from channel to channel: on average they are {weak.mean():.1%} below the best, and "
            f"down to {level[dead < 0.5].min(initial=1):.0%} of it. The corrected estimate takes the best as fully "
            f"efficient, which {_size(results, 'efficiencies')}. If they are not, p_cc is still low by their loss; "
            "give an efficiency column in the channel map.",
        )


def check_channels(results: Results) -> Iterator[Notice]:
    state, delays = results.calibration.state, results.calibration.delays
    for kind, flags in (("dead", state.dead), ("hot", state.hot)):
        if flags.any():
            yield Notice(
                f"{kind}_channels",
                f"{kind.capitalize()} channels (module:segment): {_names(flags, results)}. They bias the published "
                f"estimate. The corrected one leaves them out, which {_size(results, f'{kind}_channels')}; "
                "mask them in the channel map to confirm it.",
            )
    yield from _efficiencies(results)
    yield from _changes(results)
    if delays.subunits_shifted and not delays.subunits_changing:
        yield Notice(
            "channel_delays",
            f"Channels are out of time in {delays.subunits_shifted} sub-units, by up to "
            f"{np.abs(delays.delay_ns).max():.3g} ns. The corrected estimate takes that out, which "
            f"{_size(results, 'delays')}; tables/channels.csv has the delays for a channel map.",
        )

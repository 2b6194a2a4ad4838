"""The state of the channels as two tables: ``channels`` for the whole data set, and ``channel_periods`` through time.

The thresholds here only choose the word that a table shows. No estimate depends on them.
"""

import numpy as np

from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.pulse_comparison import PulseComparison
from cornerclip.hits import ModuleNames
from cornerclip.storage.result_files import Table

_DEAD_BELOW_CHANCE = 0.5
"""A channel is listed as dead in a period if it was more likely dead than live."""
_WEAK_BELOW_EFFICIENCY = 0.9
"""A choice: a channel that loses less than a tenth of its hits is not listed, which keeps the table short."""
_DELAYED_ABOVE_CUTS = 0.25
"""A choice: a delay is listed if it exceeds a quarter of the cut, since a smaller one moves few pairs across it."""

_EFFICIENCY_DECIMALS = 4
_DELAY_DECIMALS = 3
"""A choice: neither is measured this well, so further digits would only make the tables harder to read."""
_PULSE_COLUMNS = {"width": "pulse_width_samples", "amplitude": "pulse_amplitude"}

_EXACT_BELOW = 1e10
"""The tables print a float with ten digits."""

_STATUS_NAMES = np.array(["live", "masked", "hot", "dead", "weak_pulses", "weak", "delayed"])
_LIVE, _MASKED, _HOT, _DEAD, _WEAK_PULSES, _WEAK, _DELAYED = range(len(_STATUS_NAMES))


def channels_table(calibration: Calibration) -> Table:
    """Return a row for each channel. Its status holds at all times; its delay and efficiency are means over periods."""
    state = calibration.state
    hits = calibration.first_pass.occupancy  # by module and segment
    module, segment = np.indices(hits.shape)
    status = np.select([state.masked, state.hot, state.dead], ["masked", "hot", "dead"], default="live")
    delay_ns = calibration.delays.delay_ns.mean(axis=0, dtype=float)
    efficiency = (state.efficiency * state.declared_by_period).mean(axis=0, dtype=float)
    return {
        "module": np.array(calibration.first_pass.modules)[module.ravel()],
        "segment": segment.ravel(),
        "hits": hits.ravel(),
        "status": status.ravel(),
        "delay_ns": delay_ns.round(_DELAY_DECIMALS).ravel(),
        "efficiency": efficiency.round(_EFFICIENCY_DECIMALS).ravel(),
        "channel": _channel_ids(calibration),
    }


def _channel_ids(calibration: Calibration) -> np.ndarray:
    """Return the id that the user's files have for each module and segment. It is NaN if the map gives none."""
    declared = calibration.geometry.declared
    modules = calibration.first_pass.modules
    if not declared.channels:
        return np.tile(declared.first_channel + np.arange(declared.segments), len(modules))
    name_in_map = ModuleNames(declared.channels)
    ids: list[float] = []
    for module in modules:
        by_segment = declared.channels[name_in_map(module)]
        ids += [by_segment.get(segment, np.nan) for segment in range(declared.segments)]
    column = np.array(ids)
    # One NaN turns the column into floats, and a long id would then lose digits.
    is_rounded = column.dtype.kind == "f" and np.any(np.abs(column) >= _EXACT_BELOW)
    return np.array(ids, dtype=object) if is_rounded else column


def channel_periods_table(calibration: Calibration, pulses: PulseComparison | None = None) -> Table:
    """Return a row for each stretch of periods in which a channel was not healthy.

    A stretch lasts for as long as the channel's status, efficiency and delay all stay the same. The mean size of the
    pulses is that of the channel's whole module during the stretch.
    """
    efficiency = calibration.state.level * calibration.state.declared_by_period
    status = _status_by_period(calibration, efficiency, pulses)
    efficiency = _by_channel_and_period(efficiency, status.shape)
    delay_ns = _by_channel_and_period(calibration.delays.delay_ns, status.shape)
    status = _by_channel_and_period(status, status.shape)

    changes = status[:, 1:] != status[:, :-1]
    changes |= efficiency[:, 1:] != efficiency[:, :-1]
    changes |= delay_ns[:, 1:] != delay_ns[:, :-1]
    is_first = np.ones(status.shape, dtype=bool)
    is_first[:, 1:] = changes
    is_last = np.ones(status.shape, dtype=bool)
    is_last[:, :-1] = changes

    # Each stretch has one first and one last period, so these two lists are in the same order.
    is_listed = status != _LIVE
    channel, first_period = np.nonzero(is_first & is_listed)
    _, last_period = np.nonzero(is_last & is_listed)

    starts, stops = period_edges(calibration)
    if status.shape[1] == 1:  # nothing changes, so one column stands for all periods
        last_period[:] = len(stops) - 1

    module, segment = np.divmod(channel, calibration.geometry.segments)
    stretch_status = status[channel, first_period]
    stretch_efficiency = efficiency[channel, first_period].astype(float).round(_EFFICIENCY_DECIMALS)
    is_in_use = np.isin(stretch_status, (_WEAK_PULSES, _WEAK, _DELAYED))
    table = {
        "module": np.array(calibration.first_pass.modules)[module],
        "segment": segment,
        "epoch_from": starts[first_period],
        "epoch_to": stops[last_period],
        "status": _STATUS_NAMES[stretch_status],
        "efficiency": np.where(is_in_use, stretch_efficiency, 0),
        "delay_ns": delay_ns[channel, first_period].astype(float).round(_DELAY_DECIMALS),
    }
    if pulses is not None:
        table |= pulse_column(pulses, pulses.mean_during(module, first_period, last_period))
    return table


def pulse_column(pulses: PulseComparison, means: np.ndarray) -> Table:
    """Return the column of mean widths or amplitudes. The sizes were stored in single precision."""
    return {_PULSE_COLUMNS[pulses.kind]: means.astype(np.float32).astype(float)}


def period_edges(calibration: Calibration) -> tuple[np.ndarray, np.ndarray]:
    """Return the epochs at which the periods start, and those at which they stop.

    Where the epochs are whole numbers, such as those of files or runs, a period is at least one wide.
    """
    periods = calibration.first_pass.channels
    width = 2.0**periods.shift
    if np.all(periods.starts % 1 == 0):
        width = max(width, 1)
    return periods.starts, periods.starts + width


def _status_by_period(calibration: Calibration, efficiency: np.ndarray, pulses: PulseComparison | None) -> np.ndarray:
    """Return each channel's status by period, module and segment. Where several apply, the first one here counts."""
    state = calibration.state
    has_weak_pulses = np.zeros((1, 1, 1), bool)
    if pulses is not None and pulses.is_weak.any():
        has_weak_pulses = pulses.is_weak[:, :, None]
    applies = {
        _MASKED: state.declared_by_period == 0,
        _HOT: state.hot | state.burst,
        _DEAD: state.dead | (state.live < _DEAD_BELOW_CHANCE),
        _WEAK_PULSES: has_weak_pulses,
        _WEAK: efficiency < _WEAK_BELOW_EFFICIENCY,
        _DELAYED: np.abs(calibration.delays.delay_ns) > _DELAYED_ABOVE_CUTS * calibration.cuts.corrected_ns,
    }
    codes = np.array(list(applies), dtype=np.int8)  # one byte each, since the array can be large
    return np.select(list(applies.values()), list(codes), default=np.int8(_LIVE))


def _by_channel_and_period(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Rearrange an array by period, module and segment. If it has a single period, that is repeated to ``shape``."""
    n_periods = shape[0]
    return np.broadcast_to(values, shape).reshape(n_periods, -1).T

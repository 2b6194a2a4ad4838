"""The state of the channels as tables: one row a channel, and one for each stretch in which it was not healthy."""

import numpy as np

from cornerclip.analysis.calibration import Calibration

Table = dict[str, np.ndarray]

_STATUS = np.array(["live", "masked", "hot", "dead", "weak", "delayed"])
_WEAK = 0.9


def period_edges(calibration: Calibration) -> tuple[np.ndarray, np.ndarray]:
    """From and to. Where the epochs are whole numbers, such as files or runs, a period is at least one wide."""
    periods = calibration.first_pass.channels
    width = 2.0**periods.shift
    return periods.starts, periods.starts + (max(width, 1) if np.all(periods.starts % 1 == 0) else width)


def channels(calibration: Calibration) -> Table:
    state, occupancy = calibration.state, calibration.first_pass.occupancy
    module, segment = np.indices(occupancy.shape).reshape(2, -1)
    return {
        "module": np.array(calibration.first_pass.modules)[module],
        "segment": segment,
        "hits": occupancy.ravel(),
        "status": np.select([state.masked, state.hot, state.dead], ["masked", "hot", "dead"], "live").ravel(),
        "delay_ns": calibration.delays.delay_ns.mean(axis=0, dtype=float).round(3).ravel(),
        "efficiency": (state.efficiency * state.declared_by_period).mean(axis=0, dtype=float).round(4).ravel(),
    }


def channel_periods(calibration: Calibration) -> Table:
    state, (starts, stops) = calibration.state, period_edges(calibration)
    declared = state.declared_by_period
    level, delay = state.level * declared, calibration.delays.delay_ns
    is_late = np.abs(delay) > calibration.corrected_cut_ns / 4
    kinds = [declared == 0, state.hot | state.burst, state.dead | (state.live < 0.5), level < _WEAK, is_late]
    status = np.select(kinds, np.arange(1, len(_STATUS), dtype=np.int8), np.int8(0))

    # Runs of periods with one state, with the channels along the first axis.
    status, level, delay = (table.reshape(len(table), -1).T for table in np.broadcast_arrays(status, level, delay))
    is_new = np.ones(status.shape, dtype=bool)
    is_new[:, 1:] = np.logical_or.reduce([table[:, 1:] != table[:, :-1] for table in (status, level, delay)])
    channel, first = np.nonzero(is_new)
    last = (np.append(first[1:], 0) - 1) % len(starts)
    channel, first, last = (values[status[channel, first] > 0] for values in (channel, first, last))
    module, segment = np.divmod(channel, calibration.geometry.segments)
    names = _STATUS[status[channel, first]]
    return {
        "module": np.array(calibration.first_pass.modules)[module],
        "segment": segment,
        "epoch_from": starts[first],
        "epoch_to": stops[last],
        "status": names,
        "efficiency": np.where(np.isin(names, ("weak", "delayed")), level[channel, first].astype(float).round(4), 0),
        "delay_ns": delay[channel, first].astype(float).round(3),
    }

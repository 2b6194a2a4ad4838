"""Two faults that show only in the values of many times together: markers for "no hit", and too few digits.

Both are judged on a sample of a file's rows, and only draw a warning. All numbers here are choices.
"""

import numpy as np

from cornerclip.reading.rows.hit_rows import Rows
from cornerclip.reading.rows.offsets import offsets_of_equal_keys
from cornerclip.reading.rows.units import LOW_BITS, rounded_times_ns

ROWS_TO_JUDGE_TIMES = 4096
"""The size of the sample. A marker in 1 % of the rows is in it about 40 times."""

_LEAST_MARKER_COUNT = 5
_LEAST_MARKER_SHARE = 0.005
_LEAST_OTHER_VALUES = 5
"""With fewer distinct times beside it, nothing shows what is near and what is far."""
_STRAY_SHARE = 0.01
"""So many of the other times may lie beyond a marker."""
# A marker is far from the other times if the gap is over ten of their usual steps, and over a tenth of their
# interquartile range. The first spares the ticks of a coarse clock, and the second the start of a steep peak.
_LEAST_GAP_IN_STEPS = 10
_LEAST_GAP_IN_SPREADS = 0.1
_LEAST_EXCESS = 5
"""A marker that adjoins the other times must be this many times as common as any of them."""

_USUAL_DIGITS = (6, 7)
"""The significant digits that C and C++ print by default: with %g or a stream, and with %e."""
_LEAST_ROUNDED_VALUES = 20
_COARSE_STEP_NS = 5.0
"""A finer step could as well be that of a clock, and does little harm."""


def markers_among_rows(rows: Rows, has_unhit_channels: bool) -> list[str]:
    """Return the rows' times that seem to mean "no hit", each as ``input.no_hit`` takes it."""
    times = _stored_times(rows)
    counted = times
    if not has_unhit_channels:  # The hits of one event may well share a time, so count each event once.
        order = np.lexsort([times, rows["event"]])
        starts = offsets_of_equal_keys(rows["event"][order], times[order])[:-1]
        counted = times[order[starts]]

    texts = []
    for marker in find_markers(counted, has_unhit_channels):
        row = np.argmax(times == marker)
        if marker.is_integer() and abs(marker) <= 2**64:
            high = int(rows["time_high"][row]) if "time_high" in rows else 0
            texts.append(str((high << LOW_BITS) + int(rows["time"][row])))
        else:
            texts.append(str(rows["time"][row]))
    return texts


def find_markers(times: np.ndarray, has_unhit_channels: bool = False) -> list[float]:
    """Return the values among finite ``times`` that are too common and stand apart from the rest, in rising order.

    With ``has_unhit_channels``, the times include those of all channels that were not hit.
    """
    least_count = max(_LEAST_MARKER_COUNT, _LEAST_MARKER_SHARE * len(times))
    markers: list[float] = []
    while True:  # One marker may hide another, as −999 hides −1.
        values, counts = np.unique(times, return_counts=True)
        common = values[counts >= least_count]
        outermost = [*common[:1], *common[-1:]]
        found = {value for value in outermost if _is_marker(value, times, has_unhit_channels and not markers)}
        if not found:
            return sorted(markers)
        markers += [value.item() for value in found]
        times = times[~np.isin(times, list(found))]


def _is_marker(value: float, times: np.ndarray, has_unhit_channels: bool) -> bool:
    others = times[times != value].astype(float)
    other_values, other_counts = np.unique(others, return_counts=True)
    if len(other_values) < _LEAST_OTHER_VALUES:
        return False
    shares = [_STRAY_SHARE, 0.25, 0.75, 1 - _STRAY_SHARE]
    low, lower_quartile, upper_quartile, high = np.quantile(others, shares, method="nearest")
    with np.errstate(over="ignore"):  # The largest float is a marker too.
        gap = max(low - value, value - high)
        usual_step = np.median(np.diff(other_values))
        if gap > max(_LEAST_GAP_IN_STEPS * usual_step, _LEAST_GAP_IN_SPREADS * (upper_quartile - lower_quartile)):
            return True

    # A true time may be common at the very start, as 0 is if times count from each event's first hit.
    count = len(times) - len(others)
    is_only_negative = value < 0 <= other_values[0]
    is_above_all = value > other_values[-1]
    is_most_rows = has_unhit_channels and count > len(others)
    return bool(is_only_negative or is_above_all or is_most_rows) and count > _LEAST_EXCESS * other_counts.max()


def has_too_few_digits(rows: Rows, declared_ns: float) -> bool:
    """Return whether the times were printed with so few digits that they have lost nanoseconds.

    Geant4 writes six, so at 12.3456 ms its step is 100 ns. ``hit_lists/times.py`` checks the binary type of a float.
    """
    if rows["time"].dtype != float or {"time_high", "time_fraction", "tick_ns"} & rows.keys():
        return False
    values = np.unique(np.abs(rows["time"]))
    for digits in _USUAL_DIGITS:
        if all(float(f"{value:.{digits}g}") == value for value in values):
            with np.errstate(divide="ignore", over="ignore"):
                step_ns = 10 ** (np.floor(np.log10(values)) - digits + 1) * declared_ns
            return bool(np.count_nonzero(step_ns > _COARSE_STEP_NS) >= _LEAST_ROUNDED_VALUES)
    return False


def _stored_times(rows: Rows) -> np.ndarray:
    """Return each row's time as one float, in the file's own unit."""
    without_unit = {role: values for role, values in rows.items() if role != "tick_ns"}
    return rounded_times_ns(without_unit, declared_ns=1)

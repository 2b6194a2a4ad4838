"""What shows only in the values of many times together: markers for "no hit", too few digits, and small time stamps.

They are judged on a sample of a file's rows, and change no time. All numbers here are choices.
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
"""With fewer distinct times beside it, their usual step is not known."""
_STRAY_SHARE = 0.01
"""So many of the other times may lie beyond a marker."""
# A marker is far from the other times if the gap is over ten of their usual steps, and over a tenth of their
# interquartile range. The first spares the ticks of a coarse clock, and the second the start of a steep peak.
_LEAST_GAP_IN_STEPS = 10
_LEAST_GAP_IN_SPREADS = 0.1
_LEAST_EXCESS = 5
"""A marker that is not far from the other times must be this many times as common as any of them."""
_LARGEST_NUMBERS = {2.0**bits - 1 for bits in range(8, 65)} | {10.0**digits - 1 for digits in range(3, 20)}
"""The largest number of so many bits or digits, such as 4095 or 9999."""

_USUAL_DIGITS = (6, 7)
"""The significant digits that C and C++ print by default: with %g or a stream, and with %e."""
_LEAST_ROUNDED_VALUES = 20
_COARSE_STEP_NS = 5.0
"""A finer step could as well be that of a clock, and does little harm."""

_LEAST_LISTS_FOR_STAMPS = 20
"""So many events with several rows are needed to compare their lengths with their spread."""
_LEAST_QUARTER_NS = 10_000
"""Each quarter of the events must be spread over this time. No trigger jitters as much."""
_LENGTH_QUANTILE = 0.9
_LEAST_QUARTER_IN_LENGTHS = 20
"""It must also be spread over so many times this quantile of the events' lengths. The quantile is high, because the
shortest events are single clipped pairs."""


def markers_among_rows(rows: Rows, has_unhit_channels: bool) -> list[str]:
    """Return the rows' times that seem to mean "no hit", each as ``input.no_hit`` takes it."""
    times = _stored_times(rows)
    texts = []
    for marker in find_markers(times, has_unhit_channels):
        is_marker = times == marker
        # The hits of one event may well share a time.
        if not has_unhit_channels and len(np.unique(rows["event"][is_marker])) < _LEAST_MARKER_COUNT:
            continue
        row = np.argmax(is_marker)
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
    values, counts = np.unique(times, return_counts=True)
    found = []
    if has_unhit_channels and counts.max(initial=0) >= max(least_count, len(times) / 2):
        found = [values[np.argmax(counts)]]

    markers: list[float] = []
    while True:  # One marker may hide another, as −999 hides −1.
        markers += [value.item() for value in found]
        times = times[~np.isin(times, found)]
        values, counts = np.unique(times, return_counts=True)
        common = values[counts >= least_count]
        found = [value for value in {*common[:1], *common[-1:]} if _is_marker(value, times)]
        if not found:
            return sorted(markers)


def _is_marker(value: float, times: np.ndarray) -> bool:
    """Judge the lowest or the highest of the common times."""
    others = times[times != value].astype(float)
    other_values, other_counts = np.unique(others, return_counts=True)
    if len(other_values) < 2:
        return False
    count = len(times) - len(others)
    is_only_negative = value < 0 <= other_values[0]
    is_largest_number = value > other_values[-1] and float(value) in _LARGEST_NUMBERS
    if is_only_negative or is_largest_number:
        gap = np.abs(other_values - value).min()
        if count > _LEAST_EXCESS * other_counts.max() or gap > 2 * np.diff(other_values).max():
            return True
    # A time that most hits have is the signal's peak, unless it is one that programs like to use as a marker.
    is_usual_marker = value <= 0 or is_largest_number or value >= 2**32
    if count > len(others) and not is_usual_marker:
        return False
    return len(other_values) >= _LEAST_OTHER_VALUES and _is_far(value, others)


def _is_far(value: float, others: np.ndarray) -> bool:
    shares = [_STRAY_SHARE, 0.25, 0.75, 1 - _STRAY_SHARE]
    low, lower_quartile, upper_quartile, high = np.quantile(others, shares, method="nearest")
    with np.errstate(over="ignore"):  # The largest float is a marker too.
        gap = max(low - value, value - high)
        usual_step = np.median(np.diff(np.unique(others)))
        spread = upper_quartile - lower_quartile
        return bool(gap > _LEAST_GAP_IN_STEPS * usual_step and gap > _LEAST_GAP_IN_SPREADS * spread)


def has_too_few_digits(rows: Rows, declared_ns: float, clock_ns: float | None) -> bool:
    """Return whether the times were printed with so few digits that they have lost nanoseconds.

    Geant4 writes six, so at 12.3456 ms its step is 100 ns. ``hit_lists/times.py`` checks the binary type of a float.
    A step that the detector's clock explains is no loss.
    """
    if rows["time"].dtype != float or {"time_high", "time_fraction", "tick_ns"} & rows.keys():
        return False
    values = np.unique(np.abs(rows["time"]))
    for digits in _USUAL_DIGITS:
        if all(float(f"{value:.{digits}g}") == value for value in values):
            with np.errstate(divide="ignore", over="ignore"):
                step_ns = 10 ** (np.floor(np.log10(values)) - digits + 1) * declared_ns
            return bool(np.count_nonzero(step_ns > max(_COARSE_STEP_NS, 2 * (clock_ns or 0))) >= _LEAST_ROUNDED_VALUES)
    return False


def are_stamps(rows: Rows, declared_ns: float) -> bool:
    """Return whether the times count from something other than a trigger, such as the start of a time slice.

    Each event is then short, and lies anywhere in a long range. Counted from a trigger, particles would come at one
    time, and noise would make events as long as the range. The rows are those of the sample, sorted by their hash.
    """
    if len(rows["time"]) == 0:
        return False
    offsets = offsets_of_equal_keys(rows["hash"])
    with np.errstate(over="ignore", invalid="ignore"):  # The largest float may stand for no hit.
        time_ns = rounded_times_ns(rows, declared_ns)
        has_several_rows = np.diff(offsets) > 1
        first_ns = np.minimum.reduceat(time_ns, offsets[:-1])[has_several_rows]
        last_ns = np.maximum.reduceat(time_ns, offsets[:-1])[has_several_rows]
        if len(first_ns) < _LEAST_LISTS_FOR_STAMPS:
            return False
        quarter_ns = np.diff(np.quantile(first_ns, [0, 0.25, 0.5, 0.75, 1])).min()
        length_ns = np.quantile(last_ns - first_ns, _LENGTH_QUANTILE)
        return bool(quarter_ns > _LEAST_QUARTER_NS and quarter_ns > _LEAST_QUARTER_IN_LENGTHS * length_ns)


def _stored_times(rows: Rows) -> np.ndarray:
    """Return each row's time as one float, in the file's own unit."""
    without_unit = {role: values for role, values in rows.items() if role != "tick_ns"}
    return rounded_times_ns(without_unit, declared_ns=1)

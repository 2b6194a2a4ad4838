"""The figure of the hit times, from which a user sets the signal window."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cornerclip.analysis.hit_times import PEAK_OVER_FLOOR
from cornerclip.publishing.figures.style import BLUE, LIGHT_GREY, RED, explain_empty, legend_above, panels
from cornerclip.storage.result_files import StoredResults, Table

_OVERVIEW_BINS = 100
"""A choice: about as many steps as the eye can follow across a column."""
_PEAK_SIGMA = 4
"""A choice: a bin belongs to the peak if it is this many standard deviations above the typical bin."""
_MARGIN_BINS = 2
"""A choice: the peak's foot may reach so many bins further, though it is too low there to be told from the floor."""
_LEAST_ENLARGEMENT = 3
"""A choice: a second panel that enlarges the peak by less than this shows nothing new."""


def hit_times(stored: StoredResults) -> Figure:
    """Draw the times of the hits, with the signal window and the floor of noise. A narrow peak gets a second panel."""
    table = stored.table("hit_times")
    window_ns = stored.summary["provenance"]["config"]["analysis"]["signal_window_ns"]
    n_rows = len(table["hits"])
    peak = _rows_around_peak(table["hits"])

    if peak == slice(0, n_rows):
        figure, overview = panels()
        _draw_hits(overview, table, window_ns, rows_per_step=1)
    else:
        figure, (overview, enlarged) = panels(rows=2, height_inches=4.4)
        rows_per_step = math.ceil(n_rows / _OVERVIEW_BINS)
        _draw_hits(overview, table, window_ns, rows_per_step)
        _draw_hits(enlarged, table, window_ns, rows_per_step=1)
        start_ns = table["time_from_ns"][peak.start]
        stop_ns = table["time_to_ns"][peak.stop - 1]
        margin_ns = (stop_ns - start_ns) / 2  # to show the floor, and the ends of a signal window
        enlarged.set_xlim(start_ns - margin_ns, stop_ns + margin_ns)
        enlarged.set_title("The peak, enlarged", loc="left", fontsize=8)
    if window_ns or table["floor_hits"][0] > 0:
        legend_above(overview)
    if not table["hits"].any():
        explain_empty(overview, "no hit lies in the range of times")
        overview.set_xticks([])
    return figure


def _draw_hits(axes: Axes, table: Table, window_ns: list[float] | None, rows_per_step: int) -> None:
    """Draw the table, with so many of its rows joined in each step of the line."""
    first_rows, hits = _joined(table["hits"], rows_per_step)
    edges_ns = np.append(table["time_from_ns"][first_rows], table["time_to_ns"][-1])
    step_ns = rows_per_step * (table["time_to_ns"][0] - table["time_from_ns"][0])
    axes.set(xlabel="Hit time (ns)", ylabel=f"Hits per {float(f'{step_ns:.4g}'):g} ns")
    axes.set_ylim(0.5, 2 * max(hits.max(), 10))
    axes.set_yscale("log")

    # A line down to zero at either end would show a fall in the rate where only the record ends.
    axes.stairs(hits, edges_ns, baseline=None, color=BLUE, label="hits")
    floor = rows_per_step * table["floor_hits"][0]
    if floor > 0:
        axes.axhline(floor, color=RED, linestyle="--", label="flat floor")
    if window_ns:
        axes.axvspan(window_ns[0], window_ns[1], color=LIGHT_GREY, zorder=0, label="signal window")
    axes.minorticks_on()


def _joined(hits: np.ndarray, rows_per_step: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row and the hits of each step. The last step takes the rows left over, and is scaled for it."""
    n_steps = max(len(hits) // rows_per_step, 1)
    first_rows = rows_per_step * np.arange(n_steps)
    rows_in_step = np.diff(first_rows, append=len(hits))
    return first_rows, np.add.reduceat(hits, first_rows) * rows_per_step / rows_in_step


def _rows_around_peak(hits: np.ndarray) -> slice:
    """Return the rows that show the highest peak and its foot, or all rows if it fills much of the range.

    The peak is sought in the overview's steps, and again within what was found, until the range hardly shrinks.
    """
    rows_per_step = math.ceil(len(hits) / _OVERVIEW_BINS)
    _, overview = _joined(hits, rows_per_step)
    level_per_row = np.median(overview) / rows_per_step
    rows = slice(0, len(hits))
    while True:
        n_rows = rows.stop - rows.start
        rows_per_step = math.ceil(n_rows / _OVERVIEW_BINS)
        _, steps = _joined(hits[rows], rows_per_step)
        level = level_per_row * rows_per_step
        is_high = steps > level + _PEAK_SIGMA * np.sqrt(level + 1)
        if not is_high.any() or steps.max() < PEAK_OVER_FLOOR * level:
            return rows

        low_steps = np.flatnonzero(~is_high)
        first_step = low_steps[low_steps < steps.argmax()].max(initial=-1) + 1
        stop_step = low_steps[low_steps > steps.argmax()].min(initial=len(steps))
        start = rows.start + max((first_step - _MARGIN_BINS) * rows_per_step, 0)
        stop = rows.start + min((stop_step + _MARGIN_BINS) * rows_per_step, n_rows)
        if _LEAST_ENLARGEMENT * (stop - start) > n_rows:
            return rows
        rows = slice(start, stop)

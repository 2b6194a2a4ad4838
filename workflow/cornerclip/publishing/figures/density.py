"""The figures of the target ``density``."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from cornerclip.publishing.figures.style import (
    CORRECTED_POINTS,
    GREEN,
    GREY,
    LIGHT_GREY,
    UNCORRECTED_POINTS,
    explain_empty,
    panels,
    select_rows,
    series,
    shorten,
)
from cornerclip.storage.result_files import StoredResults, Table

_LEAST_SIGNIFICANCE = 2
"""A choice: a density of fewer standard deviations has no place on a logarithmic axis, and is not drawn."""
_LEAST_EVENTS = 10
"""A choice: a bin with fewer showers has no trustworthy error, and is drawn only if no bin has more."""
_MOST_LIMITS = 3
"""Of a curve's lower limits, only the outermost are drawn. Further in, they all show the same saturation."""
_MOST_CURVES = 7
"""So many have colours of their own. Of more, evenly spaced ones are drawn."""
_LONGEST_NAME = 24
_NOMINAL_COVERAGE = 0.6827
_ARROW: dict[str, Any] = {"marker": r"$\uparrow$", "markersize": 6.5, "markeredgewidth": 0.3, "linestyle": "none"}


def density(stored: StoredResults) -> Figure:
    """Draw the mean density against the distance from the axis, with a curve for each bin of ``density.split_by``."""
    table = stored.table("density")
    table = select_rows(table, table["density_m2"] > _LEAST_SIGNIFICANCE * table["error"])
    table = select_rows(table, table["events"] >= min(_LEAST_EVENTS, table["events"].max(initial=0)))
    figure, axes = panels(height_inches=3.3)
    axes.set(xlabel="Distance from the axis (m)", ylabel=r"Density (m$^{-2}$)")
    if len(table["density_m2"]) == 0:
        explain_empty(axes, "too few particles, or no correction")
        return figure

    if "variable" not in table:
        _draw_curve(axes, table, 0, label=None)
        title = None
    else:
        lows = np.unique(table["low"])
        chosen = np.linspace(0, len(lows) - 1, min(len(lows), _MOST_CURVES)).round().astype(int)
        for index, low in enumerate(lows[chosen]):
            rows = select_rows(table, table["low"] == low)
            _draw_curve(axes, rows, index, label=f"{low:g} to {rows['high'][0]:g}")
        title = shorten(table["variable"][0], _LONGEST_NAME)
    if table["lower_limit"].any():
        axes.errorbar([], [], label="lower limit", color=GREY, **_ARROW)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(title=title, loc="lower left", title_fontsize=8).get_title().set_parse_math(False)

    axes.set(xscale="log", yscale="log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if np.ptp(np.log10(axes.get_xlim())) < 2.3 else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    return figure


def _draw_curve(axes: Axes, rows: Table, index: int, label: str | None) -> None:
    """The thin bar is the statistical error, and the grey one the total error."""
    limits = select_rows(rows, np.flatnonzero(rows["lower_limit"])[-_MOST_LIMITS:])
    measured = select_rows(rows, rows["lower_limit"] == 0)
    distance_m = measured["distance_mean_m"]
    total = np.hypot(measured["error"], measured["systematic"])
    axes.errorbar(distance_m, measured["density_m2"], total, linestyle="none", color=LIGHT_GREY, elinewidth=3)
    axes.errorbar(distance_m, measured["density_m2"], measured["error"], label=label, **series(index))
    axes.errorbar(limits["distance_mean_m"], limits["density_m2"], color=series(index)["color"], **_ARROW)


def density_closure(stored: StoredResults) -> Figure:
    """Draw the events' densities over the true ones against the zenith angle, and the coverage of their intervals."""
    return closure_figure(stored.table("density_closure"))


def closure_figure(table: Table) -> Figure:
    """Draw the rows of a table like ``density_closure`` that have all energies. The line marks the coverage of ±1σ."""
    table = select_rows(table, np.isfinite(table["zenith_deg"]))
    rows = select_rows(table, np.isnan(table["lg_energy_ev"]))
    figure, (top, bottom) = panels(rows=2, height_inches=4.0, sharex=True, height_ratios=[2, 1])
    top.set_ylabel("Fitted over true density")
    bottom.set(xlabel=r"Zenith angle $\theta$ (°)", ylabel="Coverage (%)")
    if len(rows["zenith_deg"]) == 0:
        explain_empty(top, "too few showers, or no correction")
        return figure

    zenith_deg = rows["zenith_deg"]
    top.axhline(1, color=GREY)
    top.errorbar(
        zenith_deg, rows["uncorrected"], rows["uncorrected_error"], label="clipping ignored", **UNCORRECTED_POINTS
    )
    top.errorbar(zenith_deg, rows["corrected"], rows["corrected_error"], label="corrected", **CORRECTED_POINTS)
    if np.any(rows["detected"] != 1):
        top.plot(zenith_deg, rows["detected"], linestyle="--", color=GREEN, label="muons that left a hit")
    top.legend(loc="upper left")

    error = np.sqrt(_NOMINAL_COVERAGE * (1 - _NOMINAL_COVERAGE) / rows["events"])
    bottom.axhline(100 * _NOMINAL_COVERAGE, color=GREY)
    bottom.errorbar(zenith_deg, 100 * rows["coverage"], 100 * error, **CORRECTED_POINTS)
    return figure

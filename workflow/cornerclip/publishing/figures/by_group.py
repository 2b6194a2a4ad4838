"""The figures of stability: p_cc and the overcount by group, against what the fits expect there."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cornerclip.config.schema import split_table
from cornerclip.publishing.figures.relevance import can_compare, is_density_class_shown
from cornerclip.publishing.figures.style import (
    CORRECTED_POINTS,
    GREY,
    LIGHT_GREY,
    P_CC,
    PAPERS_ESTIMATOR,
    RED,
    UNCORRECTED_POINTS,
    explain_empty,
    label_step,
    legend_above,
    panels,
    series,
    shorten,
)
from cornerclip.publishing.figures.time_axis import label_time_axis, on_time_axis
from cornerclip.storage.result_files import StoredResults, Table

_MAX_NAMES = 10
"""A choice: as many names as fit along the axis, or beside the outliers."""
_MAX_LARGE_MARKERS = 100
"""A choice: more points than this are drawn small, so that they do not cover each other."""

_WANTED_RELATIVE_ERROR = 0.1
"""A choice: periods are pooled until each point has about this relative error, since noisier points show no drift."""
_MIN_POINTS_IN_TIME = 4
_MAX_POINTS_IN_TIME = 24
"""A choice: whatever their errors, we aim for enough points to show a trend, and for few enough to tell apart."""

_NOTABLE_PULL = 2
"""A convention: about 95 % of the pulls of a steady detector lie within ±2."""

_OVERCOUNT_POINTS = series(2)


class _Quantity(NamedTuple):
    """One result of the corrected estimator, with its columns in the ``by_…`` tables."""

    label: str
    column: str
    pull_column: str
    outlier_column: str


_QUANTITIES = (
    _Quantity(f"Corrected {P_CC}", "p_cc_corrected", "pull_corrected", "outlier_corrected"),
    _Quantity("Overcount", "overcount", "pull_overcount", "outlier_overcount"),
)


def by_module_and_file(stored: StoredResults) -> Figure:
    """Draw p_cc and the overcount minus their expected values, for each module and for each file.

    If only the modules or only the files can be compared with each other, the other row is left out.
    """
    by_module = stored.table("by_module")
    by_file = stored.table("by_file")
    tables = {"Module": by_module, "File": by_file}
    names = {"Module": list(by_module["module"]), "File": [Path(path).stem for path in by_file["file"]]}
    kinds = [kind for kind, table in tables.items() if can_compare(table)] or list(tables)

    figure, all_axes = panels(rows=len(kinds), columns=2, height_inches=2.3 * len(kinds), wide=True, squeeze=False)
    for kind, row in zip(kinds, all_axes, strict=True):
        for quantity, axes in zip(_QUANTITIES, row, strict=True):
            _draw_departures(axes, tables[kind], quantity, names[kind], kind)
    return figure


def module_orientation(stored: StoredResults) -> Figure:
    """Draw each module's measured azimuth minus its declared one."""
    table = stored.table("by_module")
    orientation = stored.summary["orientation"]
    wrong_modules = orientation["wrong_modules"] if orientation else []
    figure, axes = panels()
    _draw_named_points(
        axes,
        names=list(table["module"]),
        value=table["azimuth_offset_deg"],
        error=table["azimuth_offset_deg_error"],
        is_outlier=np.isin(table["module"], wrong_modules),
    )
    limits_deg = np.clip(axes.get_ylim(), -100, 100)  # an offset lies within ±90°
    axes.set(xlabel="Module", ylabel="Azimuth offset (°)", ylim=limits_deg)
    return figure


def by_epoch(stored: StoredResults) -> Figure:
    """Draw the estimates through time. Consecutive periods are pooled, so that each point has a useful error."""
    table = on_time_axis(stored.table("by_epoch"))
    overall = stored.summary["p_cc_corrected"]

    # If the data are divided into n equal parts, each has √n times the error of the whole.
    n_points = _MIN_POINTS_IN_TIME
    if overall["error"]:
        n_with_wanted_error = (_WANTED_RELATIVE_ERROR * overall["value"] / overall["error"]) ** 2
        n_points = int(np.clip(n_with_wanted_error, _MIN_POINTS_IN_TIME, _MAX_POINTS_IN_TIME))
    periods_per_point = math.ceil(len(table["epoch_from"]) / n_points)

    figure, pull_axes = _estimates_and_pulls(pool_periods(table, periods_per_point))
    label_time_axis(pull_axes, stored)
    return figure


def by_column(stored: StoredResults, column: str) -> Figure:
    """Draw the estimates in the bins that ``analysis.split_by`` gives for a carried column."""
    figure, pull_axes = _estimates_and_pulls(stored.table(split_table(column)))
    pull_axes.set_xlabel(shorten(column, 40), parse_math=False)
    return figure


def by_occupancy(stored: StoredResults) -> Figure:
    """Draw p_cc and the overcount over their expected values, in the classes of density."""
    table = stored.table("by_occupancy")
    figure, all_axes = panels(rows=2, height_inches=3.8, sharex=True)
    place = np.arange(len(table["low"]))
    for axes, quantity in zip(all_axes, _QUANTITIES, strict=True):
        expected = table[f"{quantity.column}_expected"]
        error = table[f"{quantity.column}_error"]
        is_shown = is_density_class_shown(table, quantity.column)
        axes.set_ylabel(f"{quantity.label} / expected")
        if len(place) == 1:
            explain_empty(axes, "a module has no other sub-unit")
        elif not is_shown.any():
            explain_empty(axes, "too few data")
        else:
            relative = table[quantity.column][is_shown] / expected[is_shown]
            axes.errorbar(place[is_shown], relative, error[is_shown] / expected[is_shown], **CORRECTED_POINTS)
            axes.axhline(1, color=RED)

    ranges = zip(table["low"], table["high"] - 1, strict=True)
    names = [f"{first:.0f}" if first == last else f"{first:.0f}–{last:.0f}" for first, last in ranges]
    all_axes[-1].set_xticks(place, names, fontsize=7, rotation=30, ha="right", rotation_mode="anchor")
    all_axes[-1].set(xlabel="Clusters in the module's other sub-units", xlim=(-0.5, len(place) - 0.5))
    return figure


def pool_periods(table: Table, periods_per_point: int) -> Table:
    """Join consecutive rows of the table ``by_epoch``, and return them with the columns of a ``by_NAME`` table.

    The estimates and their expected values are averaged with the weights w = 1/error². The mean has the error 1/√Σw.
    A period without an estimate gets no weight.
    """
    first_rows = np.arange(0, len(table["epoch_from"]), periods_per_point)
    pooled = {"low": table["epoch_from"][first_rows], "high": np.maximum.reduceat(table["epoch_to"], first_rows)}
    for estimate in ("p_cc", "p_cc_corrected", "overcount"):
        error = table[f"{estimate}_error"]
        is_defined = np.isfinite(table[estimate]) & np.isfinite(error) & (error > 0)
        weight = np.zeros(len(error))
        weight[is_defined] = 1 / error[is_defined] ** 2
        total_weight = np.add.reduceat(weight, first_rows)
        total_weight[total_weight == 0] = np.nan
        for column in (estimate, f"{estimate}_expected"):
            weighted = weight * np.where(is_defined, table[column], 0)
            pooled[column] = np.add.reduceat(weighted, first_rows) / total_weight
        pooled[f"{estimate}_error"] = 1 / np.sqrt(total_weight)

    for quantity in _QUANTITIES:
        departure = pooled[quantity.column] - pooled[f"{quantity.column}_expected"]
        pooled[quantity.pull_column] = departure / pooled[f"{quantity.column}_error"]
    return pooled


def _estimates_and_pulls(table: Table) -> tuple[Figure, Axes]:
    """Draw bins that reach from ``low`` to ``high``. The lowest panel is returned too, for the caller to label."""
    figure, (upper, middle, lower) = panels(rows=3, height_inches=5.0, sharex=True, height_ratios=[4, 4, 2])
    centre = (table["low"] + table["high"]) / 2
    width = table["high"] - table["low"]
    left_of_centre = centre - 0.12 * width
    right_of_centre = centre + 0.12 * width

    upper.hlines(table["p_cc_corrected_expected"], table["low"], table["high"], color=RED, label="expected")
    upper.errorbar(
        left_of_centre, table["p_cc"], table["p_cc_error"], label=PAPERS_ESTIMATOR, markersize=3, **UNCORRECTED_POINTS
    )
    upper.errorbar(
        centre,
        table["p_cc_corrected"],
        table["p_cc_corrected_error"],
        label="corrected",
        markersize=3,
        **CORRECTED_POINTS,
    )
    upper.set_ylabel(P_CC)
    legend_above(upper)
    if not np.isfinite(table["p_cc"]).any() and not np.isfinite(table["p_cc_corrected"]).any():
        explain_empty(upper, "too few data")

    middle.hlines(table["overcount_expected"], table["low"], table["high"], color=RED)
    middle.errorbar(centre, table["overcount"], table["overcount_error"], markersize=3, **_OVERCOUNT_POINTS)
    middle.set_ylabel("Overcount")
    if not np.isfinite(table["overcount"]).any():
        explain_empty(middle, "too few data")

    lower.axhspan(-_NOTABLE_PULL, _NOTABLE_PULL, color=LIGHT_GREY)
    lower.axhline(0, color=GREY, linewidth=0.6)
    lower.errorbar(centre, table["pull_corrected"], xerr=width / 2, markersize=3, **CORRECTED_POINTS)
    lower.errorbar(right_of_centre, table["pull_overcount"], markersize=3, **_OVERCOUNT_POINTS)
    pulls = np.append(table["pull_corrected"], table["pull_overcount"])
    largest_pull = np.abs(pulls[np.isfinite(pulls)]).max(initial=0)
    limit = max(2 * _NOTABLE_PULL, 1.2 * largest_pull)
    lower.set(ylabel="Pull", ylim=(-limit, limit))
    return figure, lower


def _draw_departures(axes: Axes, table: Table, quantity: _Quantity, names: list[str], xlabel: str) -> None:
    _draw_named_points(
        axes,
        names=names,
        value=table[quantity.column] - table[f"{quantity.column}_expected"],
        error=table[f"{quantity.column}_error"],
        is_outlier=table[quantity.outlier_column] > 0,
    )
    axes.set(xlabel=xlabel, ylabel=rf"{quantity.label} $-$ expected")


def _draw_named_points(
    axes: Axes, names: list[str], value: np.ndarray, error: np.ndarray, is_outlier: np.ndarray
) -> None:
    """Draw a point for each name, for a quantity that should be zero. Outliers are red crosses."""
    names = [shorten(name, 20) for name in names]
    x = np.arange(len(names))
    style: dict[str, Any]
    if len(names) > _MAX_LARGE_MARKERS:
        style = CORRECTED_POINTS | {"markersize": 1.2, "elinewidth": 0.3, "ecolor": GREY}
        outlier_size = 3.5
    else:
        style = CORRECTED_POINTS | {"markersize": 2.5}
        outlier_size = 6
    axes.errorbar(x[~is_outlier], value[~is_outlier], error[~is_outlier], **style)
    axes.errorbar(x[is_outlier], value[is_outlier], error[is_outlier], fmt="X", color=RED, markersize=outlier_size)
    if is_outlier.sum() <= _MAX_NAMES:
        for index in x[is_outlier]:
            _name_point(axes, names[index], index, value[index], on_the_left=index > len(names) / 2)
    axes.axhline(0, color=GREY, linestyle="--", linewidth=0.8)

    is_defined = np.isfinite(value) & np.isfinite(error)
    if is_defined.any():
        limit = _vertical_limit(value[is_defined], error[is_defined], is_outlier[is_defined])
        axes.set_ylim(-limit, limit)
    else:
        explain_empty(axes, "too few data\n\n")  # the empty lines lift the text above the line at zero

    step = label_step(len(names), _MAX_NAMES)
    axes.set_xticks(
        x[::step], names[::step], parse_math=False, fontsize=7, rotation=30, ha="right", rotation_mode="anchor"
    )
    margin = 0.7 + 0.01 * len(names)
    axes.set_xlim(-margin, len(names) - 1 + margin)


def _name_point(axes: Axes, name: str, x: float, y: float, on_the_left: bool) -> None:
    axes.annotate(
        name,
        (x, y),
        xytext=(-5, 0) if on_the_left else (5, 0),
        textcoords="offset points",
        ha="right" if on_the_left else "left",
        fontsize=7,
        color=RED,
        parse_math=False,
    )


def _vertical_limit(value: np.ndarray, error: np.ndarray, is_outlier: np.ndarray) -> float:
    """Return a limit for the y axis that holds the typical point and every notable one.

    A few points with hardly any data have huge errors. They must not set the scale, so they may be cut off.
    """
    typical_error = np.quantile(error, 0.75)
    is_notable = is_outlier | (np.abs(value) > _NOTABLE_PULL * error)
    farthest_notable = (np.abs(value) + error)[is_notable].max(initial=0)
    limit = max(3.5 * typical_error, 1.1 * farthest_notable)
    return limit if limit > 0 else 1

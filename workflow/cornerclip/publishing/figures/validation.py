"""The figures of the target ``validation``. Each function draws the table of its own name.

The grey bands mark what we aim for. They are choices, and decide nothing here: see docs/validation.md for the
estimator and docs/counting.md for the particle counts.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cornerclip.publishing.figures.style import (
    CORRECTED_POINTS,
    GREY,
    LIGHT_GREY,
    PAPERS_ESTIMATOR,
    UNCORRECTED_POINTS,
    panels,
    select_rows,
    series,
)
from cornerclip.storage.result_files import Table

_MEAN_PULL_TOLERANCE = 0.2
"""A bias of a fifth of the error lowers the coverage of a 1σ interval by only one percentage point."""
_COVERAGE_PERCENT = 68
_COVERAGE_TOLERANCE_PERCENT = 3
"""An honest 1σ interval holds the truth in 68 % of experiments. The aim is 65 to 71 %."""
_COUNT_SUM_TOLERANCE_PERCENT = 1
"""The aim for the sum of all particle counts of a toy data set."""
_COUNT_BIAS_TOLERANCE_PERCENT = 1.5
"""The aim for the particle counts of the simulation, in each bin."""


def estimator_bias(table: Table) -> Figure:
    """Draw the bias of both estimators under each condition that has a tolerance.

    The other conditions test only whether a warning is raised, or test nothing, and are left out.
    """
    table = select_rows(table, np.isfinite(table["tolerance_percent"]))
    y = -np.arange(len(table["condition"]))
    tolerance = table["tolerance_percent"]
    figure, (overview, enlarged) = panels(columns=2, height_inches=0.8 + 0.15 * len(y), wide=True, sharey=True)

    papers_bias = table["published_bias_percent"]
    papers_error = table["published_error_percent"]
    corrected_bias = table["corrected_bias_percent"]
    corrected_error = table["corrected_error_percent"]
    for axes in (overview, enlarged):
        axes.barh(y, width=2 * tolerance, height=1, left=-tolerance, color=LIGHT_GREY, label="tolerance")
        axes.axvline(0, color=GREY, linewidth=0.6)
    overview.errorbar(papers_bias, y, xerr=papers_error, label=PAPERS_ESTIMATOR, **UNCORRECTED_POINTS)
    for axes in (overview, enlarged):
        axes.errorbar(corrected_bias, y, xerr=corrected_error, label="corrected", **CORRECTED_POINTS)

    overview.set_yticks(y, table["condition"], fontsize=8)
    overview.set(xlabel=r"Bias of $\hat{p}_\mathrm{cc}$ (%)", ylim=(y[-1] - 0.7, 0.7))
    overview.set_xscale("symlog", linthresh=10)
    overview.set_xticks([-50, -10, -5, 0, 5, 10, 50], ["−50", "−10", "−5", "0", "5", "10", "50"])
    overview.set_xlim(-90, 200)
    limit = max(3.5, 1.05 * np.abs(enlarged.get_xlim()).max())
    enlarged.set(xlabel="Corrected, enlarged (%)", xlim=(-limit, limit))
    _legend_above(figure, overview)
    return figure


def pulls(table: Table) -> Figure:
    """Draw the mean pull and the coverage of p_cc, A, B and C, for each sample of repeated experiments."""
    samples = list(dict.fromkeys(table["sample"]))  # each one once, in the order of the table
    figure, (left, right) = panels(columns=2, height_inches=1 + 0.38 * len(samples), wide=True, sharey=True)
    _draw_by_sample(left, table, "mean_pull", "mean_pull_error", aim=0, tolerance=_MEAN_PULL_TOLERANCE)
    left.set_xlabel("Mean pull")
    _draw_by_sample(
        right,
        table,
        "coverage_percent",
        "coverage_error_percent",
        aim=_COVERAGE_PERCENT,
        tolerance=_COVERAGE_TOLERANCE_PERCENT,
    )
    right.set_xlabel("Coverage of the 68 % interval (%)")
    left.set_ylim(len(samples) - 0.4, -0.6)
    left.set_yticks(range(len(samples)), samples, fontsize=8)
    _legend_above(figure, left)
    return figure


def clean_data(table: Table) -> Figure:
    """Draw which data sets without a fault drew a warning, and how the corrected error compares with two others."""
    figure, (left, right) = panels(columns=2, height_inches=2.8, wide=True)
    legend_position: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1}

    quiet = select_rows(table, table["warnings_to_act_on"] == "")
    warned = select_rows(table, table["warnings_to_act_on"] != "")
    left.errorbar(quiet["n_1seg"], quiet["particles"], label=f"none to act on: {len(quiet['n_1seg'])}", **series(1))
    left.errorbar(warned["n_1seg"], warned["particles"], label=f"one to act on: {len(warned['n_1seg'])}", **series(6))
    left.set(xscale="log", yscale="log", xlabel="Sub-units with one segment", ylabel="Particles per sub-unit")
    left.legend(ncols=2, **legend_position)

    other_errors = {"error_without_search": "corrected, with no search for faults", "published_error": PAPERS_ESTIMATOR}
    for index, (column, label) in enumerate(other_errors.items()):
        error_ratio = table["error"] / table[column]
        right.errorbar(table["particles"], error_ratio, label=label, markersize=2.5, **series(index))
    right.set(xscale="log", xlabel="Particles per sub-unit", ylabel="Corrected error / other error")
    _, top = right.get_ylim()
    right.set_ylim(0, 1.08 * top)
    right.legend(ncols=2, handlelength=1.0, **legend_position)
    return figure


def count_sums(table: Table) -> Figure:
    """Draw how far the summed particle counts lie from the number of incident particles, under each condition."""
    y = -np.arange(len(table["condition"]))
    figure, (overview, enlarged) = panels(columns=2, height_inches=0.8 + 0.16 * len(y), wide=True, sharey=True)
    tolerance = _COUNT_SUM_TOLERANCE_PERCENT
    for axes in (overview, enlarged):
        axes.axvspan(-tolerance, tolerance, color=LIGHT_GREY, label=f"±{tolerance} %")
        axes.axvline(0, color=GREY, linewidth=0.6)
        axes.errorbar(table["hit_modules_bias_percent"], y + 0.15, label="corrected", **series(0))
        axes.errorbar(table["silent_modules_bias_percent"], y - 0.15, label="with silent modules", **series(1))
    overview.errorbar(table["uncorrected_bias_percent"], y, label="pile-up only", **series(2))

    overview.set_yticks(y, table["condition"], fontsize=8)
    overview.set_xlabel("Summed counts against incident particles (%)")
    limit = max(1.5 * tolerance, np.abs(enlarged.get_xlim()).max())
    enlarged.set(xlabel="Corrected, enlarged (%)", xlim=(-limit, limit))
    _legend_above(figure, overview)
    return figure


def count_bias(table: Table) -> Figure:
    """Draw the bias of the simulation's particle counts against θ, Δφ and the number of muons."""
    figure, (overview, enlarged) = panels(
        rows=2, columns=3, height_inches=4.0, wide=True, sharex="col", sharey="row", height_ratios=[3, 2]
    )
    x_columns = {"zenith": "zenith_deg", "dphi": "dphi_deg", "muons": "muons"}
    x_labels = {"zenith": r"$\theta$ (°)", "dphi": r"$\Delta\phi$ (°)", "muons": "Muons that left a hit"}
    for index, (variable, x_column) in enumerate(x_columns.items()):
        rows = select_rows(table, table["variable"] == variable)
        _draw_count_bias(overview[index], rows, x_column, with_uncorrected=True)
        _draw_count_bias(enlarged[index], rows, x_column, with_uncorrected=False)
        enlarged[index].set_xlabel(x_labels[variable])

    bins = select_rows(table, table["variable"] == "angular bin")
    markers = enlarged[0].plot(bins["zenith_deg"], bins["corrected_bias_percent"], "_", color=GREY)
    enlarged[1].plot(bins["dphi_deg"], bins["corrected_bias_percent"], "_", color=GREY)
    enlarged[0].legend(markers, ["single angular bins"], loc="lower left", borderaxespad=0.1)
    limit = max(2.6, np.abs(enlarged[0].get_ylim()).max())
    enlarged[0].set(ylabel="Corrected (%)", ylim=(-limit, limit))
    overview[0].set_ylabel("Count bias (%)")
    overview[0].legend(loc="upper left")
    return figure


def _draw_by_sample(axes: Axes, table: Table, column: str, error_column: str, aim: float, tolerance: float) -> None:
    """Draw one column of the table ``pulls``, with a row for each sample and a marker for each quantity."""
    axes.axvspan(aim - tolerance, aim + tolerance, color=LIGHT_GREY)
    axes.axvline(aim, color=GREY, linewidth=0.6)
    quantities = list(dict.fromkeys(table["quantity"]))
    for index, quantity in enumerate(quantities):
        rows = select_rows(table, table["quantity"] == quantity)
        offset = 0.17 * (index - (len(quantities) - 1) / 2)
        y = np.arange(len(rows["sample"])) + offset
        symbol = r"$p_\mathrm{cc}$" if quantity == "p_cc" else f"${quantity}$"
        axes.errorbar(rows[column], y, xerr=rows[error_column], label=symbol, **series(index))
    farthest = np.abs(np.array(axes.get_xlim()) - aim).max()
    half_width = max(2 * tolerance, farthest)
    axes.set_xlim(aim - half_width, aim + half_width)


def _draw_count_bias(axes: Axes, rows: Table, x_column: str, with_uncorrected: bool) -> None:
    tolerance = _COUNT_BIAS_TOLERANCE_PERCENT
    axes.axhspan(-tolerance, tolerance, color=LIGHT_GREY, label=f"±{tolerance} %")
    axes.axhline(0, color=GREY, linewidth=0.6)
    x = rows[x_column]
    if with_uncorrected:
        bias = rows["uncorrected_bias_percent"]
        axes.errorbar(x, bias, rows["uncorrected_error_percent"], label="uncorrected", **UNCORRECTED_POINTS)
    bias = rows["corrected_bias_percent"]
    axes.errorbar(x, bias, rows["corrected_error_percent"], label="corrected", **CORRECTED_POINTS)


def _legend_above(figure: Figure, axes: Axes) -> None:
    """Put the legend of one panel above the whole figure, in a single row."""
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper right", ncols=len(labels))

"""Figures that check two assumptions of the paper: no wide clusters, and a cut beyond the peak."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cornerclip.publishing.figures.style import (
    LIGHT_GREY,
    P_CC,
    PAPERS_ESTIMATOR,
    RED,
    explain_empty,
    panels,
    select_rows,
)
from cornerclip.publishing.rounding import plus_minus
from cornerclip.storage.result_files import StoredResults, Table

_MIN_PROBABILITY = 1e-4
"""A choice: the axis of the cluster sizes' probabilities spans four decades, and rarer sizes are not drawn."""
_SCANNED_CUTS = 2
_SCANNED_BINS = 20
"""The scan is drawn up to twice the larger cut, as far as the systematic error varies it, and over at least 20 bins."""


def cluster_size(stored: StoredResults) -> Figure:
    """Draw the probability that one particle fires one, two or more touching segments."""
    table = stored.table("cluster_size")
    shown = select_rows(table, table["probability"] > _MIN_PROBABILITY)
    figure, axes = panels()
    axes.set(
        xlabel="Segments fired by one particle",
        ylabel="Probability",
        xlim=(0.4, shown["size"].max(initial=3) + 0.6),
        ylim=(_MIN_PROBABILITY, 2),
    )
    axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if len(shown["size"]) == 0:
        explain_empty(axes, "undefined")
        return figure

    axes.bar(shown["size"], shown["probability"], color=LIGHT_GREY, edgecolor="black", linewidth=0.6)
    error = np.nan_to_num(shown["probability_error"])
    axes.errorbar(shown["size"], shown["probability"], error, fmt="none", color="black")
    mean = plus_minus(stored.summary["cluster_size"]["mean"])
    axes.text(0.96, 0.94, f"mean {mean}", transform=axes.transAxes, ha="right", va="top")
    return figure


def cut_scan(stored: StoredResults) -> Figure:
    """Draw both estimates against the cut on |Δt|, each with a marker at the cut that it uses."""
    summary = stored.summary
    papers_cut_ns = summary["dt_cut_ns"]
    corrected_cut_ns = summary["p_cc_corrected"]["dt_cut_ns"]
    larger_cut_ns = max(papers_cut_ns, corrected_cut_ns)
    end_ns = max(_SCANNED_CUTS * larger_cut_ns, _SCANNED_BINS * summary["plateau"]["bin_ns"])
    table = stored.table("cut_scan")
    scan = select_rows(table, table["dt_cut_ns"] <= end_ns)

    figure, axes = panels()
    _draw_scan(axes, scan, "p_cc", label=PAPERS_ESTIMATOR, colour="black", linestyle="-")
    if summary["p_cc"]["value"] is not None:
        axes.plot(papers_cut_ns, summary["p_cc"]["value"], "o", color="black", label="its cut")
    _draw_scan(axes, scan, "p_cc_corrected", label="corrected", colour=RED, linestyle="--")
    if summary["p_cc_corrected"]["value"] is not None:
        axes.plot(corrected_cut_ns, summary["p_cc_corrected"]["value"], "s", color=RED, label="its cut")

    right_ns = 1.02 * max(scan["dt_cut_ns"].max(), larger_cut_ns, 1e-3)  # an axis cannot have a width of zero
    axes.set(xlabel=r"Cut on $|\Delta t|$ (ns)", ylabel=P_CC, xlim=(0, right_ns))
    low, high = axes.get_ylim()
    axes.set_ylim(low - 0.15 * (high - low), high)  # with room for the legend
    axes.legend(loc="lower right", ncols=2)
    return figure


def _draw_scan(axes: Axes, scan: Table, column: str, label: str, colour: str, linestyle: str) -> None:
    """Draw one estimate as a line, with a band for its statistical error."""
    value = scan[column]
    error = scan[f"{column}_error"]
    axes.fill_between(scan["dt_cut_ns"], value - error, value + error, color=colour, alpha=0.15, linewidth=0)
    axes.plot(scan["dt_cut_ns"], value, linestyle=linestyle, color=colour, label=label)

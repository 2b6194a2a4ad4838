"""The figure of ``tables/comparison.csv``: each quantity against the samples' place in a scan, or their names."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cornerclip.publishing.figures.style import (
    GREY,
    LIGHT_GREY,
    P_CC,
    PAGE_WIDTH_INCHES,
    explain_empty,
    select_rows,
    series,
    shorten,
)
from cornerclip.storage.result_files import Table

_OVERALL_LABELS = {"p_cc_corrected": f"{P_CC}, corrected", "cluster_size": "Mean cluster size"}
_FIT_LABELS = {"A": "$A$", "B": "$B$", "C": "$C$", "d_mm": "$d$ (mm)"}
_ROW_INCHES = 1.5
_MARGIN_INCHES = 0.9
"""The height of a row of panels, and that of the legend and the labels together."""
_LONGEST_NAME = 24
_MOST_LEVEL_NAMES = 30
"""The names on the axis are tilted if together they have more characters."""
_MOST_LABELLED_POINTS = 12
"""With more samples, the values of χ² would overlap."""


def comparison(table: Table, axis: str | None) -> Figure:
    """Draw a panel for each quantity that some sample has, and one for χ².

    In a scan, a sample without a place, such as a simulation, is a band across the panels.
    """
    labels = _OVERALL_LABELS | {name: label for name, label in _FIT_LABELS.items() if np.isfinite(table[name]).any()}
    rows = (len(labels) + 1) // 2 + 1
    figure = Figure(figsize=(PAGE_WIDTH_INCHES, rows * _ROW_INCHES + _MARGIN_INCHES), layout="constrained")
    layout = figure.add_gridspec(rows, 2)
    chi2_axes = figure.add_subplot(layout[-1, :])
    panels = {name: figure.add_subplot(layout[i], sharex=chi2_axes) for i, name in enumerate(labels)}

    is_scan = bool(np.isfinite(table["at"]).any())
    table = table | {"x": table["at"] if is_scan else np.arange(len(table["at"]), dtype=float)}
    points = select_rows(table, np.isfinite(table["x"]))
    bands = select_rows(table, np.isnan(table["x"]))
    for name, axes in panels.items():
        _draw_points(axes, points, name)
        _draw_bands(axes, bands, name)
        axes.set_ylabel(labels[name])
        if np.isnan(table[name]).all():
            explain_empty(axes, "No sample has a result.")
    _draw_chi2(chi2_axes, points, bands)

    # The range takes in the samples without a result too.
    margin = 0.07 * (np.ptp(points["x"]) or 1) if is_scan else 0.5
    chi2_axes.set_xlim(points["x"].min() - margin, points["x"].max() + margin)
    if is_scan:
        for axes in [*panels.values(), chi2_axes][-3:]:
            axes.set_xlabel(shorten(axis or "at", 2 * _LONGEST_NAME), parse_math=False)
    else:
        _name_the_samples([*panels.values(), chi2_axes], table)
    _add_legend(figure, table, bands)
    return figure


def _draw_points(axes: Axes, points: Table, name: str) -> None:
    """The black bar is the statistical error, and the grey one the total error."""
    total = np.hypot(points[f"{name}_error"], np.nan_to_num(points[f"{name}_systematic"]))
    axes.errorbar(points["x"], points[name], total, linestyle="none", color=LIGHT_GREY, elinewidth=4)
    for is_simulated in (False, True):
        some = select_rows(points, points["is_simulated"] == is_simulated)
        axes.errorbar(some["x"], some[name], some[f"{name}_error"], **series(int(is_simulated)))
    for value in points[name][points["is_reference"] == 1]:
        axes.axhline(value, color=GREY, linestyle=":", zorder=0)


def _draw_bands(axes: Axes, bands: Table, name: str) -> None:
    for i, (value, error) in enumerate(zip(bands[name], bands[f"{name}_error"], strict=True)):
        if np.isfinite(value + error):
            axes.axhline(value, color=_band_colour(i), linestyle="--", zorder=0)
            axes.axhspan(value - error, value + error, color=_band_colour(i), alpha=0.2, linewidth=0, zorder=0)


def _band_colour(index: int) -> str:
    return series(index + 2)["color"]  # the first two colours are those of the points


def _draw_chi2(axes: Axes, points: Table, bands: Table) -> None:
    """The scale is linear up to 3, where agreement ends, and logarithmic beyond."""
    reduced = points["chi2"] / points["ndf"]
    is_shared = points["shares_events"] == 1
    axes.plot(points["x"][~is_shared], reduced[~is_shared], "o", color="black")
    axes.plot(points["x"][is_shared], reduced[is_shared], "x", color=GREY)
    if len(reduced) <= _MOST_LABELLED_POINTS:
        for x, y, chi2, ndf in zip(points["x"], reduced, points["chi2"], points["ndf"], strict=True):
            if np.isfinite(y):
                text = f"{chi2:.1f}/{ndf:.0f}" if chi2 < 100 else f"{chi2:.0f}/{ndf:.0f}"
                axes.annotate(text, (x, y), xytext=(0, 4), textcoords="offset points", ha="center", fontsize=7)
    of_bands = bands["chi2"] / bands["ndf"]
    for i in np.flatnonzero(np.isfinite(of_bands)).tolist():
        axes.axhline(of_bands[i], color=_band_colour(i), linestyle="--")

    highest = np.fmax.reduce([*reduced, *of_bands, 1.0])
    axes.axhline(1, color=GREY, linestyle=":", zorder=0)
    axes.set_yscale("symlog", linthresh=3)
    axes.set_ylim(0, 4 * highest**1.1)
    axes.set_yticks([0, *10.0 ** np.arange(np.log10(4 * highest))])
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylabel(r"$\chi^2$/ndf" + "\nagainst the reference")


def _name_the_samples(all_axes: list[Axes], table: Table) -> None:
    """The narrow panels have the names in their last row, and the wide one has them too."""
    names = [shorten(name, _LONGEST_NAME) for name in table["sample"]]
    is_crowded = sum(map(len, names)) > _MOST_LEVEL_NAMES
    tilt = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    for axes in all_axes:
        axes.set_xticks(table["x"], names, parse_math=False, **tilt)  # type: ignore[arg-type]
    for axes in all_axes[:-3]:
        axes.tick_params(labelbottom=False)


def _add_legend(figure: Figure, table: Table, bands: Table) -> None:
    is_point = np.isfinite(table["x"])
    entries = {}
    if (is_point & (table["is_simulated"] == 1)).any():
        entries["simulation"] = _marker(series(1))
        if (is_point & (table["is_simulated"] == 0) & np.isfinite(table["overcount"])).any():
            entries["data"] = _marker(series(0))
    entries["total error"] = Line2D([], [], color=LIGHT_GREY, linewidth=4)
    if (is_point & (table["is_reference"] == 1)).any():
        (name,) = table["sample"][table["is_reference"] == 1]
        entries[f"reference: {shorten(name, _LONGEST_NAME)}"] = Line2D([], [], color=GREY, linestyle=":")
    for i, name in enumerate(bands["sample"]):
        label = shorten(name, _LONGEST_NAME)
        if bands["is_simulated"][i] and "simulation" not in label.lower():
            label += " (simulation)"
        if bands["is_reference"][i]:
            label = f"reference: {label}"
        entries[f" {label}"] = Line2D([], [], color=_band_colour(i), linestyle="--")  # a leading _ would hide it
    if table["shares_events"].any():
        entries["shares events: χ² does not hold"] = _marker({"marker": "x", "color": GREY})
    legend = figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=4)
    for text in legend.get_texts():
        text.set_parse_math(False)


def _marker(style: dict) -> Line2D:
    return Line2D(
        [], [], linestyle="none", color=style["color"], marker=style["marker"], mfc=style.get("markerfacecolor")
    )

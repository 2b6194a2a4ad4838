"""Does p_cc stay what the fit expects: by module, by file, by period and by a carried column?"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cornerclip.config.schema import split_table
from cornerclip.publishing.figures.channel_history import label_time
from cornerclip.publishing.figures.style import GREY, LIGHT, P_CC, RED, panels, say, series, short
from cornerclip.storage.results import Stored

Table = dict[str, np.ndarray]

_MOST_NAMES, _MOST_PERIODS, _USEFUL_PRECISION = 10, 24, 0.1


def _by_name(axes: Axes, names: list[str], value: np.ndarray, error: np.ndarray, outlier: np.ndarray) -> None:
    """A point for each name, about zero."""
    place, many = np.arange(len(names)), len(names) > 100
    style = series(0) | ({"markersize": 1.2, "elinewidth": 0.3, "ecolor": GREY} if many else {"markersize": 2.5})
    axes.errorbar(place[~outlier], value[~outlier], error[~outlier], **style)
    axes.errorbar(place[outlier], value[outlier], error[outlier], fmt="X", color=RED, markersize=3.5 if many else 6)
    for i in place[outlier] if outlier.sum() <= _MOST_NAMES else ():
        left = i > len(names) / 2
        offset: dict[str, Any] = {"xytext": (-5 if left else 5, 0), "ha": "right" if left else "left"}
        axes.annotate(
            names[i], (i, value[i]), **offset, textcoords="offset points", fontsize=7, color=RED, parse_math=False
        )
    axes.axhline(0, color=GREY, linestyle="--", linewidth=0.8)
    if (known := np.isfinite(value + error)).any():  # a few barely lit ones must not set the scale
        telling = known & (outlier | (np.abs(value) > 2 * error))
        reach = max(3.5 * np.quantile(error[known], 0.75), 1.1 * (np.abs(value) + error)[telling].max(initial=0))
        axes.set_ylim(-(reach or 1), reach or 1)
    else:
        say(axes, "too few data\n\n")
    step = -(-len(names) // _MOST_NAMES)
    axes.set_xticks(
        place[::step], names[::step], parse_math=False, fontsize=7, rotation=30, ha="right", rotation_mode="anchor"
    )
    margin = 0.7 + 0.01 * len(names)
    axes.set_xlim(-margin, len(names) - 1 + margin)


def by_module_and_file(stored: Stored) -> Figure:
    figure, column = panels(2, height_in=4.4)
    for axes, kind in zip(column, ("module", "file"), strict=True):
        table = stored.table(f"by_{kind}")
        names = [short(name if kind == "module" else Path(name).stem, 20) for name in table[kind]]
        departure = table["p_cc_corrected"] - table["p_cc_corrected_expected"]
        _by_name(axes, names, departure, table["p_cc_corrected_error"], table["outlier"] > 0)
        axes.set(xlabel=kind.capitalize(), ylabel=rf"{P_CC} $-$ expected")
    return figure


def module_orientation(stored: Stored) -> Figure:
    table, (figure, axes) = stored.table("by_module"), panels()
    offset, error = table["azimuth_offset_deg"], table["azimuth_offset_deg_error"]
    wrong = np.isin(table["module"], (stored.summary["orientation"] or {}).get("wrong_modules", []))
    _by_name(axes, [short(name, 20) for name in table["module"]], offset, error, wrong)
    axes.set(xlabel="Module", ylabel="Azimuth offset (°)", ylim=np.clip(axes.get_ylim(), -100, 100))
    return figure


def pooled(table: Table, size: int) -> Table:
    """Every ``size`` rows of ``by_epoch`` as one, weighted by their errors."""
    starts = np.arange(0, len(table["epoch_from"]), size)
    rows = {"low": table["epoch_from"][starts], "high": np.maximum.reduceat(table["epoch_to"], starts)}
    for name in ("p_cc", "p_cc_corrected"):
        error = table[f"{name}_error"]
        known = np.isfinite(table[name] + error) & (error > 0)
        weight = np.where(known, error, np.inf) ** -2
        total = np.add.reduceat(weight, starts)
        total[total == 0] = np.nan
        for key in (name, f"{name}_expected"):
            rows[key] = np.add.reduceat(np.where(known, table[key], 0) * weight, starts) / total
        rows[f"{name}_error"] = total**-0.5
    departure = rows["p_cc_corrected"] - rows["p_cc_corrected_expected"]
    return rows | {"pull_corrected": departure / rows["p_cc_corrected_error"]}


def _against_the_fit(table: Table) -> tuple[Figure, Axes]:
    """Rows from ``low`` to ``high``. Returns the lower panel too, for the caller to label."""
    figure, (top, bottom) = panels(2, height_in=3.6, sharex=True, height_ratios=[5, 2])
    low, high, pull = table["low"], table["high"], table["pull_corrected"]
    centre, width = (low + high) / 2, high - low
    top.hlines(table["p_cc_corrected_expected"], low, high, color=RED, label="expected")
    for name, label, style, shift in (("p_cc", "published", 1, -0.12), ("p_cc_corrected", "corrected", 0, 0)):
        x = centre + shift * width
        top.errorbar(x, table[name], table[f"{name}_error"], label=label, markersize=3, **series(style))
    top.set_ylabel(P_CC)
    top.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, borderaxespad=0.1)
    if not np.isfinite(table["p_cc"]).any() and not np.isfinite(table["p_cc_corrected"]).any():
        say(top, "too few data")
    bottom.axhspan(-2, 2, color=LIGHT)
    bottom.axhline(0, color=GREY, linewidth=0.6)
    bottom.errorbar(centre, pull, xerr=width / 2, markersize=3, **series(0))
    reach = max(4, 1.2 * np.abs(pull[np.isfinite(pull)]).max(initial=0))
    bottom.set(ylabel="Pull", ylim=(-reach, reach))
    return figure, bottom


def by_epoch(stored: Stored) -> Figure:
    table, overall = stored.table("by_epoch"), stored.summary["p_cc_corrected"]
    n = len(table["epoch_from"])
    useful = (_USEFUL_PRECISION * overall["value"] / overall["error"]) ** 2 if overall["error"] else 1
    figure, bottom = _against_the_fit(pooled(table, -(-n // int(np.clip(useful, 4, _MOST_PERIODS)))))
    label_time(bottom, stored)
    return figure


def by_column(stored: Stored, column: str) -> Figure:
    figure, bottom = _against_the_fit(stored.table(split_table(column)))
    bottom.set_xlabel(short(column, 40), parse_math=False)
    return figure

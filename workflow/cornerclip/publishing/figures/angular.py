"""The paper's figures of the angular bins: the angular dependence, the residuals of the fit, and the closure test."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from cornerclip.analysis.fit import MIN_PARTICLES
from cornerclip.analysis.models import p_cc_model
from cornerclip.publishing.figures.style import (
    BLUE,
    GREY,
    P_CC,
    RED,
    explain_empty,
    label_step,
    panels,
    select_rows,
    series,
)
from cornerclip.publishing.rounding import plus_minus
from cornerclip.storage.result_files import StoredResults, Table

DrawFit = Callable[[Axes, np.ndarray, ArrayLike, ArrayLike, str], None]
"""A function that draws one curve of a fit. It gets the axes, the x values, θ and Δφ in degrees, and a colour."""

_SIN_DPHI = r"$|\sin\Delta\phi|$"

_MAX_LEGEND_ENTRIES = 12
"""A choice: more would cover the points. With more bins than this, only some are labelled."""
_SINGLE_ANGLE_WIDTH_DEG = 1.001
"""A choice: a bin that is at most one degree wide is labelled by its mean. The last digit allows for rounding."""
_MAX_CURVE_ZENITH_DEG = 89
"""A fit's curve ends here at the latest, since tanθ diverges at 90°."""


class _Slice(NamedTuple):
    """The angular bins that share one bin of θ, or one bin of Δφ. They are drawn as one set of points."""

    rows: Table
    """Their rows of the table ``grid``."""
    label: str
    """Their entry in the legend, which is empty if they have none."""


def angular_dependence(stored: StoredResults) -> Figure:
    """Draw the paper's estimator against both angles, with its fit (the paper's figure 8)."""
    fit = stored.summary["fit"]

    def draw_fit(axes: Axes, x: np.ndarray, zenith_deg: ArrayLike, dphi_deg: ArrayLike, colour: str) -> None:
        p_cc = p_cc_model(zenith_deg, dphi_deg, fit["A"]["value"], fit["B"]["value"], fit["C"]["value"])
        axes.plot(x, p_cc, linestyle="--", color=colour, linewidth=0.8)

    return against_both_angles(stored, "p_cc", P_CC, draw_fit if fit else None)


def residuals(stored: StoredResults) -> Figure:
    """Draw the paper's estimator minus its fit, for each angular bin (the paper's figure 9)."""
    figure, axes = panels()
    axes.set(xlabel=_SIN_DPHI, ylabel=rf"{P_CC} $-$ fit", xlim=(0, 1.06))
    fit = stored.summary["fit"]
    if not fit:
        explain_empty(axes, "no fit: the directions cannot\nseparate its parameters")
        return figure

    slices = _slices(_bins_to_show(stored, "p_cc"), "zenith")
    for index, (rows, label) in enumerate(slices):
        sideways = 0.055 * ((index + 0.5) / len(slices) - 0.5)
        x = rows["sin_dphi_mean"] + sideways
        axes.errorbar(x, rows["p_cc_residual"], rows["p_cc_fit_sigma"], label=label, **series(index))
    axes.axhline(0, color=GREY, linestyle="--", linewidth=0.8)

    largest = np.abs(axes.get_ylim()).max()
    axes.set_ylim(-1.15 * largest, 1.75 * largest)  # with room for the χ² below and the legend above
    axes.text(0.03, 0.04, rf"$\chi^2$/ndf = {fit['chi2']:.1f}/{fit['ndf']}", transform=axes.transAxes, fontsize=8)
    has_ranges = any("–" in label for _, label in slices)
    _legend(axes, r"$\theta$", columns=3 if has_ranges else 4)
    return figure


def closure(stored: StoredResults) -> Figure:
    """Draw the paper's estimator against the true probability, for each angular bin (the paper's figure 7)."""
    grid = _bins_to_show(stored, "p_cc")
    figure, axes = panels(height_inches=3.2)
    axes.set(xlabel=r"$p_\mathrm{cc}^\mathrm{true}$", ylabel=P_CC)
    axes.errorbar(
        grid["p_cc_true"],
        grid["p_cc"],
        xerr=grid["p_cc_true_error"],
        yerr=grid["p_cc_error"],
        fmt="o",
        color=BLUE,
        markersize=3,
        elinewidth=0.6,
        label="angular bins",
    )

    # Both axes get the same range, which includes zero.
    automatic_limits = [*axes.get_xlim(), *axes.get_ylim()]
    limits = np.array([min(0, *automatic_limits), max(automatic_limits)])
    axes.plot(limits, limits, linestyle="--", color="black", linewidth=0.8, label="identity")
    axes.set(xlim=limits, ylim=limits, aspect="equal")

    line = stored.summary["closure"]
    if line["slope"]["value"] is not None:
        axes.plot(limits, line["intercept"]["value"] + line["slope"]["value"] * limits, color=RED, label="fitted line")
        text_lines = [
            f"slope {plus_minus(line['slope'])}",
            f"intercept {plus_minus(line['intercept'])}",
            rf"$\chi^2$/ndf = {line['chi2']:.1f}/{line['ndf']}",
        ]
        text = "\n".join(text_lines).replace("-", "−")
        axes.text(0.96, 0.05, text, transform=axes.transAxes, ha="right", fontsize=8)
    axes.legend(loc="upper left")
    return figure


def against_both_angles(stored: StoredResults, column: str, ylabel: str, draw_fit: DrawFit | None) -> Figure:
    """Draw a column of the table ``grid`` against |sinΔφ| in an upper panel, and against θ in a lower one."""
    grid = _bins_to_show(stored, column)
    figure, (upper, lower) = panels(rows=2, height_inches=5.2, sharey=True)

    for index, (rows, label) in enumerate(_slices(grid, "zenith")):
        style = series(index)
        upper.errorbar(rows["sin_dphi_mean"], rows[column], rows[f"{column}_error"], label=label, **style)
        if draw_fit is not None:
            sin_dphi = np.linspace(0, 1, 50)
            dphi_deg = np.degrees(np.arcsin(sin_dphi))
            draw_fit(upper, sin_dphi, rows["zenith_mean_deg"].mean(), dphi_deg, style["color"])

    for index, (rows, label) in enumerate(_slices(grid, "dphi")):
        style = series(index)
        lower.errorbar(rows["zenith_mean_deg"], rows[column], rows[f"{column}_error"], label=label, **style)
        if draw_fit is not None:
            last_zenith_deg = min(grid["zenith_mean_deg"].max() + 1.5, _MAX_CURVE_ZENITH_DEG)
            zenith_deg = np.linspace(0, last_zenith_deg, 100)
            # The model is linear in |sinΔφ|, so the curve is drawn for the mean of that, not for the mean of Δφ.
            mean_sin_dphi = min(rows["sin_dphi_mean"].mean(), 1)
            draw_fit(lower, zenith_deg, zenith_deg, np.degrees(np.arcsin(mean_sin_dphi)), style["color"])

    upper.set(xlabel=_SIN_DPHI, ylabel=ylabel, xlim=(0, 1.03))
    lower.set(xlabel=r"$\theta$ (°)", ylabel=ylabel)
    low, high = upper.get_ylim()
    # On strips the points leave room for the legend at the upper left. On pads they are high there too.
    highest_at_left = grid[column][grid["sin_dphi_mean"] < 0.6].max(initial=low)
    upper.set_ylim(min(low, 0), max(high + 0.15 * (high - low), low + 1.6 * (highest_at_left - low)))
    _legend(upper, r"$\theta$", columns=2)
    _legend(lower, r"$\Delta\phi$", columns=2)
    return figure


def _bins_to_show(stored: StoredResults, column: str) -> Table:
    """Return the angular bins in which an estimate is defined, and which entered its fit or have enough particles."""
    grid = stored.table("grid")

    # A bin's mean direction is that of its sub-units with one particle. A dense sample may have none of those, and
    # then the middle of the bin is used.
    middle_zenith_deg = (grid["zenith_low_deg"] + grid["zenith_high_deg"]) / 2
    middle_dphi_deg = (grid["dphi_low_deg"] + grid["dphi_high_deg"]) / 2
    middles = {
        "zenith_mean_deg": middle_zenith_deg,
        "dphi_mean_deg": middle_dphi_deg,
        "sin_dphi_mean": np.sin(np.radians(middle_dphi_deg)),
    }
    for name, middle in middles.items():
        grid[name] = np.where(np.isnan(grid[name]), middle, grid[name])

    is_defined = np.isfinite(grid[column]) & np.isfinite(grid[f"{column}_error"])
    is_fitted = np.isfinite(grid[f"{column}_fit"])
    has_enough = grid["n_1seg"] + grid["n_neigh_signal"] >= MIN_PARTICLES
    return select_rows(grid, is_defined & (is_fitted | has_enough))


def _slices(grid: Table, angle: str) -> list[_Slice]:
    """Divide the rows by their bin of one angle, which is ``"zenith"`` or ``"dphi"``."""
    lower_edges_deg = np.unique(grid[f"{angle}_low_deg"])
    step = label_step(len(lower_edges_deg), _MAX_LEGEND_ENTRIES)
    slices = []
    for index, low_deg in enumerate(lower_edges_deg):
        rows = select_rows(grid, grid[f"{angle}_low_deg"] == low_deg)
        high_deg = rows[f"{angle}_high_deg"][0]
        if index % step != 0:
            label = ""
        elif high_deg - low_deg <= _SINGLE_ANGLE_WIDTH_DEG:
            mean_deg = rows[f"{angle}_mean_deg"].mean()
            label = f"{round(mean_deg, 1):g}°"
        else:
            label = f"{low_deg:.3g}–{high_deg:.3g}°"
        slices.append(_Slice(rows=rows, label=label))
    return slices


def _legend(axes: Axes, title: str, columns: int) -> None:
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        axes.legend(title=title, ncols=columns, loc="upper left", alignment="left", title_fontsize=8)
    else:
        explain_empty(axes, "no angular bin has enough events")

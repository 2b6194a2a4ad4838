"""The figures of the angular bins: the angular dependence, the residuals of the fit, and the closure test."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from cornerclip.analysis.models import p_cc_model
from cornerclip.publishing.figures.relevance import is_angular_bin_shown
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
_VALUES_PER_LINE = 2
"""As many values with their errors as always fit across a column."""
_SINGLE_ANGLE_WIDTH_DEG = 1.001
"""A choice: a bin that is at most one degree wide is labelled by its mean. The last digit allows for rounding."""
_MAX_CURVE_ZENITH_DEG = 89
"""A fit's curve ends here at the latest, since tanθ diverges at 90°."""


class Estimator(NamedTuple):
    """Where one estimator's results are stored, and what they are called on an axis."""

    column: str
    """Its column in the table ``grid``. The names of its error, its fit and its truth start with this."""
    fit: str
    """The key of its fit in the summary."""
    closure: str
    """The key of its closure test there."""
    label: str
    truth_label: str


PAPERS = Estimator(
    column="p_cc", fit="fit", closure="closure", label=P_CC, truth_label=r"$p_\mathrm{cc}^\mathrm{true}$"
)
CORRECTED = Estimator(
    column="p_cc_corrected",
    fit="fit_corrected",
    closure="closure_corrected",
    label=f"Corrected {P_CC}",
    truth_label=r"True $P(2)\,/\,[P(1) + P(2)]$",
)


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

    return against_both_angles(stored, PAPERS, draw_fit if fit else None, fit_values(fit))


def residuals(stored: StoredResults) -> Figure:
    """Draw the paper's estimator minus its fit, for each angular bin (the paper's figure 9)."""
    return _residuals(stored, PAPERS)


def residuals_corrected(stored: StoredResults) -> Figure:
    """Draw the corrected estimator minus its fit, for each angular bin."""
    return _residuals(stored, CORRECTED)


def closure(stored: StoredResults) -> Figure:
    """Draw the paper's estimator against the true probability, for each angular bin (the paper's figure 7)."""
    return _closure(stored, PAPERS)


def closure_corrected(stored: StoredResults) -> Figure:
    """Draw the corrected estimator against its own truth, for each angular bin."""
    return _closure(stored, CORRECTED)


def fit_values(fit: dict[str, Any] | None) -> list[str]:
    """Write A, B, C, d and χ²/ndf of one of the summary's fits. Without the strips' width there is no d."""
    if fit is None:
        return []
    values = [f"${name}$ = {with_error(fit[name])}" for name in ("A", "B", "C")]
    if fit["d_mm"]["value"] is not None:
        values.append(f"$d$ = ({with_error(fit['d_mm'])}) mm")
    values.append(rf"$\chi^2$/ndf = {fit['chi2']:.1f}/{fit['ndf']}")
    return values


def _write_above(axes: Axes, values: list[str], heading: str = "") -> None:
    """Write some values above a panel, two to a line. There they cover no point, whatever the data are."""
    lines = [heading] if heading else []
    for first in range(0, len(values), _VALUES_PER_LINE):
        lines.append(",   ".join(values[first : first + _VALUES_PER_LINE]))
    axes.set_title("\n".join(lines), loc="left", fontsize=8, linespacing=1.3)


def _residuals(stored: StoredResults, estimator: Estimator) -> Figure:
    figure, axes = panels(height_inches=3.3)
    axes.set(xlabel=_SIN_DPHI, ylabel=rf"{estimator.label} $-$ fit", xlim=(0, 1.06))
    fit = stored.summary[estimator.fit]
    if not fit:
        explain_empty(axes, "no fit: too few pairs, or the directions\ncannot separate its parameters")
        return figure

    column = estimator.column
    slices = _slices(_bins_to_show(stored, column), "zenith")
    for index, (rows, label) in enumerate(slices):
        sideways = 0.055 * ((index + 0.5) / len(slices) - 0.5)
        x = rows["sin_dphi_mean"] + sideways
        axes.errorbar(x, rows[f"{column}_residual"], rows[f"{column}_fit_sigma"], label=label, **series(index))
    axes.axhline(0, color=GREY, linestyle="--", linewidth=0.8)

    has_ranges = any("–" in label for _, label in slices)
    legend_columns = 3 if has_ranges else 4
    legend_rows = math.ceil(sum(label != "" for _, label in slices) / legend_columns)
    largest = np.abs(axes.get_ylim()).max()
    axes.set_ylim(-largest, (1.25 + 0.25 * legend_rows) * largest)  # with room for the legend
    _legend(axes, r"$\theta$", columns=legend_columns)
    _write_above(axes, fit_values(fit))
    return figure


def _closure(stored: StoredResults, estimator: Estimator) -> Figure:
    column = estimator.column
    grid = _bins_to_show(stored, column)
    figure, axes = panels(height_inches=3.4)
    axes.set(xlabel=estimator.truth_label, ylabel=estimator.label)
    axes.errorbar(
        grid[f"{column}_true"],
        grid[column],
        xerr=grid[f"{column}_true_error"],
        yerr=grid[f"{column}_error"],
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
    axes.set(xlim=limits, ylim=limits)
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])

    line = stored.summary[estimator.closure]
    if line["slope"]["value"] is not None:
        axes.plot(limits, line["intercept"]["value"] + line["slope"]["value"] * limits, color=RED, label="fitted line")
        # The estimate and the truth come from the same events, so only the paired χ² can be held against its ndf.
        values = [
            f"slope = {with_error(line['slope'])}",
            f"intercept = {with_error(line['intercept'])}",
            rf"paired $\chi^2$/ndf = {line['paired_chi2']:.1f}/{line['paired_ndf']}",
        ]
        _write_above(axes, values)
    axes.legend(loc="upper left")
    return figure


def against_both_angles(
    stored: StoredResults, estimator: Estimator, draw_fit: DrawFit | None, values: list[str], heading: str = ""
) -> Figure:
    """Draw an estimate against |sinΔφ| under the fit's values, and against θ too if it has several zenith bins."""
    column = estimator.column
    grid = _bins_to_show(stored, column)
    zenith_slices = _slices(grid, "zenith")
    if len(zenith_slices) > 1:
        figure, (upper, lower) = panels(rows=2, height_inches=5.6, sharey=True)
        _against_zenith(lower, grid, estimator, draw_fit)
    else:
        figure, upper = panels(height_inches=3.0)

    for index, (rows, label) in enumerate(zenith_slices):
        style = series(index)
        upper.errorbar(rows["sin_dphi_mean"], rows[column], rows[f"{column}_error"], label=label, **style)
        if draw_fit is not None:
            sin_dphi = np.linspace(0, 1, 50)
            dphi_deg = np.degrees(np.arcsin(sin_dphi))
            draw_fit(upper, sin_dphi, rows["zenith_mean_deg"].mean(), dphi_deg, style["color"])

    upper.set(xlabel=_SIN_DPHI, ylabel=estimator.label, xlim=(0, 1.03))
    low, high = upper.get_ylim()
    # On strips the points leave room for the legend at the upper left. On pads they are high there too.
    highest_at_left = grid[column][grid["sin_dphi_mean"] < 0.6].max(initial=low)
    upper.set_ylim(min(low, 0), max(high + 0.15 * (high - low), low + 1.6 * (highest_at_left - low)))
    _legend(upper, r"$\theta$", columns=2)
    _write_above(upper, values, heading)
    return figure


def _against_zenith(axes: Axes, grid: Table, estimator: Estimator, draw_fit: DrawFit | None) -> None:
    column = estimator.column
    for index, (rows, label) in enumerate(_slices(grid, "dphi")):
        style = series(index)
        axes.errorbar(rows["zenith_mean_deg"], rows[column], rows[f"{column}_error"], label=label, **style)
        if draw_fit is not None:
            last_zenith_deg = min(grid["zenith_mean_deg"].max() + 1.5, _MAX_CURVE_ZENITH_DEG)
            zenith_deg = np.linspace(0, last_zenith_deg, 100)
            # The model is linear in |sinΔφ|, so the curve is drawn for the mean of that, not for the mean of Δφ.
            mean_sin_dphi = min(rows["sin_dphi_mean"].mean(), 1)
            draw_fit(axes, zenith_deg, zenith_deg, np.degrees(np.arcsin(mean_sin_dphi)), style["color"])
    axes.set(xlabel=r"$\theta$ (°)", ylabel=estimator.label)
    _legend(axes, r"$\Delta\phi$", columns=2)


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

    return select_rows(grid, is_angular_bin_shown(grid, column))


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


def with_error(estimate: dict[str, Any]) -> str:
    """Write a value and its error with a true minus sign, as the axes have it."""
    return plus_minus(estimate).replace("-", "−")


def _legend(axes: Axes, title: str, columns: int) -> None:
    handles, _ = axes.get_legend_handles_labels()
    if handles:
        axes.legend(title=title, ncols=columns, loc="upper left", alignment="left", title_fontsize=8)
    else:
        explain_empty(axes, "no angular bin has enough events")

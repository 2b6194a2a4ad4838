"""The figures of the grid: its angular dependence, the residuals of the fit, and the closure test."""

from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from cornerclip.analysis.fit import MIN_PARTICLES
from cornerclip.analysis.models import p_cc_model
from cornerclip.publishing.figures.style import BLUE, GREY, P_CC, RED, panels, say, series
from cornerclip.publishing.rounding import plus_minus
from cornerclip.storage.results import Stored

Table = dict[str, np.ndarray]
Curve = Callable[[Axes, np.ndarray, ArrayLike, ArrayLike, str], None]
"""Draws a fit: on these axes and over these abscissae, at this zenith angle and Δφ, in this colour."""

_SIN_DPHI = r"$|\sin\Delta\phi|$"
_MOST_LABELS = 12


def _filled(stored: Stored, name: str = "p_cc") -> Table:
    grid = stored.table("grid")
    middle = {f"{a}_mean_deg": (grid[f"{a}_low_deg"] + grid[f"{a}_high_deg"]) / 2 for a in ("zenith", "dphi")}
    middle["sin_dphi_mean"] = np.sin(np.radians(middle["dphi_mean_deg"]))
    # The means are those of the sub-units with one particle, which a dense sample may lack.
    grid |= {key: np.where(np.isnan(grid[key]), values, grid[key]) for key, values in middle.items()}
    shown = np.isfinite(grid[name] + grid[f"{name}_error"])
    shown &= (grid["n_1seg"] + grid["n_neigh_signal"] >= MIN_PARTICLES) | np.isfinite(grid[f"{name}_fit"])
    return {key: column[shown] for key, column in grid.items()}


def _slices(grid: Table, angle: str) -> Iterator[tuple[Table, str]]:
    """The rows of each bin of ``zenith`` or ``dphi``, and its label; of very many, only some are labelled."""
    edges = np.unique(grid[f"{angle}_low_deg"])
    for i, edge in enumerate(edges):
        rows = {name: column[grid[f"{angle}_low_deg"] == edge] for name, column in grid.items()}
        high, mean = rows[f"{angle}_high_deg"][0], rows[f"{angle}_mean_deg"].mean()
        label = f"{round(mean, 1):g}°" if high - edge <= 1.001 else f"{edge:.3g}–{high:.3g}°"
        yield rows, label if i % -(-len(edges) // _MOST_LABELS) == 0 else ""


def _legend(axes: Axes, title: str, columns: int) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(title=title, ncols=columns, loc="upper left", alignment="left", title_fontsize=8)
    else:
        say(axes, "no angular bin has enough events")


def against_both_angles(stored: Stored, name: str, curve: Curve | None) -> Figure:
    """The grid's column ``name`` against |sinΔφ| and against θ."""
    grid, (figure, (top, bottom)) = _filled(stored, name), panels(2, height_in=5.2, sharey=True)
    for i, (rows, label) in enumerate(_slices(grid, "zenith")):
        top.errorbar(rows["sin_dphi_mean"], rows[name], rows[f"{name}_error"], label=label, **series(i))
        if curve:
            across = np.linspace(0, 1, 50)
            curve(top, across, rows["zenith_mean_deg"].mean(), np.degrees(np.arcsin(across)), series(i)["color"])
    for i, (rows, label) in enumerate(_slices(grid, "dphi")):
        bottom.errorbar(rows["zenith_mean_deg"], rows[name], rows[f"{name}_error"], label=label, **series(i))
        if curve:
            zenith = np.linspace(0, min(grid["zenith_mean_deg"].max() + 1.5, 89), 100)
            dphi = np.degrees(np.arcsin(min(rows["sin_dphi_mean"].mean(), 1)))
            curve(bottom, zenith, zenith, dphi, series(i)["color"])
    ylabel = P_CC if name == "p_cc" else f"Corrected {P_CC}"
    top.set(xlabel=_SIN_DPHI, ylabel=ylabel, xlim=(0, 1.03))
    bottom.set(xlabel=r"$\theta$ (°)", ylabel=ylabel)
    low, high = top.get_ylim()
    top.set_ylim(min(low, 0), high + 0.15 * (high - low))
    _legend(top, r"$\theta$", 2)
    _legend(bottom, r"$\Delta\phi$", 2)
    return figure


def angular_dependence(stored: Stored) -> Figure:
    fit = stored.summary["fit"]

    def draw(axes: Axes, x: np.ndarray, zenith_deg: ArrayLike, dphi_deg: ArrayLike, colour: str) -> None:
        line = p_cc_model(zenith_deg, dphi_deg, *(fit[name]["value"] for name in "ABC"))
        axes.plot(x, line, "--", color=colour, linewidth=0.8)

    return against_both_angles(stored, "p_cc", draw if fit else None)


def residuals(stored: Stored) -> Figure:
    grid, fit, (figure, axes) = _filled(stored), stored.summary["fit"], panels()
    axes.set(xlabel=_SIN_DPHI, ylabel=rf"{P_CC} $-$ fit", xlim=(0, 1.06))
    if not fit:
        say(axes, "no fit: the directions cannot\nseparate its parameters")
        return figure
    slices = list(_slices(grid, "zenith"))
    for i, (rows, label) in enumerate(slices):
        shift = 0.055 * ((i + 0.5) / len(slices) - 0.5)
        axes.errorbar(
            rows["sin_dphi_mean"] + shift, rows["p_cc_residual"], rows["p_cc_fit_sigma"], label=label, **series(i)
        )
    axes.axhline(0, color=GREY, linestyle="--", linewidth=0.8)
    reach = np.abs(axes.get_ylim()).max()
    axes.set_ylim(-1.15 * reach, 1.75 * reach)
    axes.text(0.03, 0.04, rf"$\chi^2$/ndf = {fit['chi2']:.1f}/{fit['ndf']}", transform=axes.transAxes, fontsize=8)
    _legend(axes, r"$\theta$", 4 if max(len(label) for _, label in slices) < 6 else 3)
    return figure


def closure(stored: Stored) -> Figure:
    grid, line, (figure, axes) = _filled(stored), stored.summary["closure"], panels(height_in=3.2)
    axes.set(xlabel=r"$p_\mathrm{cc}^\mathrm{true}$", ylabel=P_CC)
    errors = {"yerr": grid["p_cc_error"], "xerr": grid["p_cc_true_error"]}
    axes.errorbar(
        grid["p_cc_true"],
        grid["p_cc"],
        **errors,
        fmt="o",
        color=BLUE,
        markersize=3,
        elinewidth=0.6,
        label="angular bins",
    )
    limits = np.array([min(*axes.get_xlim(), *axes.get_ylim(), 0), max(*axes.get_xlim(), *axes.get_ylim())])
    axes.plot(limits, limits, "--", color="black", linewidth=0.8, label="identity")
    axes.set(xlim=limits, ylim=limits, aspect="equal")
    if line["slope"]["value"] is not None:
        axes.plot(limits, line["intercept"]["value"] + line["slope"]["value"] * limits, color=RED, label="fitted line")
        text = f"slope {plus_minus(line['slope'])}\nintercept {plus_minus(line['intercept'])}".replace("-", "−")
        text += f"\n$\\chi^2$/ndf = {line['chi2']:.1f}/{line['ndf']}"
        axes.text(0.96, 0.05, text, transform=axes.transAxes, ha="right", fontsize=8)
    axes.legend(loc="upper left")
    return figure

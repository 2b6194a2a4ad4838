"""The figures of what ``correction.json`` holds: the corrected fit with its band, and its map over directions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from cornerclip.analysis.models import p_cc_model
from cornerclip.publishing.figures.angular import against_both_angles
from cornerclip.publishing.figures.style import panels, say
from cornerclip.storage.results import Stored


def _exported(correction: dict[str, Any], zenith_deg: ArrayLike, dphi_deg: ArrayLike) -> list[np.ndarray]:
    """The variations ``nominal``, ``down`` and ``up``."""
    terms = np.stack([p_cc_model(zenith_deg, dphi_deg, *unit) for unit in np.eye(3)], axis=-1)
    sigma = np.sqrt(np.maximum(np.sum(terms @ np.array(correction["covariance"]) * terms, axis=-1), 0))
    return [np.clip(terms @ correction["parameters"] + sign * sigma, 0, 1) for sign in (0, -1, 1)]


def angular_dependence_corrected(stored: Stored) -> Figure:
    correction = stored.summary["correction"]

    def draw(axes: Axes, x: np.ndarray, zenith_deg: ArrayLike, dphi_deg: ArrayLike, colour: str) -> None:
        nominal, down, up = _exported(correction, zenith_deg, dphi_deg)
        if correction["form"] == "single_zenith":  # it holds at no other zenith angle
            low, high = correction["zenith_range_deg"]
            nominal, down, up = np.where(
                (low <= np.asarray(zenith_deg)) & (zenith_deg <= high), [nominal, down, up], np.nan
            )
        axes.fill_between(x, down, up, color=colour, alpha=0.25, linewidth=0)
        axes.plot(x, nominal, color=colour, linewidth=0.7)

    return against_both_angles(stored, "p_cc_corrected", draw if correction else None)


def p_cc_map(stored: Stored) -> Figure:
    correction, fit = stored.summary["correction"], stored.summary["fit"]
    figure, row = panels(1, 3, 2.6, wide=True, sharex=True, sharey=True)
    for axes, title in zip(row, ("Published fit", "Corrected fit, as exported", r"Its 1$\sigma$ error"), strict=True):
        axes.set_title(title, fontsize=9.5)
        axes.set(xlabel=r"$\Delta\phi$ (°)", xlim=(0, 90), xticks=range(0, 91, 30))
    row[0].set_ylabel(r"$\theta$ (°)")
    if not correction or correction["form"] != "model":
        for axes in row:
            say(axes, "no fit over both angles")
        return figure

    (left, right), (low, high) = correction["dphi_range_deg"], correction["zenith_range_deg"]
    dphi, zenith = np.meshgrid(np.linspace(left, right, 91), np.linspace(low, high, 91))
    nominal, down, up = _exported(correction, zenith, dphi)
    published = p_cc_model(zenith, dphi, *(fit[name]["value"] for name in "ABC")) if fit else nominal

    def paint(axes: Axes, values: np.ndarray, top: float, colours: str) -> Any:
        levels = MaxNLocator(14, steps=[1, 2, 5, 10]).tick_values(0, max(top, 1e-6))
        filled = axes.contourf(dphi, zenith, np.maximum(values, 0), levels, cmap=colours)
        axes.contour(filled, colors="white", linewidths=0.4)
        return filled

    top = max(nominal.max(), published.max())
    if fit:
        paint(row[0], published, top, "viridis")
    else:
        say(row[0], "no fit")
    figure.colorbar(paint(row[1], nominal, top, "viridis"), ax=row[1], label=r"$p_\mathrm{cc}$", pad=0.03)
    error = np.maximum(up - nominal, nominal - down)
    figure.colorbar(paint(row[2], error, error.max(), "cividis"), ax=row[2], label=r"$\sigma(p_\mathrm{cc})$", pad=0.03)
    return figure

"""The muons' lateral distribution: what the correction is for."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cornerclip.publishing.figures.style import GREEN, GREY, panels, say, series
from cornerclip.storage.results import Stored

Table = dict[str, np.ndarray]

_SERIES = {"raw": ("raw: hit segments", 1), "pile_up_only": ("pile-up corrected", 3), "corrected": ("corrected", 0)}
_LIMIT: dict[str, Any] = series(0) | {"marker": r"$\uparrow$", "markersize": 6.5, "markeredgewidth": 0.3}
_LEAST_MUONS, _MOST_PANELS = 10, 3
_SATURATED_SHARE = 0.01


def _column(top: Axes, bottom: Axes, table: Table) -> None:
    """One energy: the densities, and their ratios to the truth."""
    x, true = table["distance_mean_m"], table["true_per_m2"]
    is_limit = table["saturated"] > _SATURATED_SHARE * table["modules"]
    top.plot(x, true, color=GREY, label="true")
    bottom.axhline(1, color=GREY)
    bottom.plot(x, table["detected_per_m2"] / true, "--", color=GREEN, label="muons that left a hit")
    for name, (label, style) in _SERIES.items():
        shown, y = ~is_limit | (name == "raw"), table[f"{name}_per_m2"]
        error = (y / np.sqrt(true * table["area_m2"]))[shown] if name == "corrected" else None
        if name != "pile_up_only":
            top.errorbar(x[shown], y[shown], error, **series(style))
        ratio_error = None if error is None else error / true[shown]
        bottom.errorbar(x[shown], (y / true)[shown], ratio_error, label=label, **series(style))
    if is_limit.any():
        top.errorbar(x[is_limit], table["corrected_per_m2"][is_limit], label="corrected, lower limit", **_LIMIT)
    top.text(0.95, 0.92, f"$10^{{{table['lg_energy_ev'][0]:g}}}$ eV", transform=top.transAxes, ha="right", va="top")
    top.set(xscale="log", yscale="log")
    bottom.set_ylim(0.86, 1.12)


def lateral_distribution(stored: Stored) -> Figure:
    table = stored.table("lateral_distribution")
    shown = np.isfinite(table["corrected_per_m2"]) & (table["true_per_m2"] * table["area_m2"] >= _LEAST_MUONS)
    energies = np.unique(table["lg_energy_ev"][shown])
    if len(energies) > _MOST_PANELS:
        energies = energies[np.linspace(0, len(energies) - 1, _MOST_PANELS).round().astype(int)]
    options = {"sharex": True, "sharey": "row", "height_ratios": [3, 2], "squeeze": False}
    figure, grid = panels(2, max(len(energies), 1), 4.2, wide=True, **options)
    for (top, bottom), energy in zip(grid.T, energies, strict=False):
        rows = shown & (table["lg_energy_ev"] == energy)
        _column(top, bottom, {name: column[rows] for name, column in table.items()})
    grid[0, 0].set_ylabel(r"Muons (m$^{-2}$)")
    grid[1, 0].set_ylabel("Over the truth")
    for axes in grid[1]:
        axes.set_xlabel("Distance from the axis (m)")
    entries = {label: key for axes in grid.flat for key, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    if entries:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=len(entries))
    else:
        say(grid[0, 0], "too few muons, or no correction")
    return figure

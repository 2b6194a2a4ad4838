"""The figure of the simulated muons' lateral distribution, which shows what the correction is for."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cornerclip.publishing.figures.style import (
    CORRECTED_POINTS,
    GREEN,
    GREY,
    UNCORRECTED_POINTS,
    explain_empty,
    panels,
    select_rows,
    series,
)
from cornerclip.storage.result_files import StoredResults, Table

_MIN_MUONS = 10
"""A choice: a bin of distance that expects fewer muons has an error of over 30 %, and is not drawn."""
_MAX_ENERGIES = 3
"""A choice: three panels fit across the page. Of more energies, we draw the lowest, a middle one and the highest."""
_MAX_SATURATED_SHARE = 0.01
"""A choice: a saturated module gives only a lower limit, so a bin with more of them than this is drawn as one."""

_LOWER_LIMITS: dict[str, Any] = CORRECTED_POINTS | {"marker": r"$\uparrow$", "markersize": 6.5, "markeredgewidth": 0.3}


def lateral_distribution(stored: StoredResults) -> Figure:
    """Draw the density of muons against the distance from the shower axis, in a column of panels for each energy."""
    table = stored.table("lateral_distribution")
    has_enough = _expected_muons(table) >= _MIN_MUONS
    table = select_rows(table, has_enough & np.isfinite(table["corrected_per_m2"]))
    lg_energies = np.unique(table["lg_energy_ev"])
    if len(lg_energies) > _MAX_ENERGIES:
        chosen = np.linspace(0, len(lg_energies) - 1, _MAX_ENERGIES).round().astype(int)
        lg_energies = lg_energies[chosen]

    figure, (density_axes, ratio_axes) = panels(
        rows=2,
        columns=max(len(lg_energies), 1),
        height_inches=4.2,
        wide=True,
        sharex=True,
        sharey="row",
        height_ratios=[3, 2],
        squeeze=False,
    )
    for index, lg_energy in enumerate(lg_energies):
        rows = select_rows(table, table["lg_energy_ev"] == lg_energy)
        _draw_densities(density_axes[index], rows)
        _draw_ratios(ratio_axes[index], rows)
    density_axes[0].set_ylabel(r"Muons (m$^{-2}$)")
    ratio_axes[0].set_ylabel("Ratio to the truth")
    for axes in ratio_axes:
        axes.set_xlabel("Distance from the axis (m)")

    if len(lg_energies) == 0:
        explain_empty(density_axes[0], "too few muons, or no correction")
    else:
        _shared_legend(figure)
    return figure


def _draw_densities(axes: Axes, rows: Table) -> None:
    """Draw the true, the raw and the corrected density for one energy."""
    axes.plot(rows["distance_mean_m"], rows["true_per_m2"], color=GREY, label="true")
    axes.errorbar(rows["distance_mean_m"], rows["raw_per_m2"], **UNCORRECTED_POINTS)

    is_limit = _is_lower_limit(rows)
    measured = select_rows(rows, ~is_limit)
    axes.errorbar(measured["distance_mean_m"], measured["corrected_per_m2"], _error(measured), **CORRECTED_POINTS)
    if is_limit.any():
        limits = select_rows(rows, is_limit)
        label = "corrected, lower limit"
        axes.errorbar(limits["distance_mean_m"], limits["corrected_per_m2"], label=label, **_LOWER_LIMITS)

    lg_energy = rows["lg_energy_ev"][0]
    axes.text(0.95, 0.92, f"$10^{{{lg_energy:g}}}$ eV", transform=axes.transAxes, ha="right", va="top")
    axes.set(xscale="log", yscale="log")


def _draw_ratios(axes: Axes, rows: Table) -> None:
    """Draw each density over the true one. Of a bin that is a lower limit, only the raw density is drawn."""
    axes.axhline(1, color=GREY)
    detected = rows["detected_per_m2"] / rows["true_per_m2"]
    axes.plot(rows["distance_mean_m"], detected, linestyle="--", color=GREEN, label="muons that left a hit")
    raw = rows["raw_per_m2"] / rows["true_per_m2"]
    axes.errorbar(rows["distance_mean_m"], raw, label="raw: hit segments", **UNCORRECTED_POINTS)

    measured = select_rows(rows, ~_is_lower_limit(rows))
    distance_m = measured["distance_mean_m"]
    true = measured["true_per_m2"]
    axes.errorbar(distance_m, measured["pile_up_only_per_m2"] / true, label="pile-up corrected", **series(3))
    corrected = measured["corrected_per_m2"] / true
    axes.errorbar(distance_m, corrected, _error(measured) / true, label="corrected", **CORRECTED_POINTS)
    axes.set_ylim(0.86, 1.12)


def _expected_muons(rows: Table) -> np.ndarray:
    return rows["true_per_m2"] * rows["area_m2"]


def _error(rows: Table) -> np.ndarray:
    """Return the Poisson error of the corrected density ρ, in m⁻². It is ρ/√N, for N expected muons in the bin."""
    return rows["corrected_per_m2"] / np.sqrt(_expected_muons(rows))


def _is_lower_limit(rows: Table) -> np.ndarray:
    return rows["saturated"] > _MAX_SATURATED_SHARE * rows["modules"]


def _shared_legend(figure: Figure) -> None:
    """Put one legend above all panels, in which each label appears once."""
    handle_of_label = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        for handle, label in zip(handles, labels, strict=True):
            handle_of_label[label] = handle
    labels = list(handle_of_label)
    figure.legend(list(handle_of_label.values()), labels, loc="outside upper center", ncols=len(labels))

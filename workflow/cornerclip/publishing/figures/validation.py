"""The figures of the validation target, each from the table of the same name."""

import numpy as np
from matplotlib.figure import Figure

from cornerclip.publishing.figures.style import GREY, LIGHT, panels, series

Table = dict[str, np.ndarray]

_TARGET_PERCENT = 1.5


def estimator_bias(table: Table) -> Figure:
    """Only the conditions with a tolerance: the others ask for a warning, or for nothing."""
    table = {name: column[np.isfinite(table["tolerance_percent"])] for name, column in table.items()}
    place, tolerance = -np.arange(len(table["condition"])), table["tolerance_percent"]
    figure, (whole, near) = panels(1, 2, 0.8 + 0.15 * len(place), wide=True, sharey=True)
    for axes, names in ((whole, ("published", "corrected")), (near, ("corrected",))):
        axes.barh(place, 2 * tolerance, 1, -tolerance, color=LIGHT, label="tolerance")
        axes.axvline(0, color=GREY, linewidth=0.6)
        for name in names:
            bias, error = table[f"{name}_bias_percent"], table[f"{name}_error_percent"]
            axes.errorbar(bias, place, xerr=error, label=name, **series(1 if name == "published" else 0))
    whole.set_yticks(place, table["condition"], fontsize=8)
    whole.set(xlabel=r"Bias of $\hat{p}_\mathrm{cc}$ (%)", ylim=(place[-1] - 0.7, 0.7))
    whole.set_xscale("symlog", linthresh=10)
    whole.set_xticks([-50, -10, -5, 0, 5, 10, 50], ["−50", "−10", "−5", "0", "5", "10", "50"])
    whole.set_xlim(-90, 200)
    reach = max(3.5, 1.05 * np.abs(near.get_xlim()).max())
    near.set(xlabel="Corrected, enlarged (%)", xlim=(-reach, reach))
    figure.legend(*whole.get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return figure


def pulls(table: Table) -> Figure:
    quantities, samples = (list(dict.fromkeys(table[name])) for name in ("quantity", "sample"))
    figure, row = panels(1, 2, 1 + 0.38 * len(samples), wide=True, sharey=True)
    shown = (
        ("mean_pull", "mean_pull_error", "Mean pull", 0.0, 0.2),
        ("coverage_percent", "coverage_error_percent", "Coverage of the 68 % interval (%)", 68.0, 3.0),
    )
    for axes, (value, error, label, centre, allowed) in zip(row, shown, strict=True):
        axes.axvspan(centre - allowed, centre + allowed, color=LIGHT)
        axes.axvline(centre, color=GREY, linewidth=0.6)
        for i, name in enumerate(quantities):
            rows, place = table["quantity"] == name, np.arange(len(samples)) + 0.17 * (i - (len(quantities) - 1) / 2)
            symbol = r"$p_\mathrm{cc}$" if name == "p_cc" else f"${name}$"
            axes.errorbar(table[value][rows], place, xerr=table[error][rows], label=symbol, **series(i))
        reach = max(2 * allowed, np.abs(np.array(axes.get_xlim()) - centre).max())
        axes.set(xlabel=label, xlim=(centre - reach, centre + reach), ylim=(len(samples) - 0.4, -0.6))
    row[0].set_yticks(range(len(samples)), samples, fontsize=8)
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside upper right", ncols=len(quantities))
    return figure


def clean_data(table: Table) -> Figure:
    figure, (left, right) = panels(1, 2, 2.8, wide=True)
    warned = table["warnings"] != ""
    for rows, label, style in ((~warned, "no warning", series(1)), (warned, "a warning", series(6))):
        left.errorbar(table["n_1seg"][rows], table["particles"][rows], label=f"{label}: {rows.sum()}", **style)
    left.set(xscale="log", yscale="log", xlabel="Sub-units with one segment", ylabel="Particles per sub-unit")
    left.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.1)
    others = {"error_without_search": "corrected, with no search for faults", "published_error": "published"}
    for i, (column, label) in enumerate(others.items()):
        right.errorbar(table["particles"], table["error"] / table[column], label=label, markersize=2.5, **series(i))
    right.set(xscale="log", xlabel="Particles per sub-unit", ylabel="Corrected error / the other's")
    right.set_ylim(0, 1.08 * right.get_ylim()[1])
    right.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.1)
    return figure


def count_sums(table: Table) -> Figure:
    place = -np.arange(len(table["condition"]))
    figure, (whole, near) = panels(1, 2, 0.8 + 0.16 * len(place), wide=True, sharey=True)
    shown = {"hit_modules": "corrected", "silent_modules": "with silent modules", "uncorrected": "pile-up only"}
    for axes, names in ((whole, list(shown)), (near, list(shown)[:2])):
        axes.axvspan(-1, 1, color=LIGHT, label="±1 %")
        axes.axvline(0, color=GREY, linewidth=0.6)
        for i, name in enumerate(names):
            axes.errorbar(table[f"{name}_bias_percent"], place + (0.15, -0.15, 0)[i], label=shown[name], **series(i))
    whole.set_yticks(place, table["condition"], fontsize=8)
    whole.set_xlabel("Summed counts against incident particles (%)")
    reach = max(1.5, np.abs(near.get_xlim()).max())
    near.set(xlabel="Corrected, enlarged (%)", xlim=(-reach, reach))
    figure.legend(*whole.get_legend_handles_labels(), loc="outside upper right", ncols=4)
    return figure


def count_bias(table: Table) -> Figure:
    figure, grid = panels(2, 3, 4.0, wide=True, sharex="col", sharey="row", height_ratios=[3, 2])
    shown = (
        ("zenith", "zenith_deg", r"$\theta$ (°)"),
        ("dphi", "dphi_deg", r"$\Delta\phi$ (°)"),
        ("muons", "muons", "Muons that left a hit"),
    )
    for (whole, near), (variable, column, label) in zip(grid.T, shown, strict=True):
        rows = {name: values[table["variable"] == variable] for name, values in table.items()}
        for axes, names in ((whole, ("uncorrected", "corrected")), (near, ("corrected",))):
            axes.axhspan(-_TARGET_PERCENT, _TARGET_PERCENT, color=LIGHT, label=f"±{_TARGET_PERCENT} %")
            axes.axhline(0, color=GREY, linewidth=0.6)
            for name in names:
                bias, error = rows[f"{name}_bias_percent"], rows[f"{name}_error_percent"]
                axes.errorbar(rows[column], bias, error, label=name, **series(0 if name == "corrected" else 1))
        near.set_xlabel(label)
    cells = table["variable"] == "angular bin"
    for axes, column in zip(grid[1], ("zenith_deg", "dphi_deg"), strict=False):
        axes.plot(
            table[column][cells], table["corrected_bias_percent"][cells], "_", color=GREY, label="single angular bins"
        )
    reach = max(2.6, np.abs(grid[1, 0].get_ylim()).max())
    grid[0, 0].set_ylabel("Count bias (%)")
    grid[1, 0].set(ylabel="Corrected (%)", ylim=(-reach, reach))
    grid[0, 0].legend(loc="upper left")
    handles, labels = grid[1, 0].get_legend_handles_labels()
    grid[1, 0].legend(
        [handles[labels.index("single angular bins")]], ["single angular bins"], loc="lower left", borderaxespad=0.1
    )
    return figure

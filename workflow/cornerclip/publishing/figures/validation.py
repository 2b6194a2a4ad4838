"""The figures of the validation target, each from the table of the same name."""

import numpy as np
from matplotlib.figure import Figure

from cornerclip.publishing.figures.style import GREY, LIGHT, panels, series

Table = dict[str, np.ndarray]

_TARGET_PERCENT = 1.5


def estimator_bias(table: Table) -> Figure:
    figure, (whole, near) = panels(1, 2, 3.3, wide=True, sharey=True, width_ratios=[3, 2])
    place = -np.arange(len(table["condition"]))
    for axes, names in ((whole, ("published", "corrected")), (near, ("corrected",))):
        axes.axvspan(-_TARGET_PERCENT, _TARGET_PERCENT, color=LIGHT, label=f"±{_TARGET_PERCENT} %")
        axes.axvline(0, color=GREY, linewidth=0.6)
        for name in names:
            bias, error = table[f"{name}_bias_percent"], table[f"{name}_error_percent"]
            axes.errorbar(bias, place, xerr=error, label=name, **series(1 if name == "published" else 0))
    whole.set_yticks(place, table["condition"])
    whole.set_xlabel(r"Bias of $\hat{p}_\mathrm{cc}$ (%)")
    whole.legend(loc="upper left")
    reach = max(2.5, np.abs(near.get_xlim()).max())
    near.set(xlabel="Corrected, enlarged (%)", xlim=(-reach, reach))
    return figure


def pulls(table: Table) -> Figure:
    figure, row = panels(1, 2, 2.6, wide=True)
    quantities, samples = (list(dict.fromkeys(table[name])) for name in ("quantity", "sample"))
    shown = (
        ("mean_pull", "mean_pull_error", "Mean pull", 0.0, 0.2),
        ("coverage_percent", "coverage_error_percent", "Coverage of the 68 % interval (%)", 68.0, 5.0),
    )
    for axes, (value, error, label, centre, allowed) in zip(row, shown, strict=True):
        axes.axhspan(centre - allowed, centre + allowed, color=LIGHT)
        axes.axhline(centre, color=GREY, linewidth=0.6)
        for i, sample in enumerate(samples):
            rows, place = (table["sample"] == sample, np.arange(len(quantities)) + 0.15 * (i - (len(samples) - 1) / 2))
            axes.errorbar(place, table[value][rows], table[error][rows], label=sample, **series(i))
        axes.set_xticks(
            range(len(quantities)), [r"$p_\mathrm{cc}$" if name == "p_cc" else f"${name}$" for name in quantities]
        )
        reach = max(1.6 * allowed, np.abs(np.array(axes.get_ylim()) - centre).max())
        axes.set(ylabel=label, ylim=(centre - reach, centre + reach))
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(samples))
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

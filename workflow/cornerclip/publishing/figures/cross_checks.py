"""Figures that check the method's assumptions, and the cluster size."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cornerclip.publishing.figures.style import ABS_DT, BLUE, GREY, LIGHT, P_CC, RED, panels, say, series
from cornerclip.publishing.figures.time_differences import control_groups
from cornerclip.publishing.rounding import plus_minus
from cornerclip.storage.results import Stored


def cluster_size(stored: Stored) -> Figure:
    table, (figure, axes) = stored.table("cluster_size"), panels()
    size, probability, error = table["size"], table["probability"], np.nan_to_num(table["probability_error"])
    axes.set(
        xlabel="Segments fired by one particle",
        ylabel="Probability",
        xlim=(0.4, size[probability > 1e-4].max(initial=3) + 0.6),
        ylim=(1e-4, 2),
    )
    axes.set_yscale("log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    shown = probability > 1e-4
    if not shown.any():
        say(axes, "undefined")
        return figure
    axes.bar(size[shown], probability[shown], color=LIGHT, edgecolor="black", linewidth=0.6)
    axes.errorbar(size[shown], probability[shown], error[shown], fmt="none", color="black")
    mean = plus_minus(stored.summary["cluster_size"]["mean"])
    axes.text(0.96, 0.94, f"mean {mean}", transform=axes.transAxes, ha="right", va="top")
    return figure


def hit_times(stored: Stored) -> Figure:
    table, (figure, axes) = stored.table("hit_times"), panels()
    edges = np.append(table["time_from_ns"], table["time_to_ns"][-1:])
    axes.set(xlabel="Hit time (ns)", ylabel=f"Hits per {edges[1] - edges[0]:.3g} ns")
    axes.set_ylim(0.5, 0.5 * (2 * max(table["hits"].max(), 10)) ** 1.25)
    axes.set_yscale("log")
    if window := stored.summary["provenance"]["config"]["analysis"]["signal_window_ns"]:
        axes.axvspan(*window, color=LIGHT, label="signal window")
    axes.stairs(table["hits"], edges, color=BLUE, label="hits")
    if table["floor_hits"][0]:
        axes.axhline(table["floor_hits"][0], color=RED, linestyle="--", label="flat floor")
    axes.legend(loc="upper left", ncols=3)
    return figure


def plateau(stored: Stored) -> Figure:
    summary, (figure, axes) = stored.summary, panels()
    axes.set(xlabel=ABS_DT, ylabel="Neighbour fraction")
    if not summary["p_2mu"]["observed"]:
        say(axes, "too few pairs beyond the cut")
        return figure
    control_groups(axes, stored, **series(1))
    test = summary["plateau"]
    label = rf"mean, $\chi^2$/ndf = {test['chi2']:.1f}/{test['ndf']}" if test["ndf"] else "mean"
    axes.axhline(summary["p_2mu"]["value"], color="black", linestyle="--", label=label)
    axes.axhline(summary["p_2mu"]["expected"], color=GREY, linestyle="-.", label="combinatorial")
    axes.set_ylim(0, 1.35 * axes.get_ylim()[1])
    axes.legend(loc="upper right")
    return figure


def cut_scan(stored: Stored) -> Figure:
    table, summary, (figure, axes) = stored.table("cut_scan"), stored.summary, panels()
    cuts = {"p_cc": summary["dt_cut_ns"], "p_cc_corrected": summary["p_cc_corrected"]["dt_cut_ns"]}
    reach = max(2 * max(cuts.values()), 20 * summary["plateau"]["bin_ns"])
    shown = table["dt_cut_ns"] <= reach
    x = table["dt_cut_ns"][shown]
    for name, label, colour, line in (("p_cc", "published", "black", "-"), ("p_cc_corrected", "corrected", RED, "--")):
        value, error = table[name][shown], table[f"{name}_error"][shown]
        axes.fill_between(x, value - error, value + error, color=colour, alpha=0.15, linewidth=0)
        axes.plot(x, value, line, color=colour, label=label)
        if summary[name]["value"] is not None:
            axes.plot(cuts[name], summary[name]["value"], "o" if name == "p_cc" else "s", color=colour, label="its cut")
    axes.set(xlabel=r"Cut on $|\Delta t|$ (ns)", ylabel=P_CC, xlim=(0, max(x.max(), *cuts.values(), 1e-3) * 1.02))
    low, high = axes.get_ylim()
    axes.set_ylim(low - 0.15 * (high - low), high)
    axes.legend(loc="lower right", ncols=2)
    return figure

"""The |Δt| figures: distributions, neighbour fraction, and the estimates by bin."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from cornerclip.publishing.figures.style import ABS_DT, BLUE, GREEN, GREY, LIGHT, PURPLE, RED, panels, say
from cornerclip.publishing.rounding import plus_minus
from cornerclip.storage.results import Stored

_LEAST = 0.5


class _Bins:
    """The finite bins of the Δt table. Counts are given per narrowest bin, since bins widen at large |Δt|."""

    def __init__(self, stored: Stored) -> None:
        table, plateau = stored.table("dt"), stored.summary["plateau"]
        self.width_ns, self.cut_ns = plateau["bin_ns"], stored.summary["dt_cut_ns"]
        self.table = {name: column[:-1] for name, column in table.items()}
        upper = self.table["dt_up_to_ns"]
        self.in_signal = upper <= self.cut_ns * (1 + 1e-9)
        self.edges = np.append(0, upper)
        if plateau["on_clock"]:  # each tick stands at the centre of its bin
            self.edges = (np.append(-1, np.floor(upper / self.width_ns + 1e-6)) + 0.5) * self.width_ns
        widths = np.diff(self.edges)
        self.centres = self.edges[:-1] + widths / 2
        self._scale = self.width_ns / np.where(widths > 0, widths, np.inf)
        self.cut_line_ns = self.edges[self.in_signal.sum()]
        self.linear_up_to_ns = max(3 * self.cut_ns, 20 * self.width_ns)

    def density(self, name: str) -> np.ndarray:
        return self.table[name] * self._scale

    def mark_cut(self, axes: Axes) -> None:
        axes.axvline(
            self.cut_line_ns, ymax=0.72, color="black", linestyle=":", linewidth=0.9, label=f"cut, {self.cut_ns:g} ns"
        )


def _count_axes(axes: Axes, bins: _Bins, highest: float) -> None:
    axes.set(xlabel=ABS_DT, ylabel=f"Sub-units per {bins.width_ns:g} ns", xlim=(bins.edges[0], bins.linear_up_to_ns))
    axes.set_ylim(_LEAST, _LEAST * (max(highest, 10) / _LEAST) ** 1.42)
    axes.set_yscale("log")
    bins.mark_cut(axes)
    axes.legend(loc="upper right", ncols=2, handlelength=1.7)


def _truth(axes: Axes, bins: _Bins) -> None:
    if "n_cc_true" in bins.table:
        axes.stairs(bins.density("n_2mu_true"), bins.edges, fill=True, color=LIGHT, label="true: two particles")
        axes.stairs(
            bins.density("n_cc_true"), bins.edges, hatch="////", color=RED, linewidth=0.7, label="true: corner clipping"
        )


def dt_distributions(stored: Stored) -> Figure:
    bins, (figure, axes) = _Bins(stored), panels()
    _truth(axes, bins)
    neigh, far = bins.density("n_neigh"), bins.density("n_non_neigh")
    axes.stairs(neigh, bins.edges, color=BLUE, linewidth=1.3, label="neighbours")
    axes.stairs(far, bins.edges, color=GREEN, linewidth=1.3, linestyle="--", label="non-neighbours")
    _count_axes(axes, bins, max(neigh.max(), far.max()))
    return figure


def dt_estimates(stored: Stored) -> Figure:
    bins, (figure, axes) = _Bins(stored), panels()
    _truth(axes, bins)
    styles = (("n_cc", "v", RED, RED, r"$\hat{N}_\mathrm{cc}$"), ("n_2mu", "^", "black", "white", r"$\hat{N}_{2\mu}$"))
    for name, marker, colour, face, label in styles:
        value, error = bins.density(name), bins.density(f"{name}_error")
        shown = value > _LEAST
        axes.errorbar(
            bins.centres[shown],
            value[shown],
            error[shown],
            fmt=marker,
            color=colour,
            mfc=face,
            elinewidth=0.7,
            label=label,
        )
    _count_axes(axes, bins, max(bins.density("n_neigh").max(), bins.density("n_non_neigh").max()))
    return figure


def control_groups(axes: Axes, stored: Stored, **style: Any) -> None:
    """The neighbour fraction beyond the cut, in groups of bins, on a logarithmic |Δt| axis."""
    table = stored.table("plateau")
    low = np.maximum(table["dt_above_ns"], stored.summary["plateau"]["bin_ns"] / 2)
    last = np.maximum(stored.table("dt")["dt_above_ns"][-1], 1.5 * low)
    high = np.where(np.isfinite(table["dt_up_to_ns"]), table["dt_up_to_ns"], last)
    centre = np.sqrt(low * high)
    widths = np.abs([centre - low, high - centre])
    axes.errorbar(centre, table["neigh_fraction"], table["neigh_fraction_error"], widths, **style)
    axes.set_xscale("log")
    if high[-1] < 100 * axes.dataLim.minposx:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    _plain_ticks(axes.xaxis)


def _plain_ticks(axis: Axis) -> None:
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())


def neighbour_fraction(stored: Stored) -> Figure:
    bins, p_2mu, (figure, axes) = _Bins(stored), stored.summary["p_2mu"], panels()
    fraction, error = bins.table["neigh_fraction"], bins.table["neigh_fraction_error"]
    pairs = bins.table["n_neigh"] + bins.table["n_non_neigh"]
    point: dict[str, Any] = {"fmt": "o", "color": PURPLE, "elinewidth": 0.7}
    signal, control = bins.in_signal, ~bins.in_signal & (bins.centres < bins.linear_up_to_ns)
    axes.errorbar(bins.centres[signal], fraction[signal], error[signal], **point, label="signal region")
    point |= {"mfc": "white", "label": "control region"}
    if p_2mu["observed"] and pairs[control].sum() * p_2mu["expected"] < 2 * control.sum():
        control_groups(axes, stored, **point)  # single bins would be nearly empty
    else:
        axes.errorbar(bins.centres[control], fraction[control], error[control], **point)
        axes.set_xlim(bins.edges[0], bins.linear_up_to_ns)
    if p_2mu["observed"]:
        label = rf"$p_{{2\mu}}^\mathrm{{obs}}$ = {plus_minus(p_2mu)}"
        axes.axhline(p_2mu["value"], color="black", linestyle="--", label=label)
    label = rf"$p_{{2\mu}}^\mathrm{{exp}}$ = {p_2mu['expected']:.4g}"
    axes.axhline(p_2mu["expected"], color=GREY, linestyle="-.", label=label)
    bins.mark_cut(axes)
    if not pairs.any():
        say(axes, "no pairs")
    lowest = p_2mu["expected"] / 3
    axes.set(xlabel=ABS_DT, ylabel=r"$p_\mathrm{neigh}^\mathrm{obs}$", ylim=(lowest, lowest**-0.4))
    axes.set_yscale("log")
    axes.set_yticks([tick for tick in (0.001, 0.01, 0.03, 0.1, 0.3, 1) if tick > lowest])
    _plain_ticks(axes.yaxis)
    axes.legend(loc="upper center", ncols=2, handlelength=1.7)
    return figure

"""The figures against |Δt|: the pairs, the neighbour fraction with its plateau, and the estimates in each bin."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from cornerclip.publishing.figures.style import (
    ABS_DT,
    BLUE,
    GREEN,
    GREY,
    LIGHT_GREY,
    PURPLE,
    RED,
    explain_empty,
    panels,
    series,
)
from cornerclip.publishing.rounding import plus_minus
from cornerclip.storage.result_files import StoredResults, Table

_MIN_COUNT = 0.5
"""The lower end of a logarithmic axis of counts. It lies below one, so that a single count can be seen."""
_SHOWN_CUTS = 3
_SHOWN_BINS = 20
"""A choice: a linear |Δt| axis reaches three times the cut, and at least 20 bins, to show some of the plateau."""
_MIN_NEIGHBOURS_PER_BIN = 2
"""A choice: if the bins beyond the cut expect fewer neighbouring pairs than this on average, they are pooled."""
_ROUNDING_MARGIN = 1e-9
_TICK_MARGIN = 1e-6
"""The tables hold ten digits. These margins let an edge that was rounded still match the cut, or a clock's tick."""


@dataclass(frozen=True)
class _Bins:
    """The bins of the table ``dt`` as they are drawn. The last bin has no upper end, and is left out."""

    table: Table
    """The rows of these bins."""
    edges_ns: np.ndarray
    """Where the edges are drawn. If the times come from a clock, they lie halfway between its ticks."""
    narrowest_ns: float
    """The width of the bins at small |Δt|. The bins grow wider at large |Δt|."""
    cut_ns: float
    """The cut of the paper's estimator."""
    in_signal: np.ndarray
    """Whether each bin lies inside the cut."""

    @property
    def centres_ns(self) -> np.ndarray:
        """Where the points are drawn."""
        return self.edges_ns[:-1] + np.diff(self.edges_ns) / 2

    @property
    def axis_end_ns(self) -> float:
        """Where a linear |Δt| axis ends."""
        return max(_SHOWN_CUTS * self.cut_ns, _SHOWN_BINS * self.narrowest_ns)

    def density(self, column: str) -> np.ndarray:
        """Return a column of counts per width of the narrowest bin, so that all bins can be compared."""
        widths_ns = np.diff(self.edges_ns)
        widths_ns[widths_ns <= 0] = np.inf  # a bin that holds no tick of the clock is drawn as empty
        return self.table[column] * (self.narrowest_ns / widths_ns)


def dt_distributions(stored: StoredResults) -> Figure:
    """Draw the |Δt| distributions of neighbouring and non-neighbouring pairs (the paper's figure 4)."""
    bins = _read_bins(stored)
    figure, axes = panels()
    _draw_truth(axes, bins)
    axes.stairs(bins.density("n_neigh"), bins.edges_ns, color=BLUE, linewidth=1.3, label="neighbours")
    axes.stairs(
        bins.density("n_non_neigh"), bins.edges_ns, color=GREEN, linewidth=1.3, linestyle="--", label="non-neighbours"
    )
    _finish_count_axes(axes, bins)
    return figure


def dt_estimates(stored: StoredResults) -> Figure:
    """Draw the estimated numbers of clipped and of accidental pairs in each bin (the paper's figure 6)."""
    bins = _read_bins(stored)
    figure, axes = panels()
    _draw_truth(axes, bins)
    styles: dict[str, dict[str, Any]] = {
        "n_cc": {"fmt": "v", "color": RED, "label": r"$\hat{N}_\mathrm{cc}$"},
        "n_2mu": {"fmt": "^", "color": "black", "markerfacecolor": "white", "label": r"$\hat{N}_{2\mu}$"},
    }
    for column, style in styles.items():
        value = bins.density(column)
        error = bins.density(f"{column}_error")
        is_shown = value > _MIN_COUNT
        axes.errorbar(bins.centres_ns[is_shown], value[is_shown], error[is_shown], elinewidth=0.7, **style)
    _finish_count_axes(axes, bins)
    return figure


def neighbour_fraction(stored: StoredResults) -> Figure:
    """Draw the share of pairs that are neighbours, with the observed and the expected p_2μ (the paper's figure 5)."""
    bins = _read_bins(stored)
    p_2mu = stored.summary["p_2mu"]
    figure, axes = panels()

    fraction = bins.table["neigh_fraction"]
    error = bins.table["neigh_fraction_error"]
    pairs = bins.table["n_neigh"] + bins.table["n_non_neigh"]
    in_signal = bins.in_signal
    in_control = ~in_signal & (bins.centres_ns < bins.axis_end_ns)
    style: dict[str, Any] = {"fmt": "o", "color": PURPLE, "elinewidth": 0.7}
    axes.errorbar(bins.centres_ns[in_signal], fraction[in_signal], error[in_signal], label="signal region", **style)

    control_style = style | {"markerfacecolor": "white", "label": "control region"}
    expected_neighbours = pairs[in_control].sum() * p_2mu["expected"]
    if p_2mu["observed"] and expected_neighbours < _MIN_NEIGHBOURS_PER_BIN * in_control.sum():
        _draw_pooled_control_region(axes, stored, control_style)
    else:
        axes.errorbar(bins.centres_ns[in_control], fraction[in_control], error[in_control], **control_style)
        axes.set_xlim(bins.edges_ns[0], bins.axis_end_ns)

    if p_2mu["observed"]:
        label = r"$p_{2\mu}^\mathrm{obs}$ = " + plus_minus(p_2mu)
        axes.axhline(p_2mu["value"], color="black", linestyle="--", label=label)
    label = r"$p_{2\mu}^\mathrm{exp}$ = " + f"{p_2mu['expected']:.4g}"
    axes.axhline(p_2mu["expected"], color=GREY, linestyle="-.", label=label)
    _mark_cut(axes, bins)
    if not pairs.any():
        explain_empty(axes, "no pairs")

    bottom = p_2mu["expected"] / 3
    top = bottom**-0.4  # above a fraction of one, this leaves a fixed share of the height for the legend
    axes.set(xlabel=ABS_DT, ylabel=r"$p_\mathrm{neigh}^\mathrm{obs}$", ylim=(bottom, top))
    axes.set_yscale("log")
    axes.set_yticks([tick for tick in (0.001, 0.01, 0.03, 0.1, 0.3, 1) if tick > bottom])
    _use_plain_tick_labels(axes.yaxis)
    axes.legend(loc="upper center", ncols=2, handlelength=1.7)
    return figure


def plateau(stored: StoredResults) -> Figure:
    """Draw the neighbour fraction beyond the cut, in the groups of bins in which its flatness was tested."""
    p_2mu = stored.summary["p_2mu"]
    figure, axes = panels()
    axes.set(xlabel=ABS_DT, ylabel="Neighbour fraction")
    if not p_2mu["observed"]:
        explain_empty(axes, "too few pairs beyond the cut")
        return figure

    _draw_pooled_control_region(axes, stored, series(1))
    flatness = stored.summary["plateau"]
    label = "mean"
    if flatness["ndf"]:
        label += rf", $\chi^2$/ndf = {flatness['chi2']:.1f}/{flatness['ndf']}"
    axes.axhline(p_2mu["value"], color="black", linestyle="--", label=label)
    axes.axhline(p_2mu["expected"], color=GREY, linestyle="-.", label="combinatorial")
    _, top = axes.get_ylim()
    axes.set_ylim(0, 1.35 * top)  # with room for the legend
    axes.legend(loc="upper right")
    return figure


def _read_bins(stored: StoredResults) -> _Bins:
    table = {name: column[:-1] for name, column in stored.table("dt").items()}
    upper_edges_ns = table["dt_up_to_ns"]
    narrowest_ns = stored.summary["plateau"]["bin_ns"]
    cut_ns = stored.summary["dt_cut_ns"]
    if stored.summary["plateau"]["on_clock"]:
        last_ticks = np.floor(upper_edges_ns / narrowest_ns + _TICK_MARGIN)
        edges_ns = np.append(-0.5, last_ticks + 0.5) * narrowest_ns
    else:
        edges_ns = np.append(0, upper_edges_ns)
    in_signal = upper_edges_ns <= cut_ns * (1 + _ROUNDING_MARGIN)
    return _Bins(table=table, edges_ns=edges_ns, narrowest_ns=narrowest_ns, cut_ns=cut_ns, in_signal=in_signal)


def _draw_truth(axes: Axes, bins: _Bins) -> None:
    """Draw the true numbers of accidental and of clipped pairs, if the data have Monte-Carlo truth."""
    if "n_cc_true" not in bins.table:
        return
    accidental = bins.density("n_2mu_true")
    clipped = bins.density("n_cc_true")
    axes.stairs(accidental, bins.edges_ns, fill=True, color=LIGHT_GREY, label="true: two particles")
    axes.stairs(clipped, bins.edges_ns, hatch="////", color=RED, linewidth=0.7, label="true: corner clipping")


def _finish_count_axes(axes: Axes, bins: _Bins) -> None:
    """Give a figure of counts its labels, its logarithmic axis, the line of the cut, and the legend."""
    axes.set(xlabel=ABS_DT, ylabel=f"Sub-units per {bins.narrowest_ns:g} ns", xlim=(bins.edges_ns[0], bins.axis_end_ns))
    highest = max(bins.density("n_neigh").max(), bins.density("n_non_neigh").max(), 10)
    top = _MIN_COUNT * (highest / _MIN_COUNT) ** 1.42  # the counts fill 70 % of the height, below the legend
    axes.set_ylim(_MIN_COUNT, top)
    axes.set_yscale("log")
    _mark_cut(axes, bins)
    axes.legend(loc="upper right", ncols=2, handlelength=1.7)


def _mark_cut(axes: Axes, bins: _Bins) -> None:
    """Draw a vertical line at the cut. On a clock it runs through the last tick that the cut includes."""
    axes.axvline(bins.cut_ns, ymax=0.72, color="black", linestyle=":", linewidth=0.9, label=f"cut, {bins.cut_ns:g} ns")


def _draw_pooled_control_region(axes: Axes, stored: StoredResults, style: dict[str, Any]) -> None:
    """Draw the table ``plateau`` on a logarithmic |Δt| axis, with a horizontal bar over each group of bins."""
    table = stored.table("plateau")

    # Such an axis can show neither zero nor infinity. So the first group starts at half a bin or later, and the last
    # group ends at the last finite edge, or a little after its own start.
    low_ns = np.maximum(table["dt_above_ns"], stored.summary["plateau"]["bin_ns"] / 2)
    last_finite_edge_ns = stored.table("dt")["dt_above_ns"][-1]
    open_end_ns = np.maximum(last_finite_edge_ns, 1.5 * low_ns)
    high_ns = np.where(np.isfinite(table["dt_up_to_ns"]), table["dt_up_to_ns"], open_end_ns)

    centre_ns = np.sqrt(low_ns * high_ns)
    bar_lengths_ns = np.abs([centre_ns - low_ns, high_ns - centre_ns])
    axes.errorbar(centre_ns, table["neigh_fraction"], yerr=table["neigh_fraction_error"], xerr=bar_lengths_ns, **style)
    axes.set_xscale("log")
    is_under_two_decades = high_ns[-1] < 100 * axes.dataLim.minposx
    if is_under_two_decades:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    _use_plain_tick_labels(axes.xaxis)


def _use_plain_tick_labels(axis: Axis) -> None:
    """Label a logarithmic axis with numbers such as 0.1 and 20, and not with powers of ten."""
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(NullFormatter())

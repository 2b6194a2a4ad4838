"""Diagnostics by channel: occupancy, and the matrix of prompt pairs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cornerclip.publishing.figures.style import BLUE, GREY, RED, panels, say, short
from cornerclip.storage.results import Stored

_FLAGS = {"dead": ("x", RED), "hot": ("^", RED), "masked": ("s", GREY)}
_MOST_NAMES = 12
_MOST_CELLS = 512


def _by_module(figure: Figure, axes: Axes, hits: np.ndarray, names: np.ndarray) -> None:
    relative = hits / np.maximum(hits.mean(axis=1, keepdims=True), 1e-9)
    image = axes.imshow(
        relative, cmap="cividis", vmin=0, vmax=2, aspect="auto", origin="lower", interpolation="nearest"
    )
    figure.colorbar(image, ax=axes, label="Hits / module's mean", extend="max", pad=0.02)
    rows = np.arange(0, len(names), -(-len(names) // _MOST_NAMES))
    axes.set_yticks(rows, [short(name, 12) for name in names[rows]], parse_math=False, fontsize=7)
    axes.set_ylabel("Module")


def occupancy(stored: Stored) -> Figure:
    table = stored.table("channels")
    n = int(table["segment"].max()) + 1
    hits, status, names = table["hits"].reshape(-1, n), table["status"].reshape(-1, n), table["module"][::n]
    several = len(names) > 1
    figure, column = panels(1 + several, height_in=4.2 if several else 2.7, sharex=True, squeeze=False)
    top, bottom = column[0, 0], column[-1, 0]
    total = hits.sum(axis=0)
    top.stairs(total, np.arange(n + 1) - 0.5, color=BLUE)
    top.set(ylabel="Hits", ylim=(0, 1.3 * max(total.max(), 1)), xlim=(-0.5, n - 0.5))
    if several:
        _by_module(figure, bottom, hits, names)
    for name, (marker, colour) in _FLAGS.items():
        module, segment = np.nonzero(status == name)
        if len(module):
            top.plot(segment, total[segment], marker, color=colour, mfc="white", label=name, clip_on=False)
            if several:
                bottom.plot(
                    segment, module, marker, color="white" if name == "dead" else colour, mfc="none", markersize=3
                )
    if (status != "live").any():
        top.legend(loc="upper left", ncols=3)
    bottom.set_xlabel("Segment")
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 5, 8, 10], nbins=8))
    return figure


def pair_matrix(stored: Stored) -> Figure:
    table, detector = stored.table("pair_matrix"), stored.summary["provenance"]["config"]["detector"]
    n = detector["segments_per_subunit"] * detector["subunits_per_module"]
    step = -(-n // _MOST_CELLS)
    matrix = np.zeros((-(-n // step),) * 2)
    lower, upper = (table[name].astype(int) // step for name in ("lower_segment", "upper_segment"))
    np.maximum.at(matrix, (lower, upper), table["prompt_pairs"])
    figure, axes = panels(height_in=2.9)
    axes.set(xlabel="Segment", ylabel="Segment")
    if not matrix.any():
        say(axes, "no prompt pairs")
        return figure
    shown = np.ma.masked_equal(np.maximum(matrix, matrix.T), 0)
    extent = (-0.5, len(matrix) * step - 0.5) * 2
    norm = LogNorm(0.5, max(matrix.max(), 10))
    image = axes.imshow(shown, cmap="Blues", norm=norm, origin="lower", extent=extent, interpolation="nearest")
    figure.colorbar(image, ax=axes, label="Pairs inside the cut", pad=0.02, shrink=0.9)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, nbins=7))
    return figure

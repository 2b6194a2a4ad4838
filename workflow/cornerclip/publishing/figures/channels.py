"""The figures by channel: how many hits each one has, and which ones fire together."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cornerclip.publishing.figures.style import BLUE, GREY, RED, explain_empty, label_step, panels, shorten
from cornerclip.storage.result_files import StoredResults

_MAX_MODULE_LABELS = 12
"""A choice: as many names as fit along the axis."""
_MAX_MATRIX_CELLS = 512
"""A choice: about the width of the matrix in pixels. With more segments than this, several share a cell."""


class _Mark(NamedTuple):
    """How the channels of one status are marked."""

    marker: str
    """Matplotlib's code for the symbol."""
    colour: str
    """Its colour on the white background of the histogram."""
    colour_on_map: str
    """Its colour on the map, which is dark where a channel has no hits."""


_MARKS = {
    "dead": _Mark(marker="x", colour=RED, colour_on_map="white"),
    "hot": _Mark(marker="^", colour=RED, colour_on_map=RED),
    "masked": _Mark(marker="s", colour=GREY, colour_on_map=GREY),
}


def occupancy(stored: StoredResults) -> Figure:
    """Draw the hits of each segment, summed over the modules. Several modules also get a map with a row for each."""
    table = stored.table("channels")
    n_segments = int(table["segment"].max()) + 1
    hits = table["hits"].reshape(-1, n_segments)  # by module and segment
    status = table["status"].reshape(-1, n_segments)
    modules = table["module"][::n_segments]

    if len(modules) == 1:
        figure, lowest = panels()
        _draw_summed_hits(lowest, hits, status)
    else:
        figure, (upper, lowest) = panels(rows=2, height_inches=4.2, sharex=True)
        _draw_summed_hits(upper, hits, status)
        _draw_hit_map(figure, lowest, hits, status, modules)
    lowest.set_xlabel("Segment")
    lowest.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 5, 8, 10], nbins=8))
    return figure


def pair_matrix(stored: StoredResults) -> Figure:
    """Draw the number of pairs inside the cut for each two segments. A cell shared by several shows the largest."""
    table = stored.table("pair_matrix")
    detector = stored.summary["provenance"]["config"]["detector"]
    n_segments = detector["segments_per_subunit"] * detector["subunits_per_module"]
    segments_per_cell = math.ceil(n_segments / _MAX_MATRIX_CELLS)
    n_cells = math.ceil(n_segments / segments_per_cell)

    row = table["lower_segment"].astype(int) // segments_per_cell
    column = table["upper_segment"].astype(int) // segments_per_cell
    pairs = np.zeros((n_cells, n_cells))
    np.maximum.at(pairs, (row, column), table["prompt_pairs"])
    pairs = np.maximum(pairs, pairs.T)  # the table has each pair of segments once

    figure, axes = panels(height_inches=2.9)
    axes.set(xlabel="Segment", ylabel="Segment")
    if not pairs.any():
        explain_empty(axes, "no prompt pairs")
        return figure

    end = n_cells * segments_per_cell - 0.5
    image = axes.imshow(
        np.ma.masked_equal(pairs, 0),
        cmap="Blues",
        norm=LogNorm(vmin=0.5, vmax=max(pairs.max(), 10)),
        origin="lower",
        extent=(-0.5, end, -0.5, end),
        interpolation="nearest",
    )
    figure.colorbar(image, ax=axes, label="Pairs inside the cut", pad=0.02, shrink=0.9)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, nbins=7))
    return figure


def _draw_summed_hits(axes: Axes, hits: np.ndarray, status: np.ndarray) -> None:
    """Draw the histogram of hits by segment. A segment is marked if it is not live in some module."""
    total = hits.sum(axis=0)
    edges = np.arange(len(total) + 1) - 0.5
    axes.stairs(total, edges, color=BLUE)
    axes.set(ylabel="Hits", ylim=(0, 1.3 * max(total.max(), 1)), xlim=(edges[0], edges[-1]))
    for name, mark in _MARKS.items():
        _, segment = np.nonzero(status == name)
        if len(segment) > 0:
            axes.plot(
                segment,
                total[segment],
                mark.marker,
                color=mark.colour,
                markerfacecolor="white",
                label=name,
                clip_on=False,
            )
    if (status != "live").any():
        axes.legend(loc="upper left", ncols=3)


def _draw_hit_map(figure: Figure, axes: Axes, hits: np.ndarray, status: np.ndarray, modules: np.ndarray) -> None:
    """Draw each channel's hits over the mean of its module, and mark the channels that are not live."""
    module_mean = hits.mean(axis=1, keepdims=True)
    relative = np.divide(hits, module_mean, out=np.zeros(hits.shape), where=module_mean > 0)
    image = axes.imshow(
        relative, cmap="cividis", vmin=0, vmax=2, aspect="auto", origin="lower", interpolation="nearest"
    )
    figure.colorbar(image, ax=axes, label="Hits / module's mean", extend="max", pad=0.02)

    labelled = np.arange(0, len(modules), label_step(len(modules), _MAX_MODULE_LABELS))
    axes.set_yticks(labelled, [shorten(name, 12) for name in modules[labelled]], parse_math=False, fontsize=7)
    axes.set_ylabel("Module")
    for name, mark in _MARKS.items():
        module, segment = np.nonzero(status == name)
        axes.plot(segment, module, mark.marker, color=mark.colour_on_map, markerfacecolor="none", markersize=3)

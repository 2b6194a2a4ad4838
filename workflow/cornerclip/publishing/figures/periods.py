"""The state of the channels through time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cornerclip.publishing.figures.style import GREY, ORANGE, RED, SKY, panels, say, short
from cornerclip.storage.results import Stored

# Colour, line, and the share of its row that a stretch fills. A delay can come on top of another state.
_STATES = {
    "weak": (SKY, "--", 1.0),
    "masked": (GREY, ":", 1.0),
    "dead": ("black", "-", 1.0),
    "hot": (RED, "-.", 1.0),
    "delayed": (ORANGE, (0, (5, 1, 1, 1, 1, 1)), 0.35),
}
_MOST_NAMES, _MOST_VECTORS = 24, 2000


def label_time(axes: Axes, stored: Stored) -> None:
    source = stored.summary["provenance"]["config"]["input"] or {}
    if any(section["columns"]["epoch"] for section in (source, source.get("events")) if section):
        axes.set_xlabel("Epoch")
    else:
        axes.set_xlabel("File number")
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def channel_periods(stored: Stored) -> Figure:
    table, periods = stored.table("channel_periods"), stored.table("by_epoch")
    first, last = periods["epoch_from"].min(), periods["epoch_to"].max()
    if len(table["status"]):
        figure, (top, bottom) = panels(2, height_in=4.6, wide=True, sharex=True, height_ratios=[1, 3])
    else:
        figure, bottom = panels(height_in=1.2, wide=True)
    bottom.set(ylabel="Module: segment", xlim=(first, last if last > first else first + 1), yticks=[])
    label_time(bottom, stored)
    if not len(table["status"]):
        say(bottom, "no channel was found or declared faulty")
        return figure

    modules = {name: i for i, name in enumerate(stored.table("by_module")["module"])}
    keys = np.column_stack([[modules[name] for name in table["module"]], table["segment"]])
    _, example, row = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    start = np.clip(np.nan_to_num(table["epoch_from"], nan=first), first, last)
    stop = np.clip(np.nan_to_num(table["epoch_to"], nan=last), first, last)
    edges = np.unique([first, last, *start, *stop])
    fill = 0.8 if len(example) <= 100 else 1.0
    for status, (colour, line, height) in _STATES.items():
        if not (chosen := table["status"] == status).any():
            continue
        begun, ended = (np.searchsorted(np.sort(ends[chosen]), edges[:-1], side="right") for ends in (start, stop))
        top.stairs(begun - ended, edges, baseline=None, color=colour, linestyle=line, linewidth=1.3, label=status)
        x = np.column_stack([start, stop, stop, start])[chosen]
        y = row.ravel()[chosen, None] + fill * height / 2 * np.array([-1, -1, 1, 1])
        bars = PolyCollection(list(np.dstack([x, y])), facecolors=colour, linewidths=0, snap=False)
        bars.set_rasterized(len(row) > _MOST_VECTORS)
        bottom.add_collection(bars, autolim=False)
    top.set(ylabel="Channels", ylim=(0, 1.15 * top.dataLim.ymax))
    top.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    top.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(_STATES), borderaxespad=0.1, handlelength=3)
    ticks = np.arange(0, len(example), -(-len(example) // _MOST_NAMES))
    names = [f"{short(table['module'][i], 16)}: {table['segment'][i]:.0f}" for i in example[ticks]]
    bottom.set_yticks(ticks, names, parse_math=False, fontsize=7)
    bottom.set_ylim(max(len(example), 8) - 0.5, -0.5)
    return figure

"""The state of the channels through time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cornerclip.publishing.figures.style import GREY, ORANGE, RED, SKY, panels, say, short
from cornerclip.storage.results import Stored

# Colour, line, and the share of its row that a stretch fills.
_STATES = {
    "weak": (SKY, "--", 1.0),
    "masked": (GREY, ":", 1.0),
    "dead": ("black", "-", 1.0),
    "hot": (RED, "-.", 1.0),
    "delayed": (ORANGE, (0, (5, 1, 1, 1, 1, 1)), 0.35),
}
_MOST_NAMES, _MOST_ROWS = 24, 300

Table = dict[str, np.ndarray]


def label_time(axes: Axes, stored: Stored) -> None:
    source = stored.summary["provenance"]["config"]["input"] or {}
    if any(section["columns"]["epoch"] for section in (source, source.get("events")) if section):
        axes.set_xlabel("Epoch")
    else:
        axes.set_xlabel("File number")
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))


def _name_rows(axes: Axes, names: list[str], label: str) -> None:
    step = -(-len(names) // _MOST_NAMES)
    axes.set_yticks(range(0, len(names), step), names[::step], parse_math=False, fontsize=7)
    axes.set(ylabel=label, ylim=(len(names) - 0.5, -0.5))


def _running(table: Table, edges: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    """How many stretches of each group lie between each pair of edges."""
    changes = np.zeros((groups, len(edges)))
    for end, change in (("epoch_from", 1), ("epoch_to", -1)):
        np.add.at(changes, (group, np.searchsorted(edges, table[end])), change)
    return changes.cumsum(axis=1)[:, :-1]


def _by_channel(axes: Axes, table: Table, row: np.ndarray, example: np.ndarray) -> None:
    """``row`` is that of each stretch, and ``example`` a stretch of each row."""
    for status, (colour, _, height) in _STATES.items():
        chosen = table["status"] == status
        start, stop = table["epoch_from"][chosen], table["epoch_to"][chosen]
        y = row[chosen, None] + 0.42 * height * np.array([-1, -1, 1, 1])
        corners = np.dstack([np.column_stack([start, stop, stop, start]), y])
        axes.add_collection(PolyCollection(list(corners), facecolors=colour, linewidths=0, snap=False), autolim=False)
    names = [f"{short(str(table['module'][i]), 16)}: {table['segment'][i]:.0f}" for i in example]
    _name_rows(axes, names, "Module: segment")


def _by_module(figure: Figure, axes: Axes, counts: np.ndarray, edges: np.ndarray, modules: np.ndarray) -> None:
    mesh = axes.pcolormesh(edges, np.arange(len(modules) + 1) - 0.5, counts, cmap="Blues", vmin=0, rasterized=True)
    figure.colorbar(mesh, ax=axes, label="Channels in any of these states", ticks=MaxNLocator(integer=True), pad=0.01)
    _name_rows(axes, [short(name, 16) for name in modules], "Module")


def channel_periods(stored: Stored) -> Figure:
    table, periods = stored.table("channel_periods"), stored.table("by_epoch")
    span = periods["epoch_from"].min(), periods["epoch_to"].max()
    if not len(table["status"]):
        figure, axes = panels(height_in=1.2, wide=True)
        axes.set(ylabel="Channels", xlim=span, yticks=[])
        label_time(axes, stored)
        say(axes, "no channel was found or declared faulty")
        return figure

    figure, (top, bottom) = panels(2, height_in=4.6, wide=True, sharex=True, height_ratios=[1, 3])
    edges = np.unique([*span, *table["epoch_from"], *table["epoch_to"]])
    states, state = np.unique(table["status"], return_inverse=True)
    for status, counts in zip(states, _running(table, edges, state, len(states)), strict=True):
        colour, line, _ = _STATES[status]
        top.stairs(counts, edges, baseline=None, color=colour, linestyle=line, linewidth=1.3, label=status)
    top.set(ylabel="Channels", xlim=span, ylim=(0, 1.15 * top.dataLim.ymax))
    top.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    top.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(_STATES), borderaxespad=0.1, handlelength=3)

    modules = stored.table("by_module")["module"]
    place = {name: i for i, name in enumerate(modules)}
    module = np.array([place[name] for name in table["module"]])
    channel = module * (table["segment"].max() + 1) + table["segment"]
    _, example, row = np.unique(channel, return_index=True, return_inverse=True)
    if len(example) <= _MOST_ROWS or len(modules) == 1:
        _by_channel(bottom, table, row, example)
    else:
        _by_module(figure, bottom, _running(table, edges, module, len(modules)), edges, modules)
    label_time(bottom, stored)
    return figure

"""The figure of the channels' states through time.

It is drawn from the table ``channel_periods``. A row there is a stretch of time in which one channel was not healthy.
"""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cornerclip.publishing.figures.style import (
    GREEN,
    GREY,
    ORANGE,
    RED,
    SKY_BLUE,
    explain_empty,
    label_step,
    panels,
    select_rows,
    shorten,
)
from cornerclip.publishing.figures.time_axis import label_time_axis, on_time_axis
from cornerclip.storage.result_files import StoredResults, Table

_MAX_ROW_LABELS = 24
"""A choice: as many names as fit along the axis."""
_MAX_CHANNEL_ROWS = 300
"""A choice: with more rows than this, each would be only a pixel or two high. Modules are then drawn instead."""


class _Look(NamedTuple):
    """How one status is drawn."""

    colour: str
    """Its colour in both panels."""
    linestyle: Any
    """The style of its line in the upper panel."""
    bar_height: float
    """The height of its bars in the lower panel, where the rows are one apart."""


_LOOKS = {
    "weak": _Look(colour=SKY_BLUE, linestyle="--", bar_height=0.84),
    "weak_pulses": _Look(colour=GREEN, linestyle=(0, (6, 2)), bar_height=0.84),
    "masked": _Look(colour=GREY, linestyle=":", bar_height=0.84),
    "dead": _Look(colour="black", linestyle="-", bar_height=0.84),
    "hot": _Look(colour=RED, linestyle="-.", bar_height=0.84),
    "delayed": _Look(colour=ORANGE, linestyle=(0, (5, 1, 1, 1, 1, 1)), bar_height=0.294),
}


def channel_periods(stored: StoredResults) -> Figure:
    """Draw how many channels were in each state at each time, and below that, which ones they were."""
    stretches = on_time_axis(stored.table("channel_periods"))
    periods = on_time_axis(stored.table("by_epoch"))
    time_range = (periods["epoch_from"].min(), periods["epoch_to"].max())
    if len(stretches["status"]) == 0:
        figure, axes = panels(height_inches=1.2, wide=True)
        axes.set(ylabel="Channels", xlim=time_range, yticks=[])
        label_time_axis(axes, stored)
        explain_empty(axes, "no channel was found or declared faulty")
        return figure

    modules = stored.table("by_module")["module"]
    index_of_module = {name: index for index, name in enumerate(modules)}
    module = np.array([index_of_module[name] for name in stretches["module"]])
    channel = module * (stretches["segment"].max() + 1) + stretches["segment"]
    n_channels = len(np.unique(channel))

    lower_inches = float(np.clip(0.15 * n_channels, 0.9, 3))  # so that a few bars do not fill a page
    figure, (upper, lower) = panels(
        rows=2, height_inches=1.6 + lower_inches, wide=True, sharex=True, height_ratios=[1, lower_inches]
    )
    edges = np.unique(np.concatenate([time_range, stretches["epoch_from"], stretches["epoch_to"]]))
    _draw_counts(upper, stretches, edges)
    upper.set_xlim(time_range)

    if n_channels <= _MAX_CHANNEL_ROWS or len(modules) == 1:
        _draw_channel_rows(lower, stretches, channel)
    else:
        counts = _count_stretches(stretches, edges, group=module, n_groups=len(modules))
        _draw_module_rows(figure, lower, counts, edges, modules)
    label_time_axis(lower, stored)
    return figure


def _draw_counts(axes: Axes, stretches: Table, edges: np.ndarray) -> None:
    """Draw a line for each status that occurs, with the number of channels that had it."""
    statuses, status_index = np.unique(stretches["status"], return_inverse=True)
    counts = _count_stretches(stretches, edges, group=status_index, n_groups=len(statuses))
    for status, channels in zip(statuses, counts, strict=True):
        look = _LOOKS[status]
        label = status.replace("_", " ")
        axes.stairs(
            channels, edges, baseline=None, color=look.colour, linestyle=look.linestyle, linewidth=1.3, label=label
        )
    axes.set(ylabel="Channels", ylim=(0, 1.15 * counts.max()))
    axes.yaxis.set_major_locator(MaxNLocator(nbins=4, integer=True))
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=len(_LOOKS), borderaxespad=0.1, handlelength=3)


def _count_stretches(stretches: Table, edges: np.ndarray, group: np.ndarray, n_groups: int) -> np.ndarray:
    """Count, for each group, the stretches that cover each interval between two edges.

    ``group`` gives the group of each stretch. The count rises by one where a stretch starts, and falls where it ends.
    """
    changes = np.zeros((n_groups, len(edges)))
    np.add.at(changes, (group, np.searchsorted(edges, stretches["epoch_from"])), 1)
    np.add.at(changes, (group, np.searchsorted(edges, stretches["epoch_to"])), -1)
    return changes.cumsum(axis=1)[:, :-1]


def _draw_channel_rows(axes: Axes, stretches: Table, channel: np.ndarray) -> None:
    """Draw a row for each channel, with a bar for each of its stretches. ``channel`` has a number for each stretch."""
    _, first_stretch_of_row, row = np.unique(channel, return_index=True, return_inverse=True)
    for status, look in _LOOKS.items():
        bars = select_rows(stretches | {"row": row}, stretches["status"] == status)
        rectangles = []
        for start, stop, y in zip(bars["epoch_from"], bars["epoch_to"], bars["row"], strict=True):
            low = y - look.bar_height / 2
            high = y + look.bar_height / 2
            rectangles.append([(start, low), (stop, low), (stop, high), (start, high)])
        # The outline keeps a stretch in sight that is only a moment long, such as one period among daily epochs.
        collection = PolyCollection(rectangles, color=look.colour, linewidths=0.3, snap=False)
        axes.add_collection(collection, autolim=False)

    names = []
    for stretch in first_stretch_of_row:
        module = shorten(str(stretches["module"][stretch]), 16)
        names.append(f"{module}: {stretches['segment'][stretch]:.0f}")
    _label_rows(axes, names, "Module: segment")


def _draw_module_rows(figure: Figure, axes: Axes, counts: np.ndarray, edges: np.ndarray, modules: np.ndarray) -> None:
    """Draw a row for each module, shaded by the number of its channels that were not healthy."""
    row_edges = np.arange(len(modules) + 1) - 0.5
    mesh = axes.pcolormesh(edges, row_edges, counts, cmap="Blues", vmin=0, rasterized=True)
    figure.colorbar(mesh, ax=axes, label="Channels in any of these states", ticks=MaxNLocator(integer=True), pad=0.01)
    _label_rows(axes, [shorten(name, 16) for name in modules], "Module")


def _label_rows(axes: Axes, names: list[str], ylabel: str) -> None:
    """Name the rows, with the first one at the top."""
    step = label_step(len(names), _MAX_ROW_LABELS)
    axes.set_yticks(range(0, len(names), step), names[::step], parse_math=False, fontsize=7)
    axes.set(ylabel=ylabel, ylim=(len(names) - 0.5, -0.5))

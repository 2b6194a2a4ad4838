"""The x axis of the figures against time. It shows dates, other epochs, or the numbers of the files."""

from datetime import UTC

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import MaxNLocator

from cornerclip.publishing.figures.relevance import has_epochs
from cornerclip.storage.result_files import StoredResults, Table

_CHARACTERS_PER_INCH = 12
"""About so many digits fit into an inch of the axis, with room between the labels."""
_CHARACTERS_OF_A_DATE = 6
"""The longest label of a date is one such as "Nov-15"."""
_MOST_DIGITS = 10
"""The tables keep so many digits. A longer epoch is written as an offset from a round number."""


def on_time_axis(table: Table) -> Table:
    """Return the table with ``epoch_from`` and ``epoch_to`` as places on the axis. Matplotlib counts dates in days."""
    if "date_from" not in table:
        return table
    starts = date2num(table["date_from"].astype("datetime64[s]"))
    stops = date2num(table["date_to"].astype("datetime64[s]"))
    return table | {"epoch_from": starts, "epoch_to": stops}


def label_time_axis(axes: Axes, stored: StoredResults) -> None:
    """Give the x axis its name and its ticks."""
    periods = stored.table("by_epoch")
    characters = _CHARACTERS_PER_INCH * axes.figure.bbox.width / axes.figure.dpi
    if "date_from" in periods:
        locator = AutoDateLocator(tz=UTC, minticks=2, maxticks=round(characters / _CHARACTERS_OF_A_DATE))
        axes.xaxis.set_major_locator(locator)
        # The ticks give only what changes between them, so the label gives the first day in full.
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=UTC, show_offset=False))
        first_day = periods["date_from"][0].partition("T")[0]
        axes.set_xlabel(f"Date ({periods['time_scale'][0]}), from {first_day}")
        return

    axes.set_xlabel("Epoch" if has_epochs(stored) else "File number")
    digits = len(f"{np.abs(periods['epoch_to']).max():.0f}")
    if digits <= _MOST_DIGITS:
        n_intervals = int(characters / max(digits + 2, _CHARACTERS_OF_A_DATE))
        are_whole = bool(np.all(periods["epoch_from"] % 1 == 0))
        axes.xaxis.set_major_locator(MaxNLocator(n_intervals, steps=[1, 2, 5, 10], integer=are_whole, min_n_ticks=1))
        axes.ticklabel_format(axis="x", style="plain", useOffset=False)  # a run is known by its whole number

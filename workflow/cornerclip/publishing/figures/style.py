"""What all figures share: the look of a journal's page, a few helpers, and saving.

Sets of points differ in their marker or line as well as in colour, so that a figure can be printed in grey.
"""

import io
import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from cornerclip.storage.atomic import staged
from cornerclip.storage.result_files import Table

COLUMN_WIDTH_INCHES = 3.4
PAGE_WIDTH_INCHES = 7.0
"""The usual widths of one column and of both columns in a two-column journal."""
_MARK_HEIGHT_INCHES = 0.17
"""One line of text."""
_SCREEN_PIXELS_PER_INCH = 130
"""A choice: a figure's labels are then about as large as a notebook's text."""

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY_BLUE = "#56B4E9"

GREY = "#666666"
LIGHT_GREY = "#d9d9d9"

_SERIES_COLOURS = ("black", BLUE, GREEN, ORANGE, PURPLE, SKY_BLUE, RED)
_SERIES_MARKERS = ("o", "s", "^", "v", "D", "P", "<", ">", "X", "*", "h")

P_CC = r"$\hat{p}_\mathrm{cc}$"
ABS_DT = r"$|\Delta t|$ (ns)"
PAPERS_ESTIMATOR = "the paper's estimator"

_SETTINGS: Any = {
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "font.size": 9.5,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handletextpad": 0.4,
    "legend.labelspacing": 0.3,
    "legend.columnspacing": 0.9,
    "axes.linewidth": 0.7,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.8,
    "lines.markeredgewidth": 0.8,
    "hatch.linewidth": 0.6,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "pdf.fonttype": 42,  # TrueType, since many journals refuse Matplotlib's default, Type 3
    "figure.dpi": 220,
}


def journal_style() -> AbstractContextManager[None]:
    """Return the context in which figures are drawn and saved.

    It starts from Matplotlib's defaults, so that a user's own matplotlibrc changes nothing.
    """
    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    return mpl.rc_context(defaults | _SETTINGS)


def save(figure: Figure, pdf: str | Path, png: str | Path, *, is_simulated: bool) -> None:
    """Finish a figure, and write it in both formats."""
    finish(figure, is_simulated=is_simulated)
    write_files(figure, pdf, png)


def write_files(figure: Figure, pdf: str | Path, png: str | Path) -> None:
    """Write a finished figure. The PDF has no date in it, so that the same figure gives the same file."""
    with journal_style(), staged(png) as partial:
        figure.savefig(partial, format="png")
    with journal_style(), staged(pdf) as partial:
        figure.savefig(partial, format="pdf", metadata={"CreationDate": None})


def finish(figure: Figure, *, is_simulated: bool) -> None:
    """Fix the layout of a figure, so that it looks the same wherever it is then saved or shown.

    Every figure passes through here, so this is where one of simulated results is marked as such.
    """
    # As long as a figure has a layout engine, Matplotlib draws it twice for each file. So we lay it out once and
    # remove the engine. With a canvas of its own, the PNG also reuses the sizes of texts that the layout measured.
    canvas = _JournalCanvas(figure)
    layout_engine = figure.get_layout_engine()
    if layout_engine is not None:
        layout_engine.execute(figure)
        figure.set_layout_engine(None)
    if is_simulated:
        canvas.mark_as_simulated()


class _JournalCanvas(FigureCanvasAgg):
    """Renders a finished figure in our style, and with its mark, whoever asks for it.

    Matplotlib chooses ticks and embeds fonts only as it renders. A user's ``savefig``, or a notebook, does that
    outside ``journal_style``.
    """

    _is_marked = False

    def mark_as_simulated(self) -> None:
        """Write "Simulation" above the figure, where it can cover nothing."""
        figure = self.figure
        for legend in figure.legends:  # or it would move up with the top of the page
            legend.set_bbox_to_anchor((0, 0, 1, 1), transform=figure.transFigure)
        left = min(axes.get_position().x0 for axes in figure.axes)
        figure.text(left, 1, "Simulation", va="bottom", fontweight="bold", fontstyle="italic")
        self._is_marked = True

    def print_figure(self, *arguments: Any, **options: Any) -> Any:
        """Render to a file. Unless the caller chooses a page, it is the one that holds the figure and its mark."""
        if self._is_marked and options.get("bbox_inches") is None:
            width_inches, height_inches = self.figure.get_size_inches()
            options["bbox_inches"] = Bbox.from_bounds(0, 0, width_inches, height_inches + _MARK_HEIGHT_INCHES)
        with journal_style():
            return super().print_figure(*arguments, **options)


class _NotebookFigure(Figure):
    """A figure that a notebook can show. It shows a plain one only after pyplot has chosen a backend."""

    def _repr_mimebundle_(self, **_: Any) -> tuple[dict[str, bytes], dict[str, dict[str, int]]]:
        """Return the picture, and the width at which to show it. A tight page holds what the user has added, too."""
        png = io.BytesIO()
        self.savefig(png, format="png", dpi="figure", bbox_inches="tight")
        width_pixels = round(self.get_figwidth() * _SCREEN_PIXELS_PER_INCH)
        return {"image/png": png.getvalue()}, {"image/png": {"width": width_pixels}}


def panels(
    rows: int = 1, columns: int = 1, *, height_inches: float = 2.7, wide: bool = False, **options: Any
) -> tuple[Figure, Any]:
    """Make a figure as wide as a column or a page, and its axes. ``options`` go to ``Figure.subplots``."""
    width_inches = PAGE_WIDTH_INCHES if wide else COLUMN_WIDTH_INCHES
    figure = _NotebookFigure(figsize=(width_inches, height_inches), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def series(index: int) -> dict[str, Any]:
    """Return the arguments of ``errorbar`` for one of several sets of points. Every other set has open markers."""
    colour = _SERIES_COLOURS[index % len(_SERIES_COLOURS)]
    is_open = index % 2 == 1
    return {
        "color": colour,
        "marker": _SERIES_MARKERS[index % len(_SERIES_MARKERS)],
        "markerfacecolor": "white" if is_open else colour,
        "linestyle": "none",
        "elinewidth": 0.7,
    }


CORRECTED_POINTS = series(0)
UNCORRECTED_POINTS = series(1)
"""Where a figure shows both, corrected values are black dots, and those without the corrections are open squares."""


def legend_above(axes: Axes) -> None:
    """Put a panel's legend in one row above it, where it covers no data."""
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0.1, handlelength=1.0)


def explain_empty(axes: Axes, reason: str) -> None:
    """Write in the middle of a panel why it shows nothing."""
    axes.text(0.5, 0.5, reason, transform=axes.transAxes, ha="center", va="center", color=GREY)


def shorten(name: str, max_length: int) -> str:
    """Keep the end of a user's name for something, which is where such names tend to differ.

    Draw the result with ``parse_math=False``, or Matplotlib reads dollar signs in it as a formula.
    """
    name = "".join(character if character.isprintable() else "?" for character in name)
    if len(name) <= max_length:
        return name
    return "…" + name[-(max_length - 1) :]


def label_step(n_items: int, max_labels: int) -> int:
    """Return the smallest n for which a label on every n-th item gives at most ``max_labels`` labels."""
    return math.ceil(n_items / max_labels)


def select_rows(table: Mapping[str, np.ndarray], is_selected: np.ndarray) -> Table:
    """Return a table of the selected rows only."""
    return {name: column[is_selected] for name, column in table.items()}

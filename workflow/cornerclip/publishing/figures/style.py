"""One look for all figures: a journal's column, and series that differ in marker or line as well as colour."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cornerclip.storage.atomic import staged

COLUMN_IN = 3.4
PAGE_IN = 7.0

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, RED, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
GREY, LIGHT = "#666666", "#d9d9d9"
_COLOURS = ("black", BLUE, GREEN, ORANGE, PURPLE, SKY, RED)
_MARKERS = "os^vDP<>X*h"

P_CC = r"$\hat{p}_\mathrm{cc}$"
ABS_DT = r"$|\Delta t|$ (ns)"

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
    "pdf.fonttype": 42,
    "savefig.dpi": 220,
}


def journal_style() -> AbstractContextManager[None]:
    """Starts from Matplotlib's defaults, so that a user's own matplotlibrc changes nothing."""
    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    return mpl.rc_context(defaults | _SETTINGS)


def panels(
    rows: int = 1, columns: int = 1, height_in: float = 2.7, wide: bool = False, **options: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(PAGE_IN if wide else COLUMN_IN, height_in), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def series(index: int) -> dict[str, Any]:
    """Arguments of ``errorbar`` for the ``index``-th set of points."""
    colour = _COLOURS[index % len(_COLOURS)]
    face = "white" if index % 2 else colour
    return {
        "color": colour,
        "marker": _MARKERS[index % len(_MARKERS)],
        "mfc": face,
        "linestyle": "none",
        "elinewidth": 0.7,
    }


def say(axes: Axes, text: str) -> None:
    """Explain an empty panel."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=GREY)


def short(name: str, most: int = 24) -> str:
    """The end of a user's name for something. Draw it with ``parse_math=False``."""
    name = "".join(character if character.isprintable() else "?" for character in name)
    return name if len(name) <= most else "…" + name[1 - most :]


def save(figure: Figure, pdf: str | Path, png: str | Path) -> None:
    with staged(png) as partial:
        figure.savefig(partial, format="png")
    figure.set_layout_engine("none")  # laid out once; a second pass would only cost time
    with staged(pdf) as partial:
        figure.savefig(partial, format="pdf", metadata={"CreationDate": None})

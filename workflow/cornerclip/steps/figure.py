"""The step that draws figures. ``publishing/figures/catalogue.py`` lists them, each with the module that draws it."""

from importlib import import_module
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from cornerclip.publishing.figures.style import finish, journal_style, write_files
from cornerclip.storage.result_files import StoredResults


def draw_figure(path: Path, module: str, column: str | None, source: StoredResults | dict[str, Any]) -> None:
    """Draw the figure that has the name of ``path``, and save it as that PDF and as a PNG beside it."""
    figure = finished_figure(path.stem, module, column, source)
    write_files(figure, path, path.with_suffix(".png"))


def finished_figure(name: str, module: str, column: str | None, source: StoredResults | dict[str, Any]) -> Figure:
    """Draw one figure, ready to be saved or shown.

    The function in ``module`` that draws a figure has the figure's name. A figure for ``analysis.split_by`` has a
    ``column``, and is drawn by the function ``by_column``. ``source`` is the config's section ``detector`` for a
    schematic, and the stored results for any other figure.
    """
    # The module is imported by its name, so that an edit to it reruns only the jobs that use it.
    functions = import_module(module)
    with journal_style():
        if column:  # noqa: SIM108
            figure = functions.by_column(source, column=column)
        else:
            figure = getattr(functions, name)(source)
        finish(figure, is_simulated=_is_simulated(source))
    return figure


def _is_simulated(source: StoredResults | dict[str, Any]) -> bool:
    """Results are simulated if they have Monte-Carlo truth, as our own simulation's always do. A schematic has none."""
    return isinstance(source, StoredResults) and source.summary["closure"] is not None

"""The step that draws figures. ``publishing/figures/catalogue.py`` lists them, each with the module that draws it."""

from importlib import import_module
from pathlib import Path
from typing import Any

from cornerclip.publishing.figures.style import journal_style, save
from cornerclip.storage.result_files import StoredResults


def draw_figure(path: Path, module: str, column: str | None, source: StoredResults | dict[str, Any]) -> None:
    """Draw one figure, and save it as the PDF ``path`` and as a PNG beside that.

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
            figure = getattr(functions, path.stem)(source)
        save(figure, path, path.with_suffix(".png"), is_simulated=_is_simulated(source))


def _is_simulated(source: StoredResults | dict[str, Any]) -> bool:
    """Results are simulated if they have Monte-Carlo truth, as our own simulation's always do. A schematic has none."""
    return isinstance(source, StoredResults) and source.summary["closure"] is not None

"""The step ``sample_report``: the figures and the report of one sample, from its stored results.

``Result.plot`` and ``Result.save`` draw with the same functions.
"""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from cornerclip.config.schema import Config
from cornerclip.errors import CornerclipError
from cornerclip.publishing.figures.catalogue import FIGURES, FigureEntry, figures_for
from cornerclip.publishing.report import render_no_hits, render_report
from cornerclip.steps.figure import draw_figure, finished_figure
from cornerclip.storage.atomic import staged
from cornerclip.storage.result_files import StoredResults
from cornerclip.system.shortening import shown


def draw_and_report(stored: StoredResults) -> str:
    """Make the folder ``figures`` beside the summary, and return the text of ``report.html``."""
    figures = _figures_of(stored.summary)
    with staged(stored.folder / "figures") as folder:
        folder.mkdir()
        for name, entry in figures.items():
            draw_figure(Path(folder, f"{name}.pdf"), _module_of(entry), entry.column, _source_of(entry, stored))

    if not _has_hits(stored.summary):
        return render_no_hits(stored.summary)
    tables = ["grid"] if _config_of(stored.summary).source.has_directions else []
    return render_report(stored, list(figures), tables)


def draw_by_name(name: str, stored: StoredResults) -> Figure:
    """Return one of the figures that ``draw_and_report`` would save."""
    figures = _figures_of(stored.summary)
    is_text = isinstance(name, str)
    if not is_text or name not in figures:
        cause = "does not apply to these data" if is_text and name in FIGURES else "is no figure's name"
        raise CornerclipError(f"plot: {shown(name)} {cause}. The figures are: {', '.join(figures)}.")
    entry = figures[name]
    return finished_figure(name, _module_of(entry), entry.column, _source_of(entry, stored))


def _figures_of(summary: dict[str, Any]) -> dict[str, FigureEntry]:
    """Return the figures that need nothing but a measurement's own summary and tables, by name."""
    figures = {}
    for name, entry in figures_for(_config_of(summary)).items():
        if entry.is_schematic or (_has_hits(summary) and not entry.own_table):
            figures[name] = entry
    return figures


def _module_of(entry: FigureEntry) -> str:
    return f"cornerclip.publishing.figures.{entry.module}"


def _source_of(entry: FigureEntry, stored: StoredResults) -> StoredResults | dict[str, Any]:
    if entry.is_schematic:
        return _config_of(stored.summary).detector.model_dump(mode="json")
    return stored


def _config_of(summary: dict[str, Any]) -> Config:
    return Config.model_validate(summary["provenance"]["config"])


def _has_hits(summary: dict[str, Any]) -> bool:
    return summary["counts"]["hits"] > 0

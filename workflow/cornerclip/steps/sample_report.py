"""The step ``sample_report``: the figures and the report of one sample, from its stored results."""

from pathlib import Path

from cornerclip.config.schema import Config
from cornerclip.publishing.figures.catalogue import figures_for
from cornerclip.publishing.report import render_no_hits, render_report
from cornerclip.steps.figure import draw_figure
from cornerclip.storage.atomic import staged
from cornerclip.storage.result_files import StoredResults


def draw_and_report(stored: StoredResults) -> str:
    """Make the folder ``figures`` beside the summary, and return the text of ``report.html``."""
    has_hits = stored.summary["counts"]["hits"] > 0
    config = Config.model_validate(stored.summary["provenance"]["config"])
    figures = {}
    for name, entry in figures_for(config).items():
        if entry.is_schematic or (has_hits and not entry.own_table):
            figures[name] = entry

    with staged(stored.folder / "figures") as folder:
        folder.mkdir()
        for name, entry in figures.items():
            source = config.detector.model_dump(mode="json") if entry.is_schematic else stored
            module = f"cornerclip.publishing.figures.{entry.module}"
            draw_figure(Path(folder, f"{name}.pdf"), module, entry.column, source)

    if not has_hits:
        return render_no_hits(stored.summary)
    tables = ["grid"] if config.source.has_directions else []
    return render_report(stored, list(figures), tables)

"""All that the workflow writes from ``estimates`` on, in one process, for ``Result.save``. It is no rule."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cornerclip.steps.export import export
from cornerclip.steps.sample_report import draw_and_report
from cornerclip.storage.atomic import write_text
from cornerclip.storage.result_files import StoredResults, Table, write_summary, write_table
from cornerclip.storage.saved_folder import replacing_earlier_save


def save_results(summary: dict[str, Any], tables: Mapping[str, Table], folder: Path) -> None:
    """Write the summary and the tables, and from those files the exports, the figures and the report."""
    with replacing_earlier_save(folder) as draft:
        write_summary(draft / "summary.json", summary)
        for name, table in tables.items():
            write_table(draft / "tables" / f"{name}.csv", table)

        stored = StoredResults(draft)
        texts = export(stored.summary)
        write_text(draft / "correction.json", texts.correction)
        write_text(draft / "macros.tex", texts.macros)
        write_text(draft / "report.html", draw_and_report(stored))

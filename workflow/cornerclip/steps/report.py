"""The step ``report``: gather the result, its warnings and the figures into one HTML page."""

from collections.abc import Sequence
from pathlib import Path

from cornerclip.publishing.report import render_report
from cornerclip.storage.result_files import StoredResults


def report_page(
    results: StoredResults, figure_paths: Sequence[str], table_paths: Sequence[str], has_comparison: bool = False
) -> str:
    """Return the text of ``report.html``. It shows these figures and tables, which lie in the folder of ``results``."""
    figure_names = [Path(path).stem for path in figure_paths]
    table_names = [Path(path).stem for path in table_paths]
    return render_report(results, figure_names, table_names, has_comparison)

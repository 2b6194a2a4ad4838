"""``Result``: what ``cornerclip.measure`` returns.

Its methods call the workflow's own steps. They import those when they are called, so that a script that wants only
the numbers does not wait for Matplotlib.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cornerclip.errors import CornerclipError, listing
from cornerclip.publishing.correction import Correction
from cornerclip.publishing.correction_export import correction_json
from cornerclip.publishing.overview import overview_html, overview_text
from cornerclip.storage.result_files import UnsavedResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Result:
    """The result of a measurement. It prints as its headline numbers and its warnings.

    ``docs/results.md`` explains the keys of the summary, the tables and the figures.
    """

    summary: dict[str, Any]
    """The content of ``summary.json``."""
    tables: dict[str, dict[str, np.ndarray]]
    """The content of the CSV files: each table's columns by name. An undefined number is NaN."""

    def __repr__(self) -> str:
        return overview_text(self.summary)

    def _repr_html_(self) -> str:
        return overview_html(self.summary)

    @property
    def correction(self) -> Correction:
        """The measured p_cc and overcount against the direction, as ``load_correction`` gives them.

        Raises:
            CornerclipError: If the data gave neither a corrected p_cc nor an overcount.
        """
        if self.summary["correction"] is None and self.summary["correction_overcount"] is None:
            codes = [warning["code"] for warning in self.summary["warnings"]]
            raise CornerclipError(
                "result.correction: these data gave neither a corrected p_cc nor an overcount. "
                f"Print the result to read its warnings, which say why: {listing(codes)}."
            )
        return Correction(correction_json(self.summary), origin="result.correction")

    def plot(self, name: str) -> "Figure":
        """Draw a figure as the workflow does. It does not belong to pyplot, and so need not be closed.

        Args:
            name: The name of its files in ``figures/``, without the suffix, such as ``"dt_distributions"``.

        Raises:
            CornerclipError: If these data have no such figure. The message lists those that they have.
        """
        from cornerclip.steps.sample_report import draw_by_name

        return draw_by_name(name, UnsavedResults(self.summary, self.tables))

    def save(self, folder: str | Path) -> None:
        """Write the summary, tables, correction, macros, figures and report, as the workflow does.

        The files of an earlier ``save`` in the folder are replaced. No other file is changed.

        Args:
            folder: Where to write. It is made if it does not exist.

        Raises:
            CornerclipError: If a file is in the way that is not as an earlier ``save`` left it, if the folder is
                the output of a workflow, or if it cannot be written.
        """
        from cornerclip.steps.save import save_results

        save_results(self.summary, self.tables, Path(folder).expanduser())

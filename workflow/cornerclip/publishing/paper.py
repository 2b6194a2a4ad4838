"""The simulation's results beside those of the paper (de Jesús et al., arXiv:2606.11097, section 4.2).

Both tables use the paper's estimator.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cornerclip.publishing.latex import look_up
from cornerclip.storage.result_files import Table


class _PaperResult(NamedTuple):
    """One number that the paper prints."""

    quantity: str
    """Its name in the table."""
    path: str
    """The path of keys to our own value in the summary."""
    value: float
    """The paper's value."""
    error: float = np.nan
    """The paper's error, if it gives one."""
    note: str = ""
    """What a reader must know to compare the two. "calibrated" means that our simulation was tuned to agree."""


_PAPER_RESULTS = (
    _PaperResult("A", "fit.A", value=0.25, error=0.01),
    _PaperResult("B", "fit.B", value=-0.21, error=0.01, note="calibrated"),
    _PaperResult("C", "fit.C", value=0.0138, error=0.0009, note="calibrated"),
    _PaperResult("d (mm)", "fit.d_mm", value=4.3, error=0.2, note="calibrated"),
    _PaperResult("p_2mu", "p_2mu", value=0.066, error=0.002),
    _PaperResult("closure slope", "closure.slope", value=1.03, error=0.02),
    _PaperResult("closure intercept", "closure.intercept", value=-0.0002, error=0.0009),
    _PaperResult("cut (ns)", "dt_cut_ns", value=15.625, note="by eye in the paper"),
    _PaperResult("rho_AB", "fit.rho_AB", value=-0.97),
    _PaperResult("fit chi2", "fit.chi2", value=44.3, note="39 degrees of freedom"),
    _PaperResult("chi2 with A = 0", "fit.reduced.A=0.chi2", value=713.3, note="grows with the sample"),
    _PaperResult("chi2 with B = 0", "fit.reduced.B=0.chi2", value=261.6, note="grows with the sample"),
    _PaperResult("closure chi2", "closure.chi2", value=8.44, note="unpaired, so far below its 40 degrees of freedom"),
    _PaperResult(
        "largest deviation from truth", "closure.max_abs_deviation", value=0.01, note="an upper bound in the paper"
    ),
)

_MIN_SINGLE_SHARE = 1e-9
"""It keeps a file's weight finite if its p_cc is one. Any small positive number would do."""


def comparison(summary: dict[str, Any]) -> Table:
    """Set each number of the paper beside ours.

    The two simulations are independent, so pull = (ours − paper) / √(our error² + the paper's error²).
    """
    rows = []
    for paper in _PAPER_RESULTS:
        value, error = _value_and_error(look_up(summary, paper.path))
        rows.append(
            {
                "quantity": paper.quantity,
                "paper": paper.value,
                "paper_error": paper.error,
                "ours": value,
                "ours_error": error,
                "pull": (value - paper.value) / np.hypot(paper.error, error),
                "note": paper.note,
            }
        )
    return _as_columns(rows)


def by_shower_type(by_file: Mapping[str, np.ndarray], groups: Mapping[str, Sequence[str]]) -> Table:
    """Pool the rows of the table ``by_file`` over each group of files, such as those of one primary or energy.

    The pull compares a group's p_cc with what the fit to all files expects at the group's directions.
    """
    is_defined = np.isfinite(by_file["p_cc"]) & np.isfinite(by_file["p_cc_error"])
    rows = []
    for group, files in groups.items():
        is_member = np.isin(by_file["file"], files) & is_defined
        members = {name: column[is_member] for name, column in by_file.items()}
        rows.append({"group": group, **_pool_files(members)})
    return _as_columns(rows)


def _pool_files(files: Table) -> dict[str, float]:
    """Average p_cc over files, each weighted by its number of single particles.

    By the paper's equations 11 and 12, that number is N_1μ = N_1seg / (1 − p_cc).
    """
    particles = files["n_1seg"] / np.maximum(1 - files["p_cc"], _MIN_SINGLE_SHARE)
    if particles.sum() == 0:
        return {"p_cc": np.nan, "p_cc_error": np.nan, "p_cc_expected": np.nan, "pull": np.nan}
    weight = particles / particles.sum()
    p_cc = np.sum(weight * files["p_cc"])
    expected = np.sum(weight * files["p_cc_expected"])
    error = float(np.linalg.norm(weight * files["p_cc_error"]))
    if error == 0:
        error = np.nan
    return {"p_cc": p_cc, "p_cc_error": error, "p_cc_expected": expected, "pull": (p_cc - expected) / error}


def _value_and_error(entry: dict[str, Any] | float | None) -> np.ndarray:
    """Read an estimate or a bare number of the summary. What is undefined or absent becomes NaN."""
    if isinstance(entry, dict):
        return np.array([entry["value"], entry["error"]], dtype=float)
    return np.array([entry, None], dtype=float)


def _as_columns(rows: list[dict[str, Any]]) -> Table:
    table = {}
    for name in rows[0]:
        table[name] = np.array([row[name] for row in rows])
    return table

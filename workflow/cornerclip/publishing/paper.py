"""The simulation's results beside those of the paper (de Jesús et al., arXiv:2606.11097, section 4)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

# Quantity, where the summary has it, the paper's value and error, and a note.
_PUBLISHED: tuple[tuple[str, str, float, float | None, str], ...] = (
    ("A", "fit.A", 0.25, 0.01, ""),
    ("B", "fit.B", -0.21, 0.01, "calibrated"),
    ("C", "fit.C", 0.0138, 0.0009, "calibrated"),
    ("d (mm)", "fit.d_mm", 4.3, 0.2, "calibrated"),
    ("p_2mu", "p_2mu", 0.066, 0.002, ""),
    ("closure slope", "closure.slope", 1.03, 0.02, ""),
    ("closure intercept", "closure.intercept", -0.0002, 0.0009, ""),
    ("cut (ns)", "dt_cut_ns", 15.625, None, "by eye in the paper"),
    ("rho_AB", "fit.rho_AB", -0.97, None, ""),
    ("fit chi2", "fit.chi2", 44.3, None, "39 degrees of freedom"),
    ("chi2 with A = 0", "fit.reduced.A=0.chi2", 713.3, None, "grows with the sample"),
    ("chi2 with B = 0", "fit.reduced.B=0.chi2", 261.6, None, "grows with the sample"),
    ("closure chi2", "closure.chi2", 8.44, None, "40 degrees of freedom; unpaired"),
    ("largest deviation from truth", "closure.max_abs_deviation", 0.01, None, "an upper bound in the paper"),
)


def comparison(summary: dict[str, Any]) -> dict[str, np.ndarray]:
    rows = []
    for quantity, path, paper, paper_error, note in _PUBLISHED:
        ours: Any = summary
        for key in path.split("."):
            ours = ours[key] if ours else None
        value, error = (ours["value"], ours["error"]) if isinstance(ours, dict) else (ours, None)
        numbers = np.array([paper, paper_error, value, error], dtype=float)
        rows.append((quantity, *numbers, (numbers[2] - paper) / np.hypot(numbers[1], numbers[3]), note))
    names = ("quantity", "paper", "paper_error", "ours", "ours_error", "pull", "note")
    return {name: np.array(column) for name, column in zip(names, zip(*rows, strict=True), strict=True)}


def by_shower_type(by_file: Mapping[str, np.ndarray], groups: Mapping[str, Sequence[str]]) -> dict[str, np.ndarray]:
    """Pool the per-file estimates over each group of files. The pull is against the common fit at their directions."""
    rows = []
    for name, files in groups.items():
        member = np.isin(by_file["file"], files) & np.isfinite(by_file["p_cc"] + by_file["p_cc_error"])
        weight = by_file["n_1seg"][member] / np.maximum(1 - by_file["p_cc"][member], 1e-9)
        weight = weight / weight.sum() if weight.sum() else np.full(1, np.nan)
        p_cc, expected = (
            (weight * by_file[key][member]).sum() if member.any() else np.nan for key in ("p_cc", "p_cc_expected")
        )
        error = np.linalg.norm(weight * by_file["p_cc_error"][member]) or np.nan
        rows.append((name, p_cc, error, expected, (p_cc - expected) / error))
    names = ("group", "p_cc", "p_cc_error", "p_cc_expected", "pull")
    return {name: np.array(column) for name, column in zip(names, zip(*rows, strict=True), strict=True)}

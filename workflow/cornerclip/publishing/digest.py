"""The few lines with which a run ends on the terminal. ``overview.py`` shows the same numbers in Python."""

import csv
from pathlib import Path
from typing import Any

from cornerclip.publishing.findings import not_checked_by_reason, warnings_by_severity
from cornerclip.publishing.rounding import plus_minus, rounded_systematic, signed_shift, with_both_errors

_LABEL_WIDTH = 29
"""The longest label and two spaces."""


def digest(summary: dict[str, Any]) -> list[str]:
    """Return the lines that give the estimates, their fits, the warnings, and the checks that could not run."""
    lines = headline_lines(summary)
    for _, heading, warnings in warnings_by_severity(summary):
        lines += ["", f"{heading}:"]
        lines += [f"warning [{warning['code']}]: {warning['message']}" for warning in warnings]
    not_checked = codes_not_checked(summary)
    if not_checked:
        lines += ["", f"not checked: {', '.join(not_checked)}"]
    if not summary["warnings"]:
        lines.append("no warnings")
    return lines


def headline_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the label and the text of each headline number. An indented label belongs to the estimate above it."""
    paper = f"{with_both_errors(summary['p_cc'])}  (cut {summary['dt_cut_ns']:g} ns)"
    rows = [("p_cc, the paper's estimator", paper)]
    if summary["fit"]:
        rows.append(("  its fit", _describe_fit(summary["fit"])))
    rows.append(("p_cc corrected", with_both_errors(summary["p_cc_corrected"])))
    rows += _describe_sources(summary, "p_cc")
    fit = summary["fit_corrected"]
    if fit:
        rows.append(("  its fit", _describe_fit(fit)))
        rows += _describe_systematic_of_fit(fit)
    rows.append(("overcount", with_both_errors(summary["overcount"])))
    rows += _describe_sources(summary, "overcount")
    sizes = summary["cluster_size"]
    if "plain" in sizes:
        rows.append(("mean cluster size", f"{plus_minus(sizes['mean'])}  (raw hits: {plus_minus(sizes['plain'])})"))
    return rows


def headline_lines(summary: dict[str, Any]) -> list[str]:
    """Return the headline numbers in two aligned columns."""
    return [_line(label, text) for label, text in headline_rows(summary)]


def codes_not_checked(summary: dict[str, Any]) -> list[str]:
    """Return the codes of the checks that could not run, without their reasons."""
    return [code for codes in not_checked_by_reason(summary).values() for code in codes]


def comparison_digest(path: str | Path) -> list[str]:
    """Return a line for each row of ``tables/comparison.csv``, and under it what the user must know of that row.

    The file is read here without NumPy, which Snakemake's process does not otherwise need.
    """
    with Path(path).open(newline="", encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    lines = []
    for row in rows:
        parts = []
        for label, column in (("p_cc", "p_cc_corrected"), ("cluster size", "cluster_size")):
            if row[column]:
                estimate = {"value": float(row[column]), "error": float(row[f"{column}_error"] or 0)}
                parts.append(f"{label} = {plus_minus(estimate)}")
        if row["is_reference"] == "1":
            parts.append("the reference")
        elif row["chi2"]:
            parts.append(f"χ²/ndf = {float(row['chi2']):.1f}/{row['ndf']}")
        lines.append(_line(f"sample {row['sample']}  ", ", ".join(parts) or "no result"))
        if row["note"]:
            lines.append(f"  {row['note']}")
        if row["warnings"]:
            lines.append(f"  warnings to act on: {row['warnings'].replace(' ', ', ')}")
    return lines


def _line(label: str, text: str) -> str:
    return f"{label:<{_LABEL_WIDTH}}{text}"


def _describe_fit(fit: dict[str, Any]) -> str:
    parameters = ", ".join(f"{name} = {plus_minus(fit[name])}" for name in ("A", "B", "C"))
    return f"{parameters}, χ²/ndf = {fit['chi2']:.1f}/{fit['ndf']}"


def _describe_systematic_of_fit(fit: dict[str, Any]) -> list[tuple[str, str]]:
    """A summary of release 1.1 or earlier has no such errors."""
    if "systematic" not in fit["A"]:
        return []
    errors = []
    for name in ("A", "B", "C"):
        total = rounded_systematic(fit[name]["systematic"]["total"], fit[name]["error"])
        errors.append(f"{name} ± {total}")
    rows = [("  its systematic errors", ", ".join(errors))]
    if fit["d_mm"]["value"] is not None:
        rows.append(("  shortest path d (mm)", with_both_errors(fit["d_mm"])))
    return rows


def _describe_sources(summary: dict[str, Any], quantity: str) -> list[tuple[str, str]]:
    """Name the largest source of systematic error, and those that the total lacks."""
    sources = summary.get("systematics", {}).get("sources", [])
    rows = []
    shifting = [source for source in sources if source["shift"][quantity]]
    if shifting:
        largest = max(shifting, key=lambda source: abs(source["shift"][quantity]))
        error = summary["p_cc_corrected" if quantity == "p_cc" else quantity]["error"]
        text = f"{largest['source']}: {signed_shift(largest['shift'][quantity], error)}"
        if largest["statistical"][quantity] is not None:
            text += f"  (statistics alone: ± {rounded_systematic(largest['statistical'][quantity], error)})"
        rows.append(("  largest source", text))
    missing = [source["source"] for source in sources if quantity in source["not_evaluated"]]
    if missing:
        rows.append(("  not evaluated", ", ".join(missing)))
    return rows

"""``report.html`` and ``comparison.html``: self-contained pages. Their text and layout are in the templates here."""

import base64
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from cornerclip.config.schema import Config
from cornerclip.publishing.figures.catalogue import figures_for
from cornerclip.publishing.figures.relevance import reason_to_omit
from cornerclip.publishing.findings import not_checked_by_reason, warnings_by_severity
from cornerclip.publishing.rounding import plus_minus, rounded, with_both_errors
from cornerclip.storage.result_files import StoredResults, Table

_CUT_FLOW_LABELS = {
    "rows_read": "Rows read",
    "rows_failing_select": "− failing select",
    "rows_no_hit": "− marked as no hit",
    "rows_not_finite": "− with a missing or non-finite value",
    "rows_unmapped": "− on channels that the map leaves out",
    "rows_masked": "− on masked channels",
    "rows_without_pattern": "− traces without a hit pattern",
    "extra_patterns": "+ further patterns in a trace",
    "rows_merged": "− joined to an earlier pulse (dead time)",
    "pulses_below_threshold": "− pulses below threshold",
    "hits": "Hits",
    "hits_vetoed": "− in sub-units where a segment fired twice",
    "hits_in_3_or_more": "− in sub-units with three or more segments",
    "n_1seg": "Sub-units with one segment",
    "n_2seg": "Sub-units with two segments (two hits each)",
    "n_neigh": "of which neighbours",
    "n_neigh_signal": "of which inside the cut",
}
"""The label of each of the summary's ``counts`` that the page shows, in the order in which it shows them."""

_UNDEFINED = "–"


def render_report(
    stored: StoredResults, figures: Sequence[str], tables: Sequence[str], has_comparison: bool = False
) -> str:
    """Return the page, with these figures embedded and these tables shown. Both must be in the results' folder.

    A figure that says nothing of these data is only named, with the reason.
    """
    config = stored.summary["provenance"]["config"]
    catalogue = figures_for(Config.model_validate(config))
    pictures = []
    omitted: dict[str, list[str]] = {}
    for name in figures:
        reason = reason_to_omit(name, catalogue[name], stored)
        if reason is not None:
            omitted.setdefault(reason, []).append(name)
            continue
        pictures.append({"about": catalogue[name], "png_base64": _base64(stored.folder / "figures" / f"{name}.png")})

    return load_template("report.html.j2").render(
        summary=stored.summary,
        warnings_by_severity=warnings_by_severity(stored.summary),
        not_checked=not_checked_by_reason(stored.summary),
        pictures=pictures,
        omitted=omitted,
        budget=_estimates_of_budget(stored.summary),
        has_comparison=has_comparison,
        tables={name: _as_rows(stored.table(name)) for name in tables},
        cut_flow=_cut_flow(stored.summary["counts"]),
        config_yaml=yaml.safe_dump(config, sort_keys=False, allow_unicode=True),
    )


def render_no_hits(summary: dict[str, Any]) -> str:
    """Return the page of a sample in which no hit is left."""
    return load_template("no_hits.html.j2").render(summary=summary)


def render_comparison(
    table: Table, axis: str | None, png: Path, summaries: Sequence[dict[str, Any]], reports: Sequence[str]
) -> str:
    """Return the page of the comparison. Each row of ``table`` has its summary, and the path of its report."""
    rows = _as_rows(table)
    for row, summary, report in zip(rows, summaries, reports, strict=True):
        codes = row["warnings"].split()
        row["to_act_on"] = [warning for warning in summary["warnings"] if warning["code"] in codes]
        row["report"] = report
    filled = [name for name, column in table.items() if column.dtype.kind == "f" and np.isfinite(column).any()]
    return load_template("comparison.html.j2").render(rows=rows, filled=filled, axis=axis, png_base64=_base64(png))


def load_template(name: str) -> Template:
    """Open a template of this package. It escapes the user's names, so that they are not read as HTML."""
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["plus_minus"] = plus_minus
    environment.filters["number"] = _number
    environment.globals["with_error"] = _with_error
    environment.globals["with_both_errors"] = with_both_errors
    environment.globals["budget_cell"] = _budget_cell
    return environment.get_template(name)


def _base64(png: Path) -> str:
    return base64.b64encode(png.read_bytes()).decode()


def _estimates_of_budget(summary: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Return the estimate behind each column of the systematic errors, if the measurement has that number."""
    estimates = {"p_cc": summary["p_cc_corrected"], "overcount": summary.get("overcount")}
    estimates |= summary["fit_corrected"] or {}
    totals = summary.get("systematics", {}).get("total", {})
    return {name: estimates[name] for name, total in totals.items() if total is not None}


def _budget_cell(shift: float | None, statistical: float | None, sign: str = "") -> str:
    """All cells of a column have the decimal places of that number's statistical error, to be comparable."""
    if shift is None:
        return _UNDEFINED
    text, _ = rounded(shift, statistical)
    return sign + text if float(text) > 0 else text


def _cut_flow(counts: dict[str, int]) -> dict[str, int]:
    """Return the counts by their labels. A step that removed or added nothing is left out; a total never is."""
    shown = {}
    for step, label in _CUT_FLOW_LABELS.items():
        is_total = not label.startswith(("−", "+"))
        if is_total or counts[step] != 0:
            shown[label] = counts[step]
    return shown


def _as_rows(table: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    first_column = next(iter(table.values()))
    rows = []
    for index in range(len(first_column)):
        rows.append({name: column[index].item() for name, column in table.items()})
    return rows


def _number(value: float | None, format_spec: str = ".4g") -> str:
    """Write a number that has no error."""
    return format(value, format_spec) if _is_defined(value) else _UNDEFINED


def _with_error(value: float | None, error: float | None) -> str:
    """Write a value and its error from two cells of a table."""
    if not _is_defined(value):
        return _UNDEFINED
    return plus_minus({"value": value, "error": error if _is_defined(error) else None})


def _is_defined(value: float | None) -> bool:
    """An undefined number is None in the summary, and NaN in a table."""
    return value is not None and math.isfinite(value)

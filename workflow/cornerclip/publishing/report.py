"""One self-contained HTML page of the results."""

import base64
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from cornerclip.config.schema import Config
from cornerclip.publishing.figures.catalogue import figures_for
from cornerclip.publishing.rounding import plus_minus, systematic
from cornerclip.storage.results import Stored

_CUT_FLOW = {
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


def _defined(value: Any) -> Any:
    return None if value is None or (isinstance(value, float) and not math.isfinite(value)) else value


def _pair(value: float | None, error: float | None) -> str:
    return "–" if _defined(value) is None else plus_minus({"value": value, "error": _defined(error)})


def _number(value: float | None, form: str = ".4g") -> str:
    return "–" if _defined(value) is None else format(value, form)


def _rows(table: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    return [dict(zip(table, row, strict=True)) for row in zip(*(c.tolist() for c in table.values()), strict=True)]


def render_report(stored: Stored, figures: Sequence[str], tables: Sequence[str]) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    environment.filters |= {"pm": plus_minus, "number": _number}
    environment.globals |= {"pair": _pair, "systematic": systematic}
    catalogue = figures_for(Config.model_validate(stored.summary["provenance"]["config"]))
    pictures = [
        {
            "about": catalogue[name],
            "png": base64.b64encode((stored.folder / "figures" / f"{name}.png").read_bytes()).decode(),
        }
        for name in figures
    ]
    return environment.get_template("report.html.j2").render(
        s=stored.summary,
        pictures=pictures,
        tables={name: _rows(stored.table(name)) for name in tables},
        cut_flow=_CUT_FLOW,
        config=yaml.safe_dump(stored.summary["provenance"]["config"], sort_keys=False, allow_unicode=True),
    )

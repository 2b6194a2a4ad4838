"""The systematic errors as the summary and ``tables/systematics.csv`` give them. docs/results.md explains the keys."""

from typing import Any

import numpy as np

from cornerclip.analysis.systematics.budget import BUILT_IN, Budget
from cornerclip.analysis.systematics.headline import TABULATED
from cornerclip.storage.result_files import Table

Json = dict[str, Any]


def systematic_of(budget: Budget, quantity: str) -> Json:
    """Return the key ``systematic`` of one number: the sizes of its shifts, and their quadratic sum."""
    sizes = {name: abs(budget.shift(name, quantity)) for name in BUILT_IN}
    return {**sizes, "declared": budget.total_declared(quantity), "total": budget.total(quantity)}


def budget_summary(budget: Budget) -> Json:
    """Return the key ``systematics``: each source with its signed shifts, and the totals."""
    sources = []
    for source in budget.sources:
        sources.append(
            {
                "source": source.name,
                "shift": {name: getattr(source.shift, name) for name in TABULATED},
                "statistical": {name: getattr(source.statistical, name) for name in TABULATED},
                "not_evaluated": budget.not_evaluated(source, TABULATED),
                "note": source.note,
            }
        )
    return {
        "sources": sources,
        "total": {name: budget.total(name) for name in TABULATED},
        "total_statistical": {name: budget.total_statistical(name) for name in TABULATED},
    }


def budget_table(summary: Json) -> Table:
    """Return a row for each source. A cell is empty if the shift was not evaluated, or if there is nothing to shift."""
    sources = summary["systematics"]["sources"]
    table = {"source": np.array([source["source"] for source in sources])}
    for name in TABULATED:
        table[name] = np.array([source["shift"][name] for source in sources], dtype=float)  # None becomes NaN
    for name in TABULATED:
        table[f"{name}_statistical"] = np.array([source["statistical"][name] for source in sources], dtype=float)
    table["note"] = np.array([source["note"] for source in sources])
    return table

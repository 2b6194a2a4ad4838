"""The step ``compare``: set the results of the simulation beside those of the paper (its section 4)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cornerclip.publishing.paper import by_shower_type, comparison
from cornerclip.storage.result_files import StoredResults


@dataclass(frozen=True)
class ComparisonTables:
    """The two tables of the comparison, each as its columns by name."""

    with_paper: dict[str, np.ndarray]
    """Each quantity that the paper gives, beside ours."""
    by_shower_type: dict[str, np.ndarray]
    """p_cc for each primary and for each energy, beside what the common fit expects."""


def compare(results: StoredResults, shower_groups: Mapping[str, Sequence[str]]) -> ComparisonTables:
    """Return both tables. ``shower_groups`` names the simulated files of each primary and of each energy."""
    return ComparisonTables(
        with_paper=comparison(results.summary),
        by_shower_type=by_shower_type(results.table("by_file"), shower_groups),
    )

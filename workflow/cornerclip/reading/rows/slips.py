"""Two configs that are valid, but probably do not say what the user means. Each draws a warning."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cornerclip.config.source import Input
from cornerclip.reading.formats.table import Chunk
from cornerclip.reading.rows.columns import unnest
from cornerclip.reading.rows.define import Definitions
from cornerclip.reading.rows.roles import Roles


def count_redefined_markers(source: Input, roles: Roles, chunk: Chunk, is_no_hit: np.ndarray) -> int:
    """``no_hit`` is tested on the defined time. Count the markers that a definition such as t - t0 has changed."""
    time = roles.names[0]
    markers = [marker for marker in source.no_hit if marker != "nan"]
    if time not in source.define or not markers:
        return 0
    branches = Definitions(source.define, [time]).branches
    is_selected_on = any(condition.branch in branches for condition in roles.conditions)
    if not branches or is_selected_on:
        return 0
    stored_time = max((unnest(name, chunk.arrays[name]) for name in branches), key=lambda column: column.depth)
    return max(int(np.isin(stored_time.numbers_or_ticks(), markers).sum() - is_no_hit.sum()), 0)


def skip_numbers(names: Sequence[str]) -> bool:
    """Return whether the names are numbers that count up, but leave some out, as a pivot leaves out dead channels."""
    if not all(name.isdecimal() for name in names):
        return False
    steps = {int(right) - int(left) for left, right in pairwise(names)}
    return len(steps) > 1 and min(steps) == 1

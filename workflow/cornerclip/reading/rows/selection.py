"""``input.select``, and the check of ids that follows it.

Acquisition systems write rows that are no hits, such as a board's heartbeat, and leave anything in their ids. So a
faulty id is refused only in a row that passes the conditions.
"""

import operator
from dataclasses import replace

import numpy as np

from cornerclip.config.source import Condition
from cornerclip.errors import CornerclipError
from cornerclip.reading.formats.table import Chunk
from cornerclip.reading.formats.text_cells import MISSING
from cornerclip.reading.rows.arithmetic import is_exact_integer
from cornerclip.reading.rows.columns import Column, Nesting
from cornerclip.reading.rows.roles import Roles

_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_OR_SELECT = "If such rows are no hits, drop them with input.select."


def passes_condition(nesting: Nesting, condition: Condition) -> np.ndarray:
    """Return which rows pass a condition. A placeholder has no value that could fail it."""
    column = nesting.columns[condition.branch]
    passes = _COMPARISONS[condition.operator](column.numbers_or_ticks(), condition.number)
    return nesting.repeat(passes, column.depth, nesting.depth) | nesting.is_placeholder(column.depth)


def clear_faulty_ids(roles: Roles, nesting: Nesting, chunk: Chunk, passes: list[np.ndarray]) -> np.ndarray:
    """Refuse a faulty id in a row that ``passes`` all conditions. In other rows, set it to zero in ``nesting``.

    Return which rows had one. They must be dropped, so that no event or module is made up for them.
    """
    had_fault = np.zeros(nesting.n_rows, dtype=bool)

    def selected_rows(is_faulty: np.ndarray, depth: int) -> np.ndarray:
        """Note the rows of the faulty items at this depth, and return those of them that pass."""
        in_faulty_item = nesting.repeat(is_faulty, depth, nesting.depth)
        had_fault[in_faulty_item] = True
        return np.flatnonzero(np.logical_and.reduce([in_faulty_item, *passes]))

    def entry_of(row: int) -> int:
        return int(np.searchsorted(nesting.row_offsets(0), row, side="right")) - 1

    if chunk.faults:
        rows = selected_rows(np.isin(np.arange(chunk.entries), list(chunk.faults)), depth=0)
        if len(rows) > 0:
            raise CornerclipError(f"{chunk.faults[entry_of(rows[0])]} {_OR_SELECT}")

    for name in roles.ids:
        column = nesting.columns[name]
        is_faulty, problem = _faulty_channels(column) if name in roles.named("channel") else _faulty_ids(column)
        if is_faulty is None:
            continue
        rows = selected_rows(is_faulty, column.depth)
        if len(rows) > 0:
            entry = chunk.first_entry + entry_of(rows[0])
            raise CornerclipError(f"{name!r} holds {problem}. The first is in entry {entry}. {_OR_SELECT}")
        cleared = column.values.copy()
        cleared[is_faulty] = 0
        nesting.columns[name] = replace(column, values=cleared, missing=None)
    return had_fault


def _faulty_ids(column: Column) -> tuple[np.ndarray | None, str]:
    """Return which values are no ids, or None if all are, and what is wrong with them."""
    is_faulty = np.zeros(len(column.values), dtype=bool)
    if column.missing is not None:
        is_faulty |= column.missing
    if column.fraction is not None:
        is_faulty |= column.fraction != 0
    if column.values.dtype.kind == "f":
        is_faulty |= ~is_exact_integer(column.values)
    problem = "missing values, fractions, NaN or rounded values. Ids must be integers or text"
    return (is_faulty if is_faulty.any() else None), problem


def _faulty_channels(column: Column) -> tuple[np.ndarray | None, str]:
    """Return which channels are words. A missing channel is no fault here, since its row may say "no hit"."""
    if column.values.dtype.kind != "S":
        return None, ""
    words = [text for text in np.unique(column.values).tolist() if _is_word(text)]
    problem = "text or other non-numbers. Choose a branch of numbers"
    return (np.isin(column.values, words) if words else None), problem


def _is_word(text: bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return text.decode(errors="replace").lower() not in MISSING
    return False

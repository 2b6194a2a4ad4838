"""``input.select``, and the check of ids that follows it.

Acquisition systems write rows that are no hits, such as a board's heartbeat, and leave anything in their ids. So a
faulty id is refused only in a row that passes the conditions.
"""

import operator
from dataclasses import replace

import numpy as np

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


def rows_that_pass(roles: Roles, nesting: Nesting) -> list[np.ndarray]:
    """Return for each condition which rows pass it. A placeholder has no value that could fail it."""
    results = []
    for condition in roles.conditions:
        column = nesting.columns[condition.branch]
        if condition.branch in roles.ids and column.values.dtype.kind == "S":
            # A word among numbered ids, such as TRG, counts as a missing number. So "id >= 0" drops it.
            column = replace(column, values=np.where(_are_words(column.values), b"", column.values))
        passes = _COMPARISONS[condition.operator](column.numbers_or_ticks(), condition.number)
        results.append(nesting.repeat(passes, column.depth, nesting.depth) | nesting.is_placeholder(column.depth))
    return results


def clear_faulty_ids(roles: Roles, nesting: Nesting, chunk: Chunk, passes: list[np.ndarray]) -> np.ndarray:
    """Refuse a faulty id in a row that ``passes`` all conditions. In other rows, set it to zero in ``nesting``.

    Return which rows had one. They must be dropped, so that no event or module is made up for them.
    """
    had_fault = np.zeros(nesting.n_rows, dtype=bool)
    if chunk.faults:
        is_faulty_entry = np.isin(np.arange(chunk.entries), list(chunk.faults))
        had_fault |= nesting.repeat(is_faulty_entry, 0, nesting.depth)
        entry = _first_entry_that_passes(had_fault, nesting, passes)
        if entry is not None:
            raise CornerclipError(f"{chunk.faults[entry]} {_OR_SELECT}")

    for name in roles.ids:
        column = nesting.columns[name]
        is_faulty, problem = _faulty_channels(column) if name in roles.named("channel") else _faulty_ids(column)
        if is_faulty is None:
            continue
        had_fault |= nesting.repeat(is_faulty, column.depth, nesting.depth)
        entry = _first_entry_that_passes(had_fault, nesting, passes)
        if entry is not None:
            where = f"The first is in entry {chunk.first_entry + entry}"
            raise CornerclipError(f"{name!r} holds {problem}. {where}. {_OR_SELECT}")
        cleared = column.values.copy()
        cleared[is_faulty] = 0
        nesting.columns[name] = replace(column, values=cleared, missing=None)
    return had_fault


def _first_entry_that_passes(is_faulty: np.ndarray, nesting: Nesting, passes: list[np.ndarray]) -> int | None:
    """Return the entry of the first faulty row that passes all conditions, or None."""
    rows = np.flatnonzero(np.logical_and.reduce([is_faulty, *passes]))
    return nesting.reference.entry_of(int(rows[0])) if len(rows) > 0 else None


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
    is_word = _are_words(column.values)
    return (is_word if is_word.any() else None), "text or other non-numbers. Choose a branch of numbers"


def _are_words(texts: np.ndarray) -> np.ndarray:
    distinct, places = np.unique(texts, return_inverse=True)
    return np.array([_is_word(text) for text in distinct.tolist()], dtype=bool)[places]


def _is_word(text: bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return text.decode(errors="replace").lower() not in MISSING
    return False

"""Counts by period and module, which can be added before the range of the epochs is known.

A period is a range of epochs that is 2^shift wide, and starts at a multiple of that width. The shift is the least at
which the counts fit into their limits. More data can only raise it, which joins whole periods. So no result depends on
the order in which files are added.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from cornerclip.hits import module_order, positions

MAX_PERIODS = 512
"""A choice: enough for each day of a year to have a period."""
_MOST_CHANNEL_PERIODS = 12_500_000
"""The limit on channels × periods. The search for outages takes about 30 bytes for each, and so stays under 1 GB."""
FINEST_SHIFT = -20
"""Epochs that are a millionth apart can still be told apart."""
_WIDEST_SHIFT = 1023
"""2¹⁰²³ is the largest power of two that a float can hold."""


@dataclass(frozen=True)
class ByPeriod:
    """A table of counts with a row for each period, module and cell. Only the rows that are filled are kept."""

    starts: np.ndarray
    """The first epoch of each period, rising. Without epochs, a file's number stands for its epoch."""
    shift: int
    """The periods are 2^shift wide."""
    modules: tuple[str, ...]
    cells: int
    """The number of rows that a module can have in one period."""
    keys: np.ndarray
    """By row, rising: (period × modules + module) × cells + cell."""
    columns: Mapping[str, np.ndarray]
    """The counts, by row. A column may have a second axis, such as the segment. No count is negative."""

    @property
    def size(self) -> int:
        """The number of counts in the largest column."""
        return max(column.size for column in self.columns.values())

    def dense(self, name: str) -> np.ndarray:
        """Return a column by period, module and its own second axis. ``cells`` must be one."""
        column = self.columns[name]
        table = np.zeros((len(self.starts) * len(self.modules), column.shape[1]), dtype=np.float32)
        table[self.keys] = column
        return table.reshape(len(self.starts), len(self.modules), -1)

    def renumbered(self, numbers: np.ndarray) -> "ByPeriod":
        """Give file i the number ``numbers[i]``. The data must have no epochs."""
        new_starts = numbers[self.starts.astype(int)].astype(float)
        return _joined([replace(self, starts=new_starts)], self.shift)


def most_periods_for(channels: int) -> int:
    """Return the number of periods that an array of so many channels can have."""
    return min(MAX_PERIODS, _MOST_CHANNEL_PERIODS // max(channels, 1))


def add_periods(parts: Sequence[ByPeriod], most_periods: int | None, most_counts: float = math.inf) -> ByPeriod:
    """Add tables, and widen the periods until they are at most so many, and no column has more counts than that.

    If ``most_periods`` is None, the periods stay as they are.
    """
    shift = max(part.shift for part in parts)
    if most_periods is None:
        return _joined(parts, shift)
    starts = np.unique(np.concatenate([part.starts for part in parts]))
    total = _joined(parts, least_shift(starts, most_periods, shift))
    while total.size > most_counts and len(total.starts) > 2:
        fewer_periods = len(total.starts) - 1
        total = _joined([total], least_shift(total.starts, fewer_periods, total.shift))
    return total


def period_start(epoch: np.ndarray, shift: int) -> np.ndarray:
    """Return the first epoch of the period that each epoch falls into."""
    width = 2.0**shift
    return np.floor(epoch / width) * width


def least_shift(epochs: np.ndarray, most: int, shift: int = FINEST_SHIFT) -> int:
    """Return the least shift, from ``shift`` on, that puts the sorted ``epochs`` into at most ``most`` periods.

    Two periods are always allowed, since no width joins a negative epoch with a positive one.
    """
    while shift < _WIDEST_SHIFT:
        periods = 1 + np.count_nonzero(np.diff(period_start(epochs, shift)))
        if periods <= max(most, 2):
            break
        shift += 1
    return shift


@lru_cache(1)
def file_epochs(files: tuple[str, ...]) -> np.ndarray:
    """Return each file's rank by name, with run9 before run10. It stands for the file's epoch if the data have none."""
    order = sorted(range(len(files)), key=lambda number: _words_and_numbers(files[number]))
    return np.argsort(order)


def narrowed(counts: np.ndarray) -> np.ndarray:
    """Return counts in the smallest type that holds them. A year of an array has ten million of them."""
    return counts.astype(np.min_scalar_type(counts.max(initial=0)), copy=False)


def _words_and_numbers(name: str) -> list[str | int]:
    """Split ``run10.root`` into "run", 10 and ".root"."""
    parts = re.split(r"([0-9]{1,30})", name)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


def _joined(parts: Sequence[ByPeriod], shift: int) -> ByPeriod:
    """Add tables in periods of this shift, which must be at least that of each."""
    starts = np.unique(period_start(np.concatenate([part.starts for part in parts]), shift))
    modules = tuple(sorted({name for part in parts for name in part.modules}, key=module_order))
    keys = np.concatenate([_new_keys(part, starts, shift, modules) for part in parts])

    # After sorting, the rows that have the same key follow each other, and are added.
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    is_new_key = np.ones(len(keys), bool)
    is_new_key[1:] = keys[1:] != keys[:-1]
    first_rows = np.flatnonzero(is_new_key)
    most_terms = int(np.diff(first_rows, append=len(keys)).max(initial=1))
    columns = {}
    for name in parts[0].columns:
        rows = np.concatenate([part.columns[name] for part in parts])[order]
        if most_terms > 1:
            largest_sum = min(int(rows.max()) * most_terms, np.iinfo(np.uint64).max)
            rows = np.add.reduceat(rows, first_rows, dtype=np.min_scalar_type(largest_sum))
        columns[name] = narrowed(rows)
    return ByPeriod(starts, shift, modules, cells=parts[0].cells, keys=keys[first_rows], columns=columns)


def _new_keys(part: ByPeriod, starts: np.ndarray, shift: int, modules: tuple[str, ...]) -> np.ndarray:
    """Return the keys that the rows of ``part`` have in a table with these periods and modules."""
    new_period = np.searchsorted(starts, period_start(part.starts, shift))
    new_module = positions(part.modules, modules)
    new_place = (new_period[:, None] * len(modules) + new_module).ravel()
    old_place, cell = np.divmod(part.keys, part.cells)
    return new_place[old_place] * part.cells + cell

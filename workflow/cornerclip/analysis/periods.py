"""Counts by period and module, which add up before the range of the epochs is known.

A period is a stretch of epochs 2^shift wide, starting at a multiple of that. The shift is the least at which
the counts fit their limits. More data can only raise it, so no result depends on the order of adding.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from cornerclip.hits import module_order, positions

MAX_PERIODS = 512
FINEST_SHIFT = -20


@lru_cache(1)
def file_epochs(files: tuple[str, ...]) -> np.ndarray:
    """Each file's rank by name, with run9 before run10."""

    def key(number: int) -> list[str | int]:
        return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]{1,30})", files[number]))]

    return np.argsort(sorted(range(len(files)), key=key))


def period_start(epoch: np.ndarray, shift: int) -> np.ndarray:
    return np.floor(epoch / 2.0**shift) * 2.0**shift


def least_shift(epochs: np.ndarray, most: int, shift: int = FINEST_SHIFT) -> int:
    """The least from ``shift`` on that puts the sorted ``epochs`` into at most ``most`` periods, or into two."""
    high = shift + 1100
    while shift < high:
        middle = min((shift + high) // 2, shift + 32)
        if np.count_nonzero(np.diff(period_start(epochs, middle))) < max(most, 2):
            high = middle
        else:
            shift = middle + 1
    return shift


def narrowed(counts: np.ndarray) -> np.ndarray:
    """In the smallest type that holds them, since a year of an array has ten million."""
    return counts.astype(np.min_scalar_type(counts.max(initial=0)), copy=False)


@dataclass(frozen=True)
class ByPeriod:
    starts: np.ndarray
    """Of the periods, rising. Without epochs a file's number stands for its epoch."""
    shift: int
    modules: tuple[str, ...]
    cells: int
    """Rows that a module can have in a period."""
    keys: np.ndarray
    """Of the rows that are filled, rising: (period × modules + module) × cells + cell."""
    columns: Mapping[str, np.ndarray]
    """Counts, with a row for each key. None is negative."""

    @property
    def size(self) -> int:
        return max(column.size for column in self.columns.values())

    def dense(self, name: str) -> np.ndarray:
        """A column by period and module, where ``cells`` is one."""
        column = self.columns[name]
        table = np.zeros((len(self.starts) * len(self.modules), column.shape[1]), dtype=np.float32)
        table[self.keys] = column
        return table.reshape(len(self.starts), len(self.modules), -1)

    def renumbered(self, numbers: np.ndarray) -> "ByPeriod":
        """Give file i the number ``numbers[i]``."""
        return _joined([replace(self, starts=numbers[self.starts.astype(int)].astype(float))], self.shift)


def _joined(parts: Sequence[ByPeriod], shift: int) -> ByPeriod:
    starts = np.unique(period_start(np.concatenate([part.starts for part in parts]), shift))
    modules = tuple(sorted({name for part in parts for name in part.modules}, key=module_order))
    cells = parts[0].cells

    def keys_of(part: ByPeriod) -> np.ndarray:
        period = np.searchsorted(starts, period_start(part.starts, shift))
        rows = (period[:, None] * len(modules) + positions(part.modules, modules)).ravel()
        return part.keys + ((rows - np.arange(len(rows))) * cells)[part.keys // cells]

    keys = np.concatenate(list(map(keys_of, parts)))
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    first = np.flatnonzero(np.append(len(keys) > 0, keys[1:] != keys[:-1]))
    keys, most_terms, columns = keys[first], int(np.diff(first, append=len(order)).max(initial=1)), {}
    for name in parts[0].columns:
        rows = np.concatenate([part.columns[name] for part in parts])[order]
        if most_terms > 1:
            kind = np.min_scalar_type(min(int(rows.max()) * most_terms, 2**64 - 1))
            rows = np.add.reduceat(rows, first, dtype=kind)
        columns[name] = narrowed(rows)
    return ByPeriod(starts, shift, modules, cells, keys, columns)


def add_periods(parts: Sequence[ByPeriod], most_counts: int | None) -> ByPeriod:
    """The sum, in periods wide enough for ``most_counts`` counts a column; with None, as they are."""
    shift = max(part.shift for part in parts)
    if most_counts is None:
        return _joined(parts, shift)
    total = _joined(parts, least_shift(np.unique(np.concatenate([p.starts for p in parts])), MAX_PERIODS, shift))
    while total.size > most_counts and len(total.starts) > 2:
        total = _joined([total], least_shift(total.starts, len(total.starts) - 1, total.shift))
    return total

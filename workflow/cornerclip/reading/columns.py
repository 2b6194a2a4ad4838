"""Nested arrays as flat values plus list lengths, and how to spread one over a deeper one."""

from dataclasses import dataclass, replace
from typing import Any

import awkward as ak
import numpy as np

from cornerclip.errors import CornerclipError, listing
from cornerclip.reading.kernels import owners


@dataclass(frozen=True)
class Column:
    name: str
    lengths: tuple[np.ndarray, ...]
    """Of the lists at each level, outermost first."""
    values: np.ndarray
    """Bytes for text. Missing values are NaN; among integers they are zero, and marked in ``missing``."""
    missing: np.ndarray | None = None
    tick_ns: float | None = None
    """The unit of a date or duration, which the file stores with it."""

    def with_values(self, values: np.ndarray) -> "Column":
        return replace(self, values=values, missing=None)

    def numbers(self) -> np.ndarray:
        """The values as they are, or as floats with NaN if some are missing."""
        if self.values.dtype.kind not in "biuf":
            raise CornerclipError(f"{self.name!r} holds text or other non-numbers. Choose a branch of numbers.")
        return self.values if self.missing is None else np.where(self.missing, np.nan, self.values)


def unnest(name: str, array: Any) -> Column:
    if array.fields:
        raise CornerclipError(
            f"{name!r} holds objects. Name one of their members, as {name}/…: {listing(array.fields)}."
        )
    lengths = []
    while array.ndim > 1:
        layout = array.layout
        if isinstance(layout, ak.contents.ListOffsetArray):  # the usual case, and much the quickest
            offsets = layout.offsets.data
            lengths.append(np.diff(offsets))
            array = ak.Array(layout.content[offsets[0] : offsets[-1]])
        else:
            lengths.append(ak.to_numpy(ak.fill_none(ak.num(array, axis=1), 0)))
            array = ak.flatten(array, axis=1)
    if isinstance(array.layout, ak.contents.NumpyArray):
        values, missing = array.layout.data, np.zeros(0, dtype=bool)
    else:
        missing = ak.to_numpy(ak.is_none(array))
        present = ak.to_packed(ak.drop_none(array))
        if ak.parameters(present).get("__array__") == "categorical":
            present = ak.Array(present.layout.project())
        if ak.parameters(present).get("__array__") == "string":
            present = ak.enforce_type(present, "bytes")
        known = ak.to_numpy(present)
        values = np.zeros(len(missing), dtype=known.dtype)
        values[~missing] = known
    tick_ns = None
    if values.dtype.kind in "Mm":
        tick = np.ones((), values.dtype.str.replace("M8", "m8"))
        values, tick_ns = values.view(np.int64), float(tick / np.timedelta64(1, "ns"))
    return Column(name, tuple(lengths), values, missing if missing.any() else None, tick_ns)


def fill_empty_lists(column: Column, level: int) -> Column:
    """Put a zero into each empty list at ``level``, so that what the outer levels say of it gets a row."""
    if len(column.lengths) <= level:
        return column
    own = column.lengths[level]
    at = np.cumsum(own)[own == 0]
    outer, inner = (*column.lengths[:level], np.maximum(own, 1)), column.lengths[level + 1 :]
    if inner:
        return replace(column, lengths=(*outer, np.insert(inner[0], at, 0), *inner[1:]))
    missing = None if column.missing is None else np.insert(column.missing, at, False)
    return replace(column, lengths=outer, values=np.insert(column.values, at, 0), missing=missing)


def check_nesting(column: Column, reference: Column, first_entry: int) -> None:
    """Refuse lists that do not pair up, element for element, with those of ``reference``."""
    for level, (own, other) in enumerate(zip(column.lengths, reference.lengths, strict=False)):
        if not np.array_equal(own, other):
            at = entry = int(np.argmax(own != other))
            for lengths in reversed(column.lengths[:level]):
                entry = int(np.searchsorted(np.cumsum(lengths), entry, side="right"))
            raise CornerclipError(
                f"{column.name!r} and {reference.name!r} are lists of unequal length: {own[at]} and {other[at]} in "
                f"entry {first_entry + entry}. Choose branches that describe the same hits."
            )


class Spreader:
    """Repeats values from an outer level, once for each innermost element of a reference column."""

    def __init__(self, reference: Column) -> None:
        self._lengths = reference.lengths
        self._parents: dict[int, np.ndarray] = {}

    def _parent(self, level: int) -> np.ndarray:
        if level not in self._parents:
            lengths = self._lengths[level]
            parent = owners(lengths.astype(np.int64, copy=False))
            self._parents[level] = parent if level == len(self._lengths) - 1 else parent[self._parent(level + 1)]
        return self._parents[level]

    def __call__(self, column: Column) -> np.ndarray:
        level = len(column.lengths)
        return column.values if level == len(self._lengths) else column.values.take(self._parent(level))

"""Nested arrays as flat values plus list lengths, and how to spread one over a deeper one."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import awkward as ak
import numpy as np

from cornerclip.errors import CornerclipError, listing
from cornerclip.reading.formats.table import LONG_DECIMAL
from cornerclip.reading.kernels import owners


@dataclass(frozen=True)
class Column:
    name: str
    lengths: tuple[np.ndarray, ...]
    """Of the lists at each level, outermost first."""
    values: np.ndarray
    """Bytes for text. Missing values are NaN, or else zero and marked in ``missing``."""
    missing: np.ndarray | None = None
    tick_ns: float | None = None
    """The unit of a date or duration, which the file stores with it."""
    fraction: np.ndarray | None = None
    """To add to whole ``values``, where a float would lose digits."""

    @property
    def depth(self) -> int:
        return len(self.lengths)

    def with_values(self, values: np.ndarray) -> "Column":
        return Column(self.name, self.lengths, values)

    def numeric(self) -> "Column":
        """Itself, or the numbers that its text spells."""
        if self.values.dtype.kind in "biuf":
            return self
        for kind in (np.int64, np.uint64, float) if self.values.dtype.kind == "S" else ():
            text = self.values if self.missing is None else np.where(self.missing, b"0", self.values)
            with suppress(ValueError, OverflowError):
                return replace(self, values=text.astype(kind))
        raise CornerclipError(f"{self.name!r} holds text or other non-numbers. Choose a branch of numbers.")

    def numbers(self) -> np.ndarray:
        """The values as they are, or as floats with NaN if some are missing."""
        if self.tick_ns:
            raise CornerclipError(f"{self.name!r} holds dates or durations. Choose a branch of plain numbers.")
        values = self.numeric().values if self.fraction is None else self.values + self.fraction
        return values if self.missing is None else np.where(self.missing, np.nan, values)

    def numbers_or_seconds(self) -> np.ndarray:
        ticks = replace(self, tick_ns=None).numbers()
        if not self.tick_ns:
            return ticks
        return ticks / round(1e9 / self.tick_ns) if self.tick_ns < 1e9 else ticks * (self.tick_ns / 1e9)


def _flat_values(array: Any) -> tuple[np.ndarray, np.ndarray | None]:
    if isinstance(array.layout, ak.contents.NumpyArray):
        return array.layout.data, None
    missing = ak.to_numpy(ak.is_none(array))
    present = ak.to_packed(ak.drop_none(array))
    if ak.parameters(present).get("__array__") == "categorical":
        present = ak.Array(present.layout.project())
    if ak.parameters(present).get("__array__") == "string":
        present = ak.enforce_type(present, "bytes")
    known = ak.to_numpy(present)
    values = np.zeros(len(missing), dtype=known.dtype)
    values[~missing] = known
    return values, missing if missing.any() else None


def unnest(name: str, array: Any) -> Column:
    if array.fields:
        if array.layout.purelist_parameter("__record__") == LONG_DECIMAL:
            return replace(unnest(name, array["whole"]), fraction=unnest(name, array["fraction"]).values)
        raise CornerclipError(
            f"{name!r} holds objects. Name one of their members, as {name}/…: {listing(array.fields)}."
        )
    lengths = []
    try:
        while array.ndim > 1:
            layout = array.layout
            if isinstance(layout, ak.contents.ListOffsetArray):  # the usual case, and much the quickest
                offsets = layout.offsets.data
                lengths.append(np.diff(offsets))
                array = ak.Array(layout.content[offsets[0] : offsets[-1]])
            else:
                lengths.append(ak.to_numpy(ak.fill_none(ak.num(array, axis=1), 0)))
                array = ak.flatten(array, axis=1)
        values, missing = _flat_values(array)
    except (ValueError, TypeError):
        raise CornerclipError(f"{name!r} holds {array.type.content}. Choose a branch of numbers or text.") from None
    if values.dtype.kind not in "Mm":
        values = values.astype(np.float32) if values.dtype == np.float16 else values
        return Column(name, tuple(lengths), values, missing)
    tick_ns = float(np.ones((), values.dtype.str.replace("M8", "m8")) / np.timedelta64(1, "ns"))
    return Column(name, tuple(lengths), values.view(np.int64), missing, tick_ns)


def check_nesting(columns: Iterable[Column], reference: Column, first_entry: int) -> None:
    """Refuse lists that do not pair up, element for element, with those of ``reference``."""
    for column in columns:
        if column.depth > reference.depth:
            raise CornerclipError(
                f"{column.name!r} is nested more deeply than {reference.name!r}, so its values belong to no "
                "one hit. Choose a branch with one value per hit, module or entry."
            )
        for level, (own, other) in enumerate(zip(column.lengths, reference.lengths, strict=False)):
            if own is not other and not np.array_equal(own, other):
                at = entry = int(np.argmax(own != other))
                for lengths in reversed(column.lengths[:level]):
                    entry = int(np.searchsorted(np.cumsum(lengths), entry, side="right"))
                raise CornerclipError(
                    f"{column.name!r} and {reference.name!r} are lists of unequal length: {own[at]} and {other[at]} "
                    f"in entry {first_entry + entry}. Choose branches that describe the same hits."
                )


def fill_empty_lists(column: Column, level: int) -> Column:
    """Put a zero into each empty list at ``level``, so that what the outer levels say of it gets a row."""
    if column.depth <= level:
        return column
    own = column.lengths[level]
    at = np.cumsum(own)[own == 0]
    outer, inner = (*column.lengths[:level], np.maximum(own, 1)), column.lengths[level + 1 :]
    if inner:
        return replace(column, lengths=(*outer, np.insert(inner[0], at, 0), *inner[1:]))
    missing, fraction = (None if part is None else np.insert(part, at, 0) for part in (column.missing, column.fraction))
    return Column(column.name, outer, np.insert(column.values, at, 0), missing, column.tick_ns, fraction)


class Spreader:
    """Repeats values from an outer level, once for each innermost element of lists with these ``lengths``."""

    def __init__(self, lengths: Sequence[np.ndarray]) -> None:
        self._lengths = lengths
        self._parents: dict[int, np.ndarray] = {}

    def _parent(self, level: int) -> np.ndarray:
        if level not in self._parents:
            parent = owners(np.require(self._lengths[level], np.int64, ["C", "W"]))
            self._parents[level] = parent if level == len(self._lengths) - 1 else parent[self._parent(level + 1)]
        return self._parents[level]

    def __call__(self, values: np.ndarray, depth: int) -> np.ndarray:
        return values if depth == len(self._lengths) else values.take(self._parent(depth))

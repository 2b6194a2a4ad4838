"""A file's columns as flat values with offsets, and how columns of different depths line up.

The *depth* of a column is the number of levels of lists in each entry of the file. A number for each entry has depth 0,
a list of hits has depth 1, and a list of modules, each with a list of hits, has depth 2.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import awkward as ak
import numpy as np

from cornerclip.errors import CornerclipError, listing
from cornerclip.reading.formats.table import LONG_DECIMAL
from cornerclip.reading.formats.text_cells import MISSING
from cornerclip.reading.rows.offsets import list_of_each_item, offsets_from_lengths

_NS_PER_SECOND = 1e9


@dataclass(frozen=True)
class Column:
    """One column of a chunk."""

    name: str
    offsets: tuple[np.ndarray, ...]
    """The offsets of the lists at each level, outermost first."""
    values: np.ndarray
    """The innermost values, end to end. Text is held as bytes."""
    missing: np.ndarray | None = None
    """True where the file has no value, and ``values`` holds a zero. A missing float may also be a plain NaN."""
    tick_ns: float | None = None
    """For dates and durations: the unit that the file stores with them."""
    fraction: np.ndarray | None = None
    """For decimals with more digits than a float holds: the part after the point. ``values`` is the whole part."""

    @property
    def depth(self) -> int:
        """The number of levels of lists."""
        return len(self.offsets)

    @property
    def lengths(self) -> tuple[np.ndarray, ...]:
        """The lengths of the lists at each level, outermost first."""
        return tuple(np.diff(offsets) for offsets in self.offsets)

    def with_values(self, values: np.ndarray) -> "Column":
        """Return a column of the same name and shape with these plain values."""
        return Column(name=self.name, offsets=self.offsets, values=values)

    def entry_of(self, item: int, depth: int | None = None) -> int:
        """Return the entry that holds a value, or the item with this number among those at ``depth``."""
        for offsets in reversed(self.offsets[:depth]):
            item = int(np.searchsorted(offsets, item, side="right")) - 1
        return item

    def take(self, places: np.ndarray, offsets: Sequence[np.ndarray]) -> "Column":
        """Return a column of the values at these places, in lists with these offsets."""
        return replace(
            self,
            offsets=tuple(offsets),
            values=self.values.take(places),
            missing=None if self.missing is None else self.missing.take(places),
            fraction=None if self.fraction is None else self.fraction.take(places),
        )

    def as_deep_as(self, deeper: "Column") -> "Column":
        """Repeat each value once for each value of a deeper column, whose outer lists pair up with this one's."""
        column = self
        for offsets in deeper.offsets[self.depth :]:
            column = column.take(list_of_each_item(offsets), [*column.offsets, offsets])
        return column

    def numeric(self) -> "Column":
        """Return this column if it holds numbers, or else the numbers that its text spells."""
        if self.values.dtype.kind in "biuf":
            return self
        if self.values.dtype.kind == "S":
            missing = np.isin(np.strings.lower(self.values), np.array(MISSING, dtype="S"))
            text = np.where(missing, b"0", self.values)
            for dtype in (np.int64, np.uint64, float):
                with suppress(ValueError, OverflowError):
                    return replace(self, values=text.astype(dtype), missing=missing if missing.any() else None)
        raise CornerclipError(f"{self.name!r} holds text or other non-numbers. Choose a branch of numbers.")

    def numbers(self) -> np.ndarray:
        """Return the values as numbers, with NaN for missing ones. Dates and durations are refused."""
        if self.tick_ns:
            raise CornerclipError(f"{self.name!r} holds dates or durations. Choose a branch of plain numbers.")
        return self.numbers_or_ticks()

    def numbers_or_ticks(self) -> np.ndarray:
        """Like ``numbers``, but give dates and durations in the unit in which they are stored."""
        column = self.numeric()
        values = column.values
        if column.fraction is not None:
            values = values + column.fraction
        if column.missing is not None:
            values = np.where(column.missing, np.nan, values)
        return values

    def numbers_or_seconds(self) -> np.ndarray:
        """Like ``numbers``, but give dates and durations in seconds."""
        values = self.numbers_or_ticks()
        if not self.tick_ns:
            return values
        if self.tick_ns < _NS_PER_SECOND:
            # Dividing by a whole number keeps whole seconds exact, which multiplying by 1e-9 would not.
            return values / round(_NS_PER_SECOND / self.tick_ns)
        return values * (self.tick_ns / _NS_PER_SECOND)


def unnest(name: str, array: Any) -> Column:
    """Turn an Awkward array of numbers or text, nested to any depth, into a ``Column``."""
    if array.fields:
        if array.layout.purelist_parameter("__record__") == LONG_DECIMAL:
            whole = unnest(name, array["whole"])
            return replace(whole, fraction=unnest(name, array["fraction"]).values)
        raise CornerclipError(
            f"{name!r} holds objects. Name one of their members, as {name}/…: {listing(array.fields)}."
        )

    levels = []
    try:
        while array.ndim > 1:
            offsets, array = _remove_outer_lists(array)
            levels.append(offsets)
        values, missing = _values_and_missing(array)
    except (ValueError, TypeError):
        raise CornerclipError(f"{name!r} holds {array.type.content}. Choose a branch of numbers or text.") from None

    tick_ns = None
    if values.dtype.kind in "Mm":  # NumPy's codes for dates and for durations
        one_tick = np.ones((), values.dtype.str.replace("M8", "m8"))
        tick_ns = float(one_tick / np.timedelta64(1, "ns"))
        values = values.view(np.int64)
    elif values.dtype == np.float16:
        values = values.astype(np.float32)
    return Column(name=name, offsets=tuple(levels), values=values, missing=missing, tick_ns=tick_ns)


def _remove_outer_lists(array: Any) -> tuple[np.ndarray, Any]:
    """Return the offsets of the outermost lists, and their items end to end. A missing list counts as empty."""
    layout = array.layout
    if isinstance(layout, ak.contents.ListOffsetArray):  # This usual case needs no copy.
        offsets = layout.offsets.data
        items = ak.Array(layout.content[offsets[0] : offsets[-1]])
        if offsets[0] != 0:
            offsets = offsets - offsets[0]
        return offsets, items
    lengths = ak.to_numpy(ak.fill_none(ak.num(array, axis=1), 0))
    return offsets_from_lengths(lengths), ak.flatten(array, axis=1)


def _values_and_missing(array: Any) -> tuple[np.ndarray, np.ndarray | None]:
    """Turn an Awkward array without lists into the ``values`` and ``missing`` of a ``Column``."""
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


class Nesting:
    """Columns whose lists pair up with those of one of them, the ``reference``. Each value of that becomes a row.

    A less deep column, such as an event id beside a list of hits, has one value for several rows.
    """

    def __init__(self, columns: dict[str, Column], reference: str, first_entry: int, fill_from: int | None) -> None:
        """An empty list gives no row, so what the outer levels say about it is lost.

        To keep that, each empty list at the level ``fill_from`` or deeper gets one *placeholder* item. For example,
        a masked channel without times then has a row.
        """
        check_nesting(columns.values(), columns[reference], first_entry)
        self.depth = columns[reference].depth
        self._placeholders: dict[int, np.ndarray] = {}
        """By depth, where there are any: which of the items at that depth are placeholders."""
        if fill_from is not None:
            for level in range(fill_from, self.depth):
                lengths = np.diff(columns[reference].offsets[level])
                is_empty = lengths == 0
                if is_empty.any():
                    self._placeholders[level + 1] = np.repeat(is_empty, np.maximum(lengths, 1))
                    columns = {name: _fill_empty_lists(column, level) for name, column in columns.items()}
        self.columns = columns
        self.reference = columns[reference]
        self.n_rows = len(self.reference.values)
        self._list_of_item: dict[int, np.ndarray] = {}

    def depth_of(self, names: Sequence[str]) -> int:
        """Return the depth of the deepest of these columns, or 0 if there are none."""
        return max((self.columns[name].depth for name in names), default=0)

    def repeat(self, values: np.ndarray, depth: int, to_depth: int) -> np.ndarray:
        """Repeat a value for each item at ``depth`` to give a value for each item at ``to_depth``."""
        for level in range(depth, to_depth):
            if level not in self._list_of_item:
                self._list_of_item[level] = list_of_each_item(self.reference.offsets[level])
            values = values.take(self._list_of_item[level])
        return values

    def row_numbers(self, name: str) -> np.ndarray:
        """Return a column's numbers, with a value for each row."""
        column = self.columns[name]
        return self.repeat(column.numbers(), column.depth, self.depth)

    def row_offsets(self, depth: int) -> np.ndarray:
        """Return the offsets of the rows that belong to each item at ``depth``."""
        if depth == self.depth:
            return np.arange(self.n_rows + 1)
        offsets = self.reference.offsets[depth]
        for inner_offsets in self.reference.offsets[depth + 1 :]:
            offsets = inner_offsets[offsets]
        return offsets

    def is_placeholder(self, depth: int) -> np.ndarray:
        """Return which rows have only a placeholder, and no real value, in a column of this depth."""
        if depth not in self._placeholders:
            return np.zeros(self.n_rows, dtype=bool)
        return self.repeat(self._placeholders[depth], depth, self.depth)

    def nan_for_placeholders(self, values: np.ndarray, depth: int) -> np.ndarray:
        """Put NaN in place of the placeholders among the values of a column of this depth."""
        if depth not in self._placeholders:
            return values
        return np.where(self._placeholders[depth], np.nan, values)


def check_nesting(columns: Iterable[Column], reference: Column, first_entry: int) -> None:
    """Refuse columns whose lists do not pair up, item for item, with those of ``reference``."""
    for column in columns:
        if column.depth > reference.depth:
            raise CornerclipError(
                f"{column.name!r} is nested more deeply than {reference.name!r}, so its values belong to no "
                "one hit. Choose a branch with one value per hit, module or entry."
            )
        for level, offsets in enumerate(column.offsets):
            if offsets is not reference.offsets[level] and not np.array_equal(offsets, reference.offsets[level]):
                raise _unequal_lists_error(column, reference, level, first_entry)


def _unequal_lists_error(column: Column, reference: Column, level: int, first_entry: int) -> CornerclipError:
    lengths = column.lengths[level]
    reference_lengths = reference.lengths[level]
    first_unequal = int(np.argmax(lengths != reference_lengths))
    entry = column.entry_of(first_unequal, depth=level)
    return CornerclipError(
        f"{column.name!r} and {reference.name!r} are lists of unequal length: {lengths[first_unequal]} and "
        f"{reference_lengths[first_unequal]} in entry {first_entry + entry}. Choose branches that describe the same "
        "hits."
    )


def _fill_empty_lists(column: Column, level: int) -> Column:
    """Put a placeholder into each empty list at ``level``: an empty list if there is a deeper level, or else a zero."""
    if column.depth <= level:
        return column
    offsets = list(column.offsets)
    lengths = np.diff(offsets[level])
    places = offsets[level][:-1][lengths == 0]
    offsets[level] = offsets_from_lengths(np.maximum(lengths, 1))

    if level + 1 < column.depth:
        inner_lengths = np.insert(np.diff(offsets[level + 1]), places, 0)
        offsets[level + 1] = offsets_from_lengths(inner_lengths)
        return replace(column, offsets=tuple(offsets))
    return replace(
        column,
        offsets=tuple(offsets),
        values=np.insert(column.values, places, 0),
        missing=None if column.missing is None else np.insert(column.missing, places, 0),
        fraction=None if column.fraction is None else np.insert(column.fraction, places, 0),
    )

"""Which columns of a table play which role, and their values for each row of a chunk."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cornerclip.config.source import Condition, EventColumns
from cornerclip.errors import CornerclipError
from cornerclip.reading.columns import Column, Spreader, check_nesting, fill_empty_lists
from cornerclip.reading.directions import degrees, directions_from_axis
from cornerclip.reading.ids import id_values, keys_and_labels
from cornerclip.reading.rows import CARRIED, Rows

POSITION = "@index"
"""As the channel: the position in the innermost list."""
_PER_CHANNEL = ("time", "trace", "amplitude", "masked")
_IDS = ("event", "module", "particle", "channel")


@dataclass(frozen=True)
class Roles:
    """The names of the columns to take from one table, of hits or of events."""

    columns: Mapping[str, Sequence[str]]
    conditions: Sequence[Condition] = ()
    carry: Sequence[str] = ()

    @classmethod
    def of(cls, columns: EventColumns, conditions: Sequence[Condition] = (), carry: Sequence[str] = ()) -> "Roles":
        given = columns.model_dump(exclude_none=True)
        ordered = sorted(given, key=lambda role: role not in ("time", "trace"))
        return cls({role: np.atleast_1d(given[role]).tolist() for role in ordered}, conditions, carry)

    def named(self, *roles: str) -> list[str]:
        return [name for role in roles for name in self.columns.get(role, ()) if name != POSITION]

    @property
    def names(self) -> list[str]:
        """The signal's come first."""
        return list(dict.fromkeys([*self.named(*self.columns), *(c.branch for c in self.conditions), *self.carry]))

    @property
    def ids(self) -> list[str]:
        return self.named(*_IDS)

    def of_channel(self, index: int) -> "Roles":
        """Where each channel has columns of its own: those of one."""
        own = {role: [names[index]] for role, names in self.columns.items() if role in _PER_CHANNEL and len(names) > 1}
        return replace(self, columns={**self.columns, **own})


class Nesting:
    """Columns of several depths, as values for each element of the deepest.

    From the level ``fill_from`` on, an empty list gets a row too. ``known_depth`` tells these from the others.
    """

    def __init__(self, columns: dict[str, Column], reference: str, first_entry: int, fill_from: int | None) -> None:
        check_nesting(columns.values(), columns[reference], first_entry)
        self.depth = columns[reference].depth
        markers = []
        for level in range(self.depth if fill_from is None else fill_from, self.depth):
            lengths = columns[reference].lengths[: level + 1]
            if not lengths[-1].all():
                markers.append(fill_empty_lists(Column("", lengths, np.ones(lengths[-1].sum(), dtype=bool)), level))
                columns = {name: fill_empty_lists(column, level) for name, column in columns.items()}
        self.columns, self.reference = columns, columns[reference]
        self.spread = Spreader(self.reference.lengths)
        self.known_depth = np.full(len(self.reference.values), self.depth, dtype=np.int8) if markers else None
        for marker in reversed(markers):
            assert self.known_depth is not None
            self.known_depth[~self.spread(marker.values, marker.depth)] = marker.depth - 1

    def depth_of(self, names: Sequence[str]) -> int:
        return max((self.columns[name].depth for name in names), default=0)

    def is_filler(self, depth: int) -> Any:
        """The rows that have no value in a column of this depth."""
        return np.False_ if self.known_depth is None else self.known_depth < depth

    def numbers(self, name: str) -> np.ndarray:
        return self.spread(self.columns[name].numbers(), self.columns[name].depth)

    def floats(self, name: str, values: np.ndarray) -> np.ndarray:
        """``values`` in place of the column's own; NaN in rows that have none."""
        depth = self.columns[name].depth
        values = self.spread(values, depth)
        return values if self.known_depth is None else np.where(self.is_filler(depth), np.nan, values)

    def keys(self, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray | None]:
        """Hashed at the ids' own depth, where they are fewer."""
        depth = self.depth_of(names)
        among_ids = Spreader(self.reference.lengths[:depth])
        keys, labels = keys_and_labels([among_ids(id_values(self.columns[n]), self.columns[n].depth) for n in names])
        return self.spread(keys, depth), None if labels is None else self.spread(labels, depth)

    def positions(self) -> np.ndarray:
        if not self.depth:
            raise CornerclipError(
                f"the channel {POSITION} needs a list per entry, which {self.reference.name!r} is not."
            )
        lengths = self.reference.lengths[-1]
        return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def event_rows(roles: Roles, nesting: Nesting, entries: range, angle_unit: str | None) -> Rows:
    """The roles that the hits' and the events' table share. An axis has its three columns by now."""
    columns = nesting.columns
    if ids := roles.named("event"):
        keys, labels = nesting.keys(ids)
        rows = {"event": keys} if labels is None else {"event": keys, "event_label": labels}
    else:
        rows = {"event": nesting.spread(np.arange(entries.start, entries.stop), 0)}
    if axis := roles.named("axis"):
        components = (nesting.floats(name, columns[name].numbers()) for name in axis)
        rows["zenith"], rows["azimuth"] = directions_from_axis(*components)
    for role in ("zenith", "azimuth", "module_azimuth"):
        for name in roles.named(role):
            rows[role] = nesting.floats(name, degrees(columns[name].numbers(), angle_unit))
    for name in roles.named("epoch"):
        rows["epoch"] = nesting.floats(name, columns[name].numbers_or_seconds().astype(float, copy=False))
    for name in roles.carry:
        values = columns[name].numbers_or_seconds()
        kind = float if values.dtype.kind == "f" else np.uint64 if values.dtype == np.uint64 else np.int64
        rows[CARRIED + name] = nesting.spread(values.astype(kind, copy=False), columns[name].depth)
    return rows

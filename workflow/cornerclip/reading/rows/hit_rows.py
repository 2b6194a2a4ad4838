"""Rows: the form that data have between a file's own layout and the hit lists.

A row is one signal of one channel. Its values are named by their *role*, whatever the file calls them. Some roles
describe the event or the module, so that many rows share their values:

- ``event``, ``module``: the ids, as 64-bit keys;
- ``event_label``: the event's id as text, where ``event`` is its hash;
- ``event_id``: the file's own id, where ``event`` was renumbered to keep merged runs apart;
- ``zenith``, ``azimuth``, ``module_azimuth``: angles in degrees;
- ``epoch``, and ``carried:NAME`` for each column of ``input.carry``;
- ``selected``: whether the event passes the conditions of ``input.select`` on the events tree.

The other roles belong to the row itself:

- ``channel``, ``amplitude``, ``particle``;
- ``width``: for a hit in a trace, the number of ones in a row from its start on;
- ``time``, in the file's unit, with ``time_high``, ``time_fraction`` and ``tick_ns`` (see ``units.py``);
- ``kind``: a ``Kind``;
- ``failed``: one bit for each condition of ``input.select`` that the row fails, for finding silent modules.

Only ``event``, ``channel`` and ``time`` are always there. A role that is absent counts as zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from cornerclip.reading.rows.offsets import list_of_each_item, offsets_after_filter, offsets_from_lengths

Rows = dict[str, np.ndarray]
"""A flat table: arrays of one length, by role."""

CARRIED = "carried:"
"""The role of a carried column is this, followed by the column's name."""

EVENT_ID_ROLES = ("event", "event_id", "event_label")
"""The roles that name a row's event."""
_SHARED_ROLES = (*EVENT_ID_ROLES, "module", "zenith", "azimuth", "module_azimuth", "epoch", "selected")


class Kind(IntEnum):
    """What a row says about its channel. The order matters: the code compares kinds with < and ≤."""

    HIT = 0
    """The channel has a signal."""
    LATER_PATTERN = 1
    """A second or later hit in one trace. The file has no row of its own for it."""
    NO_PATTERN = 2
    """A trace without a hit. It may still name a simulated particle."""
    MASK = 3
    """The channel was not live."""
    # The remaining kinds enter no hit list. They are kept only for counting.silent_modules.
    NO_HIT = 4
    """The file lists the module, and says that there is no hit here."""
    DESELECTED = 5
    """The row fails ``input.select``."""
    NO_MODULE = 6
    """The file lists the event, and no module in it."""
    FAULTY_ID = 7
    """The row fails ``input.select``, and names no event or module. It is never kept."""


@dataclass(frozen=True)
class HitRows:
    """Rows in *groups*: adjacent rows that share their event, module, direction, epoch and carried values.

    Many files store these values once for a list of hits. Such a list is a group, and its values are checked and
    converted only once. In a file that repeats them for every hit, each row is a group of its own. No group is empty.
    """

    shared: Rows
    """The roles that describe the event or the module, with a value for each group."""
    own: Rows
    """The other roles, with a value for each row."""
    offsets: np.ndarray
    """Group i holds the rows from ``offsets[i]`` up to ``offsets[i + 1]``."""

    @classmethod
    def from_flat(cls, rows: Rows) -> "HitRows":
        """Make each row of a flat table a group of its own."""
        shared = {}
        own = {}
        for role, values in rows.items():
            if role in _SHARED_ROLES or role.startswith(CARRIED):
                shared[role] = values
            else:
                own[role] = values
        return cls(shared=shared, own=own, offsets=np.arange(size(rows) + 1))

    @classmethod
    def from_groups(cls, shared: Rows, own: Rows, offsets: np.ndarray) -> "HitRows":
        """Leave out the groups that have no rows."""
        has_rows = offsets[1:] > offsets[:-1]
        if not has_rows.all():
            groups = np.flatnonzero(has_rows)
            shared = take(shared, groups)
            offsets = np.append(offsets.take(groups), offsets[-1])
        return cls(shared=shared, own=own, offsets=offsets.astype(np.int64, copy=False))

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return int(self.offsets[-1])

    @property
    def n_groups(self) -> int:
        """The number of groups."""
        return len(self.offsets) - 1

    @property
    def is_flat(self) -> bool:
        """Whether each group is a single row."""
        return self.n_groups == self.n_rows

    def flat(self) -> Rows:
        """Return a flat table, in which each row has a copy of its group's values."""
        if self.is_flat:
            return self.shared | self.own
        return take(self.shared, list_of_each_item(self.offsets)) | self.own

    def for_each_row(self, group_values: np.ndarray) -> np.ndarray:
        """Repeat a value for each group to give a value for each row."""
        if self.is_flat:
            return group_values
        return group_values.take(list_of_each_item(self.offsets))

    def with_shared(self, **roles: np.ndarray) -> "HitRows":
        """Add or replace roles that have a value for each group."""
        return HitRows(shared=self.shared | roles, own=self.own, offsets=self.offsets)

    def with_own(self, **roles: np.ndarray) -> "HitRows":
        """Add or replace roles that have a value for each row."""
        return HitRows(shared=self.shared, own=self.own | roles, offsets=self.offsets)

    def keep_rows(self, is_kept: np.ndarray) -> "HitRows":
        """Return the rows with ``is_kept``. A group that loses all its rows is left out."""
        if is_kept.all():
            return self
        kept = np.flatnonzero(is_kept)
        if self.is_flat:
            return self.take_groups(kept)
        return HitRows.from_groups(self.shared, take(self.own, kept), offsets_after_filter(self.offsets, is_kept))

    def keep_kinds_up_to(self, last: Kind) -> "HitRows":
        """Return the rows whose kind is ``last`` or an earlier one."""
        if "kind" not in self.own:
            return self
        return self.keep_rows(self.own["kind"] <= last.value)

    def take_groups(self, groups: np.ndarray) -> "HitRows":
        """Return the groups at these positions, in that order."""
        if self.is_flat:
            rows = groups
            offsets = np.arange(len(groups) + 1)
        else:
            old_starts = self.offsets[groups]
            offsets = offsets_from_lengths(self.offsets[groups + 1] - old_starts)
            shift = old_starts - offsets[:-1]
            rows = np.arange(offsets[-1]) + shift.take(list_of_each_item(offsets))
        return HitRows(shared=take(self.shared, groups), own=take(self.own, rows), offsets=offsets)

    def slice_groups(self, start: int, stop: int) -> "HitRows":
        """Return the groups from ``start`` up to ``stop``, without copying their values."""
        offsets = self.offsets[start : stop + 1]
        return HitRows(
            shared=take(self.shared, slice(start, stop)),
            own=take(self.own, slice(offsets[0], offsets[-1])),
            offsets=offsets - offsets[0],
        )

    def followed_by(self, other: "HitRows") -> "HitRows":
        """Return these groups and then those of ``other``."""
        return HitRows(
            shared=concatenate([self.shared, other.shared]),
            own=concatenate([self.own, other.own]),
            offsets=np.concatenate([self.offsets, other.offsets[1:] + self.n_rows]),
        )


def size(rows: Rows) -> int:
    """Return the length of a flat table."""
    return len(next(iter(rows.values())))


def take(rows: Rows, index: np.ndarray | slice) -> Rows:
    """Return some rows of a flat table. ``index`` holds positions or booleans, or is a slice."""
    if isinstance(index, np.ndarray) and index.dtype == bool:
        if index.all():
            return rows
        index = np.flatnonzero(index)
    return {role: values[index] for role, values in rows.items()}


def concatenate(parts: Sequence[Rows]) -> Rows:
    """Join flat tables. A role that only some of them have is filled in for the others."""
    dtypes: dict[str, np.dtype] = {}
    for part in parts:
        for role, values in part.items():
            dtypes.setdefault(role, values.dtype)

    joined = {}
    for role, dtype in dtypes.items():
        joined[role] = np.concatenate([_values_or_default(part, role, dtype) for part in parts])
    return joined


def _values_or_default(rows: Rows, role: str, dtype: np.dtype) -> np.ndarray:
    if role in rows:
        return rows[role]
    if role == "event_label":
        return event_ids(rows).astype("S")
    return np.zeros(size(rows), dtype)


def by_event(rows: Rows) -> Rows:
    """Sort a flat table by event. The rows of one event keep their order."""
    return take(rows, np.argsort(rows["event"], kind="stable"))


def event_ids(rows: Rows) -> np.ndarray:
    """Return the event ids as the file has them, even if the events were renumbered."""
    return rows.get("event_id", rows["event"])


def event_name(rows: Rows, index: int) -> str:
    """Return the id of one row's event as the user knows it, for a message."""
    if "event_label" in rows:
        return str(rows["event_label"][index].decode(errors="replace"))
    return str(event_ids(rows)[index])

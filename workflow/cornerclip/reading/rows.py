"""Rows: flat arrays of one length, named by role, between a file's layout and the hit lists.

``event`` and ``module`` are keys, ``time`` is in the file's unit, and angles are in degrees. These roles are
there only where they are needed, and are zero for rows that lack them:

- ``kind``: a ``Kind``;
- ``event_label``: the id as text, where ``event`` is its hash;
- ``event_id``: the file's own id, where ``event`` has been renumbered;
- ``time_high``, ``time_fraction``, ``tick_ns``: see ``times``;
- ``failed``: a bit for each condition of ``input.select`` that the row fails.
"""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

Rows = dict[str, np.ndarray]

CARRIED = "carried:"
"""Starts the role of a carried column."""


class Kind(IntEnum):
    HIT = 0
    LATER_PATTERN = 1
    """A further hit in the same trace."""
    NO_PATTERN = 2
    """A trace without a hit, which may still carry truth."""
    MASK = 3
    """The channel was not live."""
    # The rest are kept only for counting.silent_modules, and enter no hit list.
    NO_HIT = 4
    """The file lists the module, and says that it has no hit here."""
    DESELECTED = 5
    NO_MODULE = 6
    """The file lists the event, and no module in it."""


def size(rows: Rows) -> int:
    return len(rows["event"])


def take(rows: Rows, index: np.ndarray | slice) -> Rows:
    if isinstance(index, np.ndarray) and index.dtype == bool:
        if index.all():
            return rows
        index = np.flatnonzero(index)
    return {role: values[index] for role, values in rows.items()}


def signal_rows(rows: Rows) -> Rows:
    """Without those that only tell of silent modules."""
    return take(rows, rows["kind"] < Kind.NO_HIT) if "kind" in rows else rows


def concatenate(parts: Sequence[Rows]) -> Rows:
    def column(role: str) -> np.ndarray:
        kind = next(part[role].dtype for part in parts if role in part)
        if role == "event_label":
            return np.concatenate([part[role] if role in part else event_ids(part).astype("S") for part in parts])
        return np.concatenate([part[role] if role in part else np.zeros(size(part), kind) for part in parts])

    return {role: column(role) for role in dict.fromkeys(role for part in parts for role in part)}


def by_event(rows: Rows) -> Rows:
    return take(rows, np.argsort(rows["event"], kind="stable"))


def run_starts(keys: np.ndarray) -> np.ndarray:
    """Where each stretch of equal keys begins."""
    return np.flatnonzero(np.append(len(keys) > 0, keys[1:] != keys[:-1]))


def event_ids(rows: Rows) -> np.ndarray:
    return rows.get("event_id", rows["event"])


def event_name(rows: Rows, index: int) -> str:
    return rows["event_label"][index].decode(errors="replace") if "event_label" in rows else str(event_ids(rows)[index])

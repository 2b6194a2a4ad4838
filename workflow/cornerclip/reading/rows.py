"""Rows: flat arrays of one length, named by role, between a file's layout and the hit lists.

``event`` and ``module`` are keys, ``time`` is in the file's unit, and angles are in degrees. Only some
files have ``event_label``, ``time_high`` (multiples of 2³² to add to ``time``) or ``pulse`` (for
traces: 0 if none was found, 1 for the first, 2 for a later one).
"""

from collections.abc import Sequence

import numpy as np

Rows = dict[str, np.ndarray]

CARRIED = "carried:"
"""Starts the role of a carried column."""


def size(rows: Rows) -> int:
    return len(rows["event"])


def take(rows: Rows, index: np.ndarray | slice) -> Rows:
    return {role: values[index] for role, values in rows.items()}


def concatenate(parts: Sequence[Rows]) -> Rows:
    def column(part: Rows, role: str) -> np.ndarray:
        if role in part:
            return part[role]
        return part["event"].astype("S") if role == "event_label" else np.zeros(size(part), dtype=np.int64)

    roles = dict.fromkeys(role for part in parts for role in part)
    return {role: np.concatenate([column(part, role) for part in parts]) for role in roles}


def by_event(rows: Rows) -> Rows:
    return take(rows, np.argsort(rows["event"], kind="stable"))


def event_name(rows: Rows, index: int) -> str:
    return rows["event_label"][index].decode(errors="replace") if "event_label" in rows else str(rows["event"][index])

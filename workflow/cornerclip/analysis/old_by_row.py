"""The corrected estimator's sums by direction and by group. As in ``by_dt``, their terms queue up."""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.old_places import Places
from cornerclip.analysis.sums import FIXED_POINT, TrialSums
from cornerclip.system.compiled import called, inlined
from cornerclip.system.records import add_to, record_type, zero_records

Array = np.ndarray

ROW, TERMS = record_type(TrialSums._fields[:-2]), np.dtype([(name, int) for name in TrialSums._fields[-2:]])
"""Together they are ``TrialSums``. A row does not depend on the direction."""
MEMOS = 2**13
_QUEUE, _FIELDS = 512, ROW.itemsize // 8


class ByRow(NamedTuple):
    sums: Array
    """Of ``ROW``, as in ``Places.rows``; ``terms`` likewise."""
    terms: Array
    sectors: Array
    """As in ``GridSums``."""
    exact: Array
    """The one row in hand, before it is rounded."""
    rows: Array
    """First those that are kept as memos, and then one for each place in the queue."""
    fields: tuple[Array, Array]
    """The same two, as plain numbers."""
    queue: Array
    """A list and the number of its row, for each that waits."""
    waiting: Array
    """One number."""

    @classmethod
    def of(cls, count: int, sectors: Array) -> "ByRow":
        exact, rows = np.zeros(1, record_type(TrialSums._fields[:-2], float)), zero_records(MEMOS + _QUEUE, ROW)
        fields = exact.view(float), rows.view(np.int64).reshape(-1, _FIELDS)
        queue = np.empty((_QUEUE, 2), np.int32), np.zeros(1, int)
        return cls(zero_records(count, ROW), zero_records(count, TERMS), sectors, exact, rows, fields, *queue)


@called
def settle_rows(by_row: ByRow, places: Places) -> None:
    """Add all that waits."""
    for kind in range(len(places.rows)):
        for i in range(by_row.waiting[0]):
            add_to(by_row.sums[places.rows[kind, by_row.queue[i, 0]]], by_row.rows[by_row.queue[i, 1]])
    for i in range(by_row.waiting[0]):
        owner, row = by_row.queue[i, 0], by_row.rows[by_row.queue[i, 1]]
        place = places.place[owner]
        across = (row.failures + 2 * row.successes - row.accidentals) * np.float64(place.sin_dphi)
        terms = int(np.rint(across * place.tan_zenith)), int(np.rint(across * place.sin_zenith))
        for kind in range(len(places.rows)):
            add_to(by_row.terms[places.rows[kind, owner]], terms)
        if place.sector >= 0:
            add_to(by_row.sectors[places.module[owner], place.sector], (row.successes, row.accidentals, row.failures))
    by_row.waiting[0] = 0


@inlined
def put_down(by_row: ByRow, memo: int, counts_for_mix: bool) -> int:
    """Round the row in hand, and clear it. Return its number, which is ``memo`` unless that is negative."""
    (exact, rows), number = by_row.fields, memo if memo >= 0 else MEMOS + by_row.waiting[0]
    if not counts_for_mix:
        by_row.exact[0].subunits = by_row.exact[0].singles = 0
    for field in range(_FIELDS):
        rows[number, field], exact[field] = int(np.rint(FIXED_POINT * exact[field])), 0
    return number


@inlined
def add_row(by_row: ByRow, number: int, owner: int, places: Places) -> None:
    by_row.queue[by_row.waiting[0], 0], by_row.queue[by_row.waiting[0], 1] = owner, number
    by_row.waiting[0] += 1
    if by_row.waiting[0] == _QUEUE:
        settle_rows(by_row, places)

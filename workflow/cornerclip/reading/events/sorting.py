"""Sort rows by event in bounded memory.

Rows that fit in memory are sorted there. More rows are first divided among scratch files by a hash of their event id,
so that each file holds whole events. A scratch file that is still too large is divided again, with another hash.
"""

import pickle
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from cornerclip.errors import CornerclipError
from cornerclip.reading.rows.hashing import as_unsigned, mix
from cornerclip.reading.rows.hit_rows import Rows, by_event, concatenate, event_name, size, take
from cornerclip.reading.rows.offsets import offsets_from_lengths
from cornerclip.system.compiled import kernel

MAX_EVENT_ROWS = 2_000_000
"""An event must fit in memory. A choice: this is far above a real event, so more rows point to a wrong event id."""

_N_PARTS = 64
"""The number of scratch files into which rows are divided. A choice: one division then serves 64 million rows."""
_DIVISIONS_FOR_ANY_FILE = 2
"""Two divisions serve four billion rows. A part that is still too large probably holds one very large event."""
_MAX_DIVISIONS = 3
"""After this many divisions, a part that is too large is taken for a single event, which no hash can divide."""


def sorted_by_event(
    hits: Iterator[Rows], events: Iterator[Rows], most_rows: int, scratch: Path | None, divisions: int = 0
) -> Iterator[tuple[Rows | None, Rows | None]]:
    """Yield sorted tables of hits, each with the sorted rows of the events tree for the same events.

    Each table has about ``most_rows`` rows at most, and is None if it has none. ``divisions`` says how often these rows
    have been divided already.
    """
    limit = most_rows
    if divisions >= _DIVISIONS_FOR_ANY_FILE:
        limit = max(most_rows, MAX_EVENT_ROWS)
    first_hits, has_all_hits = take_chunks(hits, limit)
    first_events, has_all_events = take_chunks(events, limit)
    if has_all_hits and has_all_events:
        yield _join_and_sort(first_hits), _join_and_sort(first_events)
        return
    if divisions == _MAX_DIVISIONS:
        too_large = concatenate(first_events if has_all_hits else first_hits)
        check_event_size(size(too_large), event_name(too_large, 0))

    with TemporaryDirectory(dir=scratch, prefix="spill") as name:
        folder = Path(name)
        _divide(chain(_remove_each(first_hits), hits), folder, "hits", divisions)
        _divide(chain(_remove_each(first_events), events), folder, "events", divisions)
        for part in range(_N_PARTS):
            part_hits = _read_part(folder / f"hits{part}", limit)
            part_events = _read_part(folder / f"events{part}", limit)
            yield from sorted_by_event(part_hits, part_events, most_rows, scratch, divisions + 1)


def check_event_size(n_rows: int, event: str) -> None:
    """Refuse an event that has too many rows to hold in memory."""
    if n_rows > MAX_EVENT_ROWS:
        raise CornerclipError(
            f"event {event} has more than {MAX_EVENT_ROWS} rows, which is the limit. "
            "Check input.columns.event, or shorten input.event_gap_ns."
        )


def take_chunks(chunks: Iterator[Rows], most_rows: int) -> tuple[list[Rows], bool]:
    """Take chunks until they have more than ``most_rows`` rows. Return them, and whether they were the last."""
    taken = []
    n_rows = 0
    for rows in chunks:
        if size(rows) > 0:
            taken.append(rows)
            n_rows += size(rows)
        if n_rows > most_rows:
            return taken, False
    return taken, True


def append_to_scratch(rows: Rows, path: Path) -> None:
    """Add rows to a scratch file. Only the job that writes such a file reads it, so it may be a pickle."""
    with path.open("ab") as stream:
        pickle.dump(rows, stream, protocol=5)


def read_scratch(path: Path) -> Iterator[Rows]:
    """Yield the rows of a scratch file, if it exists, and then delete it.

    The file is closed between chunks, so that thousands of them can be read side by side.
    """
    position = 0
    while path.exists() and position < path.stat().st_size:
        with path.open("rb") as stream:
            stream.seek(position)
            rows = pickle.load(stream)
            position = stream.tell()
        yield rows
    path.unlink(missing_ok=True)


def part_of_each_event(event: np.ndarray, divisions: int) -> np.ndarray:
    """Return for each event key the number of its scratch file. The hash is another one in each division."""
    part = np.empty(len(event), dtype=np.uint8)
    with np.errstate(over="ignore"):
        _hash_to_parts(as_unsigned(event), divisions, part)
    return part


@kernel
def _hash_to_parts(event: np.ndarray, divisions: int, part: np.ndarray) -> None:
    for i in range(len(event)):
        part[i] = mix(mix(event[i]) + np.uint64(divisions)) % np.uint64(_N_PARTS)


def _divide(chunks: Iterable[Rows], folder: Path, prefix: str, divisions: int) -> None:
    for rows in chunks:
        part_of_row = part_of_each_event(rows["event"], divisions)
        rows = take(rows, np.argsort(part_of_row, kind="stable"))
        rows_in_part = np.bincount(part_of_row)
        offsets = offsets_from_lengths(rows_in_part)
        for part in np.flatnonzero(rows_in_part):
            append_to_scratch(take(rows, slice(offsets[part], offsets[part + 1])), folder / f"{prefix}{part}")


def _read_part(path: Path, most_rows: int) -> Iterator[Rows]:
    """Read a scratch file, and join its many small pieces into chunks of a quarter of ``most_rows``."""
    pieces = read_scratch(path)
    while True:
        some, _ = take_chunks(pieces, most_rows // 4)
        if not some:
            return
        yield concatenate(some)


def _remove_each(chunks: list[Rows]) -> Iterator[Rows]:
    """Yield the chunks from the last to the first, and remove each from the list so that its memory can be freed."""
    while chunks:
        yield chunks.pop()


def _join_and_sort(chunks: list[Rows]) -> Rows | None:
    if not chunks:
        return None
    return by_event(concatenate(list(_remove_each(chunks))))

"""Whole events with all their modules, a portion at a time.

The hit lists lack the silent modules, and the events' azimuths. The module listings have both, and they name the
events in the same order as the hit lists do. So the two are read side by side, and need no join by the events' ids,
which may recur.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cornerclip.hits import HitLists
from cornerclip.reading.silent_modules.silent_lists import STARTS_EVENT, STATE, SilentModules, State

EVENT_NUMBER = "(event_number)"
"""A further carried column of the lists here: the place of each list's event in its portion."""

_LISTS_AT_ONCE = 130_000
"""A portion has about so many modules, summed over its events. A choice: its arrays then stay in the CPU's cache."""


@dataclass(frozen=True)
class Readouts:
    """Some whole events. Each list of ``with_hits`` and ``silent`` has its ``EVENT_NUMBER``."""

    events: HitLists
    """An entry for each event, whose ``dphi_deg`` is the event's own azimuth. A carried value may be masked."""
    with_hits: list[HitLists]
    """The modules that have a hit list. They have no hits here until ``add_hits`` has been through them."""
    silent: list[HitLists]

    @property
    def n_events(self) -> int:
        """The number of events."""
        return len(self.events.file)


def portions(module_listings: Iterable[HitLists], known: SilentModules) -> Iterator[Readouts]:
    """Yield the events that pass ``input.select``, in the order of the listings."""
    for listing in module_listings:
        starts = np.append(np.flatnonzero(listing.carried[STARTS_EVENT]), len(listing.file))
        n_events = len(starts) - 1
        modules_in_event = max(len(known.in_every_event), len(listing.file) // n_events)
        events_at_once = max(_LISTS_AT_ONCE // modules_in_event, 1)
        stops = [*starts[events_at_once:-1:events_at_once], starts[-1]]
        for portion in listing.divided(stops):
            readouts = _readouts(portion, known)
            if readouts.n_events > 0:
                yield readouts


def add_hits(readouts: Iterable[Readouts], hit_parts: Iterable[HitLists]) -> Iterator[Readouts]:
    """Put the hit lists in the place of their entries in the listings."""
    parts = iter(hit_parts)
    waiting: HitLists | None = None
    for portion in readouts:
        (entries,) = portion.with_hits
        with_hits = []
        start = 0
        while start < len(entries.file):
            if waiting is None or len(waiting.file) == 0:
                waiting = next(parts)
            n_taken = min(len(entries.file) - start, len(waiting.file))
            lists, waiting = waiting.divided([n_taken, len(waiting.file)])
            taken = slice(start, start + n_taken)
            assert np.array_equal(lists.event, entries.event[taken]), "the listings do not follow the hit lists"
            with_hits.append(_numbered(lists, entries.carried[EVENT_NUMBER][taken]))
            start += n_taken
        yield replace(portion, with_hits=with_hits)


def _readouts(listing: HitLists, known: SilentModules) -> Readouts:
    events, is_selected = known.events(listing)
    event_of_entry = np.cumsum(listing.carried[STARTS_EVENT], dtype=np.int64) - 1
    number_among_selected = np.cumsum(is_selected) - 1
    listing = _numbered(listing, number_among_selected[event_of_entry])
    return Readouts(
        events=events.take(np.flatnonzero(is_selected)),
        with_hits=[listing.take(np.flatnonzero(listing.carried[STATE] == State.HAS_LIST))],
        silent=list(known.silent_lists(listing)),
    )


def _numbered(lists: HitLists, event_number: np.ndarray) -> HitLists:
    return replace(lists, carried={**lists.carried, EVENT_NUMBER: event_number}, truth=None)

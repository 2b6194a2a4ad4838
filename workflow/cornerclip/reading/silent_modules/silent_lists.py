"""Hit lists without hits for the silent modules, made from the module listings of all files.

A *module listing* has an entry for each module that a file names in an event, and one for each event in which it names
none. It is stored as hit lists without hits are, in the parts ``roster…``. It has the four further columns below, and
its ``dphi_deg`` holds the event's own azimuth, since an entry may serve for other modules of its event too.

These counts of the cut flow say what the listings of a file have shown:

- ``silent_modules_listed``: modules that the file lists without a hit;
- ``empty_events_listed``: events that it lists without a module;
- ``splits_modules:BIT``, ``splits_events:BIT``: a condition of ``input.select`` differs within a module, or an event;
- ``varies:NAME``: a carried value differs within an event, so that no other module may take it over;
- ``unknown:NAME``: a module without hits has no value in a carried column.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import IntEnum

import numpy as np

from cornerclip.errors import Notice, listing
from cornerclip.geometry import folded_zenith_deg, signed_dphi_deg
from cornerclip.hits import HitLists, ModuleNames, module_order
from cornerclip.reading.cut_flow import CutFlow
from cornerclip.reading.detector.detector_map import DetectorMap
from cornerclip.reading.hit_lists.directions import MAX_ZENITH_DEG
from cornerclip.reading.silent_modules.listed_module import ListedModule

STATE = "(state)"
"""The column with each entry's ``State``."""
STARTS_EVENT = "(starts_event)"
"""The column that is 1 for the first entry of each event, and 0 for the others."""
FAILED = "(failed)"
"""The column with a bit for each condition of ``input.select`` that all rows of the entry fail."""
MODULE_AZIMUTH = "(module_azimuth)"
"""The column with the module's azimuth in degrees if the file stores it, and otherwise NaN."""

_CONDITION_BITS = 63
"""The bits of a signed 64-bit integer, without its sign."""
_MAX_LISTS_AT_ONCE = 500_000
"""Events × modules can be very many lists, so they are made in portions. A choice that affects only memory."""


class State(IntEnum):
    """What an entry of a module listing stands for. The values are stored."""

    SILENT = 0
    """A module that has no hit list."""
    HAS_LIST = 1
    """A module that has a hit list."""
    NO_MODULE = 2
    """An event in which the file names no module."""


def listed_modules(module_listing: HitLists) -> dict[str, ListedModule]:
    """Return what one module listing says about each of its modules, by name."""
    n_modules = len(module_listing.module_names)
    is_selected = np.zeros(n_modules, dtype=bool)
    is_selected[module_listing.module[module_listing.carried[FAILED] == 0]] = True
    azimuth_deg = np.full(n_modules, np.nan, dtype=np.float32)
    np.fmin.at(azimuth_deg, module_listing.module, module_listing.carried[MODULE_AZIMUTH])

    modules = {}
    for i, name in enumerate(module_listing.module_names):
        if name:  # The entries for events without a module have an empty name.
            azimuth = float(azimuth_deg[i]) if np.isfinite(azimuth_deg[i]) else None
            modules[name] = ListedModule(is_selected=bool(is_selected[i]), azimuth_deg=azimuth)
    return modules


def check_silent_rows(cut_flow: CutFlow) -> Iterator[Notice]:
    """Yield a notice if the rows of silent modules lack a carried value. Those that the files list have their own."""
    prefixes = ("unknown:",) if cut_flow["silent_modules_listed"] else ("unknown:", "varies:")
    columns = {name.partition(":")[2] for name, count in cut_flow.items() if count and name.startswith(prefixes)}
    if columns:
        yield Notice(
            "silent_rows_incomplete",
            f"The rows of silent modules have no value in {listing(sorted(columns))}, since the files give it only "
            "with hits. A mean of the particle counts in bins of it is therefore too high, often several times. For "
            "a density, give density.core with the positions in detector.modules, and use the target density.",
        )


class SilentModules:
    """Decides which modules were read out, from what all files say (docs/your-data.md, "Silent modules")."""

    def __init__(self, cut_flow: CutFlow, listed: Mapping[str, ListedModule], detector_map: DetectorMap) -> None:
        self.cut_flow = cut_flow
        """That of all files together."""
        self._listed = listed
        self._detector_map = detector_map
        self.modules = frozenset((*listed, *detector_map.declared_modules))
        """All modules that the files or the detector's tables name."""

        self.in_every_event: tuple[str, ...] = ()
        """The modules that count as read out in every event. There are none if the files list their silent modules."""
        if self.cut_flow["silent_modules_listed"] == 0:
            name_in_data = ModuleNames(listed)
            selected = {name for name, module in listed.items() if module.is_selected}
            only_declared = {name for name in detector_map.declared_modules if name_in_data(name) is None}
            self.in_every_event = tuple(sorted(selected | only_declared, key=module_order))

        self.lacks_empty_events = len(self.in_every_event) > 0 and self.cut_flow["empty_events_listed"] == 0
        """Whether the files list only hits, and no event without any. Such events are then missing from the counts."""

    def silent_lists(self, module_listing: HitLists) -> Iterator[HitLists]:
        """Yield a list without hits for each module that was read out and has no hit list."""
        is_rejected = self._rejects_whole("modules", module_listing.carried[FAILED])
        entries = np.flatnonzero((module_listing.carried[STATE] == State.SILENT) & ~is_rejected)
        if len(entries) > 0:
            module = module_listing.module[entries]
            yield self._lists(module_listing, entries, module, module_listing.module_names, are_own_entries=True)
        if self.in_every_event:
            yield from self._lists_of_unlisted_modules(module_listing)

    def events(self, module_listing: HitLists) -> tuple[HitLists, np.ndarray]:
        """Return an entry for each event of a listing, and whether the event passes ``input.select``.

        The entry is the event's first that has a hit list, since only such a one is sure to have the carried values.
        In an event without any, those that it may lack are masked.
        """
        first_entries = np.flatnonzero(module_listing.carried[STARTS_EVENT])
        n_entries = len(module_listing.file)
        has_list = module_listing.carried[STATE] == State.HAS_LIST
        first_with_list = np.minimum.reduceat(np.where(has_list, np.arange(n_entries), n_entries), first_entries)
        has_any_list = first_with_list < n_entries
        events = module_listing.take(np.where(has_any_list, first_with_list, first_entries))

        carried = {}
        for name, column in events.carried.items():
            may_lack = self.cut_flow[f"unknown:{name}"] > 0 or self.cut_flow[f"varies:{name}"] > 0
            carried[name] = np.ma.masked_array(column, mask=~has_any_list) if may_lack else column
        failed_by_event = np.bitwise_and.reduceat(module_listing.carried[FAILED], first_entries)
        # The reader has refused an impossible angle in an event with hits. In another, it is a mark for none.
        is_possible = (events.zenith_deg >= 0) & (events.zenith_deg <= MAX_ZENITH_DEG)
        zenith_deg = np.where(is_possible, events.zenith_deg, np.float32(np.nan))
        return replace(events, zenith_deg=zenith_deg, carried=carried), ~self._rejects_whole("events", failed_by_event)

    def _lists_of_unlisted_modules(self, module_listing: HitLists) -> Iterator[HitLists]:
        """Yield a list for each module of ``in_every_event`` that has no entry in a selected event."""
        names = self.in_every_event
        first_entries = np.flatnonzero(module_listing.carried[STARTS_EVENT])
        event_of_entry = np.cumsum(module_listing.carried[STARTS_EVENT], dtype=np.int64) - 1
        failed_by_event = np.bitwise_and.reduceat(module_listing.carried[FAILED], first_entries)
        event_is_selected = ~self._rejects_whole("events", failed_by_event)

        position = {name: i for i, name in enumerate(names)}
        positions = np.array([position.get(name, -1) for name in module_listing.module_names])
        module_of_entry = positions[module_listing.module]  # It is −1 for a module that is not among the names.

        events_at_once = max(_MAX_LISTS_AT_ONCE // len(names), 1)
        for first in range(0, len(first_entries), events_at_once):
            stop = first + events_at_once
            entries = np.arange(np.searchsorted(event_of_entry, first), np.searchsorted(event_of_entry, stop))
            entries = entries[module_of_entry[entries] >= 0]

            # This table has a row for each event and a column for each module.
            needs_list = np.repeat(event_is_selected[first:stop, np.newaxis], len(names), axis=1)
            needs_list[event_of_entry[entries] - first, module_of_entry[entries]] = False
            event, module = np.nonzero(needs_list)
            if len(event) > 0:
                yield self._lists(module_listing, first_entries[first + event], module, names, are_own_entries=False)

    def _rejects_whole(self, what: str, failed: np.ndarray) -> np.ndarray:
        """Return where a failed condition is one that applies to whole "modules", or to whole "events".

        A condition that differs within any one of them is a condition on its parts, and so does not reject it.
        """
        conditions_on_parts = 0
        for bit in range(_CONDITION_BITS):
            if self.cut_flow[f"splits_{what}:{bit}"] > 0:
                conditions_on_parts |= 1 << bit
        return (failed & ~conditions_on_parts) != 0

    def _lists(
        self,
        module_listing: HitLists,
        entries: np.ndarray,
        module: np.ndarray,
        names: tuple[str, ...],
        are_own_entries: bool,
    ) -> HitLists:
        """Make a list for each ``module``, given as a position in ``names``, with the values of one of ``entries``.

        That is the module's own entry, or else the entry of another module in its event.
        """
        used, module = np.unique(module, return_inverse=True)
        names = tuple(names[i] for i in used)
        lists = replace(
            module_listing.take(entries),
            module_names=names,
            module=module.astype(np.int32),
            carried=self._carried(module_listing, entries, are_own_entries),
        )
        if len(module_listing.zenith_deg) == 0:
            return lists

        module_azimuth_deg = self._azimuths_deg(names)[module]
        if are_own_entries:
            stored_deg = module_listing.carried[MODULE_AZIMUTH][entries]
            module_azimuth_deg = np.where(np.isnan(stored_deg), module_azimuth_deg, stored_deg)
        event_azimuth_deg = lists.dphi_deg
        with np.errstate(invalid="ignore"):
            dphi_deg = signed_dphi_deg(event_azimuth_deg - module_azimuth_deg)
        is_possible = (lists.zenith_deg >= 0) & (lists.zenith_deg <= MAX_ZENITH_DEG)
        zenith_deg = np.where(is_possible, folded_zenith_deg(lists.zenith_deg), np.float32(np.nan))
        return replace(lists, zenith_deg=zenith_deg, dphi_deg=dphi_deg)

    def _carried(self, module_listing: HitLists, entries: np.ndarray, are_own_entries: bool) -> dict[str, np.ndarray]:
        """Return the carried values of these entries. Unknown ones are NaN, or are masked in a column of integers."""
        carried = {}
        for name, column in module_listing.carried.items():
            if name in (STATE, STARTS_EVENT, FAILED, MODULE_AZIMUTH):
                continue
            is_of_another_module = self.cut_flow[f"varies:{name}"] > 0 and not are_own_entries
            if self.cut_flow[f"unknown:{name}"] == 0 and not is_of_another_module:
                carried[name] = column[entries]
            elif column.dtype.kind == "f":
                carried[name] = np.full(len(entries), np.nan)
            else:
                carried[name] = np.ma.masked_array(column[entries], mask=True)
        return carried

    def _azimuths_deg(self, names: tuple[str, ...]) -> np.ndarray:
        """Return the modules' azimuths from the files or, if they have none at all, from the table of modules."""
        if all(module.azimuth_deg is None for module in self._listed.values()):
            return self._detector_map.azimuths_deg(names).astype(np.float32)
        azimuths_deg = np.full(len(names), np.nan, dtype=np.float32)
        for i, name in enumerate(names):
            if name in self._listed and self._listed[name].azimuth_deg is not None:
                azimuths_deg[i] = self._listed[name].azimuth_deg
        return azimuths_deg

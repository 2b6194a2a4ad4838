"""Modules that were read out and not hit.

The reader writes a roster beside the hit lists: an entry for each module that a file names in an event, and for
each event that has none. Which modules were silent depends on the whole data set, so it is decided later, from
the roster and a census of all batches. The hit lists themselves are the same with and without it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cornerclip.geometry import folded_zenith_deg, signed_dphi_deg
from cornerclip.hits import HitLists, ModuleNames, module_order
from cornerclip.reading.cut_flow import FileRecord, total_flow
from cornerclip.reading.detector_map import DetectorMap

# A roster has the form of hit lists without hits. It carries these too, and has the event's azimuth in place of Δφ.
STATE, STARTS_EVENT, FAILED, MODULE_AZIMUTH = _OWN = ("(state)", "(starts_event)", "(failed)", "(module_azimuth)")
SILENT, HAS_LIST, NO_MODULE = range(3)
_MOST_LISTS = 500_000


@dataclass(frozen=True)
class Seen:
    """What the rosters say of one module."""

    is_selected: bool
    azimuth_deg: float | None

    def __or__(self, other: "Seen") -> "Seen":
        known = [azimuth for azimuth in (self.azimuth_deg, other.azimuth_deg) if azimuth is not None]
        return Seen(self.is_selected or other.is_selected, min(known, default=None))


def note_modules(seen: dict[str, Seen], more: Mapping[str, Seen]) -> None:
    for name, module in more.items():
        seen[name] = seen.get(name, module) | module


class Census:
    """What all batches together say of the modules that were read out."""

    def __init__(self, files: Sequence[FileRecord], seen: Mapping[str, Seen], detector_map: DetectorMap) -> None:
        self._flow, self._seen, self._detector_map = total_flow(files), seen, detector_map
        in_data = ModuleNames(seen)
        known = {name for name in seen if seen[name].is_selected}
        known |= {name for name in detector_map.declared_modules if in_data(name) is None}
        self.in_every_event = () if self._flow["silent_modules_listed"] else tuple(sorted(known, key=module_order))
        """All known modules, unless the files list the silent ones themselves."""
        self.lacks_empty_events = bool(self.in_every_event) and not self._flow["empty_events_listed"]
        self.modules = frozenset((*seen, *detector_map.declared_modules))

    def _applies_to_all(self, of: str, failed: np.ndarray) -> np.ndarray:
        """Whether a failed condition is one that never differs inside a module, or an event."""
        return failed & ~sum(1 << bit for bit in range(63) if self._flow[f"splits_{of}:{bit}"]) != 0

    def _azimuths_deg(self, names: tuple[str, ...]) -> np.ndarray:
        if all(module.azimuth_deg is None for module in self._seen.values()):
            return self._detector_map.azimuths_deg(names).astype(np.float32)
        return np.array([self._seen[name].azimuth_deg if name in self._seen else None for name in names], np.float32)

    def _lists(
        self, roster: HitLists, at: np.ndarray, module: np.ndarray, names: tuple[str, ...], own: bool
    ) -> HitLists:
        """Entries ``at`` of the roster, for their ``own`` modules or for others of their events."""
        present, module = np.unique(module, return_inverse=True)
        names, carried = tuple(names[i] for i in present), {}
        for name in (name for name in roster.carried if name not in _OWN):
            carried[name] = roster.carried[name][at]
            if self._flow[f"unknown:{name}"] or (self._flow[f"varies:{name}"] and not own):
                is_float = carried[name].dtype.kind == "f"
                carried[name] = np.full(len(at), np.nan) if is_float else np.ma.masked_array(carried[name], True)
        lists = replace(roster.take(at), module_names=names, module=module.astype(np.int32), carried=carried)
        if not len(roster.zenith_deg):
            return lists
        turn, stored = self._azimuths_deg(names)[module], roster.carried[MODULE_AZIMUTH][at]
        with np.errstate(invalid="ignore"):
            dphi = signed_dphi_deg(lists.dphi_deg - (np.where(np.isnan(stored), turn, stored) if own else turn))
        is_angle = (lists.zenith_deg >= 0) & (lists.zenith_deg <= 180.001)
        zenith = np.where(is_angle, folded_zenith_deg(lists.zenith_deg), np.float32(np.nan))
        return replace(lists, zenith_deg=zenith, dphi_deg=dphi)

    def silent_lists(self, roster: HitLists) -> Iterator[HitLists]:
        """A list without hits for each module that was read out and has no hit list."""
        state, failed, known = roster.carried[STATE], roster.carried[FAILED], self.in_every_event
        if len(at := np.flatnonzero((state == SILENT) & ~self._applies_to_all("modules", failed))):
            yield self._lists(roster, at, roster.module[at], roster.module_names, own=True)
        if not known:
            return
        event_starts = np.flatnonzero(roster.carried[STARTS_EVENT])
        event = np.cumsum(roster.carried[STARTS_EVENT], dtype=np.int64) - 1
        is_selected = ~self._applies_to_all("events", np.bitwise_and.reduceat(failed, event_starts))
        position = {name: i for i, name in enumerate(known)}
        module = np.array([position.get(name, len(known)) for name in roster.module_names])[roster.module]
        step = max(_MOST_LISTS // len(known), 1)
        for first in range(0, len(event_starts), step):
            absent = np.repeat(is_selected[first : first + step, None], len(known) + 1, axis=1)
            entries = slice(*np.searchsorted(event, [first, first + step]))
            absent[event[entries] - first, module[entries]] = False
            events, modules = np.nonzero(absent[:, :-1])
            if len(events):
                yield self._lists(roster, event_starts[first + events], modules, known, own=False)

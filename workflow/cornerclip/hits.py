"""Hit lists in memory. They are what the reader makes of any file, and the only input of the analysis."""

import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

N_BLOCKS = 512
"""Events are hashed into this many blocks, which the bootstrap resamples. Its errors are then good to 3 %."""
TOLERANCE_NS = 1e-6
"""Time differences within a femtosecond of an edge lie on it: clock ticks such as 0.1 ns are not exact floats."""

PulseKind = Literal["width", "amplitude"]
"""How the size of a pulse is measured: in samples, or in the unit of ``input.threshold``."""

_Index = slice | np.ndarray


@dataclass(frozen=True)
class Truth:
    """What only a simulation knows."""

    particle: np.ndarray
    """By hit: the particle behind it. It is negative for noise."""
    subunit_particles: np.ndarray
    """By hit: how many particles entered its sub-unit, detected or not."""
    n_missed: np.ndarray
    """By list: the sub-units that exactly one particle entered without leaving a hit."""


@dataclass(frozen=True)
class Masks:
    """The segments that the data declare not live, event by event."""

    n_masked: np.ndarray
    """By list: how many it has."""
    segment: np.ndarray
    """The masked segments of one list after another. Within a list they are sorted and distinct."""


@dataclass(frozen=True)
class PulseSizes:
    """How long or how large each hit's pulse was."""

    kind: PulseKind
    size: np.ndarray
    """By hit."""


@dataclass(frozen=True)
class HitLists:
    """One list for each event and module.

    ``segment`` and ``time_ns`` hold the hits of one list after another, sorted by segment and then by time. The other
    arrays have a value for each list. One that the data lack, or that was not loaded, is empty or None.
    """

    module_names: tuple[str, ...]
    file: np.ndarray
    """The number of the file that the list came from."""
    event: np.ndarray
    """The event's id."""
    module: np.ndarray
    """A place in ``module_names``."""
    block: np.ndarray
    """The event's bootstrap block."""
    n_hits: np.ndarray
    zenith_deg: np.ndarray
    dphi_deg: np.ndarray
    """The azimuth from the strips' direction, from −90° to 90°. p_cc depends on its size alone."""
    segment: np.ndarray
    """By hit: the segment, numbered within the module."""
    time_ns: np.ndarray
    truth: Truth | None = None
    event_label: np.ndarray | None = None
    """The id as text, where it is no single integer. ``event`` is then its hash."""
    epoch: np.ndarray | None = None
    carried: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The columns of ``input.carry``."""
    masks: Masks | None = None
    pulses: PulseSizes | None = None

    def module_index(self, names: tuple[str, ...]) -> np.ndarray:
        """Return each list's module as a place in ``names``."""
        return positions(self.module_names, names).take(self.module)

    def take(self, lists: np.ndarray) -> "HitLists":
        """Return the lists at these places."""
        masked = _members(self.masks.n_masked, lists) if self.masks else slice(0)
        return self._select(lists, _members(self.n_hits, lists), masked)

    def slices(self, lists: int) -> Iterator["HitLists"]:
        """Yield so many lists at a time, without copying them."""
        return self.divided([*range(lists, len(self.n_hits), lists), len(self.n_hits)])

    def pieces(self, lists: int) -> Iterator["HitLists"]:
        """Yield about so many lists at a time, without their truth. Adjacent lists of one event stay together."""
        event_stops = np.flatnonzero(np.append(self.event[1:] != self.event[:-1], True)) + 1
        wanted_stops = [*range(lists, len(self.n_hits), lists), len(self.n_hits)]
        stops = np.unique(event_stops[np.searchsorted(event_stops, wanted_stops)])
        return replace(self, truth=None).divided(stops.tolist())

    def divided(self, stops: Iterable[int]) -> Iterator["HitLists"]:
        """Yield the lists up to each of these places, without copying them."""
        lists = slice(0, 0)
        hits = slice(0, 0)
        masked = slice(0, 0)
        for stop in stops:
            lists = slice(lists.stop, stop)
            hits = slice(hits.stop, hits.stop + self.n_hits[lists].sum())
            if self.masks:
                masked = slice(masked.stop, masked.stop + self.masks.n_masked[lists].sum())
            yield self._select(lists, hits, masked)

    def _select(self, lists: _Index, hits: _Index, masked: _Index) -> "HitLists":
        """Index each array by what it has a value for: lists, hits or masked segments."""

        def of_lists(values: np.ndarray) -> np.ndarray:
            return values[lists] if len(values) else values

        truth = None
        if self.truth:
            truth = Truth(self.truth.particle[hits], self.truth.subunit_particles[hits], self.truth.n_missed[lists])
        return HitLists(
            module_names=self.module_names,
            file=of_lists(self.file),
            event=of_lists(self.event),
            module=of_lists(self.module),
            block=of_lists(self.block),
            n_hits=of_lists(self.n_hits),
            zenith_deg=of_lists(self.zenith_deg),
            dphi_deg=of_lists(self.dphi_deg),
            segment=self.segment[hits],
            time_ns=self.time_ns[hits],
            truth=truth,
            event_label=None if self.event_label is None else of_lists(self.event_label),
            epoch=None if self.epoch is None else of_lists(self.epoch),
            carried={name: values[lists] for name, values in self.carried.items()},
            masks=Masks(self.masks.n_masked[lists], self.masks.segment[masked]) if self.masks else None,
            pulses=replace(self.pulses, size=self.pulses.size[hits]) if self.pulses else None,
        )


def _members(lengths: np.ndarray, lists: np.ndarray) -> np.ndarray:
    """The places in a flat array of the elements of some lists, given the lengths of all lists."""
    chosen_lengths = lengths[lists]
    old_stops = np.cumsum(lengths)[lists]
    new_stops = np.cumsum(chosen_lengths)
    return np.arange(chosen_lengths.sum()) + np.repeat(old_stops - new_stops, chosen_lengths)


def positions(some: tuple[str, ...], among: tuple[str, ...]) -> np.ndarray:
    """Return the place that each of ``some`` names has ``among`` all."""
    place = {name: i for i, name in enumerate(among)}
    return np.array([place[name] for name in some], dtype=np.int32)


class ModuleNames:
    """Finds the name that a typed table has for a module. It may differ in letter case or in Unicode form."""

    def __init__(self, typed: Iterable[str | None]) -> None:
        names = [name for name in typed if name is not None]
        self._exact = set(names)
        self._by_folded = {folded_name(name): name for name in names}

    def __call__(self, name: str) -> str | None:
        """Return the table's name for the module, or None if the table does not have it."""
        if name in self._exact:
            return name
        return self._by_folded.get(folded_name(name))


def folded_name(name: str) -> str:
    """Return one spelling for all names that differ only in letter case or in Unicode form."""
    return unicodedata.normalize("NFKC", name).casefold()


def module_order(name: str) -> list[tuple[int, int, str]]:
    """A sort key that puts module 9 before module 10, and numbers before words, in each part of a name like 7/102."""
    return [(0, int(part), part) if part.isdecimal() else (1, 0, part) for part in name.split("/")]

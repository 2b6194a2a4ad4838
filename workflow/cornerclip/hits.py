"""Hit lists in memory: the one input of the analysis."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from operator import itemgetter
from typing import Any

import numpy as np

N_BLOCKS = 512
"""Events are hashed into this many blocks, which the bootstrap resamples."""
TOLERANCE_NS = 1e-6
"""Time differences within a femtosecond of an edge lie on it: clock ticks such as 0.1 ns are not exact floats."""
_PER_LIST = ("file", "event", "module", "block", "n_hits", "zenith_deg", "dphi_deg", "event_label", "epoch")

Move = Callable[[np.ndarray], Any]


@dataclass(frozen=True)
class Truth:
    particle: np.ndarray
    """Per hit: the particle behind it; negative for noise."""
    subunit_particles: np.ndarray
    """Per hit: how many particles entered its sub-unit, detected or not."""
    n_missed: np.ndarray
    """Per list: sub-units that exactly one particle entered without leaving a hit."""


@dataclass(frozen=True)
class Masks:
    """The segments that the data declare not live, event by event."""

    n_masked: np.ndarray
    """Per list."""
    segment: np.ndarray
    """A list's ``n_masked`` segments are adjacent, sorted and distinct."""


@dataclass(frozen=True)
class HitLists:
    """One list per event and module. A list's ``n_hits`` hits are adjacent, sorted by segment and then time."""

    module_names: tuple[str, ...]
    file: np.ndarray
    event: np.ndarray
    module: np.ndarray
    block: np.ndarray
    n_hits: np.ndarray
    zenith_deg: np.ndarray
    """Empty without directions, like ``dphi_deg``."""
    dphi_deg: np.ndarray
    """From −90° to 90°. p_cc depends on its size alone; its sign tells which way a module is turned."""
    segment: np.ndarray
    time_ns: np.ndarray
    truth: Truth | None = None
    event_label: np.ndarray | None = None
    """The id as text where it is no single integer; ``event`` is then its hash."""
    epoch: np.ndarray | None = None
    carried: Mapping[str, np.ndarray] = field(default_factory=dict)
    """The columns of ``input.carry``, with a value per list."""
    masks: Masks | None = None

    def module_index(self, names: tuple[str, ...]) -> np.ndarray:
        """Each list's module as a position in ``names``."""
        return positions(self.module_names, names).take(self.module)

    def take(self, lists: np.ndarray) -> "HitLists":
        """The lists at these positions."""
        masked = itemgetter(_members(self.masks.n_masked, lists)) if self.masks else None
        return self.rearranged(itemgetter(lists), itemgetter(_members(self.n_hits, lists)), masked)

    def rearranged(self, lists: Move, hits: Move, masked: Move | None) -> "HitLists":
        """With each array put through the function for its kind: by list, by hit, or by masked segment."""
        truth, masks = self.truth, self.masks
        arrays = {name: getattr(self, name) for name in _PER_LIST}
        return replace(
            self,
            **{name: lists(values) for name, values in arrays.items() if values is not None and len(values)},
            segment=hits(self.segment),
            time_ns=hits(self.time_ns),
            truth=truth and Truth(hits(truth.particle), hits(truth.subunit_particles), lists(truth.n_missed)),
            carried={name: lists(values) for name, values in self.carried.items()},
            masks=Masks(lists(masks.n_masked), masked(masks.segment)) if masks and masked else None,
        )

    def pieces(self, lists: int) -> Iterator["HitLists"]:
        """Views of about so many lists each, without their truth. Lists of one event that are adjacent stay so."""
        new_event = np.flatnonzero(np.append(self.event[1:] != self.event[:-1], True)) + 1
        stops = np.unique(new_event[np.searchsorted(new_event, [*range(lists, len(self.file), lists), len(self.file)])])
        arrays, masks = {name: getattr(self, name) for name in _PER_LIST}, self.masks
        rows = hits = masked = slice(0)
        for stop in stops:
            rows = slice(rows.stop, stop)
            hits = slice(hits.stop, hits.stop + self.n_hits[rows].sum())
            masked = slice(masked.stop, masked.stop + (masks.n_masked[rows].sum() if masks else 0))
            yield replace(
                self,
                **{name: values[rows] for name, values in arrays.items() if values is not None},
                segment=self.segment[hits],
                time_ns=self.time_ns[hits],
                truth=None,
                carried={name: values[rows] for name, values in self.carried.items()},
                masks=masks and Masks(masks.n_masked[rows], masks.segment[masked]),
            )


def _members(lengths: np.ndarray, lists: np.ndarray) -> np.ndarray:
    """The positions of the elements of some lists."""
    own = lengths[lists]
    return np.repeat(np.cumsum(lengths)[lists] - np.cumsum(own), own) + np.arange(own.sum())


def positions(some: tuple[str, ...], among: tuple[str, ...]) -> np.ndarray:
    index = {name: i for i, name in enumerate(among)}
    return np.array([index[name] for name in some], dtype=np.int32)


class ModuleNames:
    """Finds the name that a typed table has for a module, which may differ in letter case or Unicode form."""

    def __init__(self, typed: Iterable[str | None]) -> None:
        names = [name for name in typed if name is not None]
        self._exact, self._folded = set(names), {self._fold(name): name for name in names}

    @staticmethod
    def _fold(name: str) -> str:
        return unicodedata.normalize("NFKC", name).casefold()

    def __call__(self, name: str) -> str | None:
        return name if name in self._exact else self._folded.get(self._fold(name))


def module_order(name: str) -> list[tuple[int, int, str]]:
    """Sort key that puts module 9 before module 10."""
    return [(0, int(part), part) if part.isdecimal() else (1, 0, part) for part in name.split("/")]

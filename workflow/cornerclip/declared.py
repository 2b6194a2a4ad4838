"""What the user's channel map declares of each segment: whether it is live, and how efficient it is.

`Declared` holds the lines of the map. `DeclaredTable` holds the same as arrays, for the modules of a data set.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cornerclip.hits import ModuleNames


class LiveSpan(NamedTuple):
    """A segment that the channel map declares live for ``epoch_from`` ≤ epoch < ``epoch_to``."""

    segment: int
    epoch_from: float
    epoch_to: float
    efficiency: float
    """NaN if none is declared."""


@dataclass(frozen=True)
class Declared:
    """The segments that the channel map declares live. With a map, all others are masked or unmapped."""

    segments: int
    """The number of segments in a module."""
    edges: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The epochs at which anything in the map changes, rising. Range r lies between edges r − 1 and r."""
    live: Mapping[str | None, Sequence[LiveSpan]] = field(default_factory=dict)
    """The map's entry for each module that it names, and under None for all other modules. Empty without a map."""
    channels: Mapping[str | None, Mapping[int, int]] = field(default_factory=dict)
    """For each of those entries: the id that the user's files have for each mapped segment."""
    first_channel: int = 0
    """Without a map: the id of segment 0."""
    unknown_columns: tuple[str, ...] = ()
    """The headers of the map's columns that were ignored."""

    def table(self, modules: tuple[str, ...]) -> "DeclaredTable":
        """Return the declared states of these modules, which the table numbers by their position."""
        name_in_map = ModuleNames(self.live)
        entry_numbers: dict[str | None, int] = {}
        entry_of_module = [entry_numbers.setdefault(name_in_map(name), len(entry_numbers)) for name in modules]

        states = [np.empty((0, self.segments), dtype=np.float32)]
        keys = [np.empty(0, dtype=np.int64)]
        for name, entry in entry_numbers.items():
            starts, efficiency = self._states_of(name)
            first_range = np.searchsorted(self.edges, starts, side="right")
            keys.append(entry * (len(self.edges) + 1) + first_range)
            states.append(efficiency)
        return DeclaredTable(
            efficiency=np.concatenate(states),
            edges=self.edges,
            entry_of_module=np.array(entry_of_module, dtype=np.int64),
            keys=np.concatenate(keys),
        )

    def _states_of(self, name: str | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the epoch at which each state of one entry starts, and the efficiencies by state and segment."""
        if not self.live:
            return np.array([-np.inf]), np.full((1, self.segments), np.nan, dtype=np.float32)
        spans = self.live[name]
        bounds = sorted({-np.inf, np.inf} | {span.epoch_from for span in spans} | {span.epoch_to for span in spans})
        position = {epoch: i for i, epoch in enumerate(bounds)}
        efficiency = np.zeros((len(bounds) - 1, self.segments), dtype=np.float32)
        for span in spans:
            cells = efficiency[position[span.epoch_from] : position[span.epoch_to], span.segment]
            np.maximum(cells, span.efficiency, out=cells)  # a segment that is read at both ends has two spans
        return np.array(bounds[:-1]), efficiency


@dataclass(frozen=True)
class DeclaredTable:
    """The declared efficiencies, with one row for each state that a module goes through.

    A module gets a new row only when its own entry in the map changes, and modules that share an entry share its
    rows. So the table grows like the map, and not like the number of modules times the number of ranges.
    """

    efficiency: np.ndarray
    """By row and segment: 0 if masked or unmapped, and NaN if live with no efficiency declared."""
    edges: np.ndarray
    """See `Declared.edges`."""
    entry_of_module: np.ndarray
    """For each module, the number of the map's entry that describes it."""
    keys: np.ndarray
    """For each row, entry × the number of ranges + the first range in which the row holds. The keys rise."""

    def rows(self, module: np.ndarray, epoch: np.ndarray | None) -> np.ndarray:
        """Return the row that holds for each module number at its epoch. ``epoch`` is None if the data have none."""
        entry = self.entry_of_module.take(module)
        if not len(self.edges):
            return entry.astype(np.int32)  # nothing changes, so each entry has one row
        if epoch is None:
            return self._row_in_range(entry, 0)
        return self._row_in_range(entry, np.searchsorted(self.edges, epoch, side="right"))

    def least_during(self, values: np.ndarray, epoch_from: float, epoch_to: float) -> np.ndarray:
        """Return, by module and segment, the least of ``values`` over the rows that hold between two epochs.

        ``values`` has the shape of ``efficiency``. The epochs are ``epoch_from`` ≤ epoch < ``epoch_to``.
        """
        first_range = int(np.searchsorted(self.edges, epoch_from, side="right"))
        last_range = max(int(np.searchsorted(self.edges, epoch_to)), first_range)
        entries = np.arange(self.entry_of_module.max(initial=-1) + 1)
        first_row = self._row_in_range(entries, first_range)
        last_row = self._row_in_range(entries, last_range)
        least = values[first_row]
        for entry in np.flatnonzero(last_row > first_row):
            least[entry] = values[first_row[entry] : last_row[entry] + 1].min(axis=0)
        return least[self.entry_of_module]

    def always_masked(self) -> np.ndarray:
        """Return, by module and segment, whether the segment is masked or unmapped at all epochs."""
        return self.least_during(self.efficiency == 0, -np.inf, np.inf)

    def _row_in_range(self, entry: np.ndarray, epoch_range: np.ndarray | int) -> np.ndarray:
        key = entry * (len(self.edges) + 1) + epoch_range
        return (np.searchsorted(self.keys, key, side="right") - 1).astype(np.int32)

"""The detector section of the config, with its tables read: channels to segments, and the geometry."""

from functools import cached_property
from pathlib import Path

import numpy as np

from cornerclip.common import geometry
from cornerclip.config.detector import Detector
from cornerclip.errors import CornerclipError, listing
from cornerclip.reading.detector_tables import read_channel_map, read_module_azimuths, read_neighbours

UNMAPPED, MASKED = -1, -2


class Wiring:
    def __init__(self, detector: Detector) -> None:
        self.detector = detector
        size = detector.segments_per_module
        self._map = read_channel_map(Path(detector.channel_map), size) if detector.channel_map else None
        self._azimuths = read_module_azimuths(Path(detector.modules)) if detector.modules else None

    def geometry(self, has_traces: bool) -> geometry.Geometry:
        detector, n = self.detector, self.detector.segments_per_subunit
        if detector.neighbours:
            adjacent = geometry.adjacency_of(n, read_neighbours(Path(detector.neighbours), n))
        elif detector.grid_columns:
            adjacent = geometry.pad_grid(n, detector.grid_columns, detector.grid_diagonals)
        else:
            adjacent = geometry.ring(n) if detector.layout == "ring" else geometry.strips(n)
        if adjacent.sum() == n * (n - 1):
            raise CornerclipError(
                "detector: every segment touches every other, so there are no non-neighbouring pairs to compare "
                "with. The method needs larger sub-units."
            )
        masked = {}
        for module, wires in (self._map or {}).items():
            masked[module] = np.ones(detector.segments_per_module, dtype=bool)
            masked[module][[wire.segment for wire in wires.values() if not wire.masked]] = False
        inhibit_ns = detector.inhibit_samples * (detector.sample_ns or 0) if has_traces else 0
        return geometry.Geometry(
            adjacent,
            detector.subunits_per_module,
            detector.layout,
            not detector.grid_diagonals,
            detector.height_mm,
            detector.width_mm,
            detector.sample_ns,
            max(detector.dead_time_ns, inhibit_ns),
            detector.readout_window_ns,
            masked,
        )

    @cached_property
    def _lookup(self) -> tuple[dict[str | None, int], np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The map as sorted arrays, keyed by (table of the module, rank of the channel)."""
        tables = {module: i for i, module in enumerate(self._map or {})}
        rows = [(tables[m], c, w) for m, wires in (self._map or {}).items() for c, w in sorted(wires.items())]
        channels, rank = np.unique([channel for _, channel, _ in rows], return_inverse=True)
        keys = np.array([table for table, _, _ in rows]) * len(channels) + rank
        segments = np.array([MASKED if wire.masked else wire.segment for _, _, wire in rows], dtype=np.int16)
        return tables, channels, keys, segments, np.array([wire.delay_ns for _, _, wire in rows])

    def segments(
        self, channel: np.ndarray, module: np.ndarray, names: tuple[str, ...]
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Each row's segment, or ``UNMAPPED`` or ``MASKED``; and its delay in ns if the map has any."""
        if self._map is None:
            first, last = (
                self.detector.first_channel,
                self.detector.first_channel + self.detector.segments_per_module - 1,
            )
            if len(channel) and (channel.min() < first or channel.max() > last):
                raise CornerclipError(
                    f"channel {listing(np.unique(channel[(channel < first) | (channel > last)]), 4)} lies outside the "
                    f"detector's {first} to {last}. Set detector.first_channel, segments_per_subunit and "
                    "subunits_per_module, or give a channel_map."
                )
            return (channel.astype(np.int64) - first if first else channel).astype(np.int16), None
        tables, channels, keys, segments, delays = self._lookup
        channel = channel.astype(np.int64)
        rank = np.minimum(np.searchsorted(channels, channel), len(channels) - 1)
        key = np.array([tables.get(name, 0) for name in names], dtype=np.int64)[module] * len(channels) + rank
        at = np.minimum(np.searchsorted(keys, key), len(keys) - 1)
        mapped = (channels[rank] == channel) & (keys[at] == key)
        return np.where(mapped, segments[at], np.int16(UNMAPPED)), delays[at] if delays.any() else None

    def azimuths_deg(self, names: tuple[str, ...]) -> np.ndarray:
        if self._azimuths is None:
            return np.zeros(len(names))
        if missing := [name for name in names if name not in self._azimuths]:
            raise CornerclipError(
                f"module {listing(missing)} has no azimuth in {self.detector.modules}. Add a row for each; "
                f"the table has {listing(self._azimuths, 4)}."
            )
        return np.array([self._azimuths[name] for name in names])

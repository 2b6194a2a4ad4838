"""The detector section of the config, with its tables read: channels to segments, and the geometry."""

from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cornerclip import geometry
from cornerclip.config.detector import Detector
from cornerclip.config.source import Input
from cornerclip.errors import CornerclipError, listing
from cornerclip.hits import ModuleNames
from cornerclip.reading.channel_map import ChannelMap, read_channel_map, shared_segment
from cornerclip.reading.detector_tables import read_module_azimuths, read_neighbours

UNMAPPED, MASKED = -1, -2


class _Lookup(NamedTuple):
    """The map as arrays, sorted by ``key``: the module's table, the channel's rank and the first range of epoch."""

    tables: dict[str | None, int]
    channels: np.ndarray
    key: np.ndarray
    key_stop: np.ndarray
    segment: np.ndarray
    delay_ns: np.ndarray


def _check_shared_segments(detector_map: ChannelMap, detector: Detector) -> None:
    """The dead time joins the pulses from the two ends of a strip. Without it they would count as two hits."""
    for module, channels in detector_map.items():
        if not detector.dead_time_ns and (shared := shared_segment(channels)):
            raise CornerclipError(
                "{}: channels {} and {} are both on segment {}".format(detector.channel_map, *shared)
                + f"{f' of module {module}' if module else ''}. If they read its two ends, set detector.dead_time_ns "
                "above the largest time between them, so that their pulses make one hit. Else correct the map."
            )


class DetectorMap:
    def __init__(self, detector: Detector) -> None:
        self.detector = detector
        size = detector.segments_per_module
        self._map = read_channel_map(Path(detector.channel_map), size) if detector.channel_map else None
        self._azimuths = read_module_azimuths(Path(detector.modules)) if detector.modules else None
        self._in_map, self._in_modules = ModuleNames(self._map or ()), ModuleNames(self._azimuths or ())
        _check_shared_segments(self._map or {}, detector)
        spans = [span for channels in (self._map or {}).values() for own in channels.values() for span in own]
        self._edges = np.array(sorted({e for s in spans for e in (s.epoch_from, s.epoch_to)} - {-np.inf, np.inf}))

    def check_epochs(self, source: Input) -> None:
        if len(self._edges) and not source.has_epochs:
            raise CornerclipError(
                f"{self.detector.channel_map}: has ranges of epoch, but the data have no epoch. Name its branch in "
                "input.columns.epoch, or empty epoch_from and epoch_to."
            )

    def _declared(self) -> geometry.Declared:
        live = {
            module: [
                geometry.LiveSpan(wire.segment, start, stop, wire.efficiency or np.nan)
                for spans in channels.values()
                for wire, start, stop in spans
                if not wire.masked
            ]
            for module, channels in (self._map or {}).items()
        }
        return geometry.Declared(self.detector.segments_per_module, self._edges, live)

    def geometry(self) -> geometry.Geometry:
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
        return geometry.Geometry(
            adjacent,
            detector.subunits_per_module,
            detector.layout,
            not detector.grid_diagonals,
            detector.height_mm,
            detector.width_mm,
            detector.sample_ns,
            detector.readout_window_ns,
            self._declared(),
        )

    @cached_property
    def _lookup(self) -> _Lookup:
        tables = {module: i for i, module in enumerate(self._map or {})}
        rows = [(tables[m], c, s) for m, own in (self._map or {}).items() for c in sorted(own) for s in own[c]]
        table, channel, spans = zip(*rows, strict=True)
        channels, rank = np.unique(channel, return_inverse=True)
        base = (np.array(table) * len(channels) + rank) * (len(self._edges) + 1)
        bounds = np.array([-np.inf, *self._edges, np.inf])
        return _Lookup(
            tables,
            channels,
            base + np.searchsorted(bounds, [span.epoch_from for span in spans]),
            base + np.searchsorted(bounds, [span.epoch_to for span in spans]),
            np.array([MASKED if span.wire.masked else span.wire.segment for span in spans], dtype=np.int16),
            np.array([span.wire.delay_ns for span in spans]),
        )

    def segments(
        self, channel: np.ndarray, module: np.ndarray, names: tuple[str, ...], epoch: np.ndarray | None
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
        lookup, channel = self._lookup, channel.astype(np.int64)
        rank = np.minimum(np.searchsorted(lookup.channels, channel), len(lookup.channels) - 1)
        table = np.array([lookup.tables[self._in_map(name)] for name in names], dtype=np.int64)
        key = table[module] * len(lookup.channels) + rank
        if len(self._edges) and epoch is not None:
            key = key * (len(self._edges) + 1) + np.searchsorted(self._edges, epoch, side="right")
        at = np.searchsorted(lookup.key, key, side="right") - 1
        mapped = (lookup.channels[rank] == channel) & (at >= 0) & (key < lookup.key_stop[at])
        segment = np.where(mapped, lookup.segment[at], np.int16(UNMAPPED))
        return segment, lookup.delay_ns[at] if lookup.delay_ns.any() else None

    @property
    def declared_modules(self) -> list[str]:
        """Those that the table of modules or the channel map names."""
        return [name for name in (*(self._azimuths or ()), *(self._map or ())) if name is not None]

    def azimuths_deg(self, names: tuple[str, ...]) -> np.ndarray:
        if self._azimuths is None:
            return np.zeros(len(names))
        if missing := [name for name in names if self._in_modules(name) is None]:
            raise CornerclipError(
                f"module {listing(missing)} has no azimuth in {self.detector.modules}. Add a row for each; "
                f"the table has {listing(self._azimuths, 4)}."
            )
        return np.array([self._azimuths[self._in_modules(name) or ""] for name in names])

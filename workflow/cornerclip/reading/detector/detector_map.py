"""The ``detector`` section of the config with its tables read: from channels to segments, and the geometry."""

from functools import cached_property
from pathlib import Path

import numpy as np

from cornerclip.config.detector import Detector
from cornerclip.config.source import Input
from cornerclip.declared import Declared, LiveSpan
from cornerclip.errors import CornerclipError, listing
from cornerclip.geometry import Geometry, adjacency_of, pad_grid, ring, strips
from cornerclip.hits import ModuleNames
from cornerclip.reading.detector.channel_map import ChannelMap, Span, read_channel_map, shared_segment, unknown_columns
from cornerclip.reading.detector.detector_tables import read_module_azimuths, read_neighbours

UNMAPPED = -1
"""In place of a segment: the channel map does not list the channel, for this module and epoch."""
MASKED = -2
"""In place of a segment: the channel map masks the channel."""


class DetectorMap:
    """All that the config and its tables say about a detector. Making one reads and checks the tables."""

    def __init__(self, detector: Detector) -> None:
        self.detector = detector
        self._channel_map: ChannelMap = {}
        if detector.channel_map:
            self._channel_map = read_channel_map(Path(detector.channel_map), detector.segments_per_module)
        self._name_in_map = ModuleNames(self._channel_map)
        self._azimuths_deg: dict[str, float | None] = {}
        if detector.modules:
            self._azimuths_deg = read_module_azimuths(Path(detector.modules))
        self._name_in_modules = ModuleNames(self._azimuths_deg)
        self._epoch_edges = _epoch_edges(self._channel_map)
        if not detector.dead_time_ns:
            self._refuse_shared_segments()

    @property
    def has_azimuths(self) -> bool:
        """Whether the table of modules gives their azimuths."""
        return any(azimuth is not None for azimuth in self._azimuths_deg.values())

    def check_source(self, source: Input) -> None:
        """Refuse tables that do not go with the data's columns."""
        if self.has_azimuths and source.columns.module_azimuth:
            raise CornerclipError(
                f"{self.detector.modules}: give module azimuths in detector.modules or input.columns.module_azimuth, "
                "not both."
            )
        if len(self._epoch_edges) > 0 and not source.has_epochs:
            raise CornerclipError(
                f"{self.detector.channel_map}: has ranges of epoch, but the data have no epoch. Name its branch in "
                "input.columns.epoch, or empty epoch_from and epoch_to."
            )

    def geometry(self) -> Geometry:
        """Return what the analysis needs to know about the detector."""
        detector = self.detector
        n = detector.segments_per_subunit
        if detector.neighbours:
            adjacent = adjacency_of(n, read_neighbours(Path(detector.neighbours), n))
        elif detector.grid_columns:
            adjacent = pad_grid(n, detector.grid_columns, detector.grid_diagonals)
        elif detector.layout == "ring":
            adjacent = ring(n)
        else:
            adjacent = strips(n)
        if adjacent.sum() == n * (n - 1):
            raise CornerclipError(
                "detector: every segment touches every other, so there are no non-neighbouring pairs to compare "
                "with. The method needs larger sub-units."
            )
        return Geometry(
            adjacent=adjacent,
            subunits=detector.subunits_per_module,
            layout=detector.layout,
            equal_boundaries=not detector.grid_diagonals,
            height_mm=detector.height_mm,
            width_mm=detector.width_mm,
            sample_ns=detector.sample_ns,
            illumination=detector.illumination,
            readout_window_ns=detector.readout_window_ns,
            declared=self._declared(),
        )

    def segments_in_order(self, channel: np.ndarray) -> np.ndarray:
        """Return the segments of channels when there is no channel map: ``detector.first_channel`` is segment 0."""
        first = self.detector.first_channel
        last = first + self.detector.segments_per_module - 1
        if len(channel) > 0 and (channel.min() < first or channel.max() > last):
            outside = np.unique(channel[(channel < first) | (channel > last)])
            raise CornerclipError(
                f"channel {listing(outside, 4)} lies outside the detector's {first} to {last}. Set "
                "detector.first_channel, segments_per_subunit and subunits_per_module, or give a channel_map. "
                "If such rows are no hits, drop them with input.select or input.valid_items."
            )
        if first != 0:
            channel = channel.astype(np.int64) - first
        return channel.astype(np.int16)

    def look_up(
        self, channel: np.ndarray, module: np.ndarray, names: tuple[str, ...], epoch: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Look up rows in the channel map. ``module`` holds positions in ``names``.

        Return each row's segment, or ``UNMAPPED`` or ``MASKED``. Return its delay in ns too, if the map has any delay.
        Without ``epoch``, the map's earliest epochs apply.
        """
        return self._sorted_spans.look_up(channel, module, names, epoch)

    def left_out(self, names: tuple[str, ...]) -> list[str]:
        """Return those of these modules to which no row of the channel map applies."""
        return [name for name in names if not self._channel_map[self._name_in_map(name)]]

    @property
    def declared_modules(self) -> list[str]:
        """The modules that the table of modules or the channel map names."""
        return [name for name in (*self._azimuths_deg, *self._channel_map) if name is not None]

    def azimuths_deg(self, names: tuple[str, ...]) -> np.ndarray:
        """Return the azimuths of these modules. Without a table of them they are all zero."""
        if not self.has_azimuths:
            return np.zeros(len(names))
        azimuths_deg = []
        missing = []
        for name in names:
            name_in_table = self._name_in_modules(name)
            if name_in_table is None:
                missing.append(name)
            else:
                azimuths_deg.append(self._azimuths_deg[name_in_table])
        if missing:
            raise CornerclipError(
                f"module {listing(missing)} has no azimuth in {self.detector.modules}. Add a row for each; "
                f"the table has {listing(self._azimuths_deg, 4)}."
            )
        return np.array(azimuths_deg)

    @cached_property
    def _sorted_spans(self) -> "_SortedSpans":
        return _SortedSpans(self._channel_map, self._epoch_edges)

    def _refuse_shared_segments(self) -> None:
        """Only a dead time joins the pulses from the two ends of a strip. Without one they would be two hits."""
        for module, channels in self._channel_map.items():
            shared = shared_segment(channels)
            if shared is not None:
                one, other, segment = shared
                of_module = f" of module {module}" if module else ""
                raise CornerclipError(
                    f"{self.detector.channel_map}: channels {one} and {other} are both on segment {segment}"
                    f"{of_module}. If they read its two ends, set detector.dead_time_ns above the largest time between "
                    "them, so that their pulses make one hit. Else correct the map."
                )

    def _declared(self) -> Declared:
        """Return when each segment is live according to the channel map, and its declared efficiency."""
        live: dict[str | None, list[LiveSpan]] = {}
        for module, channels in self._channel_map.items():
            live[module] = []
            for spans in channels.values():
                for connection, epoch_from, epoch_to in spans:
                    if not connection.masked:
                        efficiency = np.nan if connection.efficiency is None else connection.efficiency
                        live[module].append(LiveSpan(connection.segment, epoch_from, epoch_to, efficiency))
        return Declared(
            segments=self.detector.segments_per_module,
            edges=self._epoch_edges,
            live=live,
            channels={module: _channel_by_segment(channels) for module, channels in self._channel_map.items()},
            first_channel=self.detector.first_channel,
            unknown_columns=unknown_columns(Path(self.detector.channel_map)) if self.detector.channel_map else (),
        )


class _SortedSpans:
    """The spans of a channel map as sorted arrays, in which many rows can be looked up at once.

    The ends of all ranges in the map cut the epochs into intervals. The numbers of a module, a channel and an interval
    are packed into one integer key, and each span covers a range of keys. So the memory grows only with the number of
    spans, and not with modules × channels × intervals.
    """

    def __init__(self, channel_map: ChannelMap, epoch_edges: np.ndarray) -> None:
        self._epoch_edges = epoch_edges
        self._name_in_map = ModuleNames(channel_map)
        self._module_numbers = {module: number for number, module in enumerate(channel_map)}
        module_of_span = []
        channel_of_span = []
        spans = []
        for module, channels in channel_map.items():
            for channel in sorted(channels):
                for span in channels[channel]:
                    module_of_span.append(self._module_numbers[module])
                    channel_of_span.append(channel)
                    spans.append(span)

        self._channels, channel_number = np.unique(channel_of_span, return_inverse=True)
        all_edges = np.array([-np.inf, *epoch_edges, np.inf])
        key = self._key_of_first_interval(np.array(module_of_span), channel_number)
        self._start_key = key + np.searchsorted(all_edges, [span.epoch_from for span in spans])
        self._stop_key = key + np.searchsorted(all_edges, [span.epoch_to for span in spans])

        connections = [span.connection for span in spans]
        self._segment = np.array([MASKED if each.masked else each.segment for each in connections], dtype=np.int16)
        self._delay_ns = np.array([each.delay_ns for each in connections])

    def _key_of_first_interval(self, module_number: np.ndarray, channel_number: np.ndarray) -> np.ndarray:
        n_intervals = len(self._epoch_edges) + 1
        return (module_number * len(self._channels) + channel_number) * n_intervals

    def look_up(
        self, channel: np.ndarray, module: np.ndarray, names: tuple[str, ...], epoch: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """See ``DetectorMap.look_up``."""
        channel = channel.astype(np.int64)
        channel_number = np.minimum(np.searchsorted(self._channels, channel), len(self._channels) - 1)
        is_known_channel = self._channels[channel_number] == channel
        module_numbers = np.array([self._module_numbers[self._name_in_map(name)] for name in names], dtype=np.int64)
        key = self._key_of_first_interval(module_numbers[module], channel_number)
        if len(self._epoch_edges) > 0 and epoch is not None:
            key += np.searchsorted(self._epoch_edges, epoch, side="right")

        span = np.searchsorted(self._start_key, key, side="right") - 1  # The last span that starts at or before it.
        is_mapped = is_known_channel & (span >= 0) & (key < self._stop_key[span])
        segment = np.where(is_mapped, self._segment[span], np.int16(UNMAPPED))
        return segment, self._delay_ns[span] if self._delay_ns.any() else None


def _channel_by_segment(channels: dict[int, list[Span]]) -> dict[int, int]:
    """Return the channel that reads each segment. Of several, a live one is preferred, and then the lowest."""
    candidates = []
    for channel, spans in channels.items():
        for span in spans:
            candidates.append((span.connection.masked, channel, span.connection.segment))
    by_segment: dict[int, int] = {}
    for _, channel, segment in sorted(candidates):
        by_segment.setdefault(segment, channel)
    return by_segment


def _epoch_edges(channel_map: ChannelMap) -> np.ndarray:
    """Return the finite epochs at which any span starts or ends, in rising order."""
    edges: set[float] = set()
    for channels in channel_map.values():
        for spans in channels.values():
            for span in spans:
                edges.add(span.epoch_from)
                edges.add(span.epoch_to)
    return np.array(sorted(edges - {-np.inf, np.inf}))

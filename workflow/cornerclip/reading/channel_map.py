"""The channel map: where each channel of each module leads, at each epoch."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import inf
from pathlib import Path
from typing import NamedTuple

from cornerclip.reading.detector_tables import DetectorTable

_FLAGS = dict.fromkeys(("1", "true", "yes", "y", "x", "wahr", "vrai", "verdadero"), True)
_FLAGS |= dict.fromkeys(("", "0", "false", "no", "n", "falsch", "faux", "falso"), False)
_OPTIONAL = ("module", "masked", "delay_ns", "efficiency", "epoch_from", "epoch_to")


class Wire(NamedTuple):
    segment: int
    masked: bool = False
    delay_ns: float = 0.0
    efficiency: float | None = None


class Span(NamedTuple):
    """A channel's wire for ``epoch_from`` ≤ epoch < ``epoch_to``."""

    wire: Wire
    epoch_from: float = -inf
    epoch_to: float = inf


ChannelMap = dict[str | None, dict[int, list[Span]]]
"""By module and channel, in order of epoch and without overlaps. ``None`` serves the modules that no row names."""


@dataclass(frozen=True)
class _Row:
    number: int
    module: str | None
    span: Span

    @property
    def rank(self) -> tuple[bool, bool]:
        """The higher one wins: a row for one module, and then a row with a range."""
        return self.module is not None, (self.span.epoch_from, self.span.epoch_to) != (-inf, inf)


def _spans(table: DetectorTable, segments_per_module: int) -> Iterator[Span]:
    masks = table.labels("masked")
    segments = table.segments("segment", segments_per_module)
    delays, efficiencies = table.numbers("delay_ns", 0.0), table.numbers("efficiency", inf)
    starts, stops = table.numbers("epoch_from", -inf), table.numbers("epoch_to", inf)
    for row, efficiency in enumerate(efficiencies):
        if masks[row].lower() not in _FLAGS:
            raise table.error(row, "masked", "write 1 or 0")
        if not (0 <= efficiency <= 1 or efficiency == inf):
            raise table.error(row, "efficiency", "write a fraction from 0 to 1, or leave the cell empty")
        if starts[row] >= stops[row]:
            raise table.error(row, "epoch_to", "it must lie above epoch_from, as the range leaves out its end")
        masked = _FLAGS[masks[row].lower()] or efficiency == 0
        wire = Wire(segments[row], masked, delays[row], None if efficiency == inf else efficiency)
        yield Span(wire, starts[row], stops[row])


def _resolve(rows: Sequence[_Row], table: DetectorTable) -> list[Span]:
    """Lay one channel's rows over each other, lowest rank first."""
    if len(rows) == 1:
        return [rows[0].span]
    edges = sorted({edge for row in rows for edge in (row.span.epoch_from, row.span.epoch_to)})
    wires: dict[int, Wire] = {}
    for _, equals in groupby(sorted(rows, key=lambda row: row.rank), key=lambda row: row.rank):
        layer: dict[int, Wire] = {}
        for row in equals:
            for piece in range(bisect_left(edges, row.span.epoch_from), bisect_left(edges, row.span.epoch_to)):
                if layer.setdefault(piece, row.span.wire) != row.span.wire:
                    problem = "it is listed twice with different entries. Keep one, or give them separate epochs"
                    raise table.error(row.number, "channel", problem)
        wires |= layer
    return [Span(wires[piece], edges[piece], edges[piece + 1]) for piece in sorted(wires)]


def read_channel_map(path: Path, segments_per_module: int) -> ChannelMap:
    table = DetectorTable(path, ["channel", "segment"], _OPTIONAL)
    modules = table.labels("module")
    rows: dict[str | None, dict[int, list[_Row]]] = defaultdict(lambda: defaultdict(list))
    shared = rows[None]
    for number, (span, channel) in enumerate(
        zip(list(_spans(table, segments_per_module)), table.integers("channel"), strict=True)
    ):
        rows[modules[number] or None][channel].append(_Row(number, modules[number] or None, span))
    general = {channel: _resolve(own, table) for channel, own in shared.items()}
    return {None: general} | {
        module: general | {channel: _resolve(shared.get(channel, []) + own, table) for channel, own in channels.items()}
        for module, channels in rows.items()
        if module is not None
    }


def shared_segment(channels: dict[int, list[Span]]) -> tuple[int, int, int] | None:
    """Two channels that are live on one segment at the same epoch, and that segment."""
    live = [(s.wire.segment, s.epoch_from, s.epoch_to, c) for c in channels for s in channels[c] if not s.wire.masked]
    last_segment, last_stop, last_channel = -1, -inf, 0
    for segment, start, stop, channel in sorted(live):
        if segment == last_segment and start < last_stop:
            return last_channel, channel, segment
        last_segment, last_stop, last_channel = segment, stop, channel
    return None

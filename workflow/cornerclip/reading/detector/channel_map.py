"""The table ``detector.channel_map``: the segment that each channel of each module is connected to, at each epoch.

A row of the table may name a module, and may give a range of epochs. Where several rows apply, a row for one module
overrides a row for all modules. Between two of the same sort, a row with a range overrides a row without one.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import NamedTuple

from cornerclip.reading.detector.detector_tables import DetectorTable

_OPTIONAL_COLUMNS = ("module", "masked", "delay_ns", "efficiency", "epoch_from", "epoch_to")
_COLUMNS_FOR_NOTES = ("", "comment", "comments", "note", "notes")
"""These are ignored without a warning. A spreadsheet may add columns that have no header."""
_COLUMNS_OF_RESULTS = {"hits", "status"}
"""So are these, if tables/channels.csv serves as a map. Its efficiency of zero masks the dead and hot channels."""

# Spreadsheets write true and false in the user's language.
_TRUE = ("1", "true", "yes", "y", "x", "wahr", "vrai", "verdadero")
_FALSE = ("", "0", "false", "no", "n", "falsch", "faux", "falso")


class Connection(NamedTuple):
    """What the map says about a channel."""

    segment: int
    masked: bool = False
    """True if the channel is not to be used. An efficiency of zero masks it too."""
    delay_ns: float = 0.0
    """This is taken off the channel's times."""
    efficiency: float | None = None
    """None if the map declares none."""


class Span(NamedTuple):
    """A channel's connection for ``epoch_from`` ≤ epoch < ``epoch_to``."""

    connection: Connection
    epoch_from: float = -inf
    epoch_to: float = inf


ChannelMap = dict[str | None, dict[int, list[Span]]]
"""The spans by module and channel, in order of epoch and without overlaps.

The entry ``None`` serves all modules that no row names.
"""


@dataclass(frozen=True)
class _Row:
    """One row of the table."""

    number: int
    module: str | None
    channel: int
    span: Span

    @property
    def priority(self) -> tuple[bool, bool]:
        """A row with a higher priority overrides one with a lower."""
        has_range = self.span.epoch_from != -inf or self.span.epoch_to != inf
        return self.module is not None, has_range


def read_channel_map(path: Path, segments_per_module: int) -> ChannelMap:
    """Read and check the table, and work out which row applies to each channel at each epoch."""
    table = DetectorTable(path, ["channel", "segment"], _OPTIONAL_COLUMNS)
    rows_by_module: dict[str | None, dict[int, list[_Row]]] = {None: {}}
    for row in _read_rows(table, segments_per_module):
        rows_by_channel = rows_by_module.setdefault(row.module, {})
        rows_by_channel.setdefault(row.channel, []).append(row)

    common_rows = rows_by_module.pop(None)
    common_spans = {channel: _combine(rows, table) for channel, rows in common_rows.items()}
    channel_map: ChannelMap = {None: common_spans}
    for module, rows_by_channel in rows_by_module.items():
        channel_map[module] = dict(common_spans)
        for channel, rows in rows_by_channel.items():
            channel_map[module][channel] = _combine(common_rows.get(channel, []) + rows, table)
    return channel_map


def shared_segment(channels: dict[int, list[Span]]) -> tuple[int, int, int] | None:
    """Return two channels of a module that are live on one segment at the same epoch, and that segment; or None."""
    live = []
    for channel, spans in channels.items():
        for span in spans:
            if not span.connection.masked:
                live.append((span.connection.segment, span.epoch_from, span.epoch_to, channel))
    live.sort()

    for i in range(1, len(live)):
        earlier_segment, _, earlier_end, earlier_channel = live[i - 1]
        segment, start, _, channel = live[i]
        if segment == earlier_segment and start < earlier_end:
            return earlier_channel, channel, segment
    return None


def unknown_columns(path: Path) -> tuple[str, ...]:
    """Return the headers of the columns that ``read_channel_map`` ignores, and of which the user should be told."""
    table = DetectorTable(path, ["channel", "segment"], _OPTIONAL_COLUMNS)
    ignored = [header for header in table.ignored if header.lower() not in _COLUMNS_FOR_NOTES]
    if set(ignored) == _COLUMNS_OF_RESULTS and any(table.labels("efficiency")):
        return ()
    return tuple(ignored)


def _read_rows(table: DetectorTable, segments_per_module: int) -> list[_Row]:
    modules = table.labels("module")
    spans = _read_spans(table, segments_per_module)
    rows = []
    for number, channel in enumerate(table.integers("channel")):
        rows.append(_Row(number=number, module=modules[number] or None, channel=channel, span=spans[number]))
    return rows


def _read_spans(table: DetectorTable, segments_per_module: int) -> list[Span]:
    flags = table.labels("masked")
    segments = table.segments("segment", segments_per_module)
    delays_ns = table.numbers("delay_ns", default=0.0)
    efficiencies = table.numbers("efficiency", default=inf)
    starts = table.numbers("epoch_from", default=-inf)
    ends = table.numbers("epoch_to", default=inf)

    spans = []
    for row, segment in enumerate(segments):
        flag = flags[row].lower()
        efficiency = None if efficiencies[row] == inf else efficiencies[row]
        if flag not in _TRUE and flag not in _FALSE:
            raise table.error(row, "masked", "write 1 or 0")
        if efficiency is not None and not 0 <= efficiency <= 1:
            raise table.error(row, "efficiency", "write a fraction from 0 to 1, or leave the cell empty")
        if starts[row] >= ends[row]:
            raise table.error(row, "epoch_to", "it must lie above epoch_from, as the range leaves out its end")
        masked = flag in _TRUE or efficiency == 0
        connection = Connection(segment=segment, masked=masked, delay_ns=delays_ns[row], efficiency=efficiency)
        spans.append(Span(connection=connection, epoch_from=starts[row], epoch_to=ends[row]))
    return spans


def _combine(rows: Sequence[_Row], table: DetectorTable) -> list[Span]:
    """Turn the rows of one channel into spans that do not overlap. Rows of one priority must not contradict."""
    if len(rows) == 1:
        return [rows[0].span]

    # The ends of all ranges cut the epochs into intervals. Each interval takes the last row that covers it.
    edges = sorted({row.span.epoch_from for row in rows} | {row.span.epoch_to for row in rows})
    row_of_interval: dict[int, _Row] = {}
    for row in sorted(rows, key=lambda row: row.priority):
        for interval in range(bisect_left(edges, row.span.epoch_from), bisect_left(edges, row.span.epoch_to)):
            earlier = row_of_interval.get(interval, row)
            if earlier.priority == row.priority and earlier.span.connection != row.span.connection:
                problem = "it is listed twice with different entries. Keep one, or give them separate epochs"
                raise table.error(row.number, "channel", problem)
            row_of_interval[interval] = row

    spans = []
    for interval in sorted(row_of_interval):
        connection = row_of_interval[interval].span.connection
        spans.append(Span(connection=connection, epoch_from=edges[interval], epoch_to=edges[interval + 1]))
    return spans

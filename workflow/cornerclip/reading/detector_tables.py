"""The tables that describe a detector: channel map, module azimuths and neighbours."""

from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from cornerclip.errors import CornerclipError
from cornerclip.reading.delimited import Block, DelimitedTable

_FLAGS = dict.fromkeys(("1", "true", "yes", "y", "x", "wahr", "vrai", "verdadero"), True)
_FLAGS |= dict.fromkeys(("", "0", "false", "no", "n", "falsch", "faux", "falso"), False)


@dataclass(frozen=True)
class Wire:
    segment: int
    masked: bool
    delay_ns: float


ChannelMap = dict[str | None, dict[int, Wire]]
"""By module and channel; ``None`` holds the rows that name no module, and serves all the others."""


def _read(path: Path, required: list[str], optional: tuple[str, ...] = ()) -> Block:
    table = DelimitedTable(path, required)
    absent = [name for name in optional if table.position(name) is None]
    known = {table.position(name) for name in (*required, *optional)}
    for at, header in enumerate(table.header):
        if at not in known and (meant := get_close_matches(header.lower(), absent, 1, 0.7)):
            raise CornerclipError(
                f"{path}: the column {header!r} would be ignored. Rename it to {meant[0]!r}, or remove it."
            )
    block = None if table.is_empty else next(table.blocks(required, optional), None)
    if block is None:
        raise CornerclipError(
            f"{path}: has no rows. It needs the columns {', '.join(required)} and a row for each entry."
        )
    return block


def _finite(block: Block, name: str, default: float | None = None) -> list[float]:
    values = []
    for row, value in enumerate(block.numbers([name])[name]):
        value = default if block.cells[name][row] == "" else value
        if value is None or not np.isfinite(value):
            raise block.error(row, name, "it must be a finite number")
        values.append(float(value))
    return values


def _segments(block: Block, name: str, count: int) -> list[int]:
    segments = block.integers(name)
    for row, segment in enumerate(segments):
        if not 0 <= segment < count:
            raise block.error(row, name, f"segments run from 0 to {count - 1}. Correct it, or the detector's size")
    return segments


def read_channel_map(path: Path, segments_per_module: int) -> ChannelMap:
    block = _read(path, ["channel", "segment"], ("module", "masked", "delay_ns"))
    n = len(block.lines)
    modules = block.ids("module") if "module" in block.cells else [""] * n
    masks = block.ids("masked") if "masked" in block.cells else [""] * n
    delays = _finite(block, "delay_ns", 0.0) if "delay_ns" in block.cells else [0.0] * n
    segments = _segments(block, "segment", segments_per_module)
    own: ChannelMap = {None: {}}
    for row, channel in enumerate(block.integers("channel")):
        if masks[row].lower() not in _FLAGS:
            raise block.error(row, "masked", "write 1 or 0")
        wire = Wire(segments[row], _FLAGS[masks[row].lower()], delays[row])
        if own.setdefault(modules[row] or None, {}).setdefault(channel, wire) != wire:
            raise block.error(row, "channel", "it is listed twice with different entries. Keep one")
    wiring = {module: own[None] | wires for module, wires in own.items()}
    for module, wires in wiring.items():
        owner: dict[int, int] = {}
        for channel, wire in wires.items():
            if owner.setdefault(wire.segment, channel) != channel:
                raise CornerclipError(
                    f"{path}: channels {owner[wire.segment]} and {channel} are both on segment {wire.segment}"
                    f"{f' of module {module}' if module else ''}. Give each segment one channel."
                )
    return wiring


def read_module_azimuths(path: Path) -> dict[str, float]:
    block = _read(path, ["module", "azimuth_deg"])
    azimuths: dict[str, float] = {}
    for row, (module, azimuth) in enumerate(zip(block.ids("module"), _finite(block, "azimuth_deg"), strict=True)):
        if azimuths.setdefault(module, azimuth) != azimuth:
            raise block.error(row, "module", "it is listed twice with different azimuths. Keep one")
    return azimuths


def read_neighbours(path: Path, segments_per_subunit: int) -> np.ndarray:
    block = _read(path, ["segment", "neighbour"])
    pairs = np.column_stack([_segments(block, name, segments_per_subunit) for name in ("segment", "neighbour")])
    if len(own := np.flatnonzero(pairs[:, 0] == pairs[:, 1])):
        raise block.error(own[0], "neighbour", "a segment cannot be its own neighbour. Remove the row")
    return pairs

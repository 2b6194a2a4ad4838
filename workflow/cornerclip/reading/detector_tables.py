"""The tables that describe a detector: how they are read, module azimuths and neighbours."""

from difflib import get_close_matches
from pathlib import Path

import numpy as np

from cornerclip.errors import CornerclipError
from cornerclip.reading.delimited import Block, DelimitedTable


def read_table(path: Path, required: list[str], optional: tuple[str, ...] = ()) -> Block:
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


def finite_numbers(block: Block, name: str, default: float | None = None) -> list[float]:
    """``default`` stands for an empty cell, and for a column that the table lacks."""
    if name not in block.cells and default is not None:
        return [default] * len(block.lines)
    values = []
    for row, value in enumerate(block.numbers([name])[name]):
        if default is not None and (block.cells[name][row] == "" or value == default):
            value = default
        elif value is None or not np.isfinite(value):
            raise block.error(row, name, "it must be a finite number")
        values.append(float(value))
    return values


def segment_numbers(block: Block, name: str, count: int) -> list[int]:
    segments = block.integers(name)
    for row, segment in enumerate(segments):
        if not 0 <= segment < count:
            raise block.error(row, name, f"segments run from 0 to {count - 1}. Correct it, or the detector's size")
    return segments


def read_module_azimuths(path: Path) -> dict[str, float]:
    block = read_table(path, ["module", "azimuth_deg"])
    azimuths: dict[str, float] = {}
    for row, (module, azimuth) in enumerate(
        zip(block.ids("module"), finite_numbers(block, "azimuth_deg"), strict=True)
    ):
        if azimuths.setdefault(module, azimuth) != azimuth:
            raise block.error(row, "module", "it is listed twice with different azimuths. Keep one")
    return azimuths


def read_neighbours(path: Path, segments_per_subunit: int) -> np.ndarray:
    block = read_table(path, ["segment", "neighbour"])
    pairs = np.column_stack([segment_numbers(block, name, segments_per_subunit) for name in ("segment", "neighbour")])
    if len(own := np.flatnonzero(pairs[:, 0] == pairs[:, 1])):
        raise block.error(own[0], "neighbour", "a segment cannot be its own neighbour. Remove the row")
    return pairs

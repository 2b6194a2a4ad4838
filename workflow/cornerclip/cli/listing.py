"""``cornerclip inspect``, first part: what a file holds. It prints as YAML comments."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cornerclip.errors import CornerclipError, suggest
from cornerclip.reading.columns import unnest
from cornerclip.reading.source import NoData, Request, Table, open_source

_ROOT_BOOKKEEPING = ("fUniqueID", "fBits")


@dataclass(frozen=True)
class Leaf:
    name: str
    """As the config takes it."""
    dtype: str = ""
    """Empty if it cannot be read."""
    depth: int = 0
    """Levels of lists within an entry."""
    values: int = 0
    low: Any = None
    high: Any = None
    note: str = ""
    parents: tuple[str, ...] = ()
    """The ids of enclosing objects, without which this id may repeat."""


@dataclass(frozen=True)
class TreeListing:
    name: str
    note: str
    leaves: list[Leaf]


def comment(text: str) -> str:
    return "# " + "".join(character if character.isprintable() else "?" for character in text).rstrip()


def _leaves(name: str, array: Any, note: str) -> Iterator[Leaf]:
    for field in array.fields:
        yield from _leaves(f"{name}/{field}", array[field], note)
    if array.fields:
        return
    try:
        column = unnest(name, array)
    except (ValueError, TypeError):
        yield Leaf(name, note=f"not numbers or text: {array.type.content}"[:70])
        return
    values = column.values if column.missing is None else column.values[~column.missing]
    depth, kind = len(column.lengths), values.dtype.kind
    if kind == "f" and not (finite := np.isfinite(values)).all():
        values, note = values[finite], f"some NaN or infinite; {note}".rstrip("; ")
    if kind in "biuf" and len(values):
        yield Leaf(name, values.dtype.name, depth, len(values), values.min().item(), values.max().item(), note)
    elif len(values) and kind == "S":
        yield Leaf(name, "text", depth, len(values), note=f"such as {values[0].decode(errors='replace')[:30]!r}")
    else:
        yield Leaf(name, "text" if kind == "S" else values.dtype.name, depth, note="no values")


def _first_chunk(table: Table, name: str) -> tuple[Any, str]:
    try:
        chunks = table.chunks(Request([name]))
        chunk = next(chunks, None)
    except CornerclipError:  # a text table's column of labels
        chunks = table.chunks(Request([name], ids=[name]))
        chunk = next(chunks, None)
    if chunk is None:
        raise NoData("no values")
    array = chunk.arrays[name]
    return array, f"in the first {len(array)} entries" if next(chunks, None) else ""


def _describe_table(table: Table) -> Iterator[Leaf]:
    for name in table.names():
        if name.endswith(_ROOT_BOOKKEEPING):
            continue
        try:
            yield from _leaves(name, *_first_chunk(table, name))
        except NoData as reason:
            yield Leaf(name, note=str(reason))
        except CornerclipError as error:
            yield Leaf(name, note="unreadable: " + str(error).partition(". ")[0][:140])


def describe_file(path: Path, only: str | None = None) -> list[TreeListing]:
    trees = []
    try:
        with closing(open_source(path)) as file:
            if only and only not in file.table_names():
                raise CornerclipError(f"has no tree {only!r}. {suggest(only, file.table_names())}")
            for name in [only] if only else file.table_names():
                try:
                    table = file.table(name)
                    size = f"{table.entries} entries" if hasattr(table, "entries") else ""
                    trees.append(TreeListing(name, size, list(_describe_table(table))))
                except (NoData, CornerclipError) as reason:
                    trees.append(TreeListing(name, str(reason), []))
    except CornerclipError as error:
        raise CornerclipError(f"{path}: {str(error).removeprefix(str(path)).lstrip(':, ')}") from None
    return trees


def value_range(leaf: Leaf) -> str:
    if leaf.low is None:
        return ""
    return " to ".join(
        f"{value:.6g}" if isinstance(value, float) else str(int(value)) for value in (leaf.low, leaf.high)
    )


def listing_lines(path: Path, trees: list[TreeListing]) -> Iterator[str]:
    yield comment(f"{path}. Each [] is a level of lists within an entry.")
    for tree in trees:
        yield "#"
        yield comment((f"tree {tree.name}" if tree.name else "table") + (f": {tree.note}" if tree.note else ""))
        width = min(max((len(leaf.name) for leaf in tree.leaves), default=0), 64)
        for leaf in tree.leaves:
            details = f"{value_range(leaf)} {leaf.note}".strip()
            yield comment(f"  {leaf.name:<{width}}  {leaf.dtype + '[]' * leaf.depth:<12} {details}")

"""``cornerclip inspect``, first part: what a file holds. It prints as YAML comments."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from cornerclip.errors import CornerclipError, UnreadableFile, suggest
from cornerclip.reading.columns import unnest
from cornerclip.reading.formats.registry import Hints, open_source
from cornerclip.reading.formats.table import LONG_DECIMAL, NoData, Request, Source, Table
from cornerclip.reading.formats.text import TextFile

_ROOT_BOOKKEEPING = ("fUniqueID", "fBits", ".TObject")
_SAMPLE = 2000


@dataclass(frozen=True, eq=False)
class Leaf:
    name: str
    """As the config takes it."""
    dtype: str = ""
    """Empty if it cannot be read."""
    first_lengths: tuple[list[int], ...] = ()
    """Of the first lists at each level within an entry."""
    values: int = 0
    low: Any = None
    high: Any = None
    note: str = ""
    sample: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The first finite numbers."""

    @property
    def depth(self) -> int:
        return len(self.first_lengths)

    @property
    def is_whole(self) -> bool:
        return len(self.sample) > 0 and bool(np.all(self.sample == np.rint(self.sample)))

    @property
    def has_fixed_length(self) -> bool:
        lengths = self.first_lengths[-1] if self.depth else []
        return len(lengths) > 5 and min(lengths) == max(lengths) > 2


@dataclass(frozen=True)
class TreeListing:
    name: str
    note: str
    leaves: list[Leaf]
    has_header: bool = True


def comment(text: str) -> str:
    return "# " + "".join(character if character.isprintable() else "?" for character in text).rstrip()


def _leaves(name: str, array: Any, note: str) -> Iterator[Leaf]:
    if array.fields and array.layout.purelist_parameter("__record__") != LONG_DECIMAL:
        for member in array.fields:
            yield from _leaves(f"{name}/{member}", array[member], note)
        return
    try:
        column = unnest(name, array)
    except CornerclipError:
        yield Leaf(name, note=f"not numbers or text: {array.type.content}"[:70])
        return
    values = column.values if column.missing is None else column.values[~column.missing]
    kind = values.dtype.kind
    if kind == "f" and not (finite := np.isfinite(values)).all():
        values, note = values[finite], f"some NaN or infinite; {note}".rstrip("; ")
    dtype = "text" if kind == "S" else "time" if column.tick_ns else values.dtype.name
    leaf = Leaf(name, dtype, tuple(lengths[:_SAMPLE].tolist() for lengths in column.lengths), len(values))
    if kind in "biuf" and len(values):
        yield replace(leaf, low=values.min().item(), high=values.max().item(), note=note, sample=values[:_SAMPLE] * 1)
    elif len(values) and kind == "S":
        yield replace(leaf, note=f"such as {values[0].decode(errors='replace')[:30]!r}")
    else:
        yield replace(leaf, values=0, note="no values")


def _first_chunk(table: Table, name: str) -> tuple[Any, str]:
    try:
        chunks = table.chunks(Request([name]))
        chunk = next(chunks, None)
    except UnreadableFile:
        raise
    except CornerclipError:  # a text table's column of labels
        chunks = table.chunks(Request([name], ids=[name]))
        chunk = next(chunks, None)
    if chunk is None:
        raise NoData("no values")
    is_whole = chunk.entries == table.entries if hasattr(table, "entries") else not next(chunks, None)
    return chunk.arrays[name], "" if is_whole else f"in the first {chunk.entries} entries"


def _describe_table(table: Table) -> Iterator[Leaf]:
    for name in table.names():
        if name.endswith(_ROOT_BOOKKEEPING):
            continue
        try:
            yield from _leaves(name, *_first_chunk(table, name))
        except NoData as reason:
            yield Leaf(name, note=str(reason))
        except CornerclipError as error:
            if isinstance(table, TextFile) and isinstance(error, UnreadableFile):
                raise  # a fault in the rows, which no column escapes
            yield Leaf(
                name, note="unreadable: " + str(error).partition(". ")[0].replace(f"the branch {name!r}", "it")[:140]
            )


def _describe_tree(file: Source, name: str) -> TreeListing:
    try:
        table = file.table(name)
    except (NoData, CornerclipError) as reason:
        return TreeListing(name, str(reason), [])
    size = f"{table.entries} entries" if hasattr(table, "entries") else ""
    return TreeListing(name, size, list(_describe_table(table)))


def describe_file(path: Path, only: str | None = None, reader: str | None = None) -> list[TreeListing]:
    try:
        with closing(open_source(path, Hints(reader=reader))) as file:
            if isinstance(file, TextFile) and not file.layout.has_header:
                return [replace(_describe_tree(TextFile(path, header="none"), ""), has_header=False)]
            names = file.table_names()
            if only and (only.strip("/") or "/") not in names:
                raise CornerclipError(f"has no tree {only!r}. {suggest(only, names)}")
            if not names:
                raise CornerclipError("holds no table: no records, no matrix and no group of data sets.")
            return [_describe_tree(file, name) for name in ([only] if only else names)]
    except CornerclipError as error:
        raise CornerclipError(f"{path}: {str(error).removeprefix(str(path)).lstrip(':, ')}") from None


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

"""Describe the tables and columns of a file, from the first chunk of each column."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from cornerclip.errors import CornerclipError, UnreadableFile, suggest
from cornerclip.reading.formats.arrays import from_arrow
from cornerclip.reading.formats.folder_columns import as_typed_values, folder_values
from cornerclip.reading.formats.registry import Hints, open_source
from cornerclip.reading.formats.table import LONG_DECIMAL, NoData, Request, Source, Table
from cornerclip.reading.formats.text import TextFile
from cornerclip.reading.rows.columns import unnest

_ROOT_BOOKKEEPING = ("fUniqueID", "fBits", ".TObject")
"""The endings of branches that ROOT adds to every object. They are not listed."""
_SAMPLE_SIZE = 4096
"""The values and list lengths that are kept of each column for the guesses. A choice."""
# Lists are taken to have a fixed length if at least six agree, and hold at least three items. Both are choices: a few
# short lists agree by chance.
_LEAST_EQUAL_LISTS = 6
_LEAST_FIXED_LENGTH = 3
# The most characters that the listing gives to each of these, so that its lines stay readable.
_NAME_WIDTH = 64
_EXAMPLE_WIDTH = 30
_TYPE_NOTE_WIDTH = 70
_ERROR_WIDTH = 140


@dataclass(frozen=True, eq=False)
class ColumnSummary:
    """What was seen of one column, or of one member of a column of objects."""

    name: str
    """As the config takes it."""
    dtype: str = ""
    """NumPy's name of the type, or "text", or "time" for dates and durations. It is empty if it cannot be read."""
    list_lengths: tuple[list[int], ...] = ()
    """For each level of lists within an entry, outermost first, the lengths of the first lists."""
    count: int = 0
    """The number of values that were seen, without missing ones."""
    low: Any = None
    """The lowest number, or None if the column has no numbers."""
    high: Any = None
    """The highest number."""
    note: str = ""
    """A remark for the listing."""
    sample: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The first finite numbers."""
    entries: int | None = None
    """The number of entries in the whole column, if that is known."""
    is_from_folders: bool = False
    """True if the values stand in the names of folders."""
    has_gaps: bool = False
    """True if some values are missing or NaN."""
    is_constant: bool = False
    """True if the whole column was seen, and has only one value."""

    @property
    def depth(self) -> int:
        """The number of levels of lists within an entry."""
        return len(self.list_lengths)

    @property
    def has_numbers(self) -> bool:
        """Whether ``low`` and ``high`` are known."""
        return self.low is not None

    @property
    def is_whole(self) -> bool:
        """Whether it has numbers, and all in the sample are whole. Their type may still be a float."""
        return len(self.sample) > 0 and bool(np.all(self.sample == np.rint(self.sample)))

    @property
    def fixed_length(self) -> int | None:
        """The length of the innermost lists if they seem to have a fixed one, such as a place for each channel."""
        if self.depth == 0:
            return None
        lengths = self.list_lengths[-1]
        if len(lengths) >= _LEAST_EQUAL_LISTS and len(set(lengths)) == 1 and lengths[0] >= _LEAST_FIXED_LENGTH:
            return lengths[0]
        return None

    @property
    def value_range(self) -> str:
        """Text such as "0 to 31". It is empty if the column has no numbers."""
        if not self.has_numbers:
            return ""
        return f"{_number_as_text(self.low)} to {_number_as_text(self.high)}"


@dataclass(frozen=True)
class TableSummary:
    """What was seen of one tree or table."""

    name: str
    """Empty if the file is a single table."""
    note: str
    """The number of entries, or the reason why the table cannot be read."""
    columns: list[ColumnSummary]
    has_header: bool = True
    """False for a text table whose columns have no names."""


def describe_file(path: Path, tree: str | None = None, reader: str | None = None) -> list[TableSummary]:
    """Describe all tables of a file, or only the named ``tree``. ``reader`` is as ``input.reader``."""
    try:
        with closing(open_source(path, Hints(reader=reader))) as file:
            return _describe_tables(file, path, tree)
    except CornerclipError as error:
        cause = str(error).removeprefix(str(path)).lstrip(":, ")  # Some messages name the file already.
        raise CornerclipError(f"{path}: {cause}") from None


def with_folder_columns(tables: list[TableSummary], shown: Path, files: list[Path]) -> list[TableSummary]:
    """Add the columns in the names of the folders of the file ``shown``, with the values that all ``files`` have."""
    values_by_file = [folder_values(file) for file in files]
    further = []
    for name in folder_values(shown):
        texts = sorted({values[name] for values in values_by_file if name in values})
        summary = _describe_values(name, from_arrow(as_typed_values(texts)), note="")
        further.append(replace(summary, note=f"{summary.note} from the folders' names".lstrip(), is_from_folders=True))

    extended = []
    for table in tables:
        own_names = [column.name for column in table.columns]
        new = [column for column in further if column.name not in own_names]
        extended.append(replace(table, columns=table.columns + new))
    return extended


def listing_lines(path: Path, tables: list[TableSummary]) -> Iterator[str]:
    """Yield a line for each table and each column, as YAML comments."""
    yield comment(f"{path}. Each [] is a level of lists within an entry.")
    for table in tables:
        title = f"tree {table.name}" if table.name else "table"
        if table.note:
            title += f": {table.note}"
        yield "#"
        yield comment(title)
        longest_name = max((len(column.name) for column in table.columns), default=0)
        width = min(longest_name, _NAME_WIDTH)
        for column in table.columns:
            type_text = column.dtype + "[]" * column.depth
            details = f"{column.value_range} {column.note}".strip()
            yield comment(f"  {column.name:<{width}}  {type_text:<12} {details}")


def comment(text: str) -> str:
    """Return the text as a YAML comment. A character that could end it, such as a line break, becomes a ?."""
    characters = [character if character.isprintable() else "?" for character in text]
    return "# " + "".join(characters).rstrip()


def _describe_tables(file: Source, path: Path, tree: str | None) -> list[TableSummary]:
    if isinstance(file, TextFile) and not file.layout.has_header:
        with_numbered_columns = TextFile(path, header="none")
        return [replace(_describe_table(with_numbered_columns, ""), has_header=False)]
    names = file.table_names()
    if tree:
        listed_as = tree.strip("/") or "/"
        if listed_as not in names:
            raise CornerclipError(f"has no tree {tree!r}. {suggest(tree, names)}")
        return [_describe_table(file, tree)]
    if not names:
        raise CornerclipError("holds no table: no records, no matrix and no group of data sets.")
    return [_describe_table(file, name) for name in names]


def _describe_table(file: Source, name: str) -> TableSummary:
    try:
        table = file.table(name)
    except (NoData, CornerclipError) as reason:
        return TableSummary(name=name, note=str(reason), columns=[])
    columns = []
    for column_name in table.names():
        if not column_name.endswith(_ROOT_BOOKKEEPING):
            columns += _describe_column(table, column_name)
    size = "" if table.entries is None else f"{table.entries} entries"
    return TableSummary(name=name, note=size, columns=columns)


def _describe_column(table: Table, name: str) -> list[ColumnSummary]:
    """Return a summary of the column, or of each member if it holds objects. An unreadable one gets only a note."""
    try:
        array, note = _first_chunk(table, name)
        summaries = list(_describe_array(name, array, note))
    except NoData as reason:
        return [ColumnSummary(name=name, note=str(reason))]
    except CornerclipError as error:
        if isinstance(table, TextFile) and isinstance(error, UnreadableFile):
            raise  # The fault is in the rows, so no column can be read.
        first_sentence = str(error).partition(". ")[0]
        cause = first_sentence.replace(f"the branch {name!r}", "it")
        return [ColumnSummary(name=name, note=f"unreadable: {cause[:_ERROR_WIDTH]}")]

    entries = table.entries_of(name)
    is_all_seen = not note
    if entries != table.entries:
        summaries = [replace(each, note=f"{each.note} ({entries} entries in all)".lstrip()) for each in summaries]
    return [replace(each, entries=entries, is_constant=each.is_constant and is_all_seen) for each in summaries]


def _first_chunk(table: Table, name: str) -> tuple[Any, str]:
    """Return a column's first chunk, and a note if that is not all of it."""
    try:
        chunks = table.chunks(Request(names=[name]))
        chunk = next(chunks, None)
    except UnreadableFile:
        raise
    except CornerclipError:  # A column of a text table holds something other than numbers. Read it as labels.
        chunks = table.chunks(Request(names=[name], ids=[name]))
        chunk = next(chunks, None)
    if chunk is None:
        raise NoData("no values")
    has_more = chunk.entries != table.entries_of(name)
    if table.entries is None:  # Only reading on can tell.
        has_more = next(chunks, None) is not None
    note = f"in the first {chunk.entries} entries" if has_more else ""
    return chunk.arrays[name], note


def _describe_array(name: str, array: Any, note: str) -> Iterator[ColumnSummary]:
    is_long_decimal = array.layout.purelist_parameter("__record__") == LONG_DECIMAL
    if array.fields and not is_long_decimal:
        for member in array.fields:
            yield from _describe_array(f"{name}/{member}", array[member], note)
    else:
        yield _describe_values(name, array, note)


def _describe_values(name: str, array: Any, note: str) -> ColumnSummary:
    try:
        column = unnest(name, array)
    except CornerclipError:
        return ColumnSummary(name=name, note=f"not numbers or text: {array.type.content}"[:_TYPE_NOTE_WIDTH])
    values = column.values
    if column.missing is not None:
        values = values[~column.missing]
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        values = values[np.isfinite(values)]
        note = f"some NaN or infinite; {note}".rstrip("; ")

    is_text = values.dtype.kind == "S"
    is_numbers = values.dtype.kind in "biuf"
    if is_text:
        dtype = "text"
    elif column.tick_ns:
        dtype = "time"
    else:
        dtype = values.dtype.name
    list_lengths = tuple(lengths[:_SAMPLE_SIZE].tolist() for lengths in column.lengths)
    is_constant = len(values) > 0 and bool(np.all(values == values[0]))
    summary = ColumnSummary(
        name=name,
        dtype=dtype,
        list_lengths=list_lengths,
        is_constant=is_constant,
        has_gaps=len(values) < len(column.values),
    )

    if len(values) == 0 or not (is_text or is_numbers):
        return replace(summary, note="no values")
    if is_text:
        example = values[0].decode(errors="replace")[:_EXAMPLE_WIDTH]
        return replace(summary, count=len(values), note=f"such as {example!r}")
    sample_type = int if values.dtype == bool else values.dtype
    return replace(
        summary,
        count=len(values),
        low=values.min().item(),
        high=values.max().item(),
        note=note,
        sample=values[:_SAMPLE_SIZE].astype(sample_type),  # a copy, so that the chunk can be freed
    )


def _number_as_text(value: float) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return str(int(value))

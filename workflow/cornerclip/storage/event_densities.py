"""``density/events.parquet``, with a row for each event. docs/density.md explains the columns."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cornerclip.storage.atomic import staged

FORMAT_VERSION = 1
"""A new column raises it, as it does for the particle counts."""

_FIELDS = (
    pa.field("file", pa.dictionary(pa.int32(), pa.string()), nullable=False),
    pa.field("event", pa.int64(), nullable=False),
    pa.field("event_label", pa.string()),
    pa.field("zenith_deg", pa.float32()),
    pa.field("epoch", pa.float64()),
    pa.field("density_m2", pa.float64()),
    pa.field("density_m2_lower", pa.float64()),
    pa.field("density_m2_upper", pa.float64()),
    pa.field("density_m2_systematic", pa.float64()),
    pa.field("density_m2_uncorrected", pa.float64()),
    pa.field("chi2", pa.float32()),
    pa.field("ndf", pa.float32()),
    pa.field("modules_used", pa.int32(), nullable=False),
    pa.field("modules_saturated", pa.int32(), nullable=False),
)

_ROWS_OF_A_GROUP = 100_000
"""A choice: rows are gathered until there are so many, since each group of a Parquet file has a fixed cost."""


def schema_of(carried: Mapping[str, pa.DataType], reference_m: float) -> pa.Schema:
    """Return the table's own columns, followed by the ``carried`` ones.

    A carried column with the name of one of ours, such as the user's own ``density_m2``, gets ``carried_`` in front.
    """
    fields = [*_FIELDS, *(pa.field(stored_name(name), column_type) for name, column_type in carried.items())]
    metadata = {"cornerclip_format_version": str(FORMAT_VERSION), "cornerclip_reference_m": repr(reference_m)}
    return pa.schema(fields, metadata)


def stored_name(carried: str) -> str:
    """Return the name that a carried column has in the table."""
    return f"carried_{carried}" if any(field.name == carried for field in _FIELDS) else carried


def to_table(columns: Mapping[str, Any], schema: pa.Schema) -> pa.Table:
    """Convert the columns to the schema. NaN and masked values become nulls, and so does a column that is not given."""
    assert columns.keys() <= set(schema.names), "a new column needs its field in _FIELDS"
    arrays = []
    for field in schema:
        column = columns.get(field.name, pa.nulls(len(columns["event"])))
        if not isinstance(column, pa.Array):
            column = pa.array(column, from_pandas=True)
        arrays.append(column.cast(field.type, safe=False))
    return pa.table(arrays, schema=schema)


def read_events(path: str | Path) -> dict[str, np.ndarray]:
    """Return the columns of a table of events, with NaN for nulls."""
    with Path(path).open("rb") as stream:
        table = pq.read_table(stream)
    return {name: table[name].to_numpy() for name in table.column_names}


class EventWriter:
    """Writes tables one after the other, so that they need not all fit in memory."""

    def __init__(self, writer: pq.ParquetWriter) -> None:
        self._writer = writer
        self._waiting: list[pa.Table] = []

    def add(self, table: pa.Table) -> None:
        """Take the rows of some events."""
        self._waiting.append(table)
        if sum(map(len, self._waiting)) >= _ROWS_OF_A_GROUP:
            self.flush()

    def flush(self) -> None:
        """Write the rows that wait."""
        if self._waiting:
            self._writer.write_table(pa.concat_tables(self._waiting))
        self._waiting = []


@contextmanager
def event_writer(path: str | Path, schema: pa.Schema) -> Iterator[EventWriter]:
    """The file appears under its name only when the ``with`` block has succeeded."""
    with (
        staged(path) as temporary,
        pa.OSFile(os.fsencode(temporary), "wb") as stream,  # as text, Arrow takes only paths in UTF-8
        pq.ParquetWriter(stream, schema, use_dictionary=["file"]) as parquet,
    ):
        writer = EventWriter(parquet)
        yield writer
        writer.flush()

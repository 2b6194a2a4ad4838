"""The table of particle counts, in Parquet, with a row for each event and module.

``docs/counting.md`` explains the columns. Format version 2 only adds columns to version 1, so any reader of Parquet
opens both.
"""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from cornerclip.storage.atomic import staged

FORMAT_VERSION = 2

_NAME = pa.dictionary(pa.int32(), pa.string())
"""The type of a text column with few distinct values, each of which is stored once."""

_FIELDS = (
    pa.field("file", _NAME, nullable=False),
    pa.field("event", pa.int64(), nullable=False),
    pa.field("event_label", pa.string()),
    pa.field("module", _NAME, nullable=False),
    pa.field("zenith_deg", pa.float32()),
    pa.field("dphi_deg", pa.float32()),
    pa.field("k", pa.int32(), nullable=False),
    pa.field("n_live", pa.int32(), nullable=False),
    pa.field("p_cc", pa.float64()),
    pa.field("particles_uncorrected", pa.float64()),
    pa.field("particles", pa.float64()),
    pa.field("particles_lower", pa.float64()),
    pa.field("particles_upper", pa.float64()),
    pa.field("saturated", pa.bool_(), nullable=False),
    pa.field("extrapolated", pa.bool_(), nullable=False),
    # Version 2 added the rest.
    pa.field("epoch", pa.float64()),
    pa.field("overcount", pa.float32(), nullable=False),
    pa.field("noise", pa.float32(), nullable=False),
    pa.field("efficiency", pa.float32()),
    pa.field("live_share", pa.float32(), nullable=False),
    pa.field("particles_module", pa.float32()),
)

_NOT_COMPRESSED = (
    "zenith_deg",
    "dphi_deg",
    "p_cc",
    "overcount",
    "particles",
    "particles_lower",
    "particles_upper",
    "particles_module",
)
"""These columns depend on the direction, so their bytes are close to random. Compressing them would gain little."""

_VALUES_PER_WRITE = 65_536
"""Parquet encodes this many values at a time. A choice: larger than its default of 1024, to make fewer calls."""
_MAX_ROW_GROUP = 2**26
"""The most rows that pyarrow allows in a row group. So each table that is written becomes one group."""


def schema_of(carried: Mapping[str, pa.DataType], corrected_by: str) -> pa.Schema:
    """Return the schema of the table: its own columns, followed by the ``carried`` ones.

    ``corrected_by`` names the correction in use, which is ``overcount`` or ``p_cc``.
    """
    fields = {field.name: field for field in _FIELDS}
    for name, column_type in carried.items():
        fields[name] = pa.field(name, column_type)
    metadata = {"cornerclip_format_version": str(FORMAT_VERSION), "cornerclip_corrected_by": corrected_by}
    return pa.schema(fields.values(), metadata)


def to_table(columns: Mapping[str, Any], schema: pa.Schema) -> pa.Table:
    """Convert the columns to the types of the schema. A column that is not given is filled with nulls."""
    n_rows = len(columns["k"])
    arrays = []
    for field in schema:
        if field.name in columns:
            arrays.append(pa.array(columns[field.name]).cast(field.type, safe=False))
        else:
            arrays.append(pa.nulls(n_rows, field.type))
    return pa.table(arrays, schema=schema)


def write_tables(path: str | Path, schema: pa.Schema, tables: Iterable[pa.Table]) -> None:
    """Write the tables into one Parquet file, one after the other, so that they need not all fit in memory."""
    options = {
        "compression": {name: "none" if name in _NOT_COMPRESSED else "lz4" for name in schema.names},
        "use_dictionary": ["file", "module"],
        "column_encoding": {"event": "DELTA_BINARY_PACKED", "k": "DELTA_BINARY_PACKED"},
        "write_statistics": False,
        "write_batch_size": _VALUES_PER_WRITE,
    }
    with (
        staged(path) as temporary,
        pa.OSFile(os.fsencode(temporary), "wb") as stream,  # as text, Arrow takes only paths in UTF-8
        pq.ParquetWriter(stream, schema, **options) as writer,
    ):
        for table in tables:
            writer.write_table(table, row_group_size=_MAX_ROW_GROUP)

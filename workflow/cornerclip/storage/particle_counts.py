"""Particle counts in Parquet: a row for each event and module.

Version 2 only adds columns to version 1, so any reader of Parquet opens both.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from cornerclip.storage.atomic import staged

FORMAT_VERSION = 2

_LABEL = pa.dictionary(pa.int32(), pa.string())
_COLUMNS = (
    {"file": _LABEL, "event": pa.int64(), "event_label": pa.string(), "module": _LABEL}
    | dict.fromkeys(("zenith_deg", "dphi_deg"), pa.float32())
    | dict.fromkeys(("k", "n_live"), pa.int32())
    | dict.fromkeys(("p_cc", "particles_uncorrected", "particles", "particles_lower", "particles_upper"), pa.float64())
    | dict.fromkeys(("saturated", "extrapolated"), pa.bool_())
    | {"epoch": pa.float64()}
    | dict.fromkeys(("overcount", "noise", "efficiency", "live_share", "particles_module"), pa.float32())
)
_NEVER_NULL = (
    "file",
    "event",
    "module",
    "k",
    "n_live",
    "saturated",
    "extrapolated",
    "overcount",
    "noise",
    "live_share",
)
_RANDOM = (
    "zenith_deg",
    "dphi_deg",
    "p_cc",
    "overcount",
    "particles",
    "particles_lower",
    "particles_upper",
    "particles_module",
)
"""These follow from the direction and are close to random bytes, so compressing them gains little."""


def schema_of(carried: Mapping[str, pa.DataType], corrected_by: str) -> pa.Schema:
    """``corrected_by`` names the correction in use: ``overcount``, or ``p_cc``."""
    metadata = {"cornerclip_format_version": str(FORMAT_VERSION), "cornerclip_corrected_by": corrected_by}
    columns = _COLUMNS | dict(carried)
    return pa.schema([pa.field(name, kind, name not in _NEVER_NULL) for name, kind in columns.items()], metadata)


def to_table(columns: Mapping[str, Any], schema: pa.Schema) -> pa.Table:
    """A column that is not given is null."""
    rows = len(columns["k"])
    arrays = [
        pa.array(columns[field.name]).cast(field.type, safe=False)
        if field.name in columns
        else pa.nulls(rows, field.type)
        for field in schema
    ]
    return pa.table(arrays, schema=schema)


def write_tables(path: str | Path, schema: pa.Schema, tables: Iterable[pa.Table]) -> None:
    options = {
        "compression": {name: "none" if name in _RANDOM else "lz4" for name in schema.names},
        "use_dictionary": ["file", "module"],
        "column_encoding": dict.fromkeys(("event", "k"), "DELTA_BINARY_PACKED"),
        "write_statistics": False,
        "write_batch_size": 65536,
    }
    with staged(path) as partial, pq.ParquetWriter(str(partial.resolve()), schema, **options) as writer:
        for table in tables:
            writer.write_table(table, row_group_size=2**26)

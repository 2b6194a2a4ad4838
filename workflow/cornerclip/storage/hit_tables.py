"""Convert hit lists to the two Arrow tables in which they are stored, and back.

The table of lists has a row for each event and module. The table of hits has a row for each hit, in the same order:
the first list's ``n_hits`` hits, then the second list's, and so on. ``docs/results.md`` explains the columns.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from cornerclip.hits import HitLists, Masks, PulseKind, PulseSizes, Truth

_PULSE_COLUMNS: dict[PulseKind, str] = {"width": "pulse:width", "amplitude": "pulse:amplitude"}
"""The colon keeps these apart from the user's carried columns, which may well be named after a pulse."""

_TYPES_IN_MEMORY = {
    "file": np.int32,
    "event": np.int64,
    "block": np.int16,
    "n_hits": np.int32,
    "n_missed": np.int32,
    "segment": np.int16,
    "time_ns": np.float64,
    "particle": np.int64,
    "subunit_particles": np.int32,
    _PULSE_COLUMNS["width"]: np.int32,
}
"""These columns are stored in the narrowest type that loses nothing, and get these types back when they are read."""

_OWN_COLUMNS = {
    *_TYPES_IN_MEMORY,
    *_PULSE_COLUMNS.values(),
    "event_label",
    "module",
    "zenith_deg",
    "dphi_deg",
    "dphi_negative",
    "epoch",
    "masked_segment",
}
"""The columns of all format versions. Any other column is one of the user's, from ``input.carry``."""

_LIST_OF_SEGMENTS = pa.list_(pa.field("element", pa.int16(), nullable=False))


def to_tables(hits: HitLists) -> tuple[pa.Table, pa.Table]:
    """Return the table of lists and the table of hits."""
    per_list = event_columns(hits)
    per_list["block"] = hits.block
    per_list["n_hits"] = hits.n_hits
    per_hit = {"segment": hits.segment, "time_ns": hits.time_ns}
    if hits.truth is not None:
        per_list["n_missed"] = hits.truth.n_missed
        per_hit["particle"] = hits.truth.particle
        per_hit["subunit_particles"] = hits.truth.subunit_particles
    if hits.pulses is not None:
        per_hit[_PULSE_COLUMNS[hits.pulses.kind]] = hits.pulses.size
    if hits.masks is not None:
        offsets = np.append(0, np.cumsum(hits.masks.n_masked)).astype(np.int32)
        per_list["masked_segment"] = pa.ListArray.from_arrays(offsets, hits.masks.segment, _LIST_OF_SEGMENTS)
    return pa.table(per_list), pa.table(per_hit)


def event_columns(hits: HitLists) -> dict[str, Any]:
    """Return the columns that identify each list, with its direction, its epoch and its carried values."""
    columns = {"file": hits.file, "event": hits.event}
    if hits.event_label is not None:
        columns["event_label"] = pa.array(np.strings.decode(hits.event_label, "utf-8", "backslashreplace"))
    module_names = pa.array(hits.module_names, pa.string())
    columns["module"] = pa.DictionaryArray.from_arrays(hits.module, module_names, safe=False)  # no check of bounds
    if len(hits.zenith_deg) > 0:
        columns["zenith_deg"] = hits.zenith_deg
        columns["dphi_deg"] = hits.dphi_deg
    if hits.epoch is not None:
        columns["epoch"] = hits.epoch
    columns.update(hits.carried)
    return columns


def compact_table(tables: Sequence[pa.Table]) -> pa.Table:
    """Join tables of one schema into one, whose columns have the narrowest types that lose nothing."""
    table = pa.concat_tables(tables).unify_dictionaries()
    columns = {}
    for name in table.column_names:
        chunks = table[name].chunks
        if name == "module":
            numbers = _joined_and_narrowed([chunk.indices for chunk in chunks])
            columns[name] = pa.DictionaryArray.from_arrays(numbers, chunks[0].dictionary, safe=False)
        elif name in _TYPES_IN_MEMORY:
            columns[name] = _joined_and_narrowed(chunks)
        else:
            columns[name] = _as_one_array(table[name])
    return pa.table(columns)


def from_tables(per_list: pa.Table, per_hit: pa.Table) -> HitLists:
    """Return the hit lists in two tables of any released format version."""
    columns = {}
    for table in (per_list, per_hit):
        for name in table.column_names:
            columns[name] = _as_one_array(table[name])

    dphi_deg = _values(columns, "dphi_deg")
    if "dphi_negative" in columns:  # format version 2 keeps the sign in a column of its own
        dphi_deg = np.where(_values(columns, "dphi_negative"), -dphi_deg, dphi_deg)

    truth = None
    if "particle" in columns:
        truth = Truth(
            particle=_values(columns, "particle"),
            subunit_particles=_values(columns, "subunit_particles"),
            n_missed=_values(columns, "n_missed"),
        )

    event_label = None
    if "event_label" in columns:
        event_label = np.array([label.encode() for label in columns["event_label"].to_pylist()])

    masks = None
    if "masked_segment" in columns:
        masked = columns["masked_segment"]
        masks = Masks(n_masked=masked.value_lengths().to_numpy(), segment=masked.flatten().to_numpy())

    pulses = None
    for kind, name in _PULSE_COLUMNS.items():
        if name in columns:  # only the second pass needs them, so they keep their narrow type
            pulses = PulseSizes(kind=kind, size=columns[name].to_numpy())

    return HitLists(
        module_names=tuple(columns["module"].dictionary.to_pylist()),
        file=_values(columns, "file"),
        event=_values(columns, "event"),
        module=columns["module"].indices.to_numpy().astype(np.int32, copy=False),
        block=_values(columns, "block"),
        n_hits=_values(columns, "n_hits"),
        zenith_deg=_values(columns, "zenith_deg"),
        dphi_deg=dphi_deg,
        segment=_values(columns, "segment"),
        time_ns=_values(columns, "time_ns"),
        truth=truth,
        event_label=event_label,
        epoch=_values(columns, "epoch") if "epoch" in columns else None,
        carried={name: _values(columns, name) for name in columns if name not in _OWN_COLUMNS},
        masks=masks,
        pulses=pulses,
    )


def _values(columns: Mapping[str, pa.Array], name: str) -> np.ndarray:
    """Return a column in its type in memory. One that is absent, such as an unknown direction, is empty."""
    if name not in columns:
        return np.empty(0, _TYPES_IN_MEMORY.get(name, np.float32))
    values = columns[name].to_numpy(zero_copy_only=False)
    return values.astype(_TYPES_IN_MEMORY.get(name, values.dtype), copy=False)


def _as_one_array(column: pa.ChunkedArray) -> pa.Array:
    if column.num_chunks == 1:
        return column.chunk(0)  # combine_chunks would copy it
    return column.combine_chunks()


def _joined_and_narrowed(chunks: Sequence[pa.Array]) -> np.ndarray:
    """Join the chunks of a column, in the narrowest type that holds all values exactly."""
    arrays = [chunk.to_numpy() for chunk in chunks]
    is_float = arrays[0].dtype.kind == "f"
    narrowest = _narrowest_float_type(arrays) if is_float else _narrowest_integer_type(arrays)
    return np.concatenate(arrays, dtype=narrowest, casting="unsafe")


def _narrowest_float_type(arrays: Sequence[np.ndarray]) -> type:
    """Most input files have their times in single precision."""
    with np.errstate(over="ignore"):
        is_exact = all(np.array_equal(values.astype(np.float32), values) for values in arrays)
    return np.float32 if is_exact else np.float64


def _narrowest_integer_type(arrays: Sequence[np.ndarray]) -> type:
    lowest = min(values.min(initial=0) for values in arrays)
    highest = max(values.max(initial=0) for values in arrays)
    for integer_type in (np.int8, np.int16, np.int32):
        limits = np.iinfo(integer_type)
        if limits.min <= lowest and highest <= limits.max:
            return integer_type
    return np.int64

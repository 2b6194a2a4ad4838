"""Hit lists as two tables, in every released format version.

The first has a row per event and module, whose ``n_hits`` hits are the next rows of the second.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from cornerclip.hits import HitLists, Masks, Truth

INTEGERS = {
    "file": np.int32,
    "event": np.int64,
    "block": np.int16,
    "n_hits": np.int32,
    "segment": np.int16,
    "particle": np.int64,
    "subunit_particles": np.int32,
    "n_missed": np.int32,
}
"""Their types in memory. A file may have narrower ones."""
_OWN = {
    *INTEGERS,
    *("time_ns", "zenith_deg", "dphi_deg", "dphi_negative", "event_label", "module", "epoch", "masked_segment"),
}
"""Any other column is a carried one."""
_SEGMENTS = pa.list_(pa.field("element", pa.int16(), nullable=False))


def event_columns(hits: HitLists, signed: bool = False) -> dict[str, Any]:
    """What identifies each list, with its direction, epoch and carried values."""
    columns = {"file": hits.file, "event": hits.event}
    if hits.event_label is not None:
        columns["event_label"] = pa.array(np.strings.decode(hits.event_label, "utf-8", "backslashreplace"))
    columns["module"] = pa.DictionaryArray.from_arrays(hits.module, pa.array(hits.module_names, pa.string()))
    if len(hits.zenith_deg):
        columns |= {"zenith_deg": hits.zenith_deg, "dphi_deg": hits.dphi_deg if signed else np.abs(hits.dphi_deg)}
    if hits.epoch is not None:
        columns["epoch"] = hits.epoch
    return columns | dict(hits.carried)


def to_tables(hits: HitLists) -> tuple[pa.Table, pa.Table]:
    lists = event_columns(hits, signed=True) | {"block": hits.block, "n_hits": hits.n_hits}
    flat = {"segment": hits.segment, "time_ns": hits.time_ns}
    if hits.truth:
        lists["n_missed"] = hits.truth.n_missed
        flat |= {"particle": hits.truth.particle, "subunit_particles": hits.truth.subunit_particles}
    if hits.masks:
        offsets = np.append(0, np.cumsum(hits.masks.n_masked)).astype(np.int32)
        lists["masked_segment"] = pa.ListArray.from_arrays(offsets, hits.masks.segment, _SEGMENTS)
    return pa.table(lists), pa.table(flat)


def from_tables(*tables: pa.Table) -> HitLists:
    columns = {
        name: column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        for table in tables
        for name, column in zip(table.column_names, table.columns, strict=True)
    }

    def array(name: str) -> np.ndarray:
        if name not in columns:
            return np.empty(0, INTEGERS.get(name, np.float32))
        values = columns[name].to_numpy(zero_copy_only=False)
        return values.astype(INTEGERS.get(name, values.dtype), copy=False)

    dphi, labels, masks = array("dphi_deg"), columns.get("event_label"), columns.get("masked_segment")
    return HitLists(
        tuple(columns["module"].dictionary.to_pylist()),
        array("file"),
        array("event"),
        columns["module"].indices.to_numpy().astype(np.int32, copy=False),
        **{name: array(name) for name in ("block", "n_hits", "zenith_deg", "segment")},
        dphi_deg=np.where(array("dphi_negative"), -dphi, dphi) if "dphi_negative" in columns else dphi,  # version 2
        time_ns=array("time_ns").astype(float, copy=False),
        truth=Truth(*map(array, ("particle", "subunit_particles", "n_missed"))) if "particle" in columns else None,
        event_label=None if labels is None else np.array([label.encode() for label in labels.to_pylist()]),
        epoch=array("epoch") if "epoch" in columns else None,
        carried={name: array(name) for name in columns if name not in _OWN},
        masks=None if masks is None else Masks(masks.value_lengths().to_numpy(), masks.flatten().to_numpy()),
    )

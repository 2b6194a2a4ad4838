"""The measurement on arrays in memory, and hit lists read back, with no Snakemake."""

import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import awkward as ak
import pyarrow as pa

from cornerclip.config.loading import check_config
from cornerclip.errors import CornerclipError
from cornerclip.hits import HitLists
from cornerclip.reading.cut_flow import copies, require_hits
from cornerclip.reading.detector_map import DetectorMap
from cornerclip.reading.formats.arrays import Arrays, as_awkward
from cornerclip.reading.reader import Reader
from cornerclip.reading.streams import Setup
from cornerclip.steps.analyse import measure_lists
from cornerclip.steps.estimates import Result
from cornerclip.storage.hit_tables import to_tables
from cornerclip.storage.hit_folders import hit_parts
from cornerclip.storage.manifest import batch_folders, file_records, read_manifest


def _awkward(name: str, values: Any) -> Any:
    try:
        return as_awkward(values)
    except (TypeError, ValueError):
        raise CornerclipError(
            f"measure: {name} must be an array or a list, with a value per hit or per event."
        ) from None


class _Kept:
    """Takes the reader's hit lists."""

    def __init__(self) -> None:
        self.lists: list[HitLists] = []

    def add(self, hits: HitLists | None, roster: HitLists | None) -> None:
        self.lists += [hits] if hits else []

    def commit(self) -> None:
        pass

    def roll_back(self) -> None:
        self.lists = []


def measure(
    *,
    channel: Any,
    time_ns: Any,
    event: Any = None,
    module: Any = None,
    amplitude: Any = None,
    threshold: float | None = None,
    zenith_deg: Any = None,
    azimuth_deg: Any = None,
    module_azimuth_deg: Any = None,
    particle: Any = None,
    epoch: Any = None,
    masked: Any = None,
    carry: Mapping[str, Any] | None = None,
    detector: Mapping[str, Any] | None = None,
    analysis: Mapping[str, Any] | None = None,
    seed: int = 1,
) -> Result:
    """Measure p_cc from arrays of hits, exactly as the workflow does from a file with the same rows.

    Give flat arrays with a value per hit and an ``event`` id, or jagged ones with a list per event;
    the others may then have one value per list. ``carry`` maps names to further arrays, for ``analysis.split_by``.
    ``detector`` and ``analysis`` take the keys of those
    sections of the config. The result has ``summary``, a dict like ``summary.json``, and ``tables``.
    """
    given = {"event": event, "module": module, "channel": channel, "time": time_ns, "amplitude": amplitude}
    given |= {"zenith": zenith_deg, "azimuth": azimuth_deg, "module_azimuth": module_azimuth_deg, "particle": particle}
    given |= {"epoch": epoch, "masked": masked}
    columns = {role: role for role, values in given.items() if values is not None}
    carry = dict(carry or {})
    columns |= {role: f"{role} (the argument)" for role in columns if role in carry}
    arrays = {name: _awkward(role, given[role]) for role, name in columns.items()}
    arrays |= {name: _awkward(name, values) for name, values in carry.items()}
    lengths = {role: len(array) for role, array in arrays.items()}
    if len(set(lengths.values())) > 1:
        raise CornerclipError(
            f"measure: the arrays differ in length: {lengths}. Give one value or list per row in each."
        )
    if event is None and arrays[columns["time"]].ndim == 1:
        raise CornerclipError("measure: flat arrays need `event`, to tell which hits belong together.")
    section = {"files": ["arrays"], "columns": columns, "threshold": threshold, "carry": list(carry)}
    section["units"] = {"time": "ns", "angle": "deg"}
    content = {"input": section, "detector": dict(detector or {}), "analysis": dict(analysis or {}), "seed": seed}
    config = check_config(content, "measure")
    kept = _Kept()
    reader = Reader(Setup(config.source, DetectorMap(config.detector)), kept, most_rows=sys.maxsize)
    files = [reader.read_open(Arrays(arrays)).record("arrays")]
    require_hits(files)
    return measure_lists(lambda: kept.lists, files, config)


def read_hit_lists(folder: str | Path) -> Any:
    """Load a run's ``hits`` folder, or one batch in it, as an Awkward array with a record per event and module.

    The fields are ``file``, ``event``, ``module``, the lists ``segment`` and ``time_ns``, and what else was stored.
    """
    batches = batch_folders(folder)
    left_out = copies(file_records(batches))
    parts = []
    for batch in batches:
        files = pa.array([file.path for file in read_manifest(batch).files])
        for load in hit_parts(batch, with_ids=True, left_out=left_out):
            hits = load()
            lists, flat = to_tables(replace(hits, dphi_deg=abs(hits.dphi_deg)))
            fields = {name: lists[name].combine_chunks() for name in lists.column_names if name != "n_hits"}
            fields |= {"file": files.take(hits.file), "module": fields["module"].dictionary_decode()}
            columns = {name: ak.drop_none(ak.from_arrow(values)) for name, values in fields.items()}
            columns |= {name: ak.unflatten(flat[name].to_numpy(), hits.n_hits) for name in flat.column_names}
            parts.append(ak.zip(columns, depth_limit=1))
    if not parts:
        raise CornerclipError(f"{folder}: holds no hit lists. Give the hits folder of a finished run.")
    return ak.merge_union_of_records(ak.concatenate(parts), axis=0)

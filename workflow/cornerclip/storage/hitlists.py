"""Hit lists in Parquet.

A part is two tables with matching row groups. ``*.modules.parquet`` has a row per event and module, whose
``n_hits`` hits are the next rows of ``*.hits.parquet``. One table with list columns takes Arrow five times
as long to write.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cornerclip.common.hits import HitLists, Masks, Truth
from cornerclip.errors import CornerclipError
from cornerclip.storage.manifest import FORMAT_VERSION, Manifest, read_manifest

_TABLES = ("modules", "hits")
_PACKED = ("event", "block", "n_hits", "segment", "particle")
_FLOATS = ("time_ns", "zenith_deg", "dphi_deg")
_OWN = {
    *_PACKED,
    *_FLOATS,
    "file",
    "event_label",
    "module",
    "epoch",
    "n_missed",
    "subunit_particles",
    "masked_segment",
    "dphi_negative",
}
"""Any other column is a carried one."""
_GROUP_ROWS = 500_000
_SEGMENTS = pa.list_(pa.field("element", pa.int16(), nullable=False))
_METADATA = {"cornerclip_format_version": str(FORMAT_VERSION)}


def _table(columns: dict[str, Any]) -> pa.Table:
    arrays = {name: pa.array(values) for name, values in columns.items()}
    schema = pa.schema([pa.field(name, array.type, nullable=False) for name, array in arrays.items()], _METADATA)
    return pa.table(arrays, schema=schema)


def event_columns(hits: HitLists) -> dict[str, Any]:
    """What identifies each list, with its direction, epoch and carried values."""
    columns = {"file": hits.file, "event": hits.event}
    if hits.event_label is not None:
        columns["event_label"] = pa.array(np.strings.decode(hits.event_label, "utf-8", "backslashreplace"))
    columns["module"] = pa.DictionaryArray.from_arrays(hits.module, pa.array(hits.module_names, pa.string()))
    if len(hits.zenith_deg):
        columns |= {"zenith_deg": hits.zenith_deg, "dphi_deg": np.abs(hits.dphi_deg)}
    if hits.epoch is not None:
        columns["epoch"] = hits.epoch
    return columns | dict(hits.carried)


def to_tables(hits: HitLists) -> tuple[pa.Table, pa.Table]:
    lists = event_columns(hits) | {"block": hits.block, "n_hits": hits.n_hits}
    if len(hits.zenith_deg):
        lists["dphi_negative"] = hits.dphi_deg < 0
    flat = {"segment": hits.segment, "time_ns": hits.time_ns}
    if hits.truth:
        lists["n_missed"] = hits.truth.n_missed
        flat |= {"particle": hits.truth.particle, "subunit_particles": hits.truth.subunit_particles}
    if hits.masks:
        offsets = np.append(0, np.cumsum(hits.masks.n_masked)).astype(np.int32)
        lists["masked_segment"] = pa.ListArray.from_arrays(offsets, hits.masks.segment, _SEGMENTS)
    return _table(lists), _table(flat)


class HitListWriter:
    """Packs small files into shared row groups. A large file starts its own part, so that it can be taken back."""

    def __init__(self, folder: Path, prefix: str = "part") -> None:
        self._folder, self._prefix = folder, prefix
        self.parts: list[str] = []
        self._writers: list[pq.ParquetWriter] = []
        self._committed: list[tuple[pa.Table, pa.Table]] = []
        self._current: list[tuple[pa.Table, pa.Table]] = []
        self._first_own_part: int | None = None

    def add(self, hits: HitLists) -> None:
        narrow = hits.time_ns.astype(np.float32)  # as most sources store times; it halves the largest column
        self._current.append(to_tables(replace(hits, time_ns=narrow) if np.array_equal(narrow, hits.time_ns) else hits))
        if _is_full(self._current):
            if self._first_own_part is None:
                self.close()
                self._first_own_part = len(self.parts)
            self._flush(self._current)

    def commit(self) -> None:
        self._committed += self._current
        self._current, self._first_own_part = [], None
        if _is_full(self._committed):
            self._flush(self._committed)

    def roll_back(self) -> None:
        self._current = []
        if self._first_own_part is not None:
            self._close_part()
            for part in self.parts[self._first_own_part :]:
                for table in _TABLES:
                    (self._folder / f"{part}.{table}.parquet").unlink()
            del self.parts[self._first_own_part :]
            self._first_own_part = None

    def close(self) -> None:
        self._flush(self._committed)
        self._close_part()

    def _close_part(self) -> None:
        for writer in self._writers:
            writer.close()
        self._writers = []

    def _flush(self, pending: list[tuple[pa.Table, pa.Table]]) -> None:
        for _, run in groupby(pending, key=lambda pair: [table.schema for table in pair]):
            tables = [pa.concat_tables(group).unify_dictionaries() for group in zip(*run, strict=True)]
            if [writer.schema for writer in self._writers] != [table.schema for table in tables]:
                self._close_part()
                self.parts.append(f"{self._prefix}{len(self.parts):03}")
                self._writers = [self._open(name, table.schema) for name, table in zip(_TABLES, tables, strict=True)]
            for writer, table in zip(self._writers, tables, strict=True):
                writer.write_table(table, row_group_size=2**26)
        pending.clear()

    def _open(self, table: str, schema: pa.Schema) -> pq.ParquetWriter:
        return pq.ParquetWriter(
            str(self._folder.resolve() / f"{self.parts[-1]}.{table}.parquet"),
            schema,
            # Bit packing suits the integers. Floats are close to random bytes, so compressing them gains little.
            compression={name: "none" if name in _PACKED + _FLOATS else "lz4" for name in schema.names},
            column_encoding={name: "DELTA_BINARY_PACKED" for name in schema.names if name in _PACKED},
            use_dictionary=["module"],
            write_statistics=False,
            write_batch_size=65536,
        )


def _is_full(pending: list[tuple[pa.Table, pa.Table]]) -> bool:
    return len(pending) >= 2000 or sum(max(len(lists), len(hits)) for lists, hits in pending) >= _GROUP_ROWS


def _load(stem: Path, metadata: list[Any], group: int, with_ids: bool) -> HitLists:
    columns: dict[str, Any] = {}
    for table, known in zip(_TABLES, metadata, strict=True):
        with pq.ParquetFile(f"{stem}.{table}.parquet", metadata=known, pre_buffer=False, memory_map=True) as file:
            names = [name for name in file.schema_arrow.names if with_ids or name not in ("event", "event_label")]
            content = file.read_row_group(group, names, use_threads=False)
        for name in names:
            column = content[name]
            columns[name] = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()

    def array(name: str, kind: type = np.float32) -> np.ndarray:
        return columns[name].to_numpy() if name in columns else np.empty(0, kind)

    sign = (
        1 - 2 * columns["dphi_negative"].to_numpy(zero_copy_only=False).view(np.int8)
        if "dphi_negative" in columns
        else 1
    )
    labels, masks = columns.get("event_label"), columns.get("masked_segment")
    return HitLists(
        tuple(columns["module"].dictionary.to_pylist()),
        array("file"),
        array("event", np.int64),
        columns["module"].indices.to_numpy(),
        **{name: array(name) for name in ("block", "n_hits", "zenith_deg", "segment")},
        dphi_deg=array("dphi_deg") * sign,
        time_ns=array("time_ns").astype(float, copy=False),
        truth=Truth(*map(array, ("particle", "subunit_particles", "n_missed"))) if "particle" in columns else None,
        event_label=None if labels is None else np.array([label.encode() for label in labels.to_pylist()]),
        epoch=array("epoch") if "epoch" in columns else None,
        carried={name: array(name) for name in columns if name not in _OWN},
        masks=None if masks is None else Masks(masks.value_lengths().to_numpy(), masks.flatten().to_numpy()),
    )


def _loaders(folder: str | Path, parts: list[str], with_ids: bool) -> Iterator[Callable[[], HitLists]]:
    for part in parts:
        stem = Path(folder, part).resolve()
        try:
            metadata = [pq.read_metadata(f"{stem}.{table}.parquet") for table in _TABLES]
        except (OSError, pa.ArrowException) as error:
            raise CornerclipError(
                f"{stem}: is damaged ({error}). Delete {folder} and run the workflow again."
            ) from None
        for group in range(metadata[0].num_row_groups):
            yield partial(_load, stem, metadata, group, with_ids)


def _only(load: Callable[[], HitLists], file_counts: np.ndarray) -> HitLists:
    hits = load()
    return hits.take(np.flatnonzero(file_counts[hits.file]))


def _without(
    loaders: Iterator[Callable[[], HitLists]], manifest: Manifest, left_out: Collection[str]
) -> Iterator[Callable[[], HitLists]]:
    """Copies are rare. Where there is one, each group is loaded here too, so that none is left without lists."""
    counts = np.array([bool(file.copy_of) or file.path not in left_out for file in manifest.files])
    for load in loaders:
        if counts.all():
            yield load
        elif counts[load().file].any():
            yield partial(_only, load, counts)


def _renumbered(load: Callable[[], HitLists], file_numbers: np.ndarray) -> HitLists:
    hits = load()
    return replace(hits, file=file_numbers[hits.file])


def row_groups(
    folder: str | Path, file_numbers: np.ndarray | None = None, with_ids: bool = False, left_out: Collection[str] = ()
) -> Iterator[Callable[[], HitLists]]:
    """A function for each row group that loads it, on any thread.

    ``file_numbers`` renumbers the files. ``left_out`` names files to skip: copies of those in other folders.
    """
    manifest = read_manifest(folder)
    for load in _without(_loaders(folder, manifest.parts, with_ids), manifest, left_out):
        yield load if file_numbers is None else partial(_renumbered, load, file_numbers)


def roster_groups(folder: str | Path, left_out: Collection[str] = ()) -> Iterator[Callable[[], HitLists]]:
    """The same for the roster, which has the form of hit lists."""
    manifest = read_manifest(folder)
    return _without(_loaders(folder, manifest.roster.parts if manifest.roster else [], True), manifest, left_out)


def carried_types(folders: Sequence[str | Path], names: Sequence[str]) -> dict[str, pa.DataType]:
    """For each carried column, a type that holds its values in all folders. Only integers of one kind stay so."""
    parts = [Path(folder, part).resolve() for folder in folders for part in read_manifest(folder).parts if names]
    schemas = [pq.read_schema(f"{part}.modules.parquet") for part in parts]
    kinds = {name: {schema.field(name).type for schema in schemas} for name in names}
    return {name: types.pop() if len(types) == 1 else pa.float64() for name, types in kinds.items()}

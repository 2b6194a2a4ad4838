"""A folder of hit lists: parts of about half a million rows, each a pair of Arrow files.

Format versions 1 and 2 have Parquet files instead, with such a part in each row group. Those are a third smaller,
and take twice as long to write and read.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cornerclip.errors import DamagedFile
from cornerclip.hits import HitLists
from cornerclip.storage.hit_tables import INTEGERS, from_tables, to_tables
from cornerclip.storage.manifest import FORMAT_VERSION, Manifest, read_manifest
from cornerclip.system.checksums import checksum

_TABLES, _IDS = ("modules", "hits"), ("event", "event_label")
_PART_ROWS = 500_000

Pair = tuple[pa.Table, pa.Table]


def _narrowest(values: np.ndarray) -> np.ndarray:
    """With no loss. Most sources store times in single precision."""
    if values.dtype.kind == "f":
        with np.errstate(over="ignore"):
            single = values.astype(np.float32)
        return single if np.array_equal(single, values) else values
    largest = max(int(values.max(initial=0)), -int(values.min(initial=0)) - 1)
    return values.astype(np.min_scalar_type(-largest - 1), copy=False)


def _write(path: Path, tables: Sequence[pa.Table]) -> None:
    table, columns = pa.concat_tables(tables).unify_dictionaries(), {}
    for name in table.column_names:
        column = table[name].combine_chunks()
        if name == "module":
            column = pa.DictionaryArray.from_arrays(
                _narrowest(column.indices.to_numpy()), column.dictionary, safe=False
            )
        columns[name] = _narrowest(column.to_numpy()) if name in (*INTEGERS, "time_ns") else column
    table = pa.table(columns, metadata={"cornerclip_format_version": str(FORMAT_VERSION)})
    with path.open("wb") as stream, pa.ipc.new_file(stream, table.schema) as writer:
        writer.write_table(table)


class HitListWriter:
    """Packs small files into shared parts. A large file has parts of its own, so that it can be taken back."""

    def __init__(self, folder: Path, prefix: str = "part") -> None:
        self._folder, self._prefix = folder, prefix
        self.parts: list[str] = []
        self._committed: list[Pair] = []
        self._current: list[Pair] = []
        self._first_own_part: int | None = None

    def add(self, hits: HitLists) -> None:
        self._current.append(to_tables(hits))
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
        while self._first_own_part is not None and len(self.parts) > self._first_own_part:
            for path in _paths(self._folder, self.parts.pop()):
                path.unlink()
        self._current, self._first_own_part = [], None

    def close(self) -> None:
        self._flush(self._committed)

    def _flush(self, pending: list[Pair]) -> None:
        for _, run in groupby(pending, key=lambda pair: [table.schema for table in pair]):
            self.parts.append(f"{self._prefix}{len(self.parts):03}")
            for path, tables in zip(_paths(self._folder, self.parts[-1]), zip(*run, strict=True), strict=True):
                _write(path, tables)
        pending.clear()


def _is_full(pending: list[Pair]) -> bool:
    return len(pending) >= 2000 or sum(max(len(lists), len(hits)) for lists, hits in pending) >= _PART_ROWS


def _paths(folder: str | Path, part: str, version: int = FORMAT_VERSION) -> list[Path]:
    suffix = "arrow" if version >= 3 else "parquet"
    return [Path(folder, f"{part}.{table}.{suffix}").absolute() for table in _TABLES]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException) as error:
        raise DamagedFile(path, error) from None


def _read_table(path: Path, manifest: Manifest, group: int | None) -> pa.Table:
    """``group`` is the row group of a Parquet file.

    The compiled loops trust every index in a hit list, so a damaged one must not reach them. Without a checksum,
    only damage to the table's structure can be seen.
    """
    with _reading(path):
        if group is not None:
            return pq.ParquetFile(path).read_row_group(group, use_threads=False)
        content = pa.memory_map(str(path)).read_buffer()
        if manifest.checksums and checksum(memoryview(content)) != manifest.checksums.get(path.name):
            raise DamagedFile(path, "it does not match its checksum")
        table = pa.ipc.open_file(content).read_all()
        table.validate(full=not manifest.checksums)
        return table


def _load(paths: list[Path], manifest: Manifest, group: int | None, with_ids: bool) -> HitLists:
    tables = []
    for path in paths:
        table = _read_table(path, manifest, group)
        tables.append(table.select([name for name in table.column_names if with_ids or name not in _IDS]))
    hits = from_tables(*tables)
    if not manifest.checksums and hits.n_hits.sum() != len(hits.segment):
        raise DamagedFile(paths[0], f"its lists do not add up to the hits in {paths[1].name}")
    return hits


def _loaders(
    folder: str | Path, parts: list[str], manifest: Manifest, with_ids: bool
) -> Iterator[Callable[[], HitLists]]:
    for part in parts:
        paths = _paths(folder, part, manifest.version)
        with _reading(paths[0]):
            groups = range(pq.read_metadata(paths[0]).num_row_groups) if paths[0].suffix == ".parquet" else [None]
        yield from (partial(_load, paths, manifest, group, with_ids) for group in groups)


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


def hit_parts(
    folder: str | Path, file_numbers: np.ndarray | None = None, with_ids: bool = False, left_out: Collection[str] = ()
) -> Iterator[Callable[[], HitLists]]:
    """A function for each part that loads it, on any thread.

    ``file_numbers`` renumbers the files. ``left_out`` names files to skip: copies of those in other folders.
    """
    manifest = read_manifest(folder)
    for load in _without(_loaders(folder, manifest.parts, manifest, with_ids), manifest, left_out):
        yield load if file_numbers is None else partial(_renumbered, load, file_numbers)


def roster_parts(folder: str | Path, left_out: Collection[str] = ()) -> Iterator[Callable[[], HitLists]]:
    """The same for the roster, which has the form of hit lists."""
    manifest = read_manifest(folder)
    parts = manifest.roster.parts if manifest.roster else []
    return _without(_loaders(folder, parts, manifest, with_ids=True), manifest, left_out)


def carried_types(folders: Sequence[str | Path], names: Sequence[str]) -> dict[str, pa.DataType]:
    """For each carried column, a type that holds its values in all folders. Only integers of one kind stay so."""
    if not names:
        return {}
    schemas = []
    for folder in folders:
        manifest = read_manifest(folder)
        for part in manifest.parts:
            path = _paths(folder, part, manifest.version)[0]
            schemas.append(_read_table(path, manifest, 0 if path.suffix == ".parquet" else None).schema)
    kinds = {name: {schema.field(name).type for schema in schemas} for name in names}
    return {name: types.pop() if len(types) == 1 else pa.float64() for name, types in kinds.items()}

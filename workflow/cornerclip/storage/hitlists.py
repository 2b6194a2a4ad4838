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

from cornerclip.common.hits import HitLists
from cornerclip.errors import CornerclipError
from cornerclip.storage.hit_tables import INTEGERS, from_tables, to_tables
from cornerclip.storage.manifest import FORMAT_VERSION, Manifest, read_manifest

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
    return [Path(folder, f"{part}.{table}.{suffix}").resolve() for table in _TABLES]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException) as error:
        raise CornerclipError(f"{path}: is damaged ({error}). Delete its folder and run the workflow again.") from None


def _opened(path: Path) -> pa.ipc.RecordBatchFileReader:
    return pa.ipc.open_file(pa.memory_map(str(path)))


def _load(paths: list[Path], group: int | None, with_ids: bool) -> HitLists:
    """``group`` is the row group of a Parquet file."""
    tables = []
    for path in paths:
        with _reading(path):
            if group is None:
                table = _opened(path).read_all()
            else:
                table = pq.ParquetFile(path).read_row_group(group, use_threads=False)
        tables.append(table.select([name for name in table.column_names if with_ids or name not in _IDS]))
    return from_tables(*tables)


def _loaders(folder: str | Path, parts: list[str], version: int, with_ids: bool) -> Iterator[Callable[[], HitLists]]:
    for part in parts:
        paths = _paths(folder, part, version)
        with _reading(paths[0]):
            groups = range(pq.read_metadata(paths[0]).num_row_groups) if paths[0].suffix == ".parquet" else [None]
        yield from (partial(_load, paths, group, with_ids) for group in groups)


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
    for load in _without(_loaders(folder, manifest.parts, manifest.version, with_ids), manifest, left_out):
        yield load if file_numbers is None else partial(_renumbered, load, file_numbers)


def roster_parts(folder: str | Path, left_out: Collection[str] = ()) -> Iterator[Callable[[], HitLists]]:
    """The same for the roster, which has the form of hit lists."""
    manifest = read_manifest(folder)
    return _without(
        _loaders(folder, manifest.roster.parts if manifest.roster else [], manifest.version, True), manifest, left_out
    )


def carried_types(folders: Sequence[str | Path], names: Sequence[str]) -> dict[str, pa.DataType]:
    """For each carried column, a type that holds its values in all folders. Only integers of one kind stay so."""
    manifests = {folder: read_manifest(folder) for folder in folders if names}
    paths = [_paths(folder, part, own.version)[0] for folder, own in manifests.items() for part in own.parts]
    schemas = [pq.read_schema(path) if path.suffix == ".parquet" else _opened(path).schema for path in paths]
    kinds = {name: {schema.field(name).type for schema in schemas} for name in names}
    return {name: types.pop() if len(types) == 1 else pa.float64() for name, types in kinds.items()}

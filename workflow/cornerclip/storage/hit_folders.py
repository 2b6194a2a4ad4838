"""Write and read the folder that holds the hit lists of one batch.

The lists are stored in parts, so that a pass over them needs little memory and can be shared among threads. A part
is two Arrow files, ``NAME.modules.arrow`` and ``NAME.hits.arrow``, which hold the two tables of ``hit_tables.py``.
The folder's manifest names the parts.

In format versions 1 and 2 the files are Parquet, and each row group is read as one part. Those files are a third
smaller, but take twice as long to write and to read.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from cornerclip.errors import DamagedFile
from cornerclip.hits import HitLists
from cornerclip.storage.hit_tables import compact_table, from_tables, to_tables
from cornerclip.storage.manifest import FIRST_ARROW_VERSION, FORMAT_VERSION, Manifest, read_manifest
from cornerclip.system.checksums import checksum

_PART_ROWS = 500_000
"""A part is written once it has this many rows. A choice: it takes some ten megabytes in memory, and is large enough
that the fixed cost of opening and counting a part does not matter."""
_PART_PIECES = 2000
"""A part is also written once it has this many pieces. A choice: each piece takes memory, however few rows it has."""


class _Piece(NamedTuple):
    """Some hit lists that wait to be written."""

    per_list: pa.Table
    per_hit: pa.Table


class HitListWriter:
    """Writes hit lists into the parts of a folder, one input file after another.

    Call ``add`` for the lists of a file, and then either ``commit`` to keep them or ``roll_back`` to drop them.
    Call ``close`` after the last file.

    Small files share a part. The lists of a large file must be written before it is known whether they will be
    kept. They therefore get parts of their own, which ``roll_back`` can delete.
    """

    def __init__(self, folder: Path, prefix: str = "part") -> None:
        self.parts: list[str] = []
        """The names of the parts that have been written."""
        self._folder = folder
        self._prefix = prefix
        self._of_earlier_files: list[_Piece] = []
        self._of_this_file: list[_Piece] = []
        self._parts_of_this_file: list[str] = []

    def add(self, hits: HitLists) -> None:
        """Take some hit lists of the file that is being read."""
        per_list, per_hit = to_tables(hits)
        self._of_this_file.append(_Piece(per_list, per_hit))
        if _fills_a_part(self._of_this_file):
            self._write_earlier_files()  # first, so that the parts keep the order of the files
            self._parts_of_this_file += self._write_parts(self._of_this_file)
            self._of_this_file = []

    def commit(self) -> None:
        """Keep all that was added since the last commit."""
        self._of_earlier_files += self._of_this_file
        self._of_this_file = []
        self._parts_of_this_file = []
        if _fills_a_part(self._of_earlier_files):
            self._write_earlier_files()

    def roll_back(self) -> None:
        """Drop all that was added since the last commit."""
        for name in self._parts_of_this_file:
            self.parts.remove(name)
            for path in _paths(self._folder, name, FORMAT_VERSION):
                path.unlink()
        self._of_this_file = []
        self._parts_of_this_file = []

    def close(self) -> None:
        """Write the committed lists that are still in memory."""
        self._write_earlier_files()

    def _write_earlier_files(self) -> None:
        self._write_parts(self._of_earlier_files)
        self._of_earlier_files = []

    def _write_parts(self, pieces: list[_Piece]) -> list[str]:
        """Write the pieces and return the new parts' names. A new part begins wherever the columns or types change."""
        names = []
        for _, group in groupby(pieces, key=lambda piece: (piece.per_list.schema, piece.per_hit.schema)):
            alike = list(group)
            name = f"{self._prefix}{len(self.parts):03}"
            lists_path, hits_path = _paths(self._folder, name, FORMAT_VERSION)
            _write_table(lists_path, compact_table([piece.per_list for piece in alike]))
            _write_table(hits_path, compact_table([piece.per_hit for piece in alike]))
            self.parts.append(name)
            names.append(name)
        return names


def hit_parts(folder: str | Path, with_ids: bool = False) -> list[Callable[[], HitLists]]:
    """Return a function for each part of the hit lists, which loads it. Any thread may call them.

    The two passes need no event ids, so those are only loaded ``with_ids``.
    """
    manifest = read_manifest(folder)
    return _loaders(folder, manifest.parts, manifest, with_ids)


def listing_parts(folder: str | Path) -> list[Callable[[], HitLists]]:
    """Return the same for the module listings. They have the form of hit lists without hits."""
    manifest = read_manifest(folder)
    if manifest.listings is None:
        return []
    return _loaders(folder, manifest.listings.parts, manifest, with_ids=True)


def carried_types(folders: Sequence[str | Path], names: Sequence[str]) -> dict[str, pa.DataType]:
    """Return a type for each of these carried columns that holds its values in all folders.

    A column keeps its type if that is the same in all parts. Otherwise it gets double precision.
    """
    if not names:
        return {}
    schemas = []
    for folder in folders:
        manifest = read_manifest(folder)
        for part in manifest.parts:
            lists_path, _ = _paths(folder, part, manifest.version)
            schemas.append(_read_table(lists_path, manifest, row_group=0).schema)
    common_types = {}
    for name in names:
        types = {schema.field(name).type for schema in schemas}
        common_types[name] = types.pop() if len(types) == 1 else pa.float64()
    return common_types


def _paths(folder: str | Path, part: str, version: int) -> tuple[Path, Path]:
    """Return the paths of a part's table of lists and of its table of hits."""
    suffix = "arrow" if version >= FIRST_ARROW_VERSION else "parquet"
    folder = Path(folder).absolute()
    return folder / f"{part}.modules.{suffix}", folder / f"{part}.hits.{suffix}"


def _fills_a_part(pieces: list[_Piece]) -> bool:
    rows = sum(max(len(piece.per_list), len(piece.per_hit)) for piece in pieces)
    return rows >= _PART_ROWS or len(pieces) >= _PART_PIECES


def _write_table(path: Path, table: pa.Table) -> None:
    table = table.replace_schema_metadata({"cornerclip_format_version": str(FORMAT_VERSION)})
    with path.open("wb") as stream, pa.ipc.new_file(stream, table.schema) as writer:
        writer.write_table(table)


def _loaders(folder: str | Path, parts: list[str], manifest: Manifest, with_ids: bool) -> list[Callable[[], HitLists]]:
    loaders: list[Callable[[], HitLists]] = []
    for part in parts:
        lists_path, hits_path = _paths(folder, part, manifest.version)
        for row_group in range(_count_row_groups(lists_path, manifest)):
            loaders.append(partial(_load, lists_path, hits_path, manifest, row_group, with_ids))
    return loaders


def _load(lists_path: Path, hits_path: Path, manifest: Manifest, row_group: int, with_ids: bool) -> HitLists:
    per_list = _read_table(lists_path, manifest, row_group)
    per_hit = _read_table(hits_path, manifest, row_group)
    if not with_ids:
        per_list = per_list.select([name for name in per_list.column_names if name not in ("event", "event_label")])
    hits = from_tables(per_list, per_hit)
    if not manifest.checksums and hits.n_hits.sum() != len(hits.segment):
        raise DamagedFile(lists_path, f"its lists do not add up to the hits in {hits_path.name}")
    return hits


def _count_row_groups(path: Path, manifest: Manifest) -> int:
    """An Arrow file is always read whole, so it counts as one group."""
    if manifest.version >= FIRST_ARROW_VERSION:
        return 1
    import pyarrow.parquet as pq  # only here, because only old folders need it

    with _reporting_damage(path):
        return pq.read_metadata(path).num_row_groups


def _read_table(path: Path, manifest: Manifest, row_group: int) -> pa.Table:
    """Read one table, and check it.

    The compiled loops trust every index in a hit list, so a damaged list must not reach them. In the versions
    without checksums, only damage to the table's structure can be seen.
    """
    with _reporting_damage(path):
        if manifest.version < FIRST_ARROW_VERSION:
            import pyarrow.parquet as pq

            return pq.ParquetFile(path).read_row_group(row_group, use_threads=False)
        content = pa.memory_map(os.fsencode(path)).read_buffer()  # as text, Arrow takes only paths in UTF-8
        if manifest.checksums and checksum(memoryview(content)) != manifest.checksums.get(path.name):
            raise DamagedFile(path, "it does not match its checksum")
        table = pa.ipc.open_file(content).read_all()
        table.validate(full=not manifest.checksums)
        return table


@contextmanager
def _reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowException) as error:
        raise DamagedFile(path, error) from None

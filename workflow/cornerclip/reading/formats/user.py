"""Any other format, through the function ``read(path)`` in the user's own file, ``input.reader``.

That function yields pieces of the data: dicts of arrays, or arrays of records. A piece may be as small as one hit, so
pieces are joined into chunks here.
"""

import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from types import ModuleType
from typing import Any

import awkward as ak
import numpy as np

from cornerclip.errors import CornerclipError, UnreadableFile, listing, suggest
from cornerclip.reading.formats.arrays import as_awkward
from cornerclip.reading.formats.table import (
    Chunk,
    NoData,
    Request,
    SingleTable,
    Table,
    select_member,
    split_chunk,
    split_name,
)

Piece = Mapping[str, Any]
"""Arrays of one length, by name."""

_MODULE_NAME = "cornerclip_user_reader"
_CONTRACT = 'It must yield dicts of arrays of one length, such as {"event": …, "channel": …, "time": …}.'
_MOST_PIECES_PER_CHUNK = 2000
"""A choice: a tiny piece takes far more memory as Python objects than its values do."""


class UserFile(SingleTable):
    """A file as the user's function reads it. The first piece is read at once, to learn the names of the columns."""

    def __init__(self, path: Path, script: Path) -> None:
        self._path = path
        self._script = script
        self._read = _load_function(script)
        self._names: list[str] = []
        # The first call of ``chunks`` goes on with the reading that starts here. Later calls start their own.
        self._started: Iterator[Piece] | None = None
        pieces = self._call_function()
        first_piece = next(pieces, None)
        if first_piece is not None:
            self._names = [str(name) for name in first_piece]
            self._started = chain([first_piece], pieces)

    def table(self, name: str | None) -> Table:
        """Return the file itself, unless the function yields nothing."""
        if not self._names:
            raise NoData(f"{self._script} yields nothing for it")
        return self

    def names(self) -> list[str]:
        """Return the names in the first piece."""
        return self._names

    def has(self, name: str) -> bool:
        """Return whether the name is a column, or starts with one, as ``hit/time`` does."""
        column, _ = split_name(name, self._names)
        return column in self._names

    def chunks(self, request: Request) -> Iterator[Chunk]:
        """Yield the requested columns, with small pieces joined and large ones cut."""
        first_entry = 0
        for pieces in self._groups_of_pieces(request):
            arrays = {}
            for name in request.names:
                arrays[name] = _join([piece[name] for piece in pieces])
            chunk = Chunk(first_entry=first_entry, arrays=arrays)
            yield from split_chunk(chunk, request)
            first_entry += chunk.entries

    def _groups_of_pieces(self, request: Request) -> Iterator[list[Piece]]:
        """Gather pieces up to the size of a chunk. A change of type ends a group, since joining could round values."""
        pieces = self._started or self._call_function()
        self._started = None
        group: list[Piece] = []
        group_bytes = 0
        for whole_piece in pieces:
            piece = self._requested_columns(whole_piece, request)
            if len(piece[request.names[0]]) == 0:
                continue
            is_full = group_bytes >= request.chunk_bytes or len(group) >= _MOST_PIECES_PER_CHUNK
            if group and (is_full or not _have_same_types(piece, group[0])):
                yield group
                group = []
                group_bytes = 0
            group.append(piece)
            group_bytes += sum(array.nbytes for array in piece.values())
        if group:
            yield group

    def _call_function(self) -> Iterator[Piece]:
        """Yield the function's pieces, each as a dict. The function may also return a single piece."""
        with _reporting_errors(self._script, UnreadableFile):
            result = self._read(self._path)
            is_one_piece = hasattr(result, "keys") or isinstance(result, np.ndarray | ak.Array)
            pieces: Any = [result] if is_one_piece else result
            for piece in pieces:
                columns = {name: piece[name] for name in _names_in(piece)}
                if columns:
                    yield columns

    def _requested_columns(self, piece: Piece, request: Request) -> Piece:
        """Return the requested columns of a piece. A single value is repeated for every entry."""
        columns = {name: self._column(piece, name) for name in request.names}
        lengths = {name: len(array) for name, array in columns.items() if array.ndim}
        if len(set(lengths.values())) > 1:
            sizes = listing(f"{name} {length}" for name, length in lengths.items())
            raise CornerclipError(f"{self._script} yields arrays of unequal length: {sizes}. {_CONTRACT}")
        entries = max(lengths.values(), default=1)
        for name in request.names:
            if columns[name].ndim == 0:
                columns[name] = np.full(entries, columns[name])
        return columns

    def _column(self, piece: Piece, name: str) -> Any:
        """Return a copy of one column, since the function may reuse its buffers.

        Plain numbers stay in NumPy, which joins many small arrays faster than Awkward does.
        """
        column, members = split_name(name, self._names)
        if column not in piece:
            available = [str(key) for key in piece]
            raise UnreadableFile(f"{self._script} yields no column {name!r}. {suggest(name, available)}")
        values = piece[column]
        is_plain_numbers = type(values) is np.ndarray and values.dtype.kind in "biuf" and not members
        try:
            if np.isscalar(values) or is_plain_numbers:
                return np.array(values)
            return select_member(ak.copy(as_awkward(values)), members, column)
        except (TypeError, ValueError) as error:
            raise CornerclipError(f"{self._script} yields a {name!r} that is no array ({error}). {_CONTRACT}") from None


def _load_function(script: Path) -> Callable[[Path], Any]:
    """Run the user's file and return its ``read``. It is not imported, since cached byte code can miss an edit."""
    module = ModuleType(_MODULE_NAME)
    module.__file__ = str(script)
    sys.modules[_MODULE_NAME] = module
    folder = str(script.resolve().parent)
    if folder not in sys.path:
        sys.path.append(folder)  # so that it can import the files beside it
    with _reporting_errors(script, CornerclipError):
        exec(compile(script.read_bytes(), script, "exec"), vars(module))
    function = getattr(module, "read", None)
    if not callable(function):
        raise CornerclipError(f"input.reader: {script} has no function read(path). Add one. {_CONTRACT}")
    return function


@contextmanager
def _reporting_errors(script: Path, error_type: type[CornerclipError]) -> Iterator[None]:
    """Turn whatever the user's code raises into an ``error_type`` that names the line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(script)]
        where = f"{script}, line {lines[-1]}" if lines else str(script)
        raise error_type(f"input.reader failed ({where}): {type(error).__name__}: {error}. Correct it.") from error


def _names_in(piece: Any) -> Any:
    """Return the names in an Awkward or NumPy array of records, or in anything with keys, such as a dict."""
    if getattr(piece, "fields", None):
        return piece.fields
    if hasattr(piece, "dtype") and getattr(piece.dtype, "names", None):
        return piece.dtype.names
    if hasattr(piece, "keys"):
        return piece.keys()
    raise TypeError(f"it gave a {type(piece).__name__}. {_CONTRACT.rstrip('.')}")


def _have_same_types(piece: Piece, other: Piece) -> bool:
    return all(_numpy_type(piece[name]) == _numpy_type(other[name]) for name in piece)


def _numpy_type(array: Any) -> tuple[np.dtype, tuple[int, ...]] | None:
    """Return the type and shape of an entry, or None for an Awkward array."""
    if isinstance(array, np.ndarray):
        return array.dtype, array.shape[1:]
    return None


def _join(arrays: list[Any]) -> Any:
    if isinstance(arrays[0], np.ndarray):
        return as_awkward(np.concatenate(arrays))
    return ak.concatenate(arrays)

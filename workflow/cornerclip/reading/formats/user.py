"""Any other format, through the user's own function ``read(path)``."""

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
from cornerclip.reading.formats.table import Chunk, NoData, Request, SingleTable, Table, slices, split_path, step_into

_CONTRACT = 'It must yield dicts of arrays of one length, such as {"event": …, "channel": …, "time": …}.'
_MOST_PIECES = 2000


@contextmanager
def _running(script: Path, kind: type[CornerclipError]) -> Iterator[None]:
    """Report what the user's code raises, with its line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(script)]
        where = f"{script}, line {lines[-1]}" if lines else script
        raise kind(f"input.reader failed ({where}): {type(error).__name__}: {error}. Correct it.") from error


def _load(script: Path) -> Callable[[Path], Any]:
    """From its text each time, since Python's cache of byte code can miss an edit."""
    module = sys.modules["cornerclip_user_reader"] = ModuleType("cornerclip_user_reader")
    module.__file__ = str(script)
    if (folder := str(script.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    with _running(script, CornerclipError):
        exec(compile(script.read_bytes(), script, "exec"), vars(module))
    if not callable(function := getattr(module, "read", None)):
        raise CornerclipError(f"input.reader: {script} has no function read(path). Add one. {_CONTRACT}")
    return function


def _join(pieces: list[Any]) -> Any:
    return as_awkward(np.concatenate(pieces)) if isinstance(pieces[0], np.ndarray) else ak.concatenate(pieces)


def _kind(array: Any) -> Any:
    return (array.dtype, array.shape[1:]) if isinstance(array, np.ndarray) else None


class UserFile(SingleTable):
    def __init__(self, path: Path, script: Path) -> None:
        self._path, self._script, self._read = path, script, _load(script)
        pieces = self._pieces()
        first = next(pieces, None)
        self._names = None if first is None else [str(name) for name in first]
        self._started = None if first is None else chain([first], pieces)

    def _pieces(self) -> Iterator[Mapping[str, Any]]:
        with _running(self._script, UnreadableFile):
            result = self._read(self._path)
            pieces: Any = [result] if hasattr(result, "keys") or isinstance(result, np.ndarray | ak.Array) else result
            for piece in pieces:
                names = getattr(piece, "fields", None) or getattr(getattr(piece, "dtype", None), "names", None)
                if not (names or hasattr(piece, "keys")):
                    raise TypeError(f"it gave a {type(piece).__name__}. {_CONTRACT.rstrip('.')}")
                if columns := {name: piece[name] for name in names or piece.keys()}:
                    yield columns

    def table(self, name: str | None) -> Table:
        if self._names is None:
            raise NoData(f"{self._script} yields nothing for it")
        return self

    def names(self) -> list[str]:
        return self._names or []

    def has(self, name: str) -> bool:
        return split_path(name, self.names())[0] in self.names()

    def _column(self, piece: Mapping[str, Any], name: str) -> Any:
        """A copy, since the function may reuse its buffers. Plain numbers stay in NumPy, which joins them faster."""
        column, *members = split_path(name, self.names())
        if column not in piece:
            raise UnreadableFile(f"{self._script} yields no column {name!r}. {suggest(name, map(str, piece))}")
        values = piece[column]
        try:
            if np.isscalar(values) or (type(values) is np.ndarray and values.dtype.kind in "biuf" and not members):
                return np.array(values)
            return step_into(ak.copy(as_awkward(values)), members, column)
        except (TypeError, ValueError) as error:
            raise CornerclipError(f"{self._script} yields a {name!r} that is no array ({error}). {_CONTRACT}") from None

    def _columns(self, piece: Mapping[str, Any], request: Request) -> dict[str, Any]:
        columns = {name: self._column(piece, name) for name in request.names}
        lengths = {name: len(array) for name, array in columns.items() if array.ndim}
        if len(set(lengths.values())) > 1:
            sizes = listing(f"{name} {length}" for name, length in lengths.items())
            raise CornerclipError(f"{self._script} yields arrays of unequal length: {sizes}. {_CONTRACT}")
        length = max(lengths.values(), default=1)
        return {name: array if array.ndim else np.full(length, array) for name, array in columns.items()}

    def _runs(self, request: Request) -> Iterator[list[dict[str, Any]]]:
        """Small pieces of the same types, gathered up to the size of a chunk."""
        pieces, self._started = self._started or self._pieces(), None
        run: list[dict[str, Any]] = []
        size = 0
        for columns in (self._columns(piece, request) for piece in pieces):
            if not len(columns[request.names[0]]):
                continue
            is_full = size >= request.chunk_bytes or len(run) >= _MOST_PIECES
            if run and (is_full or any(_kind(array) != _kind(run[0][name]) for name, array in columns.items())):
                yield run
                run, size = [], 0
            run.append(columns)
            size += sum(array.nbytes for array in columns.values())
        if run:
            yield run

    def chunks(self, request: Request) -> Iterator[Chunk]:
        done = 0
        for run in self._runs(request):
            chunk = Chunk(done, {name: _join([piece[name] for piece in run]) for name in request.names})
            yield from slices(chunk, request)
            done += chunk.entries

"""ROOT files: finding the tree, finding a branch by its name, and reading branches in chunks.

A tree is a TTree or an RNTuple, and "branch" also stands for an RNTuple's field. What differs between the two is in
``root_ttree.py`` and ``root_rntuple.py``.
"""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import awkward as ak
import uproot
from uproot.interpretation.identify import UnknownInterpretation
from uproot.interpretation.objects import CannotBeAwkward

from cornerclip.errors import CornerclipError, UnreadableFile, listing, suggest
from cornerclip.reading.formats.root_rntuple import RNTupleFields
from cornerclip.reading.formats.root_ttree import TTreeBranches
from cornerclip.reading.formats.table import Chunk, NoData, Request, Source, Table, select_member, split_chunk
from cornerclip.system.parallel import ordered_map

_TREE_CLASSES = ("TTree", "TNtuple", "TNtupleD", "ROOT::RNTuple", "ROOT::Experimental::RNTuple")
_HEADER_BYTES = 100
"""The size of a ROOT file's header, as ROOT's documentation of TFile gives it."""
_LARGE_FILE_VERSION = 1_000_000
"""ROOT adds this to the version in the header if places in the file take eight bytes instead of four."""
_MOST_BYTES_AT_ONCE = 2**27
"""The uncompressed bytes that all threads together may read at once. A choice: an eighth of a job's 1 GB."""


class RootFile(Source):
    """An open ROOT file. Its tables are its trees, in any folder."""

    def __init__(self, path: Path) -> None:
        _refuse_if_truncated(path)
        with _explaining_errors("its directory"):
            # The dict form keeps a colon in the path from being taken for an object's name.
            self._file = uproot.open(
                {path: None}, handler=uproot.MultithreadedFileSource, array_cache=None, num_workers=1
            )
            classes = self._file.classnames(cycle=False)
        self._tree_names = [name for name, class_name in classes.items() if class_name in _TREE_CLASSES]
        if self._tree_names:
            return
        self.close()
        if classes:
            raise UnreadableFile(
                f"holds no tree, only {listing(classes)}. Leave it out of input.files, "
                "or name a function that reads these in input.reader."
            )
        raise UnreadableFile(
            "holds no objects (no keys): it was never closed, or nothing was written to it. Produce it again, "
            "or open it in ROOT with the UPDATE option to recover it."
        )

    def close(self) -> None:
        """Release the file."""
        self._file.close()

    def table_names(self) -> list[str]:
        """Return the paths of the trees."""
        return self._tree_names

    def table(self, name: str | None) -> Table:
        """Return the named tree, or the only one. A name such as ``hits;2`` picks a cycle other than the newest."""
        if name:
            name = name.strip("/")
        elif len(self._tree_names) == 1:
            name = self._tree_names[0]
        else:
            name = None
        if name and name.partition(";")[0] in self._tree_names:
            tree = self._open(name)
            if not tree.entries:
                raise NoData(f"the tree {name!r} is empty (no entries)")
            return tree
        if not any(self._open(other).entries for other in self._tree_names):
            raise NoData("all its trees are empty (no entries)")
        if name is None:
            raise CornerclipError(f"holds several trees: {listing(self._tree_names)}. Name one in input.tree.")
        raise UnreadableFile(f"has no tree {name!r}. {suggest(name, self._tree_names)}")

    def _open(self, name: str) -> "Tree":
        with _explaining_errors(f"the tree {name!r}"):
            return Tree(self._file[name], name)


@dataclass(frozen=True)
class _Location:
    """Where the values of a requested name are."""

    name: str
    """As it was requested."""
    path: str
    """Of the branch, with slashes between the levels."""
    members: list[str]
    """The steps into the objects that the branch holds, if it is not split."""


class Tree(Table):
    """A TTree or an RNTuple as a table."""

    def __init__(self, tree: Any, name: str) -> None:
        self._name = name
        self._branches = TTreeBranches(tree) if isinstance(tree, uproot.TTree) else RNTupleFields(tree)
        self.entries: int = int(tree.num_entries)

    def names(self) -> list[str]:
        """Return each branch that has none below it: by its own name, or by its path where that name recurs."""
        paths = self._branches.paths
        parents = {path.rpartition("/")[0] for path in paths}
        uses = Counter(_own_name(path) for path in paths)
        names = []
        for path in paths:
            if path not in parents:
                is_unique = uses[_own_name(path)] == 1
                names.append(_own_name(path) if is_unique else path)
        return names

    def has(self, name: str) -> bool:
        """Return whether the name is that of a branch, or leads into the objects of one."""
        try:
            self._locate(name)
        except UnreadableFile:
            return False
        return True

    def chunks(self, request: Request) -> Iterator[Chunk]:
        """Yield the requested branches, in ranges of entries that suit the way in which the file stores them."""
        if not all(self.has(name) for name in request.names):
            # This ends in an error. A branch before the missing one may show that the file has no such data at all.
            for name in request.names:
                self._read_chunk([self._locate(name)], range(1))
        locations = [self._locate(name) for name in request.names]
        paths = {location.path for location in locations}
        with _explaining_errors("the list of baskets"):
            entry_bytes = max(self._branches.uncompressed_bytes(paths) / self.entries, 1)
            wanted_entries = request.entries or math.ceil(request.chunk_bytes / entry_bytes)
            ranges = self._branches.entry_ranges(paths, wanted_entries)
        largest_bytes = entry_bytes * max(len(entries) for entries in ranges)
        threads = min(request.threads, len(ranges), int(_MOST_BYTES_AT_ONCE / largest_bytes))
        for chunk in ordered_map(partial(self._read_chunk, locations), ranges, threads):
            yield from split_chunk(chunk, request)

    def _read_chunk(self, locations: Sequence[_Location], entries: range) -> Chunk:
        branches = {}  # Several names may lead into one branch, which is read once.
        arrays = {}
        for location in locations:
            path = location.path
            if path not in branches:
                branches[path] = self._read_branch(location, entries)
            arrays[location.name] = select_member(branches[path], location.members, _own_name(path))
        return Chunk(first_entry=entries.start, arrays=arrays, progress=entries.stop / self.entries)

    def _read_branch(self, location: _Location, entries: range) -> Any:
        with _explaining_errors(f"the branch {location.name!r}"):
            array = self._branches.read(location.path, entries)
            if not isinstance(array, ak.Array):
                raise NotImplementedError("objects of a class that the file does not describe")
        if len(array) != len(entries):
            raise UnreadableFile(f"the branch {location.name!r} has fewer entries than its tree. Write the file again.")
        return array

    def _locate(self, requested: str) -> _Location:
        """Split a name into the longest branch with which it starts, and the members below that branch."""
        name = self._branches.normalised(requested)
        separators = [match.start() for match in re.finditer(r"[/.]", name)]
        for end in [len(name), *reversed(separators)]:
            start = name[:end]
            paths = self._paths_named(start) or self._paths_named(f"{start}.")  # A branch's name may end in a dot.
            if len(paths) > 1:
                raise CornerclipError(
                    f"the branch name {start!r} is ambiguous in {self._name!r}. Write one of {listing(paths)}."
                )
            # The members of a split branch are branches themselves, and would have matched already.
            if paths and (start == name or not self._is_split(paths[0])):
                members = [member for member in re.split(r"[/.]", name[end:]) if member]
                return _Location(name=requested, path=paths[0], members=members)
        raise UnreadableFile(f"the tree {self._name!r} has no branch {name!r}. {suggest(name, self.names())}")

    def _paths_named(self, name: str) -> list[str]:
        """Return the path that equals the name, or else all that end in it."""
        if name in self._branches.paths:
            return [name]
        return [path for path in self._branches.paths if path.endswith(f"/{name}")]

    def _is_split(self, path: str) -> bool:
        return any(other.startswith(f"{path}/") for other in self._branches.paths)


def _own_name(path: str) -> str:
    return path.rpartition("/")[2]


def _refuse_if_truncated(path: Path) -> None:
    """Compare the file's size with the end that its header declares (``fEND``)."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        header = stream.read(20)
    version = int.from_bytes(header[4:8])
    end_field = header[12:20] if version >= _LARGE_FILE_VERSION else header[12:16]
    end = int.from_bytes(end_field)
    if size < max(end, _HEADER_BYTES):
        raise UnreadableFile(f"is truncated: it ends after {size} bytes of {end}. Copy it again.")


@contextmanager
def _explaining_errors(what: str) -> Iterator[None]:
    """Give uproot's errors a cause and a cure. Damaged bytes make it raise almost any type of exception."""
    try:
        yield
    except (CornerclipError, NoData, MemoryError):
        raise
    except Exception as error:
        detail = str(error).strip().partition("\n")[0]
        if isinstance(error, UnknownInterpretation | CannotBeAwkward | NotImplementedError):
            raise UnreadableFile(
                f"{what} is of a type that uproot cannot read ({detail}). `cornerclip inspect` lists the branches "
                "that it can; for others, name a function of your own in input.reader."
            ) from error
        raise UnreadableFile(
            f"cannot read {what} ({type(error).__name__}: {detail}). The file is damaged, or stores it in a form "
            "that uproot cannot read; copy the file again, or see what `cornerclip inspect` lists."
        ) from error

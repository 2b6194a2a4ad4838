"""ROOT files: finding the tree, and reading TTrees and RNTuples in chunks."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import awkward as ak
import uproot
from uproot.interpretation.identify import UnknownInterpretation
from uproot.interpretation.objects import CannotBeAwkward

from cornerclip.errors import CornerclipError, UnreadableFile, listing, suggest
from cornerclip.reading.formats.root_rntuple import check_page_lists, check_pages, columns_of
from cornerclip.reading.formats.root_ttree import read_packed
from cornerclip.reading.formats.table import Chunk, NoData, Request, Table, slices, step_into
from cornerclip.system.parallel import ordered_map

_TREES = ("TTree", "TNtuple", "TNtupleD")
_RNTUPLES = ("ROOT::RNTuple", "ROOT::Experimental::RNTuple")
_READ_BYTES = 2**27
"""Uncompressed bytes that all threads together may read at once."""


@contextmanager
def _reading(what: str) -> Iterator[None]:
    """Damaged bytes make uproot and its decompressors raise almost any type of exception."""
    try:
        yield
    except (CornerclipError, NoData, MemoryError):
        raise
    except Exception as error:
        detail = (str(error).strip().splitlines() or [""])[0]
        if isinstance(error, UnknownInterpretation | CannotBeAwkward | NotImplementedError):
            raise UnreadableFile(
                f"{what} is of a type that uproot cannot read ({detail}). `cornerclip inspect` lists the branches "
                "that it can; for others, name a function of your own in input.reader."
            ) from error
        raise UnreadableFile(
            f"cannot read {what} ({type(error).__name__}: {detail}). The file is damaged, or stores it in a form "
            "that uproot cannot read; copy the file again, or see what `cornerclip inspect` lists."
        ) from error


class RootFile:
    def __init__(self, path: Path) -> None:
        size = path.stat().st_size
        with path.open("rb") as stream:
            header = stream.read(20)
        end = int.from_bytes(header[12:20] if int.from_bytes(header[4:8]) >= 1_000_000 else header[12:16])
        if size < max(end, 100):
            raise UnreadableFile(f"is truncated: it ends after {size} bytes of {end}. Copy it again.")
        with _reading("its directory"):
            # The dict form keeps a colon in the path from being taken for an object's name.
            self._file = uproot.open(
                {path: None}, handler=uproot.MultithreadedFileSource, array_cache=None, num_workers=1
            )
            classes = self._file.classnames(cycle=False)
        self._trees = [name for name, kind in classes.items() if kind in _TREES + _RNTUPLES]
        if not self._trees:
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

    def table_names(self) -> list[str]:
        return self._trees

    def close(self) -> None:
        self._file.close()

    def _open(self, name: str) -> "Tree":
        with _reading(f"the tree {name!r}"):
            tree = self._file[name]
            table = TTree(tree, name) if isinstance(tree, uproot.TTree) else RNTuple(tree, name)
            table.has("")  # lists the branches, which fails for some that the file does not describe
            return table

    def table(self, name: str | None) -> Table:
        name = name.strip("/") if name else self._trees[0] if len(self._trees) == 1 else None
        if name and name.partition(";")[0] in self._trees:
            tree = self._open(name)
            if tree.entries:
                return tree
            raise NoData(f"the tree {name!r} is empty (no entries)")
        if not any(self._open(other).entries for other in self._trees):
            raise NoData("all its trees are empty (no entries)")
        if name is None:
            raise CornerclipError(f"holds several trees: {listing(self._trees)}. Name one in input.tree.")
        raise UnreadableFile(f"has no tree {name!r}. {suggest(name, self._trees)}")


class Tree:
    """What TTree and RNTuple share: names, and chunks that follow the file's own boundaries."""

    def __init__(self, tree: Any, name: str) -> None:
        self._tree, self._name, self.entries = tree, name, int(tree.num_entries)

    @property
    def _paths(self) -> Sequence[str]:
        raise NotImplementedError

    def _read(self, path: str, start: int, stop: int) -> Any:
        raise NotImplementedError

    def _boundaries(self, paths: set[str]) -> tuple[Sequence[int], float]:
        """Entries at which reading is cheap to start, and uncompressed bytes per entry."""
        raise NotImplementedError

    def _matches(self, name: str) -> list[str]:
        return [name] if name in self._paths else [path for path in self._paths if path.endswith(f"/{name}")]

    def _resolve(self, name: str) -> tuple[str, list[str]]:
        """Split a name into the longest branch that it starts with and the members below that."""
        for end in (len(name), *(match.start() for match in reversed(list(re.finditer(r"[/.]", name))))):
            matches = self._matches(name[:end]) or self._matches(name[:end] + ".")
            if len(matches) > 1:
                raise CornerclipError(
                    f"the branch name {name[:end]!r} is ambiguous in {self._name!r}. Write one of {listing(matches)}."
                )
            if matches and (end == len(name) or self._has_members(matches[0])):
                return matches[0], [member for member in re.split(r"[/.]", name[end:]) if member]
        raise UnreadableFile(f"the tree {self._name!r} has no branch {name!r}. {suggest(name, self.names())}")

    def _has_members(self, path: str) -> bool:
        return not any(other.startswith(f"{path}/") for other in self._paths)

    def names(self) -> list[str]:
        """Each leaf by its own name, or by its path where that is ambiguous."""
        parents = {path.rpartition("/")[0] for path in self._paths}
        own = [path.rpartition("/")[2] for path in self._paths]
        pairs = zip(self._paths, own, strict=True)
        return [name if own.count(name) == 1 else path for path, name in pairs if path not in parents]

    def has(self, name: str) -> bool:
        try:
            self._resolve(name)
        except UnreadableFile:
            return False
        return True

    def chunks(self, request: Request) -> Iterator[Chunk]:
        def read(names: Sequence[str], start: int, stop: int) -> Chunk:
            branches, arrays = {}, {}
            for name in names:
                path, members = self._resolve(name)
                if path not in branches:
                    with _reading(f"the branch {name!r}"):
                        branches[path] = self._read(path, start, stop)
                        if not isinstance(branches[path], ak.Array):
                            raise NotImplementedError("objects of a class that the file does not describe")
                    if len(branches[path]) != stop - start:
                        raise UnreadableFile(
                            f"the branch {name!r} has fewer entries than its tree. Write the file again."
                        )
                arrays[name] = step_into(branches[path], members, path.rpartition("/")[2])
            return Chunk(start, arrays, stop / self.entries)

        if not all(map(self.has, request.names)):
            read(request.names, 0, 1)  # in order, so that a file without the data says so first
        with _reading("the list of baskets"):
            boundaries, entry_bytes = self._boundaries({self._resolve(name)[0] for name in request.names})
        wanted = request.entries or request.chunk_bytes / max(entry_bytes, 1)
        marks = [0]
        for entry in boundaries:
            if entry - marks[-1] >= wanted and entry < self.entries:
                marks.append(int(entry))
        spans = list(pairwise([*marks, self.entries]))
        largest = entry_bytes * max(stop - start for start, stop in spans)
        threads = min(request.threads, len(spans), int(_READ_BYTES / max(largest, 1)))
        for chunk in ordered_map(lambda span: read(request.names, *span), spans, threads):
            yield from slices(chunk, request)


def _branches_below(parent: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    """Without the branches of kinds that uproot does not know, so that the others can still be read."""
    for branch in parent.branches:
        if isinstance(branch, uproot.TBranch):
            yield prefix + branch.name, branch
            yield from _branches_below(branch, f"{prefix}{branch.name}/")


class TTree(Tree):
    @cached_property
    def _branches(self) -> dict[str, Any]:
        return dict(_branches_below(self._tree, ""))

    @cached_property
    def _paths(self) -> Sequence[str]:
        return list(self._branches)

    @cached_property
    def _fallbacks(self) -> dict[str, Any]:
        return {}

    def _read(self, path: str, start: int, stop: int) -> Any:
        branch = self._branches[path]
        try:
            return self._decode(path, start, stop)
        except (CornerclipError, NoData, MemoryError):
            raise
        except Exception as error:
            if branch.classname == "TBranch" and not isinstance(error, UnknownInterpretation):
                raise
            for number, _ in branch.entries_to_ranges_or_baskets(start, stop):
                branch.basket(number)  # raises if the bytes are damaged
            raise NotImplementedError(branch.member("fClassName", none_if_missing=True) or branch.title) from error

    def _decode(self, path: str, start: int, stop: int) -> Any:
        branch = self._branches[path]
        if path not in self._fallbacks:
            try:
                packed = read_packed(branch, start, stop)
                return branch.array(entry_start=start, entry_stop=stop) if packed is None else packed
            except Exception as error:
                if (
                    isinstance(error, CornerclipError)
                    or branch.classname != "TBranchElement"
                    or not isinstance(branch.interpretation, uproot.AsObjects | UnknownInterpretation)
                ):
                    raise
            from cornerclip.reading.formats.root_objects import nested_interpretation

            self._fallbacks[path] = nested_interpretation(branch)
        return branch.array(self._fallbacks[path], entry_start=start, entry_stop=stop)

    def _boundaries(self, paths: set[str]) -> tuple[Sequence[int], float]:
        leaves = [b for p, b in self._branches.items() if p in paths or p.rpartition("/")[0] in paths]
        largest = max(leaves, key=lambda branch: branch.uncompressed_bytes)
        return largest.entry_offsets, sum(branch.uncompressed_bytes for branch in leaves) / self.entries


class RNTuple(Tree):
    def __init__(self, tree: Any, name: str) -> None:
        check_page_lists(tree)
        super().__init__(tree, name)
        self._columns: dict[str, list[int]] = {}

    @cached_property
    def _paths(self) -> Sequence[str]:
        return [key.replace(".", "/") for key in self._tree.keys(recursive=True)]

    def _resolve(self, name: str) -> tuple[str, list[str]]:
        return super()._resolve(name.replace(".", "/"))

    @cached_property
    def _keys(self) -> dict[str, str]:
        return dict(zip(self._paths, self._tree.keys(recursive=True), strict=True))

    def _read(self, path: str, start: int, stop: int) -> Any:
        field = self._tree[self._keys[path]]
        if path not in self._columns:
            self._columns[path] = columns_of(field)
        check_pages(field, self._columns[path], start, stop)
        return field.array(entry_start=start, entry_stop=stop)

    def _boundaries(self, paths: set[str]) -> tuple[Sequence[int], float]:
        starts = [cluster.num_first_entry for cluster in self._tree.cluster_summaries]
        sample = min(self.entries, 100)
        return starts, sum(self._read(path, 0, sample).nbytes for path in paths) / sample

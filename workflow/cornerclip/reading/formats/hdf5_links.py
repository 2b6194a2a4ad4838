"""The other files that an HDF5 file draws on: by external links, virtual data sets and external storage.

The HDF5 library reads them by itself, but does not say which they are, and it fills a virtual data set with zeros
where a source is missing. So the links are followed here too, in the library's own order of search.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Any

import h5py

from cornerclip.errors import UnreadableFile

_MOST_LINKS = 16
"""The HDF5 library follows no more in a row, and so a circle of links ends."""
_BLOCKS_BEYOND_A_GAP = 100
"""How far past the first missing file of a numbered series we look for another."""
_SAME_FILE = "."
_LINK_PREFIX = "HDF5_EXT_PREFIX"
_VIRTUAL_PREFIX = "HDF5_VDS_PREFIX"


class Links:
    """Follows the links of one file, and raises ``UnreadableFile`` for one that leads nowhere."""

    def __init__(self, watch: Callable[[str], None]) -> None:
        """``watch`` is told every place where a file is looked for, since one that appears there changes the data."""
        self._watch = watch
        self._checked: set[tuple[str, str]] = set()

    def check(self, group: Any, path: str) -> None:
        """All that lies at ``path`` and below it. A name that the group does not have is left to the caller."""
        with ExitStack() as open_files:
            node = self._follow(group, path, open_files)
            if node is not None:
                self._check_node(node)

    def _check_node(self, node: Any) -> None:
        place = (os.path.realpath(node.file.filename), node.name)
        if place in self._checked:
            return
        self._checked.add(place)
        if isinstance(node, h5py.Group):
            for name in node:
                self.check(node, name)
        elif isinstance(node, h5py.Dataset) and node.is_virtual:
            for source in node.virtual_sources():
                self._check_source(node, source)
        elif isinstance(node, h5py.Dataset) and node.external:
            self._check_raw_files(node)

    def _follow(self, node: Any, path: str, open_files: ExitStack, links: int = 0) -> Any:
        """The group or data set at ``path``, or None. ``links`` counts those that have led here."""
        if links > _MOST_LINKS:
            raise UnreadableFile(f"its links to {path!r} run in a circle. Write the file again.")
        if path.startswith("/"):
            node = node.file
        for name in path.split("/"):
            if name in ("", "."):
                continue
            link = node.get(name, getlink=True) if isinstance(node, h5py.Group) else None
            if link is None:
                return None
            if isinstance(link, h5py.ExternalLink):
                file = self._required_file(link.filename, node, _LINK_PREFIX, open_files)
                node = self._required_node(file, link.path, open_files, links + 1)
            elif isinstance(link, h5py.SoftLink):
                node = self._follow(node, link.path, open_files, links + 1)
            else:
                node = node[name]
        return node

    def _required_node(self, file: Any, path: str, open_files: ExitStack, links: int = 0) -> Any:
        node = self._follow(file, path, open_files, links)
        if node is None:
            raise UnreadableFile(f"draws on {path!r} in {file.filename}, which has none. Restore that file.")
        return node

    def _find(self, name: str, node: Any, variable: str) -> Path | None:
        parent = Path(node.file.filename)
        if parent.is_symlink():  # pointed at an equal file in another folder, it would draw on that folder's files
            self._watch(str(parent))
        for place in _places_to_search(Path(name), parent, variable):
            self._watch(str(place))
            if place.exists():
                return place
        return None

    def _required_file(self, name: str, node: Any, variable: str, open_files: ExitStack) -> Any:
        if name == _SAME_FILE:
            return node.file
        place = self._find(name, node, variable)
        if place is None:
            raise UnreadableFile(f"draws on {name}, which is missing. Put it beside {node.file.filename}.")
        try:
            return open_files.enter_context(_opened(place))
        except OSError as error:
            raise UnreadableFile(f"draws on {place}, which cannot be opened ({error}). Copy it again.") from None

    def _check_source(self, data: Any, source: Any) -> None:
        """One mapping of a virtual data set. With ``%b`` in a name, it stands for a series that counts from 0."""
        for block in count():
            with ExitStack() as open_files:
                if self._series_has_ended(data, source, block, open_files):
                    return
                file = self._required_file(_with_block(source.file_name, block), data, _VIRTUAL_PREFIX, open_files)
                path = _with_block(source.dset_name, block)
                node = self._required_node(file, path, open_files)
                if not _fills(node, source):
                    raise UnreadableFile(
                        f"draws on more rows of {path!r} than {file.filename} has. Restore that file, or make the "
                        "virtual data set again."
                    )
                self._check_node(node)

    def _series_has_ended(self, data: Any, source: Any, block: int, open_files: ExitStack) -> bool:
        """The library ends a series at its first gap. Here it goes on if a later block is there, to name the gap."""
        blocks = range(block, block + _BLOCKS_BEYOND_A_GAP)
        if _is_numbered(source.file_name):
            return not any(self._find(_with_block(source.file_name, later), data, _VIRTUAL_PREFIX) for later in blocks)
        if _is_numbered(source.dset_name):
            file = self._required_file(_with_block(source.file_name, block), data, _VIRTUAL_PREFIX, open_files)
            return not any(_with_block(source.dset_name, later) in file for later in blocks)
        return block > 0

    def _check_raw_files(self, data: Any) -> None:
        """External storage: the values lie in plain binary files, past whose end the library reads zeros."""
        prefix = _with_origin(os.environ.get("HDF5_EXTFILE_PREFIX", ""), Path(data.file.filename))
        bytes_left = data.size * data.id.get_type().get_size()
        for name, offset, most_bytes in data.external:
            place = Path(prefix, name)
            self._watch(str(place))
            needed = min(most_bytes, bytes_left)
            bytes_left -= needed
            if needed and (not place.is_file() or place.stat().st_size < offset + needed):
                raise UnreadableFile(
                    f"draws on {place}, which is missing or cut short. Restore it; its path starts at {Path.cwd()}."
                )


def _opened(path: Path) -> Any:
    """A file that is open already must be opened with the same locking, and older h5py locks the files of links."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        return h5py.File(path, "r")


def _places_to_search(name: Path, parent: Path, variable: str) -> Iterator[Path]:
    """Where the HDF5 library looks for a file that ``parent`` names. ``variable`` may list further folders."""
    if name.is_absolute():
        yield name
        name = Path(name.name)
    for prefix in os.environ.get(variable, "").split(os.pathsep):
        if prefix:
            yield Path(_with_origin(prefix, parent), name)
    yield parent.parent / name
    yield name
    yield parent.resolve().parent / name


def _with_origin(prefix: str, parent: Path) -> str:
    return prefix.replace("${ORIGIN}", str(parent.parent))


def _with_block(name: str, block: int) -> str:
    """In the names of a virtual data set's sources, ``%b`` is the block's number and ``%%`` a percent sign."""
    return "%".join(part.replace("%b", str(block)) for part in name.split("%%"))


def _is_numbered(name: str) -> bool:
    return _with_block(name, 0) != _with_block(name, 1)


def _fills(node: Any, source: Any) -> bool:
    """Whether the data set still has all that the mapping takes from it."""
    if not isinstance(node, h5py.Dataset):
        return False
    taken = source.src_space
    if taken.get_select_type() == h5py.h5s.SEL_ALL:
        return _is_unlimited(source.vspace) or node.size >= source.vspace.get_select_npoints()
    if _is_unlimited(taken) or not taken.get_select_npoints():
        return True
    _, last = taken.get_select_bounds()
    return all(index < length for index, length in zip(last, node.shape, strict=False))


def _is_unlimited(space: Any) -> bool:
    """Such a mapping takes as much as there is."""
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return False
    _, _, counts, blocks = space.get_regular_hyperslab()
    return h5py.h5s.UNLIMITED in (*counts, *blocks)

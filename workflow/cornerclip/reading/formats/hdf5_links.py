"""Check the other files that an HDF5 file draws on. It can do so in three ways:

- An *external link* stands for a group or data set in another HDF5 file.
- A *virtual data set* is put together from parts of other data sets, its *sources*.
- With *external storage*, a data set's values lie in plain binary files.

The HDF5 library reads all these by itself, but it does not say which files it has read. And where a source is missing,
it gives zeros without an error. So the links are followed here too, in the library's own order of search.
"""

import os
from collections.abc import Callable
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Any

import h5py

from cornerclip.errors import UnreadableFile
from cornerclip.reading.formats.hdf5_opening import CLOSE_IT, open_closed, require_own_path
from cornerclip.reading.formats.hdf5_search import LINK_PREFIX, VIRTUAL_PREFIX, place_of_raw_file, places_to_search
from cornerclip.reading.formats.hdf5_superblock import is_unclosed

_MOST_LINKS = 16
"""The HDF5 library follows at most this many links in a row. The same limit ends a circle of links here."""
_BLOCKS_BEYOND_A_GAP = 100
"""How far past the first missing file of a numbered series we look for another. A choice, to keep the search short."""
_SAME_FILE = "."
"""The file name by which a virtual data set refers to its own file."""


class LinkChecker:
    """Follows the links of one file, and raises ``UnreadableFile`` for one that leads nowhere.

    ``watch`` is told every place where a file is looked for, since a file that appears there later changes the data.
    A "node" is a group or a data set.
    """

    def __init__(self, watch: Callable[[str], None]) -> None:
        self._watch = watch
        self._checked: set[tuple[str, str]] = set()

    def check(self, group: Any, path: str) -> None:
        """Check all that lies at ``path`` and below it. A name that the group does not have is left to the caller."""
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
        """Return the node at ``path``, or None if there is none. ``links`` counts the links that have led here."""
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
                file = self._required_file(link.filename, node, LINK_PREFIX, open_files)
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
        """Return the place of a file that ``node`` names, or None if it is missing."""
        require_own_path(node.file)
        parent = Path(node.file.filename)
        if parent.is_symlink():
            # If it is later pointed at an equal file in another folder, it will draw on that folder's files.
            self._watch(str(parent))
        for place in places_to_search(Path(name), parent, variable):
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
            return open_files.enter_context(open_closed(place))
        except OSError as error:
            cure = CLOSE_IT if os.access(place, os.R_OK) and is_unclosed(place) else "Copy it again."
            raise UnreadableFile(f"draws on {place}, which cannot be opened ({error}). {cure}") from None

    def _check_source(self, data_set: Any, source: Any) -> None:
        """Check one source of a virtual data set. With ``%b`` in a name, it is a series of blocks numbered from 0."""
        for block in count():
            with ExitStack() as open_files:
                if self._series_has_ended(data_set, source, block, open_files):
                    return
                file = self._file_of_block(data_set, source, block, open_files)
                path = _with_block(source.dset_name, block)
                node = self._required_node(file, path, open_files)
                if not _has_all_rows(node, source):
                    raise UnreadableFile(
                        f"draws on more rows of {path!r} than {file.filename} has. Restore that file, or make the "
                        "virtual data set again."
                    )
                self._check_node(node)

    def _series_has_ended(self, data_set: Any, source: Any, block: int, open_files: ExitStack) -> bool:
        """The library ends a series at its first gap. Here it goes on if a later block is there, to name the gap."""
        blocks = range(block, block + _BLOCKS_BEYOND_A_GAP)
        if _is_numbered(source.file_name):
            file_names = (_with_block(source.file_name, later) for later in blocks)
            return not any(self._find(name, data_set, VIRTUAL_PREFIX) for name in file_names)
        if _is_numbered(source.dset_name):
            file = self._file_of_block(data_set, source, block, open_files)
            return not any(_with_block(source.dset_name, later) in file for later in blocks)
        return block > 0  # A source without a number is a series of one.

    def _file_of_block(self, data_set: Any, source: Any, block: int, open_files: ExitStack) -> Any:
        name = _with_block(source.file_name, block)
        return self._required_file(name, data_set, VIRTUAL_PREFIX, open_files)

    def _check_raw_files(self, data_set: Any) -> None:
        """Check that the files of external storage are long enough. Past their end, the library reads zeros."""
        require_own_path(data_set.file)
        bytes_left = data_set.size * data_set.id.get_type().get_size()
        for name, offset, most_bytes in data_set.external:
            place = place_of_raw_file(name, Path(data_set.file.filename))
            self._watch(str(place))
            needed = min(most_bytes, bytes_left)
            bytes_left -= needed
            is_long_enough = place.is_file() and place.stat().st_size >= offset + needed
            if needed > 0 and not is_long_enough:
                raise UnreadableFile(
                    f"draws on {place}, which is missing or cut short. Restore it; its path starts at {Path.cwd()}."
                )


def _with_block(name: str, block: int) -> str:
    """In the names of a virtual data set's sources, ``%b`` is the block's number and ``%%`` a percent sign."""
    parts = [part.replace("%b", str(block)) for part in name.split("%%")]
    return "%".join(parts)


def _is_numbered(name: str) -> bool:
    return _with_block(name, 0) != _with_block(name, 1)


def _has_all_rows(node: Any, source: Any) -> bool:
    """Return whether a source's data set still has all the values that the virtual data set takes from it."""
    if not isinstance(node, h5py.Dataset):
        return False
    taken = source.src_space  # the part of the source that is taken
    filled = source.vspace  # the part of the virtual data set that it fills
    if taken.get_select_type() == h5py.h5s.SEL_ALL:
        return _is_unlimited(filled) or node.size >= filled.get_select_npoints()
    if _is_unlimited(taken) or not taken.get_select_npoints():
        return True
    _, last_indices = taken.get_select_bounds()
    return all(index < length for index, length in zip(last_indices, node.shape, strict=False))


def _is_unlimited(space: Any) -> bool:
    """Return whether a selection has no end, and so takes as much as there is."""
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return False
    _, _, counts, blocks = space.get_regular_hyperslab()
    return h5py.h5s.UNLIMITED in (*counts, *blocks)

"""The step ``hit_lists``: from a batch of input files to hit lists. No other step opens the user's data.

The package ``reading`` makes the lists. This module gives them a place: a folder, or a list in memory.
"""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from cornerclip.config.detector import Detector
from cornerclip.config.source import Input
from cornerclip.hits import HitLists
from cornerclip.reading.cut_flow import FileRecord
from cornerclip.reading.detector.detector_map import DetectorMap
from cornerclip.reading.file_rows import Setup
from cornerclip.reading.formats.table import Source
from cornerclip.reading.reader import Reader
from cornerclip.reading.silent_modules.listed_module import ListedModule, add_listed_modules
from cornerclip.reading.silent_modules.silent_lists import listed_modules
from cornerclip.storage.atomic import staged
from cornerclip.storage.hit_batches import HitBatch, batch_in_memory
from cornerclip.storage.hit_folders import HitListWriter
from cornerclip.storage.manifest import ListingIndex, write_manifest


def write_hit_lists(
    folder: str | Path,
    files: Sequence[str],
    source: Input,
    detector: Detector,
    threads: int = 1,
    progress: Callable[[str], None] = lambda message: None,
    silent_modules: bool = False,
    watch: Callable[[str], None] = lambda path: None,
    when_written: Callable[[Path], None] = lambda folder: None,
) -> list[FileRecord]:
    """Read the files into a new folder of hit lists, and return the record of each file, with its cut flow.

    Args:
        folder: It appears only when it is complete.
        files: The paths of the input files.
        source: The config's section on how to read them.
        detector: The config's section ``detector``.
        threads: The most threads to use.
        progress: Is told from time to time how far the reading has come.
        silent_modules: Whether to store which modules were read out, so that silent ones can be counted later.
        watch: Is told of each further file that an input file links to.
        when_written: Is called with the complete folder while that still has its temporary name. So a job that is
            killed during further work on the lists leaves no folder that seems finished.
    """
    file_number = 0

    def begin_file(number: int) -> None:
        nonlocal file_number
        file_number = number

    def report(share_read: float | None) -> None:
        state = "working" if share_read is None else f"{share_read:.0%} read"
        progress(f"file {file_number + 1} of {len(files)} ({Path(files[file_number]).name}), {state}")

    setup = Setup(
        source=source,
        detector_map=DetectorMap(detector),
        threads=threads,
        silent_modules=silent_modules,
        progress=report,
        watch=watch,
    )
    with staged(folder) as temporary:
        temporary.mkdir()
        destination = _ToFolder(temporary, silent_modules)
        records = Reader(setup, destination, scratch=temporary).read(files, begin_file)
        destination.close(records)
        when_written(temporary)
    return records


def read_into_memory(file: Source, name: str, source: Input, detector: Detector) -> HitBatch:
    """Read one open file into hit lists, and write nothing to disk. The results will call the file ``name``."""
    setup = Setup(source=source, detector_map=DetectorMap(detector))
    destination = _ToMemory()
    record = Reader(setup, destination, most_rows=sys.maxsize).read_open(file).record(name)
    return batch_in_memory([record], lambda: destination.parts)


class _ToFolder:
    """Takes the hit lists and the module listings from the reader, and stores both.

    After each file, the reader calls ``commit`` to keep its lists or ``roll_back`` to drop them.
    """

    def __init__(self, folder: Path, silent_modules: bool) -> None:
        self._folder = folder
        self._silent_modules = silent_modules
        self._hit_writer = HitListWriter(folder)
        self._listing_writer = HitListWriter(folder, prefix="roster")  # the prefix is part of the stored format
        self._modules_of_earlier_files: dict[str, ListedModule] = {}
        self._modules_of_this_file: dict[str, ListedModule] = {}

    def add(self, hits: HitLists | None, module_listing: HitLists | None) -> None:
        """Take the lists of some events of the file that is being read."""
        if hits is not None:
            self._hit_writer.add(hits)
        if module_listing is not None:
            self._listing_writer.add(module_listing)
            add_listed_modules(self._modules_of_this_file, listed_modules(module_listing))

    def commit(self) -> None:
        """Keep the lists of the file."""
        self._hit_writer.commit()
        self._listing_writer.commit()
        add_listed_modules(self._modules_of_earlier_files, self._modules_of_this_file)
        self._modules_of_this_file = {}

    def roll_back(self) -> None:
        """Drop the lists of the file."""
        self._hit_writer.roll_back()
        self._listing_writer.roll_back()
        self._modules_of_this_file = {}

    def close(self, files: list[FileRecord]) -> None:
        """Write the last parts, and then the manifest."""
        self._hit_writer.close()
        self._listing_writer.close()
        listings = None
        if self._silent_modules:
            listings = ListingIndex(parts=self._listing_writer.parts, modules=self._modules_of_earlier_files)
        write_manifest(self._folder, files, self._hit_writer.parts, listings)


class _ToMemory:
    """Takes the hit lists of a single file from the reader, and holds them."""

    def __init__(self) -> None:
        self.parts: list[HitLists] = []

    def add(self, hits: HitLists | None, module_listing: HitLists | None) -> None:
        """Take the lists of some events."""
        if hits is not None:
            self.parts.append(hits)

    def commit(self) -> None:
        """Do nothing, since no other file follows."""

    def roll_back(self) -> None:
        """Drop all lists. The reader starts again if it finds that the events are not in order."""
        self.parts = []

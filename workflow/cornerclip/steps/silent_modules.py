"""Hit lists for the silent modules, for ``counting.silent_modules``."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from cornerclip.config.detector import Detector
from cornerclip.errors import CornerclipError
from cornerclip.hits import HitLists
from cornerclip.reading.detector_map import DetectorMap
from cornerclip.reading.silent import Census, Seen, note_modules
from cornerclip.storage.hit_folders import roster_parts
from cornerclip.storage.manifest import file_records, read_manifest


def take_census(folders: Sequence[str | Path], detector: Detector) -> Census:
    """From the manifests of all batches. It is small, and can be pickled."""
    seen: dict[str, Seen] = {}
    for folder in folders:
        if (roster := read_manifest(folder).roster) is None:
            raise CornerclipError(f"{folder}: was written without counting.silent_modules. Run the workflow again.")
        note_modules(seen, roster.modules)
    return Census(file_records(folders), seen, DetectorMap(detector))


def silent_lists(folder: str | Path, left_out: Collection[str], census: Census) -> Iterator[HitLists]:
    """A list without hits for each silent module of a batch. ``left_out`` names files to skip.

    What the files do not say of a silent module is NaN, or masked in a carried column of integers. Its
    ``truth`` and ``masks`` are None.
    """
    for load in roster_parts(folder, left_out):
        yield from census.silent_lists(load())

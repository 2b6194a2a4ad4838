"""The step ``census``: gather what the particle counts of one batch must know about all batches.

The tables of all batches must open as one, so each carried column needs a common type. And a module may be silent
in a whole batch, so only all batches together tell which modules were read out.

Real and simulated data name their silent modules in different ways. For real data, the step ``hit_lists`` has stored
the modules that each file names, and ``reading/silent_modules`` infers the silent ones. A simulated file lists all
modules that were read out, with their truth, in a tree of its own.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from cornerclip.config.detector import Detector
from cornerclip.errors import CornerclipError
from cornerclip.hits import HitLists
from cornerclip.reading.detector.detector_map import DetectorMap
from cornerclip.reading.silent_modules.listed_module import ListedModule, add_listed_modules
from cornerclip.reading.silent_modules.silent_lists import SilentModules
from cornerclip.storage.hit_batches import stored_batch
from cornerclip.storage.hit_folders import carried_types, hit_parts, listing_parts
from cornerclip.storage.manifest import file_records, read_manifest
from cornerclip.storage.simulated_files import module_keys, simulated_modules


@dataclass(frozen=True)
class Census:
    """What holds for all batches together."""

    carried_types: dict[str, pa.DataType]
    """The type of each carried column in the table of particle counts."""
    modules: frozenset[str] | None = None
    """The names of all modules that may be silent in an event. None if silent modules get no rows."""
    modules_lost_together: int = 0
    """The number of modules in an event, if the data lack the events in which all of them were silent. Otherwise 0."""
    known_modules: SilentModules | None = None
    """Tells the silent modules of each event in real data. None for simulated data, which list their own."""


def take_census(
    folders: Sequence[str | Path], carry: Sequence[str], detector: Detector, silent_modules: bool, simulated: bool
) -> Census:
    """Return the census of all batches.

    Args:
        folders: The folders of hit lists of all batches.
        carry: The names of the carried columns.
        detector: The config's section ``detector``.
        silent_modules: Whether silent modules shall get rows in the table of particle counts.
        simulated: Whether the input files come from our simulation.
    """
    types = carried_types(folders, carry)
    if not silent_modules:
        return Census(carried_types=types)
    if simulated:
        return Census(carried_types=types, modules=_simulated_module_names(folders))
    known = _known_modules(folders, detector)
    return Census(
        carried_types=types,
        modules=known.modules,
        modules_lost_together=len(known.in_every_event) if known.lacks_empty_events else 0,
        known_modules=known,
    )


def silent_lists(folder: str | Path, census: Census, left_out: Collection[str] = ()) -> Iterator[HitLists]:
    """Yield a hit list without hits for each silent module of a batch, if silent modules get rows.

    The files ``left_out`` are skipped. A value that the files do not give for a silent module is NaN, or is masked in
    a carried column of integers. The lists have no ``truth`` and no ``masks``.
    """
    if census.modules is None:
        return
    if census.known_modules is None:
        yield from _simulated_silent_lists(folder, list(census.carried_types), left_out)
        return
    batch = stored_batch(folder)
    for load in listing_parts(folder):
        module_listing = batch.without_files(load(), left_out)
        if len(module_listing.file) > 0:
            yield from census.known_modules.silent_lists(module_listing)


def _known_modules(folders: Sequence[str | Path], detector: Detector) -> SilentModules:
    """Join what the manifests say of the modules. No hit list is opened."""
    seen: dict[str, ListedModule] = {}
    for folder in folders:
        listings = read_manifest(folder).listings
        if listings is None:
            raise CornerclipError(f"{folder}: was written without counting.silent_modules. Run the workflow again.")
        add_listed_modules(seen, listings.modules)
    return SilentModules(file_records(folders), seen, DetectorMap(detector))


def _simulated_module_names(folders: Sequence[str | Path]) -> frozenset[str]:
    names: set[str] = set()
    for file in file_records(folders):
        numbers = np.unique(simulated_modules(file.path)["module"])
        names.update(str(number) for number in numbers)
    return frozenset(names)


def _simulated_silent_lists(folder: str | Path, carry: Sequence[str], left_out: Collection[str]) -> Iterator[HitLists]:
    """A simulated module is silent if its file lists it as read out, and the folder has no hit list for it."""
    paths = stored_batch(folder).paths
    keys_with_lists = _keys_of_hit_lists(folder, len(paths))
    for file_number, path in enumerate(paths):
        if path in left_out:
            continue
        modules = simulated_modules(path)
        keys = module_keys(modules["event"], modules["module"])
        is_silent = ~np.isin(keys, keys_with_lists[file_number])
        n_silent = np.count_nonzero(is_silent)
        if n_silent == 0:
            continue
        silent = {name: column[is_silent] for name, column in modules.items()}
        module_numbers, module = np.unique(silent["module"], return_inverse=True)
        yield HitLists(
            module_names=tuple(str(number) for number in module_numbers),
            file=np.full(n_silent, file_number, np.int32),
            event=silent["event"].astype(np.int64),
            module=module.astype(np.int32),
            block=np.zeros(n_silent, np.int16),
            n_hits=np.zeros(n_silent, np.int32),
            zenith_deg=silent["zenith_deg"],
            dphi_deg=silent["dphi_deg"],
            segment=np.empty(0, np.int16),
            time_ns=np.empty(0),
            carried={name: silent[name].astype(float) for name in carry},
        )


def _keys_of_hit_lists(folder: str | Path, n_files: int) -> list[np.ndarray]:
    """Return, for each simulated file of a batch, the ``module_keys`` of the modules that have a hit list."""
    pieces_by_file = [[np.empty(0, np.int64)] for _ in range(n_files)]
    for load in hit_parts(folder, with_ids=True):
        hits = load()
        module_numbers = np.array(hits.module_names).astype(int)  # a simulated module's name is its number
        keys = module_keys(hits.event, module_numbers[hits.module])
        for file_number in np.unique(hits.file):
            pieces_by_file[file_number].append(keys[hits.file == file_number])
    return [np.concatenate(pieces) for pieces in pieces_by_file]

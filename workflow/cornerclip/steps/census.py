"""The step ``census``: gather what the particle counts of one batch must know about all batches.

The tables of all batches must open as one, so each carried column needs a common type. And a module may be silent
in a whole batch, so only all batches together tell which modules were read out.

For real data, the step ``hit_lists`` has stored a listing of the modules that each file names. A simulated file lists
all modules that were read out in a tree of its own, of which a listing is made here. ``reading/silent_modules`` then
infers the silent modules from either.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from cornerclip.config.detector import Detector
from cornerclip.errors import CornerclipError
from cornerclip.hits import HitLists
from cornerclip.reading.cut_flow import total_cut_flow
from cornerclip.reading.detector.detector_map import DetectorMap
from cornerclip.reading.silent_modules.listed_module import ListedModule, add_listed_modules
from cornerclip.reading.silent_modules.silent_lists import (
    FAILED,
    MODULE_AZIMUTH,
    STARTS_EVENT,
    STATE,
    SilentModules,
    State,
)
from cornerclip.storage.hit_batches import stored_batch
from cornerclip.storage.hit_folders import carried_types, hit_parts, listing_parts
from cornerclip.storage.manifest import file_records, read_manifest
from cornerclip.storage.simulated_files import module_keys, simulated_modules


@dataclass(frozen=True)
class Census:
    """What holds for all batches together."""

    carried_types: dict[str, pa.DataType]
    """The type of each carried column in the table of particle counts."""
    known_modules: SilentModules | None = None
    """Tells the silent modules of each event. It is None if those get no rows."""
    is_simulated: bool = False
    """Whether the input files come from our simulation."""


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
    known = _simulated_modules(folders, detector) if simulated else _known_modules(folders, detector)
    return Census(carried_types=types, known_modules=known, is_simulated=simulated)


def silent_lists(folder: str | Path, census: Census, left_out: Collection[str] = ()) -> Iterator[HitLists]:
    """Yield a hit list without hits for each silent module of a batch, if silent modules get rows.

    The files ``left_out`` are skipped. A value that the files do not give for a silent module is NaN, or is masked in
    a carried column of integers. The lists have no ``truth`` and no ``masks``.
    """
    if census.known_modules is not None:
        for module_listing in module_listings(folder, census, left_out):
            yield from census.known_modules.silent_lists(module_listing)


def module_listings(folder: str | Path, census: Census, left_out: Collection[str] = ()) -> Iterator[HitLists]:
    """Yield the module listings of a batch, in the order of its hit lists. The files ``left_out`` are skipped."""
    batch = stored_batch(folder)
    if census.is_simulated:
        listings = _simulated_listings(folder, list(census.carried_types))
    else:
        listings = (load() for load in listing_parts(folder))
    for listing in listings:
        kept = batch.without_files(listing, left_out)
        if len(kept.file) > 0:
            yield kept


def _known_modules(folders: Sequence[str | Path], detector: Detector) -> SilentModules:
    """Join what the manifests say of the modules. No hit list is opened."""
    seen: dict[str, ListedModule] = {}
    for folder in folders:
        listings = read_manifest(folder).listings
        if listings is None:
            raise CornerclipError(f"{folder}: was written without counting.silent_modules. Run the workflow again.")
        add_listed_modules(seen, listings.modules)
    return SilentModules(total_cut_flow(file_records(folders)), seen, DetectorMap(detector))


def _simulated_modules(folders: Sequence[str | Path], detector: Detector) -> SilentModules:
    listed = {}
    for file in file_records(folders):
        for number in np.unique(simulated_modules(file.path)["module"]):
            listed[str(number)] = ListedModule(is_selected=True, azimuth_deg=None)
    return SilentModules(Counter(silent_modules_listed=1), listed, DetectorMap(detector))


def _simulated_listings(folder: str | Path, carry: Sequence[str]) -> Iterator[HitLists]:
    """A simulated module is silent if its file lists it as read out, and the folder has no hit list for it."""
    batch = stored_batch(folder)
    keys_with_lists = _keys_of_hit_lists(folder, len(batch.files))
    for file_number, file in enumerate(batch.files):
        if file.copy_of:
            continue
        modules = simulated_modules(file.path)
        event = modules["event"].astype(np.int64)
        has_list = np.isin(module_keys(event, modules["module"]), keys_with_lists[file_number])
        columns = {name: modules[name] for name in carry}
        columns[STATE] = np.where(has_list, State.HAS_LIST, State.SILENT)
        columns[STARTS_EVENT] = (np.diff(event, prepend=-1) != 0).astype(np.int8)
        columns[FAILED] = np.zeros(len(event), np.int64)
        columns[MODULE_AZIMUTH] = modules["module_azimuth_deg"]
        module_numbers, module = np.unique(modules["module"], return_inverse=True)
        yield HitLists(
            module_names=tuple(str(number) for number in module_numbers),
            file=np.full(len(event), file_number, np.int32),
            event=event,
            module=module.astype(np.int32),
            block=np.zeros(len(event), np.int16),
            n_hits=np.zeros(len(event), np.int32),
            zenith_deg=modules["zenith_deg"],
            dphi_deg=modules["azimuth_deg"],
            segment=np.empty(0, np.int16),
            time_ns=np.empty(0),
            carried=columns,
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

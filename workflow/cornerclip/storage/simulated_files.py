"""The modules that a simulated file read out. It lists them, with their truth, in a tree of their own."""

from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np
import uproot

from cornerclip.geometry import signed_dphi_deg
from cornerclip.hits import HitLists
from cornerclip.storage.hit_folders import hit_parts
from cornerclip.storage.manifest import read_manifest


def module_keys(event: np.ndarray, module: np.ndarray) -> np.ndarray:
    """One number for each module in each event of a file. They rise along its ``modules`` tree."""
    return event.astype(np.int64) << 32 | module.astype(np.int64)


def simulated_modules(path: str | Path) -> dict[str, np.ndarray]:
    """The branches of the ``modules`` tree, those of each one's event, and its ``dphi_deg``."""
    with uproot.open({Path(path): None}) as file:
        modules, events = (file[tree].arrays(library="np") for tree in ("modules", "events"))
    modules |= {name: column[modules["event"]] for name, column in events.items()}
    return modules | {"dphi_deg": signed_dphi_deg(modules["azimuth_deg"] - modules["module_azimuth_deg"])}


def modules_with_muons(path: str | Path) -> dict[str, np.ndarray]:
    """The same, with the ``incident_muons``, and the ``detected_muons``: those that would fire a healthy strip."""
    modules = simulated_modules(path)
    with uproot.open({Path(path): None}) as file:
        muons = file["muons"].arrays(["event", "module", "n_fired"], library="np")
    keys = module_keys(modules["event"], modules["module"])
    owner = np.searchsorted(keys, module_keys(muons["event"], muons["module"]))
    incident, detected = (np.bincount(owner, weight, len(keys)) for weight in (None, muons["n_fired"] > 0))
    return modules | {"incident_muons": incident, "detected_muons": detected}


def simulated_names(folder: str | Path) -> set[str]:
    return {str(m) for file in read_manifest(folder).files for m in np.unique(simulated_modules(file.path)["module"])}


def silent_simulated(folder: str | Path, left_out: Collection[str], carry: list[str]) -> Iterator[HitLists]:
    """A list without hits for each module of a triggered station that has no hit list in ``folder``."""
    paths = [file.path for file in read_manifest(folder).files]
    listed = [[np.empty(0, np.int64)] for _ in paths]
    for hits in (load() for load in hit_parts(folder, with_ids=True)):
        keys = module_keys(hits.event, np.array(hits.module_names).astype(int)[hits.module])
        for number in np.unique(hits.file):
            listed[number].append(keys[hits.file == number])
    for number, path in enumerate(paths):
        modules = simulated_modules(path)
        is_silent = ~np.isin(module_keys(modules["event"], modules["module"]), np.concatenate(listed[number]))
        if path in left_out or not is_silent.any():
            continue
        silent, zeros = (
            {name: column[is_silent] for name, column in modules.items()},
            np.zeros(is_silent.sum(), np.int32),
        )
        names, module = np.unique(silent["module"], return_inverse=True)
        yield HitLists(
            tuple(map(str, names)),
            zeros + number,
            silent["event"].astype(np.int64),
            module.astype(np.int32),
            block=zeros,
            n_hits=zeros,
            zenith_deg=silent["zenith_deg"],
            dphi_deg=silent["dphi_deg"],
            segment=np.empty(0, np.int16),
            time_ns=np.empty(0),
            carried={name: silent[name].astype(float) for name in carry},
        )

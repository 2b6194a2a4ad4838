"""Read the truth from a file of the simulation. ``docs/simulation.md`` describes its trees.

The tree ``modules`` has an entry for each module of a triggered station, whether or not the module was hit.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cornerclip.geometry import signed_dphi_deg

_MODULE_BITS = 32
"""The files hold the numbers of events and of modules as 32-bit integers, so both fit into one of 64 bits."""


def simulated_modules(path: str | Path) -> dict[str, np.ndarray]:
    """Return the branches of the tree ``modules``, with the branches of each module's event and its ``dphi_deg``."""
    modules = _read_tree(path, "modules")
    events = _read_tree(path, "events")
    event_of_module = modules["event"]
    for name, column in events.items():
        modules[name] = column[event_of_module]
    modules["dphi_deg"] = signed_dphi_deg(modules["azimuth_deg"] - modules["module_azimuth_deg"])
    return modules


def modules_with_muons(path: str | Path) -> dict[str, np.ndarray]:
    """Return the columns of ``simulated_modules``, and two more.

    ``incident_muons`` is the number of muons that entered the module. ``detected_muons`` counts those of them that
    would fire at least one strip if all strips were healthy.
    """
    modules = simulated_modules(path)
    muons = _read_tree(path, "muons", ["event", "module", "n_fired"])
    keys = module_keys(modules["event"], modules["module"])
    module_of_muon = np.searchsorted(keys, module_keys(muons["event"], muons["module"]))
    is_detected = muons["n_fired"] > 0
    modules["incident_muons"] = np.bincount(module_of_muon, minlength=len(keys))
    modules["detected_muons"] = np.bincount(module_of_muon[is_detected], minlength=len(keys))
    return modules


def module_keys(event: np.ndarray, module: np.ndarray) -> np.ndarray:
    """Return one number for each pair of event and module. The tree ``modules`` is sorted by these numbers."""
    return (event.astype(np.int64) << _MODULE_BITS) | module.astype(np.int64)


def _read_tree(path: str | Path, tree: str, branches: Sequence[str] | None = None) -> dict[str, np.ndarray]:
    """Return the named branches of a tree, or all of them."""
    import uproot  # only here, because counting the particles of real data does not need it

    with uproot.open({Path(path): None}) as file:  # in this form, a colon in the path has no special meaning
        return file[tree].arrays(branches, library="np")

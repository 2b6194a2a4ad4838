"""What the module listings say about each module, summed up over a file, a batch or the whole data set.

The manifest of the hit lists stores this, and every job reads a manifest. So this file stands apart from
``silent_lists.py``, or each job would have to load the reader's detector tables too.
"""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class ListedModule:
    """What the module listings say about one module. The fields have the names of the keys in the manifest."""

    is_selected: bool
    """Whether it passes ``input.select`` in any event."""
    azimuth_deg: float | None
    """Its azimuth, if the files store one. If they store several, this is the lowest."""


def add_listed_modules(modules: dict[str, ListedModule], more: Mapping[str, ListedModule]) -> None:
    """Add to ``modules`` what further listings say. The result does not depend on the order."""
    for name, new in more.items():
        old = modules.get(name, new)
        azimuths = [azimuth for azimuth in (old.azimuth_deg, new.azimuth_deg) if azimuth is not None]
        is_selected = old.is_selected or new.is_selected
        modules[name] = ListedModule(is_selected=is_selected, azimuth_deg=min(azimuths, default=None))

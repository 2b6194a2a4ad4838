"""What the particle counts of one batch must know of all batches: the modules read out, and the columns' types."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pyarrow as pa

from cornerclip.analysis.particles.counter import Silent
from cornerclip.config.detector import Detector
from cornerclip.hits import HitLists
from cornerclip.steps.silent_modules import silent_lists, take_census
from cornerclip.storage.simulated_files import silent_simulated, simulated_names
from cornerclip.storage.hit_folders import carried_types


@dataclass(frozen=True)
class Readout:
    carried: dict[str, pa.DataType]
    """One type for all batches, so that their tables open as one."""
    silent: Silent | None = None
    """None unless silent modules get rows, like ``silent_lists``."""
    silent_lists: Callable[[str | Path, Collection[str]], Iterator[HitLists]] | None = None
    """From a folder of hit lists, and the files to skip."""


def survey_readout(
    folders: Sequence[str | Path], carry: Sequence[str], detector: Detector, silent_modules: bool, simulated: bool
) -> Readout:
    carried = carried_types(folders, carry)
    if not silent_modules:
        return Readout(carried)
    if simulated:
        names = frozenset(name for folder in folders for name in simulated_names(folder))
        return Readout(carried, Silent(names), partial(silent_simulated, carry=list(carry)))
    census = take_census(folders, detector)
    silent = Silent(census.modules, len(census.in_every_event) if census.lacks_empty_events else 0)
    return Readout(carried, silent, partial(silent_lists, census=census))

"""What the cores, the positions and the distances show, before any particle is counted.

The summary reports this, so that it stands with the other warnings. The counts need only the module listings.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cornerclip.density.places import Places, as_numbers, cos_zenith
from cornerclip.density.plausibility import SAMPLE_EVENTS, FirstEvents
from cornerclip.density.readouts import EVENT_NUMBER, Readouts
from cornerclip.errors import Notice, listing
from cornerclip.hits import HitLists, module_order


@dataclass
class Survey:
    """The counts are over all events that pass ``input.select``. A readout is one module in one event."""

    event_columns: list[str]
    """The carried columns that have one value in each event."""
    events: int = 0
    events_without_core: int = 0
    """Those of which no module has a distance."""
    readouts_without_distance: int = 0
    """In the other events."""
    modules_without_position: list[str] = field(default_factory=list)
    lacking_in_silent_modules: list[str] = field(default_factory=list)
    """The columns that the density needs, and that no silent module has."""
    notices: list[Notice] = field(default_factory=list)

    @property
    def summary(self) -> dict[str, Any]:
        """The key ``density`` of ``summary.json``."""
        keys = ("events", "events_without_core", "readouts_without_distance", "modules_without_position")
        return {key: getattr(self, key) for key in keys}


def take_survey(portions: Iterable[Readouts], places: Places, carry: Sequence[str], modules: Iterable[str]) -> Survey:
    """Go through all events once. ``modules`` are the names of all that may have been read out."""
    density = places.density
    survey = Survey(event_columns=[name for name in carry if name != density.distance])
    sample = FirstEvents(places)
    silent_values: Counter[tuple[str, bool]] = Counter()  # by column, and by whether there is a value
    for readouts in portions:
        (with_hits,) = readouts.with_hits
        survey.event_columns = [name for name in survey.event_columns if _is_constant_in_events(with_hits, name)]
        distances_m = [places.distances_m(lists, readouts.events) for lists in (with_hits, *readouts.silent)]
        _count_missing(survey, readouts, distances_m)
        if survey.events - readouts.n_events < SAMPLE_EVENTS:
            sample.add(readouts, distances_m[0])
        for lists in readouts.silent:
            for name in [*density.columns["distance"], *density.columns["split_by"]]:
                silent_values[name, bool(np.isfinite(as_numbers(lists.carried[name])).any())] += 1

    lacking = {name for name, _ in silent_values if silent_values[name, True] == 0}
    survey.lacking_in_silent_modules = sorted(lacking - set(survey.event_columns))
    if density.core:
        names = tuple(sorted(modules, key=module_order))
        has_none = np.isnan(places.positions_m(names)).any(axis=0)
        survey.modules_without_position = [name for name, lacks in zip(names, has_none, strict=True) if lacks]
    survey.notices = [*_check_missing(survey, sample), *sample.check_units()]
    return survey


def _is_constant_in_events(lists: HitLists, column: str) -> bool:
    values = as_numbers(lists.carried[column])
    is_same_event = np.diff(lists.carried[EVENT_NUMBER]) == 0
    return np.array_equal(values[1:][is_same_event], values[:-1][is_same_event], equal_nan=True)


def _count_missing(survey: Survey, readouts: Readouts, distances_m: Sequence[np.ndarray]) -> None:
    event = np.concatenate([lists.carried[EVENT_NUMBER] for lists in (*readouts.with_hits, *readouts.silent)])
    has_distance = np.isfinite(np.concatenate(distances_m) + cos_zenith(readouts.events)[event])
    has_core = np.bincount(event[has_distance], minlength=readouts.n_events) > 0
    survey.events += readouts.n_events
    survey.events_without_core += int(np.count_nonzero(~has_core))
    survey.readouts_without_distance += int(np.count_nonzero(~has_distance & has_core[event]))


def _check_missing(survey: Survey, sample: FirstEvents) -> Iterator[Notice]:
    if survey.lacking_in_silent_modules:
        yield Notice("silent_rows_incomplete", refusal_of(survey))
        return
    harmless: list[str] = []
    harmful = list(sample.describe_false_values())
    if survey.events_without_core:
        text = f"{survey.events_without_core} of {survey.events} events have no core, direction or distance."
        (harmless if survey.events_without_core < survey.events else harmful).append(f"{text} They get no density.")
    if survey.modules_without_position:
        harmless.append(f"Module {listing(survey.modules_without_position)} has no position, and is left out.")
    elif survey.readouts_without_distance:
        harmful.append(
            f"In {survey.readouts_without_distance} cases a module has no distance, and is left out. If those are "
            "mostly silent ones, the densities are too high."
        )
    if harmful or harmless:
        yield Notice("distances_missing", " ".join(harmful + harmless), severity="act" if harmful else "corrected")


def refusal_of(survey: Survey) -> str:
    """Say why no density can be given, if silent modules lack a column."""
    return (
        f"The silent modules have no value in {listing(survey.lacking_in_silent_modules)}, so a density "
        "would be too high. Give density.core with the positions in detector.modules, and split only by a column of "
        "the event. Or list the silent modules in the files, with their values."
    )

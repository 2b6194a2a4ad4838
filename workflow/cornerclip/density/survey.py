"""What the cores, the positions and the distances show, before any particle is counted.

The summary reports this, so that it stands with the other warnings. Only the module listings are read.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cornerclip.density.places import Places, as_numbers, cos_zenith
from cornerclip.density.readouts import EVENT_NUMBER, Readouts
from cornerclip.errors import Notice, listing
from cornerclip.hits import HitLists, module_order

_UNIT_FACTOR = 30
"""Lengths that are off by this factor are in another unit. A choice: the nearest slip, centimetres, gives 100."""
_LEAST_CORRELATION = 0.3
_LEAST_EVENTS_FOR_CORRELATION = 100
"""The hit modules follow the cores if their correlation is this high, in so many events. That is 3σ or more."""
_SAMPLE_EVENTS = 20_000
"""The units are judged from the first so many events. A choice that bounds the memory."""
_LEAST_MISSED_SHOWERS = 20
"""A module that is never hit draws a warning if the others, at its distances, would have been so often. A choice."""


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
    sample = _Sample(places)
    ever_hit: set[str] = set()
    silent_values: Counter[tuple[str, bool]] = Counter()  # by column, and by whether there is a value
    for readouts in portions:
        (with_hits,) = readouts.with_hits
        ever_hit.update(with_hits.module_names[module] for module in np.unique(with_hits.module))
        survey.event_columns = [name for name in survey.event_columns if _is_constant_in_events(with_hits, name)]
        distances_m = [places.distances_m(lists, readouts.events) for lists in (with_hits, *readouts.silent)]
        _count_missing(survey, readouts, distances_m)
        if survey.events - readouts.n_events < _SAMPLE_EVENTS:
            sample.add(readouts, distances_m)
        for lists in readouts.silent:
            for name in [*density.columns["distance"], *density.columns["split_by"]]:
                silent_values[name, bool(np.isfinite(as_numbers(lists.carried[name])).any())] += 1

    lacking = {name for name, _ in silent_values if silent_values[name, True] == 0}
    survey.lacking_in_silent_modules = sorted(lacking - set(survey.event_columns))
    if density.core:
        names = tuple(sorted(modules, key=module_order))
        has_none = np.isnan(places.positions_m(names)).any(axis=0)
        survey.modules_without_position = [name for name, lacks in zip(names, has_none, strict=True) if lacks]
    wrong_units = list(sample.check_units())
    survey.notices = [*_check_missing(survey), *(wrong_units or sample.check_never_hit(ever_hit))]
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


def _check_missing(survey: Survey) -> Iterator[Notice]:
    if survey.lacking_in_silent_modules:
        yield Notice("silent_rows_incomplete", refusal_of(survey))
        return
    parts = []
    if survey.events_without_core:
        parts.append(
            f"{survey.events_without_core} of {survey.events} events have no core, direction or distance, and get no "
            "density."
        )
    if survey.modules_without_position:
        parts.append(f"Module {listing(survey.modules_without_position)} has no position, and is left out.")
    elif survey.readouts_without_distance:
        parts.append(
            f"In {survey.readouts_without_distance} cases a module has no distance, and is left out. If those are "
            "mostly silent ones, the densities are too high."
        )
    if parts:
        is_harmless = survey.events_without_core < survey.events and (
            bool(survey.modules_without_position) or not survey.readouts_without_distance
        )
        yield Notice("distances_missing", " ".join(parts), severity="corrected" if is_harmless else "act")


def refusal_of(survey: Survey) -> str:
    """Say why no density can be given, if silent modules lack a column."""
    return (
        f"The silent modules have no value in {listing(survey.lacking_in_silent_modules)}, so a density "
        "would be too high. Give density.core with the positions in detector.modules, and split only by a column of "
        "the event. Or list the silent modules in the files, with their values."
    )


class _Sample:
    """The distances of the modules in the first events, and where their hits lay."""

    def __init__(self, places: Places) -> None:
        self._places = places
        self._hit_distances_m = [np.empty(0)]
        self._silent: list[tuple[tuple[str, ...], np.ndarray, np.ndarray]] = []
        self._cores_m = [np.empty((2, 0))]
        self._centres_m = [np.empty((2, 0))]

    def add(self, readouts: Readouts, distances_m: Sequence[np.ndarray]) -> None:
        """``distances_m`` has an array for the modules with hits, and then one for each set of silent lists."""
        self._hit_distances_m.append(distances_m[0])
        for lists, of_lists in zip(readouts.silent, distances_m[1:], strict=True):
            self._silent.append((lists.module_names, lists.module, of_lists.astype(np.float32)))
        if not self._places.density.core:
            return
        (lists,) = readouts.with_hits
        positions_m = self._places.positions_m(lists.module_names)[:2, lists.module]
        has_position = np.isfinite(positions_m).all(axis=0)
        event = lists.carried[EVENT_NUMBER][has_position]
        sums_m = [np.bincount(event, along_axis, readouts.n_events) for along_axis in positions_m[:, has_position]]
        modules = np.bincount(event, minlength=readouts.n_events)
        self._centres_m.append(np.array(sums_m) / np.where(modules > 0, modules, np.nan))
        self._cores_m.append(self._places.cores_m(readouts.events)[:2])

    def check_units(self) -> Iterator[Notice]:
        """Hit modules lie at about the reference distance, and their centre moves with the core, metre for metre."""
        density = self._places.density
        lengths = f"the column {density.distance}" if density.distance else "the cores and the modules' positions"
        slope = self._slope_of_centres()
        if not 1 / _UNIT_FACTOR < slope < _UNIT_FACTOR:
            yield Notice(
                "length_units",
                f"The hit modules move {slope:.2g} times as far as the cores do, so density.core and the positions in "
                "detector.modules have different units, and the densities are wrong. Give both in metres; "
                "input.define can scale a column.",
            )
            return
        distances_m = np.concatenate(self._hit_distances_m)
        if not np.isfinite(distances_m).any():
            return
        median_m = np.nanmedian(distances_m)
        if not 1 / _UNIT_FACTOR < median_m / density.reference_m < _UNIT_FACTOR:
            yield Notice(
                "length_units",
                f"The hit modules lie at a median of {median_m:.3g} m from the axis, and density.reference_m is "
                f"{density.reference_m:g}. Probably {lengths} are in another unit than metres, or have another origin, "
                "and the densities are wrong. input.define can scale a column. If the array is of that size, set "
                "density.reference_m and density.shape.",
            )

    def check_never_hit(self, ever_hit: set[str]) -> Iterator[Notice]:
        """A module without any hit counts as healthy and silent. That is wrong if it was off, or not yet deployed.

        Its chance of a hit at each distance is taken from all modules, in ten rings with equal numbers of hits.
        """
        hit_m = np.concatenate(self._hit_distances_m)
        hit_m = hit_m[np.isfinite(hit_m)]
        if not self._silent or len(hit_m) == 0:
            return
        edges_m = np.append(np.quantile(hit_m, np.arange(1, 10) / 10), hit_m.max())
        n_rings = len(edges_m) + 1  # the last holds what lies further than any hit, and what has no distance
        hit = np.bincount(np.searchsorted(edges_m, hit_m), minlength=n_rings)
        rings = [np.searchsorted(edges_m, distances_m) for _, _, distances_m in self._silent]
        silent = sum(np.bincount(ring, minlength=n_rings) for ring in rings)
        chance = hit / np.maximum(hit + silent, 1)

        expected: Counter[str] = Counter()
        for (names, module, _), ring in zip(self._silent, rings, strict=True):
            expected.update(dict(zip(names, np.bincount(module, chance[ring], len(names)), strict=True)))
        missed = [name for name, hits in expected.items() if hits >= _LEAST_MISSED_SHOWERS and name not in ever_hit]
        if missed:
            yield Notice(
                "modules_never_hit",
                f"Module {listing(sorted(missed, key=module_order))} has no hit at all, though many showers fell near "
                "it. It counts as silent, so the densities are too low. If it was off, take it out of "
                "detector.modules, or mask its channels.",
            )

    def _slope_of_centres(self) -> float:
        """The slope of the hit modules' mean position against the core. It is one if they show no correlation."""
        cores_m = np.hstack(self._cores_m)
        centres_m = np.hstack(self._centres_m)
        has_both = np.isfinite(cores_m + centres_m).all(axis=0)
        if has_both.sum() < _LEAST_EVENTS_FOR_CORRELATION:
            return 1.0
        cores_m = cores_m[:, has_both] - cores_m[:, has_both].mean(axis=1, keepdims=True)
        centres_m = centres_m[:, has_both] - centres_m[:, has_both].mean(axis=1, keepdims=True)
        covariance = np.sum(cores_m * centres_m)
        if covariance <= _LEAST_CORRELATION * np.linalg.norm(cores_m) * np.linalg.norm(centres_m):
            return 1.0
        return float(covariance / np.sum(cores_m**2))

"""Do the hits go with the cores and the positions? A slip in those gives densities that look fine, and are wrong."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from cornerclip.density.places import Places
from cornerclip.density.readouts import EVENT_NUMBER, Readouts
from cornerclip.errors import Notice, listing

_UNIT_FACTOR = 30
"""Lengths that are off by this factor are in another unit. A choice: the nearest slip, centimetres, gives 100."""
_LEAST_CORRELATION = 0.3
_LEAST_EVENTS_FOR_CORRELATION = 100
"""The hit modules follow the cores if their correlation is this high, in so many events. That is 3σ or more."""
SAMPLE_EVENTS = 20_000
"""The units and the fits are judged from about so many events. A choice that bounds the memory."""
_SURE_HITS = 10
_LEAST_MISSES = 5
_MOST_MISSED_SHARE = 0.2
"""A module that expects so many hits is all but never silent. One that is, so often and in this share of such events,
was off. These are choices that leave room for a coarse core."""
_HIT_MODULES_TOLERANCE = 0.15
_HIT_MODULES_SIGMA = 5
"""The modules with a hit may be this share, or so many σ, more or fewer than expected. Choices: clipping
alone makes them fewer by up to the overcount."""
_LEAST_MARKED_EVENTS = 5
"""So many events with just the same core, among cores that are nearly all distinct, have a mark for none. A choice."""
_MOST_REDUCED_CHI2 = 2.5
"""Of the fits together. A choice: clusters alone give 1 + 2 p_cc, and at 2.5 a 68 % interval holds only 50 %."""
_MOST_EVENT_CHI2 = 30
"""One event counts with at most this χ² for each degree of freedom and one more, so that a few cannot decide."""


class TrialFits(NamedTuple):
    """Some events, fitted without the correction. Clipping changes all modules of an event nearly alike."""

    chi2: np.ndarray
    ndf: np.ndarray
    """These two are by event, and the others by module and event."""
    module: np.ndarray
    k: np.ndarray
    expected_hits: np.ndarray


def check_fits(fits: TrialFits, module_names: Sequence[str]) -> Iterator[Notice]:
    """Yield the notices of modules that do not follow the fitted shape."""
    yield from _check_chi2(fits.chi2, fits.ndf)
    faults = [*_modules_that_were_off(fits, module_names), *_too_many_or_few_silent(fits)]
    if faults:
        yield Notice("silent_modules_unexpected", " ".join(faults))


def _modules_that_were_off(fits: TrialFits, module_names: Sequence[str]) -> Iterator[str]:
    is_sure = fits.expected_hits > _SURE_HITS
    showers = np.bincount(fits.module[is_sure], minlength=len(module_names))
    misses = np.bincount(fits.module[is_sure & (fits.k == 0)], minlength=len(module_names))
    is_off = (misses >= _LEAST_MISSES) & (misses > _MOST_MISSED_SHARE * showers)
    names = list(compress(module_names, is_off))
    if names:
        yield (
            f"Module {listing(names)} is often silent in showers that should give it many hits, so the densities are "
            "too low. If it was off, mask its channels for that time, or take it out of detector.modules."
        )


def _too_many_or_few_silent(fits: TrialFits) -> Iterator[str]:
    """A module has a hit with the chance 1 − e^−λ, where λ is its expected number of hits."""
    chance = -np.expm1(-fits.expected_hits)
    expected = chance.sum()
    observed = np.count_nonzero(fits.k)
    tolerance = max(_HIT_MODULES_TOLERANCE * expected, _HIT_MODULES_SIGMA * np.sqrt(np.sum(chance * (1 - chance)) + 1))
    counts = f"{observed} modules have a hit where the fits expect {expected:.0f}"
    if observed < expected - tolerance:
        yield (
            f"Only {counts}. Modules that a trigger or input.select has dropped count as silent, and make the "
            "densities too low. List the modules that were read out in the files."
        )
    elif observed > expected + tolerance:
        yield (
            f"{counts}, so silent ones are missing, and the densities are too high. Files that list any silent module, "
            "even by one row with input.no_hit, must list all."
        )


def _check_chi2(chi2: np.ndarray, ndf: np.ndarray) -> Iterator[Notice]:
    total_chi2 = np.nansum(np.minimum(chi2, _MOST_EVENT_CHI2 * (ndf + 1)))
    total_ndf = np.nansum(ndf)
    if total_chi2 > _MOST_REDUCED_CHI2 * total_ndf + _MOST_EVENT_CHI2:
        yield Notice(
            "density_misfit",
            f"The hits do not follow the lateral distribution: χ²/ndf is {total_chi2 / max(total_ndf, 1):.1f}. "
            "The intervals of the densities are too narrow, and the densities may be far off. Check that the cores, "
            "the positions and the azimuths have one origin and the same axes. If they do, the cores are too coarse, "
            "or density.shape is not that of these showers.",
        )


class FirstEvents:
    """The distances of the modules in the first events, and where their hits lay."""

    def __init__(self, places: Places) -> None:
        self._places = places
        self._has_directions = True
        self._hit_distances_m = [np.empty(0)]
        self._cores_m = [np.empty((2, 0))]
        self._centres_m = [np.empty((2, 0))]

    def add(self, readouts: Readouts, hit_distances_m: np.ndarray) -> None:
        """Take some events, with the distances of their modules that have hits."""
        self._has_directions = len(readouts.events.zenith_deg) > 0
        self._hit_distances_m.append(hit_distances_m)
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

    def describe_false_values(self) -> Iterator[str]:
        """Yield a sentence for each value that stands in for a missing one, and so gives a wrong density."""
        if not self._has_directions:
            yield (
                "The data have no directions, so all showers count as vertical, and an inclined one's density is too "
                "low. Give the zenith and the azimuth."
            )
        cores_m = np.hstack(self._cores_m)
        cores_m, counts = np.unique(cores_m[:, np.isfinite(cores_m).all(axis=0)], axis=1, return_counts=True)
        is_repeated = counts >= _LEAST_MARKED_EVENTS
        if is_repeated.sum() == 1 and np.median(counts) == 1:
            x_m, y_m = cores_m[:, counts.argmax()]
            yield (
                f"At least {counts.max()} events have the core ({x_m:g}, {y_m:g}), which probably means none. Their "
                "densities are wrong; drop them with input.select, or store NaN."
            )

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

    def _slope_of_centres(self) -> float:
        """The slope of the hits' centre against the core. Without a correlation it is taken as one."""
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

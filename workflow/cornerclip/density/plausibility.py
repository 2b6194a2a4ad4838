"""Do the hits go with the cores and the positions? A slip in those gives densities that look fine, and are wrong."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from cornerclip.density.places import Places
from cornerclip.density.readouts import EVENT_NUMBER, Readouts
from cornerclip.errors import Notice, listing
from cornerclip.hits import module_order

_UNIT_FACTOR = 30
"""Lengths that are off by this factor are in another unit. A choice: the nearest slip, centimetres, gives 100."""
_LEAST_CORRELATION = 0.3
_LEAST_EVENTS_FOR_CORRELATION = 100
"""The hit modules follow the cores if their correlation is this high, in so many events. That is 3σ or more."""
SAMPLE_EVENTS = 20_000
"""The units and the fits are judged from the first so many events. A choice that bounds the memory."""
_LEAST_MISSED_SHOWERS = 20
"""A module that is never hit draws a warning if the others, at its distances, would have been so often. A choice."""
_LEAST_MARKED_EVENTS = 5
"""So many events with just the same core, among cores that are nearly all distinct, have a mark for none. A choice."""
_MOST_REDUCED_CHI2 = 2.5
"""Of the fits together. A choice: clusters alone give 1 + 2 p_cc, and at 2.5 a 68 % interval holds only 50 %."""
_MOST_EVENT_CHI2 = 30
"""One event counts with at most this χ² for each degree of freedom and one more, so that a few cannot decide."""


def check_fits(chi2: np.ndarray, ndf: np.ndarray) -> Iterator[Notice]:
    """Yield a notice if the modules do not follow the fitted shape. Both arrays are by event."""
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
        self._silent: list[tuple[tuple[str, ...], np.ndarray, np.ndarray]] = []
        self._cores_m = [np.empty((2, 0))]
        self._centres_m = [np.empty((2, 0))]

    def add(self, readouts: Readouts, distances_m: Sequence[np.ndarray]) -> None:
        """``distances_m`` has an array for the modules with hits, and then one for each set of silent lists."""
        self._has_directions = len(readouts.events.zenith_deg) > 0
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

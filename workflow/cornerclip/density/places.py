"""Each module's distance from the shower axis, and its area."""

from collections.abc import Collection, Mapping

import numpy as np

from cornerclip.config.density import Density
from cornerclip.density.readouts import EVENT_NUMBER
from cornerclip.errors import CornerclipError, listing
from cornerclip.hits import HitLists, ModuleNames
from cornerclip.reading.detector.detector_tables import Place

_NO_PLACE = Place(x_m=np.nan, y_m=np.nan, z_m=np.nan, area_m2=np.nan)


class Places:
    """The section ``density`` with the table ``detector.modules``. NaN stands for what neither gives."""

    def __init__(self, density: Density, table: Mapping[str, Place]) -> None:
        self.density = density
        self._table = table
        self._name_in_table = ModuleNames(table)

    def positions_m(self, names: tuple[str, ...]) -> np.ndarray:
        """Return x, y and z, by axis and module."""
        places = [self._place(name) for name in names]
        return np.array([(place.x_m, place.y_m, place.z_m) for place in places]).reshape(-1, 3).T

    def areas_m2(self, names: tuple[str, ...]) -> np.ndarray:
        """Return the areas of these modules. A module without one is refused."""
        areas_m2 = np.array([self._place(name).area_m2 for name in names])
        areas_m2[np.isnan(areas_m2)] = self.density.area_m2 or np.nan
        if np.isnan(areas_m2).any():
            without = [name for name, area_m2 in zip(names, areas_m2, strict=True) if np.isnan(area_m2)]
            raise CornerclipError(
                f"density: module {listing(without)} has no area. Set density.area_m2, or give a column area_m2 in "
                "detector.modules."
            )
        return areas_m2

    def cores_m(self, events: HitLists) -> np.ndarray:
        """Return x, y and z, by axis and event.

        A core without z lies at the median height of the modules. Their heights may well count from sea level.
        """
        assert self.density.core is not None
        cores_m = [as_numbers(events.carried[name]) for name in self.density.core]
        if len(cores_m) == 2:
            ground_m = np.nanmedian([place.z_m for place in self._table.values()])
            cores_m.append(np.full(len(events.file), ground_m))
        return np.array(cores_m)

    def distances_m(self, lists: HitLists, events: HitLists) -> np.ndarray:
        """Return the distance of each list's module from the axis of its event.

        With the vector d from the core to the module, and the unit vector n along the axis, it is √(d² − (d·n)²).
        """
        if self.density.distance:
            distances_m = as_numbers(lists.carried[self.density.distance])
            return np.where(distances_m >= 0, distances_m, np.nan)  # a negative one is a mark for none

        event = lists.carried[EVENT_NUMBER]
        squared_m2 = np.zeros(len(event))
        along_m = np.zeros(len(event))
        by_axis = zip(self.positions_m(lists.module_names), self.cores_m(events), _axes(events), strict=True)
        for position_m, core_m, axis in by_axis:
            offset_m = position_m[lists.module] - core_m[event]
            squared_m2 += offset_m**2
            along_m += offset_m * axis[event]
        return np.sqrt(np.maximum(squared_m2 - along_m**2, 0))

    def split_values(self, lists: HitLists, events: HitLists, event_columns: Collection[str]) -> np.ndarray:
        """Return each list's value in the column of ``density.split_by``, or zeros if there is none."""
        column = self.density.split_column
        if column is None:
            return np.zeros(len(lists.file))
        if column in event_columns:
            return as_numbers(events.carried[column])[lists.carried[EVENT_NUMBER]]
        return as_numbers(lists.carried[column])

    def _place(self, name: str) -> Place:
        name_in_table = self._name_in_table(name)
        return _NO_PLACE if name_in_table is None else self._table[name_in_table]


def as_numbers(carried: np.ndarray) -> np.ndarray:
    """Return a carried column with NaN for what is masked or infinite. Single precision is kept."""
    numbers = np.ma.filled(carried if carried.dtype.kind == "f" else carried.astype(float), np.nan)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def cos_zenith(events: HitLists) -> np.ndarray:
    """Return cosθ of each event. Without directions, all showers count as vertical."""
    return np.abs(_axes(events)[2])


def _axes(events: HitLists) -> np.ndarray:
    """The unit vector along each event's axis, by component and event."""
    if len(events.zenith_deg) == 0:
        return np.repeat([[0.0], [0.0], [1.0]], len(events.file), axis=1)
    zenith = np.radians(as_numbers(events.zenith_deg), dtype=float)
    azimuth = np.radians(as_numbers(events.dphi_deg), dtype=float)
    return np.array([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)])

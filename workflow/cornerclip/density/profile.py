"""The mean density in rings around the shower axis: ρ = ΣN / ΣA over the modules in a ring, silent ones included.

N is a module's number of particles, and A its live area facing the shower.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from cornerclip.analysis.groups import place_among
from cornerclip.storage.result_files import Table

AUTOMATIC_EDGES_M = np.append(0, np.round(10 ** np.arange(1.0, 6.05, 0.1)))
"""A choice: one ring up to 10 m, and then ten rings a decade. The table has those that hold a module."""

_MOST_SATURATED_SHARE = 0.01
"""A ring is a lower limit if saturated modules hold over this share of its particles. A choice: they are then likely to
lack about as many as the systematic error."""

Sums = dict[str, np.ndarray]
"""Sums by name, each by bin."""


@dataclass(frozen=True)
class Rings:
    """Bins in distance, for each bin of one more column. All rings of its first bin come first."""

    edges_m: Sequence[float] | np.ndarray
    split_edges: Sequence[float] | np.ndarray = (-np.inf, np.inf)

    @property
    def size(self) -> int:
        """The number of bins."""
        return (len(self.edges_m) - 1) * (len(self.split_edges) - 1)

    def bin_of(self, distance_m: np.ndarray, split_value: np.ndarray) -> np.ndarray:
        """Return each module's bin, or ``size`` if it lies in none."""
        ring = place_among(self.edges_m, distance_m)
        curve = place_among(self.split_edges, split_value)
        return np.where((ring >= 0) & (curve >= 0), curve * (len(self.edges_m) - 1) + ring, self.size)

    def sum(self, bins: np.ndarray, terms: Mapping[str, np.ndarray]) -> Sums:
        """Sum each of the ``terms`` by bin, and count the ``modules``."""
        sums = {"modules": np.bincount(bins, minlength=self.size + 1)[:-1]}
        for name, values in terms.items():
            sums[name] = np.bincount(bins, values, self.size + 1)[:-1]
        return sums

    def edges_of_bins(self) -> Table:
        """Return the four edges of each bin."""
        curve, ring = np.divmod(np.arange(self.size), len(self.edges_m) - 1)
        return {
            "low": np.take(self.split_edges, curve),
            "high": np.take(self.split_edges, curve + 1),
            "distance_low_m": np.take(self.edges_m, ring),
            "distance_high_m": np.take(self.edges_m, ring + 1),
        }


@dataclass(frozen=True)
class CountedModules:
    """The modules that have a distance and a count. Each array has a value for each module in each event."""

    event: np.ndarray
    """The number of its event, from 0."""
    module: np.ndarray
    """Its place among the names of all modules."""
    distance_m: np.ndarray
    split_value: np.ndarray
    area_m2: np.ndarray
    """The whole area, facing the shower."""
    counts: Mapping[str, np.ndarray]
    """The columns of the table of particle counts."""
    relative_overcount_error: np.ndarray
    """The total error of the overcount, over 1 + overcount. The count has this relative error from it."""


def profile_sums(modules: CountedModules, rings: Rings, n_events: int) -> Sums:
    """Return the sums of some whole events. Those of several portions add up."""
    bins = rings.bin_of(modules.distance_m, modules.split_value)
    particles = modules.counts["particles"]
    area_m2 = modules.area_m2 * modules.counts["live_share"]
    terms = {
        "particles": particles,
        "area_m2": area_m2,
        "distance_times_area": modules.distance_m * area_m2,
        "saturated": modules.counts["saturated"],
        "saturated_particles": particles * modules.counts["saturated"],
        "overcount_error": particles * modules.relative_overcount_error,
    }
    sums = rings.sum(bins, terms)

    # A sparse matrix adds up the modules that one event has in one bin.
    shape = (n_events, rings.size + 1)
    of_event = csr_array((particles, (modules.event, bins)), shape=shape)
    area_of_event = csr_array((area_m2, (modules.event, bins)), shape=shape)
    sums["NN"] = (of_event * of_event).sum(axis=0)[:-1]
    sums["NA"] = (of_event * area_of_event).sum(axis=0)[:-1]
    sums["AA"] = (area_of_event * area_of_event).sum(axis=0)[:-1]
    sums["events"] = np.bincount(area_of_event.indices, minlength=rings.size + 1)[:-1]
    return sums


def profile_table(sums: Sums, rings: Rings, split_column: str | None, efficiency_error: float) -> Table:
    """Return the table ``density``, with a row for each bin. That of a bin without a module has no density.

    The modules of one shower rise and fall together. So the error is that of a ratio of sums over events,
    √Σ(N − ρA)² / ΣA, with N and A summed in each event. It is at least that of counting, for bins with few events.
    """
    area_m2 = np.where(sums["area_m2"] > 0, sums["area_m2"], np.nan)
    density = sums["particles"] / area_m2
    scatter = sums["NN"] - 2 * density * sums["NA"] + density**2 * sums["AA"]
    variance = np.maximum(scatter, np.maximum(sums["particles"], 1))

    table = rings.edges_of_bins()
    low = table.pop("low")
    high = table.pop("high")
    if split_column is not None:
        table = {"variable": np.full(rings.size, split_column), "low": low, "high": high} | table
    return table | {
        "distance_mean_m": sums["distance_times_area"] / area_m2,
        "density_m2": density,
        "error": np.sqrt(variance) / area_m2,
        "systematic": np.hypot(sums["overcount_error"] / area_m2, efficiency_error * density),
        "lower_limit": sums["saturated_particles"] > _MOST_SATURATED_SHARE * np.abs(sums["particles"]),
        "events": sums["events"],
        "modules": sums["modules"],
        "saturated": sums["saturated"].astype(int),
        "area_m2": sums["area_m2"],
    }

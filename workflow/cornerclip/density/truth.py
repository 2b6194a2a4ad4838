"""The densities of the simulation beside its truth. They show what the correction is for.

Some muons cross a module and leave no hit. No method that uses the hits can know of those, so the corrected densities
follow the muons that did leave one.
"""

from collections.abc import Mapping

import numpy as np

from cornerclip.analysis.angular_grid import AUTOMATIC_BINS
from cornerclip.config.simulation import Showers
from cornerclip.density.profile import CountedModules, Rings, Sums
from cornerclip.simulation.shards import Shard
from cornerclip.simulation.showers import isotropic_inner_edges_deg, muon_density_m2
from cornerclip.storage.result_files import Table
from cornerclip.storage.simulated_files import modules_with_muons

RING_EDGES_M = np.round(10 ** np.arange(1.5, 3.45, 0.1))
"""A choice: ten rings a decade, from 32 m to 2512 m. By default, the simulation's distances begin at 30 m."""


def energy_edges(showers: Showers) -> np.ndarray:
    """Return edges that give each energy of the library a bin of its own."""
    energies = np.unique(showers.lg_energies_ev)
    return np.array([-np.inf, *(energies[:-1] + energies[1:]) / 2, np.inf])


def lateral_sums(modules: CountedModules, lg_energy_ev: np.ndarray, showers: Showers) -> Sums:
    """Sum three ways of counting by energy and ring, each for the whole module. ``lg_energy_ev`` is by event."""
    rings = Rings(RING_EDGES_M, energy_edges(showers))
    terms = {name: modules.counts[name] for name in ("k", "particles_uncorrected", "particles_module", "saturated")}
    bins = rings.bin_of(modules.distance_m, lg_energy_ev[modules.event])
    return rings.sum(bins, terms | {"area_m2": modules.area_m2})


class Truth:
    """What the simulated files know of their muons."""

    def __init__(self, shards: Mapping[str, Shard], showers: Showers, area_m2: float) -> None:
        """``shards`` describes each simulated file, by its path."""
        self._shards = shards
        self._showers = showers
        self._rings = Rings(RING_EDGES_M, energy_edges(showers))
        by_file = []
        self._zenith_muons = []
        for path in shards:
            modules = modules_with_muons(path)
            terms = {name: modules[name] for name in ("expected_muons", "detected_muons", "distance_m")}
            terms["area_m2"] = area_m2 * np.cos(np.radians(modules["zenith_deg"], dtype=float))
            by_file.append(self._rings.sum(self._rings.bin_of(modules["distance_m"], modules["lg_energy_ev"]), terms))
            zenith_bin = self._zenith_bin(modules["zenith_deg"])
            muons = [modules[name] for name in ("detected_muons", "expected_muons")]
            self._zenith_muons.append(
                [np.bincount(zenith_bin, each, len(self._zenith_edges_deg) + 1) for each in muons]
            )
        self._sums = {name: np.sum([sums[name] for sums in by_file], axis=0) for name in by_file[0]}

    def lateral_table(self, counted: Sums) -> Table:
        """Return the table ``lateral_distribution``, with a row for each energy and ring that has any module."""
        true = self._sums
        edges = self._rings.edges_of_bins()
        with np.errstate(invalid="ignore"):  # a ring without modules gives 0/0
            table = {
                "lg_energy_ev": np.repeat(np.unique(self._showers.lg_energies_ev), len(RING_EDGES_M) - 1),
                "distance_low_m": edges["distance_low_m"],
                "distance_high_m": edges["distance_high_m"],
                "distance_mean_m": true["distance_m"] / true["modules"],
                "modules": true["modules"],
                "saturated": counted["saturated"],
                "area_m2": true["area_m2"],
                "raw_per_m2": counted["k"] / counted["area_m2"],
                "pile_up_only_per_m2": counted["particles_uncorrected"] / counted["area_m2"],
                "corrected_per_m2": counted["particles_module"] / counted["area_m2"],
                "detected_per_m2": true["detected_muons"] / true["area_m2"],
                "true_per_m2": true["expected_muons"] / true["area_m2"],
            }
        return {name: column[true["modules"] > 0] for name, column in table.items()}

    def closure_table(self, events: Mapping[str, np.ndarray], reference_m: float) -> Table:
        """Return the table ``density_closure``: the events' densities over the true ones, by energy and zenith angle.

        ``events`` are the columns of ``density/events.parquet``. A row without an energy or an angle has all of them.
        """
        zenith = np.radians(events["zenith_deg"], dtype=float)
        true_m2 = np.zeros(len(zenith))
        for path, shard in self._shards.items():
            of_file = events["file"] == path
            true_m2[of_file] = muon_density_m2(
                np.array(reference_m), zenith[of_file], shard.primary, shard.lg_energy_ev, self._showers
            )
        zenith_bin = self._zenith_bin(events["zenith_deg"])
        detected, expected = np.sum(self._zenith_muons, axis=0)
        detected_share = (detected / np.maximum(expected, 1))[zenith_bin]

        everything = np.isfinite(events["density_m2"])
        by_energy = {np.nan: everything}
        for lg_energy in np.unique(self._showers.lg_energies_ev):
            by_energy[lg_energy] = everything & np.isclose(events["lg_energy_ev"], lg_energy)
        rows = []
        for lg_energy, of_energy in by_energy.items():
            for number in [None, *np.unique(zenith_bin)]:
                chosen = of_energy if number is None else of_energy & (zenith_bin == number)
                if chosen.sum() < 2:
                    continue
                zenith_deg = np.nan if number is None else events["zenith_deg"][chosen].mean(dtype=float)
                some = {name: column[chosen] for name, column in events.items()}
                row = {"lg_energy_ev": lg_energy, "zenith_deg": zenith_deg}
                rows.append(row | closure_row(some, true_m2[chosen], detected_share[chosen]))
        return {name: np.array([row[name] for row in rows]) for name in ("lg_energy_ev", "zenith_deg", *_COLUMNS)}

    @property
    def _zenith_edges_deg(self) -> np.ndarray:
        """The inner edges of the bins. A fixed angle has a bin of its own, and a range has bins of equal content."""
        if self._showers.zenith_range_deg is None:
            angles_deg = np.unique(self._showers.zenith_deg)
            return (angles_deg[:-1] + angles_deg[1:]) / 2
        return isotropic_inner_edges_deg(AUTOMATIC_BINS, self._showers.zenith_range_deg)

    def _zenith_bin(self, zenith_deg: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._zenith_edges_deg, zenith_deg)


_COLUMNS = ("events", "corrected", "corrected_error", "uncorrected", "uncorrected_error", "detected", "coverage")


def closure_row(
    events: Mapping[str, np.ndarray], true_m2: np.ndarray, detected_share: np.ndarray | float = 1.0
) -> dict[str, float]:
    """Return the mean ratios of some events' densities to the true ones, and the share of intervals that hold them.

    The intervals are tested against the density of the muons that leave a hit, which is ``detected_share`` of all.
    """
    row = {"events": float(len(true_m2))}
    for name, column in (("corrected", "density_m2"), ("uncorrected", "density_m2_uncorrected")):
        ratio = events[column] / true_m2
        row[name] = ratio.mean()
        row[f"{name}_error"] = ratio.std(ddof=1) / np.sqrt(len(ratio))
    detected_m2 = detected_share * true_m2
    row["detected"] = float(np.mean(detected_share))
    row["coverage"] = np.mean((events["density_m2_lower"] <= detected_m2) & (detected_m2 <= events["density_m2_upper"]))
    return row

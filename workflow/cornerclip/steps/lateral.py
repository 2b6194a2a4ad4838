"""The simulated muons' density against the distance from the shower axis: raw, corrected and true."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from cornerclip.steps.count_particles import Counting
from cornerclip.storage.hit_batches import files_of
from cornerclip.storage.simulated_files import modules_with_muons

EDGES_M = np.round(10 ** np.arange(1.5, 3.45, 0.1))
_COUNTS = {"raw": "k", "pile_up_only": "particles_uncorrected", "corrected": "particles_module"}


class _Sums:
    """By energy and distance."""

    def __init__(self, lg_energies_ev: Sequence[float], area_m2: float) -> None:
        self.energies, self._area_m2 = np.unique(lg_energies_ev), area_m2
        self._sums: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        return self._sums.get(name, np.zeros(len(self.energies) * (len(EDGES_M) - 1)))

    def add(self, modules: Mapping[str, np.ndarray], names: Sequence[str]) -> None:
        """Sum these columns, the modules, and the area that they show to the shower."""
        energy = np.abs(modules["lg_energy_ev"][:, None] - self.energies).argmin(axis=1)
        ring = np.searchsorted(EDGES_M, modules["distance_m"], side="right") - 1
        area = self._area_m2 * np.cos(np.radians(modules["zenith_deg"], dtype=float))
        columns = {name: modules[name] for name in names} | {"modules": np.ones(len(ring)), "area_m2": area}
        used = (ring >= 0) & (ring < len(EDGES_M) - 1) & np.isfinite(sum(columns.values()))
        cell = (energy * (len(EDGES_M) - 1) + ring)[used]
        for name, column in columns.items():
            self._sums[name] = self[name] + np.bincount(cell, column[used], len(self[name]))


def lateral_distribution(
    folders: Sequence[str | Path], counting: Counting | None, lg_energies_ev: Sequence[float], area_m2: float
) -> dict[str, np.ndarray]:
    """Muons per m² of the shower plane. ``counting`` must give silent modules rows; it is None without a correction."""
    true, counted = _Sums(lg_energies_ev, area_m2), _Sums(lg_energies_ev, area_m2)
    summed = [*_COUNTS.values(), "saturated"]
    for folder in folders:
        for path in files_of(folder):
            true.add(modules_with_muons(path), ["expected_muons", "detected_muons", "distance_m"])
        for table in counting.tables(folder) if counting else ():
            columns = (*summed, "lg_energy_ev", "distance_m", "zenith_deg")
            counted.add({name: table[name].to_numpy() for name in columns}, summed)

    energy, ring = map(np.array, zip(*product(true.energies, range(len(EDGES_M) - 1)), strict=True))
    with np.errstate(invalid="ignore"):
        result = {"lg_energy_ev": energy, "distance_low_m": EDGES_M[ring], "distance_high_m": EDGES_M[ring + 1]}
        result |= {"distance_mean_m": true["distance_m"] / true["modules"], "modules": true["modules"]}
        result |= {"saturated": counted["saturated"], "area_m2": true["area_m2"]}
        result |= {f"{name}_per_m2": counted[column] / counted["area_m2"] for name, column in _COUNTS.items()}
        result["detected_per_m2"] = true["detected_muons"] / true["area_m2"]
        result["true_per_m2"] = true["expected_muons"] / true["area_m2"]
    return {name: column[true["modules"] > 0] for name, column in result.items()}

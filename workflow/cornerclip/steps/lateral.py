"""The step ``lateral``: the density of the simulated muons against the distance from the shower axis.

It shows what the correction is for. In each ring around the axis, and for each energy, the density in m⁻² is

    ρ = Σ N / Σ (A cos θ).

The sums run over all modules in the ring that were read out, silent ones included. N is a module's number of muons,
A is its area, and θ is the shower's zenith angle. So A cos θ is the module's area in the shower plane. The table
gives ρ for three ways of counting N from the hits, and for two true values of N.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from cornerclip.analysis.calibration import Calibration
from cornerclip.config.schema import Config
from cornerclip.publishing.correction import Correction
from cornerclip.steps.census import take_census
from cornerclip.steps.count_particles import ParticleCounting, particle_tables
from cornerclip.storage.hit_batches import stored_batch
from cornerclip.storage.simulated_files import modules_with_muons

RING_EDGES_M = np.round(10 ** np.arange(1.5, 3.45, 0.1))
"""A choice: ten rings a decade, from 32 m to 2512 m. By default, the simulation's distances begin at 30 m."""
_N_RINGS = len(RING_EDGES_M) - 1
_M2_PER_MM2 = 1e-6

_TRUE_COLUMNS = ("expected_muons", "detected_muons", "distance_m")
_COUNTED_COLUMNS = ("k", "particles_uncorrected", "particles_module", "saturated")
_POSITION_COLUMNS = ("lg_energy_ev", "distance_m", "zenith_deg")

Columns = Mapping[str, np.ndarray]


def lateral_distribution(
    folders: Sequence[str | Path], calibration: Calibration, correction: Correction | None, config: Config
) -> dict[str, np.ndarray]:
    """Return the table of densities, with a row for each energy and ring that has any module.

    ``folders`` hold the hit lists of the simulated files. Without a ``correction``, the counted densities are NaN.
    """
    simulation = config.simulation
    detector = config.detector
    assert simulation is not None
    assert detector.width_mm is not None
    area_m2 = detector.segments_per_module * detector.width_mm * simulation.strips.length_mm * _M2_PER_MM2
    energies = np.unique(simulation.showers.lg_energies_ev)

    true = _sum_by_ring(_true_modules(folders), _TRUE_COLUMNS, energies, area_m2)
    counted_modules = _counted_modules(folders, calibration, correction, config)
    counted = _sum_by_ring(counted_modules, _COUNTED_COLUMNS, energies, area_m2)

    with np.errstate(invalid="ignore"):  # a ring without modules gives 0/0
        table = {
            "lg_energy_ev": np.repeat(energies, _N_RINGS),
            "distance_low_m": np.tile(RING_EDGES_M[:-1], len(energies)),
            "distance_high_m": np.tile(RING_EDGES_M[1:], len(energies)),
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
    has_modules = true["modules"] > 0
    return {name: column[has_modules] for name, column in table.items()}


def _true_modules(folders: Sequence[str | Path]) -> Iterator[Columns]:
    for folder in folders:
        for path in stored_batch(folder).paths:
            yield modules_with_muons(path)


def _counted_modules(
    folders: Sequence[str | Path], calibration: Calibration, correction: Correction | None, config: Config
) -> Iterator[Columns]:
    if correction is None:
        return
    census = take_census(folders, config.source.carry, config.detector, silent_modules=True, simulated=True)
    counting = ParticleCounting(
        calibration=calibration, census=census, correction=correction, confidence=config.counting.confidence
    )
    for folder in folders:
        for table in particle_tables(folder, counting):
            yield {name: table[name].to_numpy() for name in (*_COUNTED_COLUMNS, *_POSITION_COLUMNS)}


def _sum_by_ring(
    pieces: Iterable[Columns], names: Sequence[str], energies: np.ndarray, area_m2: float
) -> dict[str, np.ndarray]:
    """Sum the named columns by energy and ring, and also the number of ``modules`` and their projected ``area_m2``.

    Each sum has all rings of the first energy, then all rings of the second, and so on. A module with an undefined
    value is left out of all sums.
    """
    n_rows = len(energies) * _N_RINGS
    sums = {name: np.zeros(n_rows) for name in (*names, "modules", "area_m2")}
    for modules in pieces:
        # The files hold the energy in single precision, so it is matched to the nearest one of the config.
        energy = np.abs(modules["lg_energy_ev"][:, np.newaxis] - energies).argmin(axis=1)
        ring = np.searchsorted(RING_EDGES_M, modules["distance_m"], side="right") - 1
        terms = {name: modules[name] for name in names}
        terms["modules"] = np.ones(len(ring))
        terms["area_m2"] = area_m2 * np.cos(np.radians(modules["zenith_deg"], dtype=float))

        is_used = (ring >= 0) & (ring < _N_RINGS)
        for values in terms.values():
            is_used &= np.isfinite(values)
        row = energy[is_used] * _N_RINGS + ring[is_used]
        for name, values in terms.items():
            sums[name] += np.bincount(row, weights=values[is_used], minlength=n_rows)
    return sums

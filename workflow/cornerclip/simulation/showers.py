"""Muons of parameterised air showers."""

from collections.abc import Iterator

import numpy as np

from cornerclip.config.simulation import Muons, Showers, Simulation
from cornerclip.simulation.array import Arrivals, draw_cores_m, station_positions_m, triggers
from cornerclip.simulation.shards import Shard
from cornerclip.simulation.vectors import C_M_PER_NS, dot, from_angles

MUON_MASS_GEV = 0.10566
_REFERENCE_DISTANCE_M, _REFERENCE_ZENITH, _REFERENCE_LG_EV = 450.0, np.radians(35), 18.0
_MUONS_PER_STEP = 150_000


def muon_density_m2(
    distance_m: np.ndarray, zenith: np.ndarray, primary: str, lg_energy_ev: float, showers: Showers
) -> np.ndarray:
    """Muons above the soil's threshold, per area of the shower plane."""
    secant = 1 / np.cos(zenith)
    beta = showers.lateral_beta[0] + showers.lateral_beta[1] * secant

    def shape(r: np.ndarray | float) -> np.ndarray:
        x = r / showers.lateral_scale_m
        return x**-showers.lateral_inner_slope * (1 + x) ** -beta * (1 + (x / 10) ** 2) ** -showers.lateral_outer_slope

    size = showers.proton_density_m2 if primary == "proton" else showers.iron_density_m2
    size *= 10 ** (showers.energy_exponent * (lg_energy_ev - _REFERENCE_LG_EV))
    attenuation = np.exp(-showers.attenuation_per_secant * (secant - 1 / np.cos(_REFERENCE_ZENITH)))
    return size * attenuation * shape(np.maximum(distance_m, showers.min_distance_m)) / shape(_REFERENCE_DISTANCE_M)


def _draw_momenta(least_gev: np.ndarray, sin_angle: np.ndarray, muons: Muons, rng: np.random.Generator) -> np.ndarray:
    """From p^−γ · p_t exp(−p_t/Q) dp_t at a fixed angle to the axis: p^(2−γ) exp(−p sinα/Q), above threshold."""
    momentum, waiting = np.empty(len(least_gev)), np.arange(len(least_gev))
    while len(waiting):
        trial = least_gev[waiting] + rng.exponential(muons.transverse_momentum_gev / sin_angle[waiting])
        momentum[waiting] = trial
        waiting = waiting[rng.random(len(waiting)) > (trial / least_gev[waiting]) ** (2 - muons.spectral_index)]
    return momentum


def _arrivals(
    zenith: np.ndarray, shard: Shard, area_m2: float, simulation: Simulation, rng: np.random.Generator
) -> Arrivals:
    azimuth, core = rng.uniform(0, 2 * np.pi, len(zenith)), draw_cores_m(len(zenith), simulation.array, rng)
    axis = from_angles(zenith, azimuth)
    offset = station_positions_m(simulation.array) - core[:, None]
    upstream = dot(offset, axis[:, None])
    radial = offset - upstream[..., None] * axis[:, None]
    distance = np.linalg.norm(radial, axis=-1)
    density = muon_density_m2(distance, zenith[:, None], shard.primary, shard.lg_energy_ev, simulation.showers)
    shower, station = np.nonzero(triggers(density, simulation.array, rng))
    on_ground = density[shower, station] * np.cos(zenith[shower])

    owner = np.repeat(np.arange(len(shower)), rng.poisson(on_ground * area_m2))
    at = shower[owner], station[owner]
    r = np.maximum(distance[at], simulation.showers.min_distance_m)
    height = np.maximum(1000 * rng.uniform(*simulation.muons.production_km, len(owner)) - upstream[at], r)
    flight = np.hypot(height, r)
    direction = height[:, None] * axis[at[0]] - radial[at]
    direction /= np.sqrt(dot(direction, direction))[:, None]
    if simulation.muons.along_axis:
        direction = axis[at[0]]
    least = simulation.muons.soil_threshold_gev / np.maximum(direction[:, 2], 0.05)
    momentum = _draw_momenta(least, r / flight, simulation.muons, rng)
    delay = (flight * np.hypot(1, MUON_MASS_GEV / momentum) - height) / C_M_PER_NS
    energy = np.full(len(zenith), shard.lg_energy_ev)
    stations = shower, station, distance[shower, station], on_ground
    return Arrivals(zenith, azimuth, energy, core, *stations, owner, momentum, direction, delay)


def parameterised(shard: Shard, area_m2: float, simulation: Simulation, rng: np.random.Generator) -> Iterator[Arrivals]:
    """The shard's showers, a few at a time. ``area_m2`` is that over which a station collects muons."""
    zenith = np.tile(np.radians(simulation.showers.zenith_deg), shard.per_zenith)
    typical_m = np.array(simulation.array.spacing_m / 4)
    per_shower = area_m2 * muon_density_m2(
        typical_m, np.array(0.0), shard.primary, shard.lg_energy_ev, simulation.showers
    )
    step = int(np.clip(_MUONS_PER_STEP / per_shower, 1, 2000))
    for start in range(0, len(zenith), step):
        yield _arrivals(zenith[start : start + step], shard, area_m2, simulation, rng)

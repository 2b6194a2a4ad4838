"""The muons of parameterised air showers.

The formulas and their default values are assumptions: plausible forms that were not checked against a source.
docs/simulation.md lists them under "Showers" and "Muons". Angles are in radians.
"""

from collections.abc import Iterator

import numpy as np

from cornerclip.config.simulation import Muons, Showers, Simulation
from cornerclip.lateral import LateralShape
from cornerclip.simulation.array import (
    Arrivals,
    IncidentMuons,
    IncidentShowers,
    TriggeredStations,
    draw_cores_m,
    station_positions_m,
    triggers,
)
from cornerclip.simulation.shards import Shard
from cornerclip.simulation.vectors import C_M_PER_NS, dot, from_angles

MUON_MASS_GEV = 0.10566

# By convention, the keys proton_density_m2 and iron_density_m2 give the density at this distance, angle and energy.
_REFERENCE_DISTANCE_M = 450.0
_REFERENCE_ZENITH = np.radians(35)
_REFERENCE_LG_ENERGY_EV = 18.0

_LEAST_COS_ZENITH = 0.05
"""A choice that keeps the soil's threshold finite for a muon that arrives horizontally. It acts beyond 87°."""

# Choices that bound the memory: showers are simulated in groups of about so many muons, and at most so many showers.
_MUONS_PER_GROUP = 150_000
_MOST_SHOWERS_PER_GROUP = 2000
_TYPICAL_DISTANCE_IN_SPACINGS = 1 / 4
"""A rough distance from a core to its nearest station, which gets most muons. It only sets the size of a group."""


def parameterised(shard: Shard, area_m2: float, simulation: Simulation, rng: np.random.Generator) -> Iterator[Arrivals]:
    """Draw the showers of a shard, a group at a time.

    ``area_m2`` is the area of ground over which one station collects muons.
    """
    zenith = _zenith_angles(simulation.showers, shard.per_zenith, rng)
    typical_density_m2 = muon_density_m2(
        distance_m=np.array(simulation.array.spacing_m * _TYPICAL_DISTANCE_IN_SPACINGS),
        zenith=np.array(0.0),
        primary=shard.primary,
        lg_energy_ev=shard.lg_energy_ev,
        showers=simulation.showers,
    )
    muons_per_shower = area_m2 * typical_density_m2
    group_size = int(np.clip(_MUONS_PER_GROUP / muons_per_shower, 1, _MOST_SHOWERS_PER_GROUP))
    for start in range(0, len(zenith), group_size):
        yield _draw_arrivals(zenith[start : start + group_size], shard, area_m2, simulation, rng)


def isotropic_zenith(share: np.ndarray, range_deg: tuple[float, float]) -> np.ndarray:
    """Return the zenith angle below which this share of an isotropic flux arrives on a flat array.

    The solid angle gives dN ∝ sinθ dθ, and the array's area across the axis a further cosθ. Their product is
    ½ d(sin²θ), so sin²θ is uniform between the ends of the range.
    """
    low, high = np.sin(np.radians(range_deg)) ** 2
    return np.arcsin(np.sqrt(low + share * (high - low)))


def isotropic_inner_edges_deg(n_bins: int, range_deg: tuple[float, float]) -> np.ndarray:
    """Return the edges between so many bins in θ that hold equal shares of such a flux."""
    return np.degrees(isotropic_zenith(np.arange(1, n_bins) / n_bins, range_deg))


def muon_density_m2(
    distance_m: np.ndarray, zenith: np.ndarray, primary: str, lg_energy_ev: float, showers: Showers
) -> np.ndarray:
    """Return the mean number of muons above the soil's threshold, per m² of the shower plane.

        ρ(r, θ, E) = ρ₀ (E / 10¹⁸ eV)^b exp[−a (secθ − sec 35°)] f(r) / f(450 m)

    Here ρ₀ is the primary's reference density, b is ``energy_exponent``, a is ``attenuation_per_secant``, and f is the
    lateral shape. That shape diverges on the axis, so r is at least ``min_distance_m``.
    Source: an assumption; see docs/simulation.md, "Showers".
    """
    reference_density_m2 = showers.proton_density_m2 if primary == "proton" else showers.iron_density_m2
    energy_factor = 10 ** (showers.energy_exponent * (lg_energy_ev - _REFERENCE_LG_ENERGY_EV))

    secant = 1 / np.cos(zenith)
    reference_secant = 1 / np.cos(_REFERENCE_ZENITH)
    attenuation = np.exp(-showers.attenuation_per_secant * (secant - reference_secant))

    lateral = LateralShape(**showers.shape)
    shape = lateral.at(np.maximum(distance_m, showers.min_distance_m), secant)
    reference_shape = lateral.at(_REFERENCE_DISTANCE_M, secant)
    return reference_density_m2 * energy_factor * attenuation * shape / reference_shape


def _zenith_angles(showers: Showers, per_zenith: int, rng: np.random.Generator) -> np.ndarray:
    """Return the zenith angle of each shower of a shard. Fixed angles take no random number."""
    if showers.zenith_range_deg is None:
        return np.tile(np.radians(showers.zenith_deg), per_zenith)
    n_showers = per_zenith * len(showers.zenith_deg)
    return isotropic_zenith(rng.random(n_showers), showers.zenith_range_deg)


def _draw_arrivals(
    zenith: np.ndarray, shard: Shard, area_m2: float, simulation: Simulation, rng: np.random.Generator
) -> Arrivals:
    """Draw one shower for each zenith angle, then the stations that it triggers, and then their muons."""
    azimuth = rng.uniform(0, 2 * np.pi, len(zenith))
    core_m = draw_cores_m(len(zenith), simulation.array, rng)
    showers = IncidentShowers(
        zenith=zenith, azimuth=azimuth, lg_energy_ev=np.full(len(zenith), shard.lg_energy_ev), core_m=core_m
    )

    # Split the vector from the core to each station into its parts along and across the axis, by [shower, station].
    axis = from_angles(zenith, azimuth)
    offset_m = station_positions_m(simulation.array) - core_m[:, None]
    upstream_m = dot(offset_m, axis[:, None])
    radial_m = offset_m - upstream_m[..., None] * axis[:, None]
    distance_m = np.linalg.norm(radial_m, axis=-1)

    density_m2 = muon_density_m2(distance_m, zenith[:, None], shard.primary, shard.lg_energy_ev, simulation.showers)
    shower, station = np.nonzero(triggers(density_m2, simulation.array, rng))
    stations = TriggeredStations(
        shower=shower,
        station=station,
        distance_m=distance_m[shower, station],
        density_m2=density_m2[shower, station] * np.cos(zenith[shower]),  # from the shower plane to the ground
    )

    n_muons = rng.poisson(stations.density_m2 * area_m2)
    triggered_station = np.repeat(np.arange(len(n_muons)), n_muons)
    muon_shower = shower[triggered_station]
    muon_station = station[triggered_station]
    muons = _draw_muons(
        triggered_station=triggered_station,
        axis=axis[muon_shower],
        upstream_m=upstream_m[muon_shower, muon_station],
        radial_m=radial_m[muon_shower, muon_station],
        distance_m=np.maximum(distance_m[muon_shower, muon_station], simulation.showers.min_distance_m),
        muons=simulation.muons,
        rng=rng,
    )
    return Arrivals(showers=showers, stations=stations, muons=muons)


def _draw_muons(
    triggered_station: np.ndarray,
    axis: np.ndarray,
    upstream_m: np.ndarray,
    radial_m: np.ndarray,
    distance_m: np.ndarray,
    muons: Muons,
    rng: np.random.Generator,
) -> IncidentMuons:
    """Draw the direction, momentum and delay of each muon, given the place of its station in its shower.

    A muon is born on the axis, at a distance from the core that is uniform within ``production_km``. It flies straight
    to its station, which lies z further along the axis and r from it. The flight has the length l = √(z² + r²). The
    plane front needs z/c for the same way, so the muon is late by

        t = (l/β − z) / c,  where 1/β = √(1 + m²/p²).

    Source: an assumption; see docs/simulation.md, "Muons".
    """
    production_m = 1000 * rng.uniform(*muons.production_km, len(triggered_station))
    # A station far upstream could lie beyond the point of birth. Holding z ≥ r keeps muons within 45° of the axis.
    along_axis_m = np.maximum(production_m - upstream_m, distance_m)
    flight_m = np.hypot(along_axis_m, distance_m)

    if muons.along_axis:
        direction = axis
    else:
        direction = along_axis_m[:, None] * axis - radial_m
        direction /= np.sqrt(dot(direction, direction))[:, None]

    # The path through the soil grows as secθ, and so does the momentum that a muon needs.
    least_gev = muons.soil_threshold_gev / np.maximum(direction[:, 2], _LEAST_COS_ZENITH)
    momentum_gev = _draw_momenta_gev(least_gev, distance_m / flight_m, muons, rng)

    inverse_beta = np.hypot(1, MUON_MASS_GEV / momentum_gev)
    delay_ns = (flight_m * inverse_beta - along_axis_m) / C_M_PER_NS
    return IncidentMuons(
        triggered_station=triggered_station, momentum_gev=momentum_gev, direction=direction, delay_ns=delay_ns
    )


def _draw_momenta_gev(
    least_gev: np.ndarray, sin_angle: np.ndarray, muons: Muons, rng: np.random.Generator
) -> np.ndarray:
    """Draw the momenta, above ``least_gev``, of muons that fly at a given angle α to the axis.

    Muons are made with the spectrum p^−γ dp, and with the transverse momenta p_t exp(−p_t/Q) dp_t. Here γ is
    ``spectral_index`` and Q is ``transverse_momentum_gev``. At a fixed angle p_t = p sinα, so

        dN/dp ∝ p^(2−γ) exp(−p sinα / Q).

    A momentum is drawn from the exponential, and accepted with the chance (p / p_least)^(2−γ). That is at most one,
    since the config demands γ ≥ 2. Source: an assumption; see docs/simulation.md, "Muons".
    """
    momentum_gev = np.empty(len(least_gev))
    pending = np.arange(len(least_gev))
    while len(pending):
        scale_gev = muons.transverse_momentum_gev / sin_angle[pending]
        candidate_gev = least_gev[pending] + rng.exponential(scale_gev)
        momentum_gev[pending] = candidate_gev
        acceptance = (candidate_gev / least_gev[pending]) ** (2 - muons.spectral_index)
        is_rejected = rng.random(len(pending)) > acceptance
        pending = pending[is_rejected]
    return momentum_gev

"""The toy's generator: hits with a known p_cc. See docs/validation.md, "The toy".

Unlike the detector simulation, the toy draws corner clipping from the paper's model. So its truth is known exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cornerclip.config.detector import Detector
from cornerclip.reading.detector.detector_map import DetectorMap
from cornerclip.reading.rows.hit_rows import Rows
from cornerclip.validation import toy_array
from cornerclip.validation.description import (
    DEAD_TIME_NS,
    FIRST_EPOCH,
    MAX_ZENITH_DEG,
    PATTERN_SAMPLES,
    READOUT_NS,
    SAMPLE_NS,
    SIGNAL_WINDOW_NS,
    YEAR_S,
    ZENITH_DEG,
    Toy,
)
from cornerclip.validation.toy_pulses import draw_particles, draw_pulses
from cornerclip.validation.toy_readout import draw_channels, read_out, write_channel_map
from cornerclip.validation.truth import clip_chance, density, truth_of

TRUE_P_CC = truth_of(Toy("plain")).p_cc
"""The true p_cc of every toy with the paper's seven zenith angles, no attenuation and no wide clusters."""

_WEEKS = 52

# Events are drawn in groups of at most about this size. A choice, so that the arrays stay in the processor's cache.
_SUBUNITS_PER_DRAW = 500_000
_PARTICLES_PER_DRAW = 200_000


@dataclass(frozen=True)
class Draw:
    """A group of consecutive events: what was recorded, and what really happened."""

    rows: Rows
    """The recorded columns, with a row for each hit and each mask."""
    file: int
    """The number of the file that would hold these events."""
    events: range
    """The ids of the events, including those that left no row."""
    incident: np.ndarray
    """The number of particles that entered, indexed by [event, module], whether or not they left a row."""
    distance_m: np.ndarray | None
    """In an array: the distance from the core, indexed in the same way."""
    zenith_deg: np.ndarray
    """By event: the recorded zenith angle."""


class Generator:
    """One toy detector. Its faults are drawn once, and it gives the same events at every call."""

    def __init__(self, toy: Toy, rng: np.random.Generator) -> None:
        self.toy = toy
        self._seed = int(rng.integers(2**63))
        self.true_channels = draw_channels(toy, rng)
        # A module that is turned by 180° clips as before, so half a circle holds all cases.
        self._module_azimuth_deg = rng.uniform(0, 180, toy.modules) if toy.turned else np.zeros(toy.modules)
        self._declared_azimuth_deg = _declared_azimuth_deg(toy, self._module_azimuth_deg)
        self._adjacent = DetectorMap(Detector.model_validate(_layout_keys(toy))).geometry().adjacent

    def config(self, folder: Path) -> dict[str, Any]:
        """Return the config for analysing this toy's rows. A channel map, if any, is written into ``folder``."""
        toy = self.toy
        detector = _layout_keys(toy)
        detector["subunits_per_module"] = toy.subunits
        detector["sample_ns"] = SAMPLE_NS
        detector["readout_window_ns"] = READOUT_NS
        if toy.declares_dead_time:
            detector["dead_time_ns"] = DEAD_TIME_NS
        if toy.declares_trigger:
            detector["trigger"] = {"min_segments": toy.min_segments}
        if toy.declares_uniform:
            detector["illumination"] = "uniform"
        if toy.declares_channels:
            write_channel_map(toy, self.true_channels, folder / "map.csv")
            detector["channel_map"] = str(folder / "map.csv")

        columns = {name: name for name in self.rows(1)}
        source: dict[str, Any] = {"files": "toy", "columns": columns, "units": {"time": "ns", "angle": "deg"}}
        if "amplitude" in columns:
            source["threshold"] = PATTERN_SAMPLES
        has_noise = toy.noise > 0 or toy.trigger_noise > 0
        return {
            "input": source,
            "detector": detector,
            "analysis": {"signal_window_ns": SIGNAL_WINDOW_NS if has_noise else None},
        }

    def rows(self, events: int) -> Rows:
        """Draw a year with this number of events, all at once."""
        return self._draw(range(events), events_in_year=events, file=0).rows

    def draws(self, events: int) -> Iterator[Draw]:
        """Draw a year with this number of events, a group at a time. No group spans two files."""
        toy = self.toy
        n_files = min(_WEEKS, events) if toy.clock == "files" else 1

        subunits_per_draw: float = _SUBUNITS_PER_DRAW
        if toy.particles > 0:
            subunits_per_draw = min(subunits_per_draw, _PARTICLES_PER_DRAW / toy.particles_per_subunit)
        events_per_draw = max(round(subunits_per_draw / (toy.modules * toy.subunits)), 1)

        for file in range(n_files):
            file_start = events * file // n_files
            file_stop = events * (file + 1) // n_files
            for start in range(file_start, file_stop, events_per_draw):
                stop = min(start + events_per_draw, file_stop)
                yield self._draw(range(start, stop), events_in_year=events, file=file)

    def _draw(self, events: range, events_in_year: int, file: int) -> Draw:
        """Draw these events: first the showers, then their particles, then all pulses, and last the readout."""
        toy = self.toy
        rng = np.random.default_rng([self._seed, events.start])
        n_events = len(events)

        zenith_deg = _draw_zenith_deg(toy, n_events, rng)
        azimuth_deg = rng.uniform(0, 360, n_events)
        distance_m = toy_array.draw_distances_m(n_events, toy.modules, rng) if toy.is_array else None
        mean_particles = _draw_mean_particles(toy, zenith_deg, distance_m, rng)
        n_particles = rng.poisson(np.repeat(mean_particles, toy.subunits))
        if distance_m is None:
            front_ns = np.full(len(n_particles), float(toy.front_ns))
        else:
            front_ns = np.repeat(toy_array.front_ns(distance_m), toy.subunits)
        particles = draw_particles(toy, n_particles, front_ns, rng)

        module_of_all_events = particles.subunit // toy.subunits
        event = module_of_all_events // toy.modules
        module = module_of_all_events - event * toy.modules
        dphi_deg = azimuth_deg.take(event) - self._module_azimuth_deg.take(module)
        sin_dphi = np.sin(np.radians(dphi_deg))
        p_cc = clip_chance(zenith_deg.take(event), sin_dphi)
        if toy.is_array:
            along_strip = rng.random(len(particles))
            tilt = np.sin(np.radians(zenith_deg)).take(event) * sin_dphi
            delay_ns = toy_array.delay_in_module_ns(along_strip, particles.segment, tilt)
            particles = replace(particles, time_ns=particles.time_ns + delay_ns)
            p_cc *= 1 + toy.fibre_loss * (1 - 2 * along_strip)
        pulses = draw_pulses(toy, particles, p_cc, self._adjacent, len(n_particles), rng)

        second = np.arange(events.start, events.stop) * YEAR_S // events_in_year
        rows = read_out(toy, pulses, self.true_channels, second, rng)

        if toy.resolution_deg:
            zenith_deg, azimuth_deg = _smeared_direction_deg(zenith_deg, azimuth_deg, toy.resolution_deg, rng)
        rows["zenith"] = zenith_deg.astype(np.float32).take(rows["event"])
        rows["azimuth"] = azimuth_deg.astype(np.float32).take(rows["event"])
        if toy.clock == "epoch":
            rows["epoch"] = (FIRST_EPOCH + second).take(rows["event"])
        if toy.turned:
            rows["module_azimuth"] = self._declared_azimuth_deg.take(rows["module"])
        rows["event"] += events.start

        incident = np.bincount(module_of_all_events, minlength=n_events * toy.modules)
        return Draw(
            rows=rows,
            file=file,
            events=events,
            incident=incident.reshape(n_events, toy.modules),
            distance_m=distance_m,
            zenith_deg=zenith_deg,
        )


def _layout_keys(toy: Toy) -> dict[str, Any]:
    """Return the keys of the config's section ``detector`` that say which segments touch."""
    return {"segments_per_subunit": toy.segments, "layout": toy.layout, "grid_columns": toy.grid_columns}


def _declared_azimuth_deg(toy: Toy, true_azimuth_deg: np.ndarray) -> np.ndarray:
    """Return the azimuth that the data give for each module. Those that are wrong are the first ones."""
    wrong_share, error_deg = toy.misdeclared
    declared_deg = true_azimuth_deg.copy()
    declared_deg[: round(wrong_share * toy.modules)] += error_deg
    if toy.compass:
        declared_deg = 90 - declared_deg
    return declared_deg.astype(np.float32)


def _draw_zenith_deg(toy: Toy, n_events: int, rng: np.random.Generator) -> np.ndarray:
    """Draw each shower's zenith angle. An isotropic flux through a horizontal plane is uniform in sin²θ."""
    if not toy.isotropic:
        return rng.choice(ZENITH_DEG, n_events)
    sin_zenith = np.sin(np.radians(MAX_ZENITH_DEG)) * np.sqrt(rng.random(n_events))
    return np.degrees(np.arcsin(sin_zenith))


def _draw_mean_particles(
    toy: Toy, zenith_deg: np.ndarray, distance_m: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """Draw the number of particles that a sub-unit expects, indexed by [event, module].

        μ = density(θ) × exp(σ (z_shower + z_module) − σ²)

    σ is ``log_sigma``, and both z are standard normal. The term −σ² makes the mean of the exponential equal to one.
    In an array, the module's distance takes the place of z_module.
    """
    z_shower = rng.standard_normal((len(zenith_deg), 1))
    if distance_m is not None:
        shower_size = np.exp(toy.log_sigma * z_shower - toy.log_sigma**2 / 2)
        return toy.particles * shower_size * toy_array.relative_density(distance_m)

    z_module = rng.standard_normal((len(zenith_deg), toy.modules))
    fluctuation = np.exp(toy.log_sigma * (z_shower + z_module) - toy.log_sigma**2)
    if toy.attenuation:
        return fluctuation * density(toy, zenith_deg)[:, None]
    return fluctuation * toy.particles  # the same, without the cost of a cosine for each event


def _smeared_direction_deg(
    zenith_deg: np.ndarray, azimuth_deg: np.ndarray, sigma_deg: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Tilt each direction u by two normal angles α and β, and return its new zenith angle and azimuth.

    The new direction is along u + tanα e_θ + tanβ e_φ, where e_θ and e_φ point towards growing θ and φ.
    """
    tilts_deg = rng.normal(0, sigma_deg, (2, len(zenith_deg)))
    along_zenith, along_azimuth = np.tan(np.radians(tilts_deg))
    zenith = np.radians(zenith_deg)
    # "Outward" is horizontal, towards the old azimuth.
    outward = np.sin(zenith) + along_zenith * np.cos(zenith)
    upward = np.cos(zenith) - along_zenith * np.sin(zenith)
    new_zenith_deg = np.degrees(np.arctan2(np.hypot(outward, along_azimuth), upward))
    turn_deg = np.degrees(np.arctan2(along_azimuth, outward))
    return new_zenith_deg, (azimuth_deg + turn_deg) % 360

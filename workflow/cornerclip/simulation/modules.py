"""The buried modules: from the muons at the ground to the rows of the output trees."""

from dataclasses import dataclass

import numpy as np

from cornerclip.config.detector import Detector
from cornerclip.config.simulation import Simulation
from cornerclip.simulation.array import Arrivals, module_azimuths_deg
from cornerclip.simulation.electronics import digitise
from cornerclip.simulation.strips import Box, Deposits, deposit
from cornerclip.simulation.vectors import C_M_PER_NS, deflect, dot, turn_about_vertical

Columns = dict[str, np.ndarray]

_NOISE = -1


@dataclass(frozen=True)
class Record:
    """Columns by tree. ``ones`` holds the traces of the channels' rows one after another."""

    channels: Columns
    ones: np.ndarray
    lengths: np.ndarray
    muons: Columns
    modules: Columns


@dataclass(frozen=True)
class _Tracks:
    plate: np.ndarray
    """Sub-units of triggered stations are numbered through: station, then module, then sub-unit."""
    point_mm: np.ndarray
    direction: np.ndarray
    time_ns: np.ndarray


class Modules:
    """All modules of the array. Their faults are drawn once from ``rng``, so that every file shares them."""

    def __init__(self, detector: Detector, simulation: Simulation, rng: np.random.Generator) -> None:
        assert detector.width_mm and detector.height_mm and detector.sample_ns
        self._detector, self._simulation, self._sample_ns = detector, simulation, detector.sample_ns
        self.box = Box(
            detector.segments_per_subunit, simulation.strips.length_mm, detector.width_mm, detector.height_mm
        )
        self._azimuth_deg = module_azimuths_deg(simulation.array)
        self._per_station = self._azimuth_deg.shape[1]
        self._plates = self._per_station * detector.subunits_per_module
        # Wide enough for tracks at 70° that enter through a side, or that only send an electron in.
        self._margin_mm = 2.75 * (self.box.height_mm / 2 + simulation.strips.knock_on_cover_mm)
        channels = self._azimuth_deg.size * detector.segments_per_module
        self.dead = rng.random(channels) < simulation.faults.dead_fraction
        self.delay_ns = simulation.faults.delay_sigma_ns * rng.standard_normal(channels)

    @property
    def station_area_m2(self) -> float:
        return float(self._plates * np.prod(self.box.size_mm[:2] + 2 * self._margin_mm) / 1e6)

    def _tracks(self, arrivals: Arrivals, rng: np.random.Generator) -> _Tracks:
        n, muons = len(arrivals.owner), self._simulation.muons
        direction = arrivals.direction
        if not muons.along_axis:
            direction = deflect(
                direction, rng.rayleigh(np.radians(muons.scattering_deg_gev) / arrivals.momentum_gev), rng
            )
        place = rng.integers(self._plates, size=n)
        module, subunit = np.divmod(place, self._detector.subunits_per_module)
        # The halves lie end to end, with the electronics between, so every second one is turned around.
        azimuth_deg = self._azimuth_deg[arrivals.station[arrivals.owner], module] + 180 * (subunit % 2)
        direction = turn_about_vertical(direction, -np.radians(azimuth_deg))
        direction[:, 2] = np.maximum(direction[:, 2], 0.02)
        point = np.full((n, 3), self.box.height_mm / 2)
        point[:, :2] = rng.uniform(-self._margin_mm, self.box.size_mm[:2] + self._margin_mm, (n, 2))
        front = self._simulation.signal.front_ns + rng.uniform(0, self._sample_ns, len(arrivals.station))
        time = front[arrivals.owner] + arrivals.delay_ns - dot(point, direction) / 1000 / C_M_PER_NS
        return _Tracks(arrivals.owner * self._plates + place, point, direction, time)

    def _flashes(
        self, tracks: _Tracks, deposits: Deposits, n_plates: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, ...]:
        """Channel (numbered through like the plates), particle, mean light and arrival time at the photosensor."""
        signal, faults, n = self._simulation.signal, self._simulation.faults, self.box.strips
        along_m = deposits.x_mm / 1000
        muons = (
            tracks.plate[deposits.muon] * n + deposits.strip,
            deposits.muon,
            signal.photoelectrons * deposits.path_mm / 10 * np.exp(-along_m / signal.attenuation_length_m),
            tracks.time_ns[deposits.muon] + along_m / (signal.fibre_speed_c * C_M_PER_NS),
        )
        jump = faults.crosstalk_distance * rng.choice([-1, 1], len(along_m))
        leaks = (rng.random(len(jump)) < faults.crosstalk) & (deposits.strip + jump >= 0) & (deposits.strip + jump < n)
        crosstalk = (muons[0][leaks] + jump[leaks], *(column[leaks] for column in muons[1:]))
        n_noise = rng.poisson(faults.noise_hits_per_subunit * n_plates)
        noise = (
            rng.integers(max(n_plates * n, 1), size=n_noise),
            np.full(n_noise, _NOISE),
            np.full(n_noise, signal.photoelectrons * self.box.height_mm / 10),
            rng.uniform(0, signal.trace_samples * self._sample_ns, n_noise),
        )
        channel, particle, light, time = (np.concatenate(parts) for parts in zip(muons, crosstalk, noise, strict=True))
        order = np.argsort(channel * (len(tracks.plate) + 1) + particle + 1, kind="stable")
        return channel[order], particle[order], light[order], time[order]

    def respond(self, arrivals: Arrivals, first_event: int, first_muon: int, rng: np.random.Generator) -> Record:
        detector, simulation, n = self._detector, self._simulation, self.box.strips
        tracks = self._tracks(arrivals, rng)
        deposits = deposit(tracks.point_mm, tracks.direction, self.box, simulation.strips, rng)
        channel, particle, light, time = self._flashes(tracks, deposits, len(arrivals.station) * self._plates, rng)

        # One entry for each module of a triggered station.
        owner, place = np.divmod(np.arange(len(arrivals.station) * self._per_station), self._per_station)
        station = arrivals.station[owner]
        area_m2 = detector.subunits_per_module * np.prod(self.box.size_mm[:2]) / 1e6
        modules = {
            "event": first_event + arrivals.shower[owner],
            "module": 100 * (station + 1) + place + 1,
            "module_azimuth_deg": self._azimuth_deg[station, place],
            "distance_m": arrivals.distance_m[owner],
        }
        module, segment = np.divmod(channel, detector.segments_per_module)
        hardware = (station * self._per_station + place)[module] * detector.segments_per_module + segment
        clock = (self._sample_ns, detector.pattern_samples)
        time += self.delay_ns[hardware]
        traces = digitise(channel, particle, light, time, simulation.signal, clock, simulation.strips.fluctuations, rng)

        muon, alive = particle[traces.flash], ~self.dead[hardware[traces.flash]]
        channels = {name: column[module[traces.flash]] for name, column in modules.items()}
        channels["channel"] = detector.first_channel + segment[traces.flash]
        channels["muon"] = np.where(muon == _NOISE, _NOISE, first_muon + muon)

        fired = traces.fires_alone & (muon != _NOISE)
        by, strip, total = muon[fired], segment[traces.flash][fired] % n, len(tracks.plate)
        n_fired, strip_sum, strip_squares = (np.bincount(by, strip**power, total) for power in range(3))
        inside = np.unique(deposits.muon)
        muons = {name: modules[name][tracks.plate // detector.subunits_per_module] for name in ("event", "module")} | {
            "muon": first_muon + np.arange(total),
            "subunit": tracks.plate % detector.subunits_per_module,
            "time_ns": tracks.time_ns,
            "momentum_gev": arrivals.momentum_gev,
            "along_mm": tracks.point_mm[:, 0],
            "across_mm": tracks.point_mm[:, 1],
            "zenith_deg": np.degrees(np.arccos(np.minimum(tracks.direction[:, 2], 1))),
            "dphi_deg": np.degrees(np.arctan2(tracks.direction[:, 1], tracks.direction[:, 0])),
            "n_fired": n_fired.astype(int),
            # Two strips a and b are neighbours if (a − b)² = 2(a² + b²) − (a + b)² is one.
            "clipped": (n_fired == 2) & (2 * strip_squares - strip_sum**2 == 1),
        }
        return Record(
            channels,
            traces.ones[np.repeat(alive, traces.lengths)],
            traces.lengths * alive,
            {name: column[inside] for name, column in muons.items()},
            modules | {"expected_muons": arrivals.density_m2[owner] * area_m2},
        )

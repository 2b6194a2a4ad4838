"""The buried modules: from the muons at the ground to the rows of the simulated file.

Within one group of showers, everything that is read out is numbered in one sequence. The modules of the first
triggered station come first, then those of the second, and so on. The sub-units and the channels follow the modules.
So ``subunit // subunits_per_module`` is a sub-unit's module, and ``channel // segments_per_module`` is a channel's.
"""

from dataclasses import dataclass, replace

import numpy as np

from cornerclip.config.detector import Detector
from cornerclip.config.simulation import Simulation
from cornerclip.simulation.array import Arrivals, TriggeredStations, module_azimuths_deg
from cornerclip.simulation.electronics import Flashes, Traces, digitise
from cornerclip.simulation.strips import MM_PER_CM, Box, Deposits, deposit
from cornerclip.simulation.vectors import C_M_PER_NS, deflect, dot, turn_about_vertical

Columns = dict[str, np.ndarray]

_NOISE = -1
"""The file's convention: this stands in place of a muon's number where a pulse is noise."""
_IDS_PER_STATION = 100
"""The file's convention: module m of station s has the id 100 s + m, where both are counted from 1."""
_STEEPEST_TAN_ZENITH = 2.75
"""tan 70°, for the largest zenith angle that the config allows."""
_LEAST_COS_ZENITH = 0.02
"""A choice that keeps a muon going downward if the soil scatters it to the horizontal. It acts beyond 88.9°."""
_MM_PER_M = 1000
_MM2_PER_M2 = 1e6


@dataclass(frozen=True)
class Response:
    """What the modules recorded of some showers, as columns of the trees. See docs/simulation.md, "The files"."""

    channels: Columns
    """A row for each channel and each particle that sent light into it."""
    ones: np.ndarray
    """The samples above threshold of all rows of ``channels``, row after row."""
    lengths: np.ndarray
    """The number of entries of ``ones`` that belong to each row."""
    modules: Columns
    """A row for each module of a triggered station."""
    muons: Columns
    """A row for each muon that left energy in a strip."""


@dataclass(frozen=True)
class _Tracks:
    """The muons below the soil, each in the frame of its sub-unit."""

    subunit: np.ndarray
    """The sub-unit on which, or next to which, the muon falls."""
    point_mm: np.ndarray
    """Where the muon crosses the plane half-way up the strips."""
    direction: np.ndarray
    """The unit vector that points up the track."""
    time_ns: np.ndarray
    """When the muon is at that point, from the start of the trace."""


class Modules:
    """All modules of the array.

    Their dead channels and delays are drawn once from ``rng``, so that all files of a library can share them.
    """

    def __init__(self, detector: Detector, simulation: Simulation, rng: np.random.Generator) -> None:
        assert detector.width_mm and detector.height_mm and detector.sample_ns
        self._detector = detector
        self._simulation = simulation
        self._sample_ns = detector.sample_ns
        self._box = Box(
            strips=detector.segments_per_subunit,
            length_mm=simulation.strips.length_mm,
            width_mm=detector.width_mm,
            height_mm=detector.height_mm,
        )
        self._azimuth_deg = module_azimuths_deg(simulation.array)
        self._modules_per_station = self._azimuth_deg.shape[1]
        self._subunits_per_station = self._modules_per_station * detector.subunits_per_module

        # Muons also fall on a margin around each sub-unit, since they may enter by a side or send an electron in.
        self._margin_mm = _STEEPEST_TAN_ZENITH * (self._box.height_mm / 2 + simulation.strips.knock_on_cover_mm)

        # These two are indexed by [station, module of the station, segment].
        shape = (*self._azimuth_deg.shape, detector.segments_per_module)
        self._is_dead = rng.random(shape) < simulation.faults.dead_fraction
        self._delay_ns = simulation.faults.delay_sigma_ns * rng.standard_normal(shape)

    @property
    def station_area_m2(self) -> float:
        """The area of ground over which one station collects muons: its sub-units with their margins."""
        subunit_mm2 = np.prod(self._box.size_mm[:2] + 2 * self._margin_mm)
        return float(self._subunits_per_station * subunit_mm2 / _MM2_PER_M2)

    def respond(self, arrivals: Arrivals, first_event: int, first_muon: int, rng: np.random.Generator) -> Response:
        """Take the muons through the strips and the electronics.

        The showers are numbered from ``first_event`` on, and the muons from ``first_muon`` on.
        """
        detector = self._detector
        simulation = self._simulation
        stations = arrivals.stations

        tracks = self._draw_tracks(arrivals, rng)
        deposits = deposit(tracks.point_mm, tracks.direction, self._box, simulation.strips, rng)
        from_muons = self._muon_flashes(tracks, deposits)
        crosstalk = self._draw_crosstalk(from_muons, rng)
        noise = self._draw_noise(len(stations.station) * self._subunits_per_station, rng)
        flashes = self._delayed(_joined_and_sorted([from_muons, crosstalk, noise]), stations)
        traces = digitise(
            flashes, simulation.signal, self._sample_ns, detector.pattern_samples, simulation.strips.fluctuations, rng
        )

        modules = self._module_columns(stations, first_event)
        channel = flashes.channel[traces.first_flash]
        muon = flashes.particle[traces.first_flash]
        module, segment = np.divmod(channel, detector.segments_per_module)
        channels = {name: modules[name][module] for name in ("event", "module", "module_azimuth_deg", "distance_m")}
        channels["channel"] = detector.first_channel + segment
        channels["muon"] = np.where(muon == _NOISE, _NOISE, first_muon + muon)

        muons = self._muon_columns(tracks, arrivals.muons.momentum_gev, modules, first_muon)
        muons |= self._true_clipping(flashes, traces, len(tracks.subunit))
        left_energy = np.unique(deposits.track)

        # A dead channel keeps its rows, which say that muons entered it, but it has no trace.
        is_live = ~self._is_dead[self._place_in_array(channel, stations)]
        return Response(
            channels=channels,
            ones=traces.ones[np.repeat(is_live, traces.lengths)],
            lengths=np.where(is_live, traces.lengths, 0),
            modules=modules,
            muons={name: column[left_energy] for name, column in muons.items()},
        )

    def _draw_tracks(self, arrivals: Arrivals, rng: np.random.Generator) -> _Tracks:
        """Scatter each muon in the soil, and let it fall on a random point of a random sub-unit of its station.

        In each plane the scattering angle is normal, with the width ``scattering_deg_gev`` / p. A muon that passes the
        origin of its sub-unit's frame at t₀ would pass the point x at t₀ − x·u/c, where u points up its track.
        Source: the width is an assumption; see docs/simulation.md, "Muons".
        """
        muons = arrivals.muons
        settings = self._simulation.muons
        n_muons = len(muons.triggered_station)

        direction = muons.direction
        if not settings.along_axis:
            scattering_angle = rng.rayleigh(np.radians(settings.scattering_deg_gev) / muons.momentum_gev)
            direction = deflect(direction, scattering_angle, rng)

        subunit_of_station = rng.integers(self._subunits_per_station, size=n_muons)
        module_of_station, subunit_of_module = np.divmod(subunit_of_station, self._detector.subunits_per_module)
        station = arrivals.stations.station[muons.triggered_station]
        # The halves of a module lie end to end, with the electronics between them. So every second is turned around.
        azimuth_deg = self._azimuth_deg[station, module_of_station] + 180 * (subunit_of_module % 2)
        direction = turn_about_vertical(direction, -np.radians(azimuth_deg))
        direction[:, 2] = np.maximum(direction[:, 2], _LEAST_COS_ZENITH)

        point_mm = np.empty((n_muons, 3))
        point_mm[:, :2] = rng.uniform(-self._margin_mm, self._box.size_mm[:2] + self._margin_mm, (n_muons, 2))
        point_mm[:, 2] = self._box.height_mm / 2

        # The shower front comes at a random phase of each station's clock.
        clock_phase_ns = rng.uniform(0, self._sample_ns, len(arrivals.stations.station))
        front_ns = self._simulation.signal.front_ns + clock_phase_ns
        earlier_by_ns = dot(point_mm, direction) / _MM_PER_M / C_M_PER_NS
        return _Tracks(
            subunit=muons.triggered_station * self._subunits_per_station + subunit_of_station,
            point_mm=point_mm,
            direction=direction,
            time_ns=front_ns[muons.triggered_station] + muons.delay_ns - earlier_by_ns,
        )

    def _muon_flashes(self, tracks: _Tracks, deposits: Deposits) -> Flashes:
        """Return the light that each deposit sends along its fibre.

        A path l at the distance x from the readout end gives Y l exp(−x/λ) photoelectrons on average, after the time
        x/v. The yield Y is ``photoelectrons`` per cm, λ is ``attenuation_length_m``, and v is ``fibre_speed_c`` × c.
        Source: Y is a calibration to the paper's d, and λ and v are assumptions; see docs/simulation.md, "Signal".
        """
        signal = self._simulation.signal
        fibre_m = deposits.x_mm / _MM_PER_M
        unattenuated = signal.photoelectrons * deposits.path_mm / MM_PER_CM
        transmission = np.exp(-fibre_m / signal.attenuation_length_m)
        in_fibre_ns = fibre_m / (signal.fibre_speed_c * C_M_PER_NS)
        return Flashes(
            channel=tracks.subunit[deposits.track] * self._box.strips + deposits.strip,
            particle=deposits.track,
            photoelectrons=unattenuated * transmission,
            time_ns=tracks.time_ns[deposits.track] + in_fibre_ns,
        )

    def _draw_crosstalk(self, flashes: Flashes, rng: np.random.Generator) -> Flashes:
        """Copy a share of the flashes into the channel that is ``crosstalk_distance`` away in the same sub-unit."""
        faults = self._simulation.faults
        n_flashes = len(flashes.channel)
        shift = faults.crosstalk_distance * rng.choice([-1, 1], n_flashes)
        leaks = rng.random(n_flashes) < faults.crosstalk
        target_strip = flashes.channel % self._box.strips + shift
        copied = leaks & (target_strip >= 0) & (target_strip < self._box.strips)
        return Flashes(
            channel=flashes.channel[copied] + shift[copied],
            particle=flashes.particle[copied],
            photoelectrons=flashes.photoelectrons[copied],
            time_ns=flashes.time_ns[copied],
        )

    def _draw_noise(self, n_subunits: int, rng: np.random.Generator) -> Flashes:
        """Draw noise, uniform over the channels and the trace, and as bright as a vertical muon at the readout end."""
        signal = self._simulation.signal
        n_flashes = rng.poisson(self._simulation.faults.noise_hits_per_subunit * n_subunits)
        n_channels = max(n_subunits * self._box.strips, 1)  # NumPy refuses an empty range
        channel = rng.integers(n_channels, size=n_flashes)
        time_ns = rng.uniform(0, signal.trace_samples * self._sample_ns, n_flashes)
        return Flashes(
            channel=channel,
            particle=np.full(n_flashes, _NOISE),
            photoelectrons=np.full(n_flashes, signal.photoelectrons * self._box.height_mm / MM_PER_CM),
            time_ns=time_ns,
        )

    def _delayed(self, flashes: Flashes, stations: TriggeredStations) -> Flashes:
        """Add each channel's own delay to its flashes."""
        delay_ns = self._delay_ns[self._place_in_array(flashes.channel, stations)]
        return replace(flashes, time_ns=flashes.time_ns + delay_ns)

    def _place_in_array(self, channel: np.ndarray, stations: TriggeredStations) -> tuple[np.ndarray, ...]:
        """Return the station, the module of that station, and the segment of each channel."""
        module, segment = np.divmod(channel, self._detector.segments_per_module)
        triggered_station, module_of_station = np.divmod(module, self._modules_per_station)
        return stations.station[triggered_station], module_of_station, segment

    def _module_columns(self, stations: TriggeredStations, first_event: int) -> Columns:
        """Describe every module of the triggered stations, whether or not a muon reached it."""
        module = np.arange(len(stations.station) * self._modules_per_station)
        triggered_station, module_of_station = np.divmod(module, self._modules_per_station)
        station = stations.station[triggered_station]
        area_m2 = self._detector.subunits_per_module * np.prod(self._box.size_mm[:2]) / _MM2_PER_M2
        return {
            "event": first_event + stations.shower[triggered_station],
            "module": _IDS_PER_STATION * (station + 1) + module_of_station + 1,
            "module_azimuth_deg": self._azimuth_deg[station, module_of_station],
            "distance_m": stations.distance_m[triggered_station],
            "expected_muons": stations.density_m2[triggered_station] * area_m2,
        }

    def _muon_columns(self, tracks: _Tracks, momentum_gev: np.ndarray, modules: Columns, first_muon: int) -> Columns:
        """Describe every muon, with its position and direction in the frame of its sub-unit."""
        module, subunit_of_module = np.divmod(tracks.subunit, self._detector.subunits_per_module)
        x, y, z = tracks.direction.T
        return {
            "event": modules["event"][module],
            "module": modules["module"][module],
            "muon": first_muon + np.arange(len(module)),
            "subunit": subunit_of_module,
            "time_ns": tracks.time_ns,
            "momentum_gev": momentum_gev,
            "along_mm": tracks.point_mm[:, 0],
            "across_mm": tracks.point_mm[:, 1],
            "zenith_deg": np.degrees(np.arccos(np.minimum(z, 1))),
            "dphi_deg": np.degrees(np.arctan2(y, x)),
        }

    def _true_clipping(self, flashes: Flashes, traces: Traces, n_muons: int) -> Columns:
        """Count the strips that each muon would fire alone, and say whether it clips.

        A muon clips if it fires exactly two strips, and they are neighbours (section 2.4 of the paper).
        """
        fired = traces.first_flash[traces.fires_alone]
        fired = fired[flashes.particle[fired] != _NOISE]
        muon = flashes.particle[fired]
        strip = flashes.channel[fired] % self._box.strips

        n_fired = np.bincount(muon, minlength=n_muons)
        lowest_strip = np.full(n_muons, self._box.strips)
        highest_strip = np.full(n_muons, 0)
        np.minimum.at(lowest_strip, muon, strip)
        np.maximum.at(highest_strip, muon, strip)
        return {"n_fired": n_fired, "clipped": (n_fired == 2) & (highest_strip - lowest_strip == 1)}


def _joined_and_sorted(parts: list[Flashes]) -> Flashes:
    """Join flashes, and sort them by channel and then by particle."""
    channel = np.concatenate([part.channel for part in parts])
    particle = np.concatenate([part.particle for part in parts])
    photoelectrons = np.concatenate([part.photoelectrons for part in parts])
    time_ns = np.concatenate([part.time_ns for part in parts])

    # One sort by a combined key is quicker than two sorts.
    particle_from_zero = particle - _NOISE
    keys_per_channel = particle_from_zero.max(initial=0) + 1
    order = np.argsort(channel * keys_per_channel + particle_from_zero, kind="stable")
    return Flashes(
        channel=channel[order], particle=particle[order], photoelectrons=photoelectrons[order], time_ns=time_ns[order]
    )

"""The section ``simulation``. docs/simulation.md gives the models in which these keys stand.

Defaults marked "paper" are the paper's, and two marked "calibrated" were tuned as that page describes. All others are
assumptions: recalled from the literature or chosen as plausible, and not checked against a source. The bounds on the
keys are choices that keep a run within what the models are meant for.
"""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from cornerclip.config.base import Fraction, Names, NonNegative, Positive, Section, Window
from cornerclip.config.detector import MAX_SEGMENTS_PER_MODULE

_MAX_ZENITH_DEG = 70
"""A choice: the models take the atmosphere as flat, and ignore the Earth's magnetic field."""

Primary = Literal["proton", "iron"]
LgEnergy = Annotated[float, Field(ge=14, le=20)]
ShowerZenith = Annotated[float, Field(ge=0, le=_MAX_ZENITH_DEG)]
ShowerCount = Annotated[int, Field(ge=1, le=1_000_000)]
"""At the limit, the default library already takes over 4000 jobs."""


class Showers(Section):
    """The library of showers, and the density of their muons on the ground.

    The density is proportional to E^b exp(−a secθ) x^−α (1 + x)^−β (1 + (x/10)²)^−γ. Here E is the primary's energy,
    θ its zenith angle, and x the distance from the axis over ``lateral_scale_m``.
    """

    primaries: Annotated[list[Primary], Field(min_length=1)] = ["proton", "iron"]
    """The primary particles (paper)."""
    lg_energies_ev: Annotated[list[LgEnergy], Field(min_length=1)] = [17.5, 18, 18.5]
    """The values of log₁₀(E/eV) (paper)."""
    zenith_deg: Annotated[list[ShowerZenith], Field(min_length=1)] = [0, 12, 22, 32, 38, 48, 56]
    """The zenith angles (paper)."""
    per_bin: ShowerCount = 120
    """The number of showers for each primary, energy and zenith angle (paper)."""
    zenith_range_deg: Window | None = None
    """If given, the zenith angles are those of an isotropic flux in this range. ``zenith_deg`` then only sets, with
    ``per_bin``, how many showers there are."""
    proton_density_m2: Positive = 1.15
    """The muons per m² of a proton shower of 10¹⁸ eV at 35°, 450 m from its axis."""
    iron_density_m2: Positive = 1.6
    """The same for iron."""
    energy_exponent: Positive = 0.91
    """The formula's b."""
    attenuation_per_secant: NonNegative = 0.6
    """The formula's a."""
    lateral_scale_m: Positive = 280.0
    """The distance at which x is 1."""
    lateral_inner_slope: NonNegative = 0.3
    """The formula's α."""
    lateral_beta: tuple[float, float] = (4.4, -1.1)
    """β₀ and β₁ in β = β₀ + β₁ secθ."""
    lateral_outer_slope: NonNegative = 4.6
    """The formula's γ."""
    min_distance_m: Positive = 30.0
    """A station that is closer to the axis counts as this far from it."""

    @property
    def shape(self) -> dict[str, Any]:
        """The parameters of the lateral shape, by the names that ``density.shape`` has for them."""
        return {
            "scale_m": self.lateral_scale_m,
            "inner_slope": self.lateral_inner_slope,
            "beta": self.lateral_beta,
            "outer_slope": self.lateral_outer_slope,
        }

    @field_validator("zenith_range_deg")
    @classmethod
    def _check_zenith_range(cls, range_deg: tuple[float, float] | None) -> tuple[float, float] | None:
        if range_deg is not None and (range_deg[0] < 0 or range_deg[1] > _MAX_ZENITH_DEG):
            raise ValueError(f"both angles must lie between 0 and {_MAX_ZENITH_DEG} degrees")
        return range_deg


class Corsika(Section):
    """Muons from CORSIKA's particle files. A station samples them from a ring sector of the shower plane."""

    files: Names
    """Paths, globs or folders."""
    reuse: ShowerCount = 10
    """The number of cores at which each shower is placed."""
    sampling_half_width: Annotated[float, Field(gt=0, le=0.5)] = 0.1
    """Half the sector's width, relative to the station's distance from the axis."""
    sampling_half_angle_deg: Annotated[float, Field(gt=0, le=180)] = 15.0
    """Half the sector's angle."""
    clone_time_smearing: NonNegative = 0.1
    """The relative spread given to the times of copies of one weighted muon, so that they do not arrive together."""


class Array(Section):
    """The stations, on a triangular grid."""

    spacing_m: Positive = 750.0
    """The distance between neighbouring stations (paper)."""
    rings: Annotated[int, Field(ge=0, le=10)] = 2
    """The number of hexagons of stations around the one at the core."""
    module_azimuths_deg: Annotated[list[float], Field(min_length=1, max_length=99)] = [0, 0, 90]
    """The direction of each of a station's modules."""
    station_rotation_deg: float = 25.0
    """Each station is turned this much further than the one before."""
    trigger_area_m2: Positive = 10.0
    """The area of the separate surface detector that triggers a station."""
    trigger_muons: Annotated[int, Field(ge=0, le=1_000_000)] = 3
    """The station is read out if at least this many muons cross that detector."""


class Muons(Section):
    """The muons' directions, momenta and delays."""

    production_km: Window = (5.0, 10.0)
    """The range of distances up the axis at which they are produced."""
    spectral_index: Annotated[float, Field(ge=2, le=4)] = 2.6
    """Their momenta p follow p to the power of minus this."""
    transverse_momentum_gev: Positive = 0.2
    """Their transverse momenta follow p_t exp(−p_t / this)."""
    soil_threshold_gev: Annotated[float, Field(gt=0.2)] = 1.0
    """A vertical muon needs this to cross the soil (paper). An inclined one needs secθ times as much."""
    scattering_deg_gev: NonNegative = 4.0
    """The angle of scattering in each plane is this over the momentum."""
    along_axis: bool = False
    """If true, all muons run parallel to the axis, without divergence or scattering."""


class Strips(Section):
    """The energy that a muon leaves in the scintillator. The strips' height and width are in ``detector``."""

    length_mm: Positive = 4000.0
    """A strip's length (paper)."""
    fluctuations: bool = True
    """Whether deposits and the numbers of photoelectrons fluctuate."""
    landau_width: Annotated[float, Field(ge=0, le=0.2)] = 0.06
    """The relative width of the Moyal distribution of deposits."""
    knock_on_per_cm: Annotated[float, Field(ge=0, le=2)] = 0.09
    """The knock-on electrons per cm of a muon's path (calibrated)."""
    knock_on_min_mev: Positive = 1.0
    """Their least kinetic energy."""
    knock_on_cover_mm: NonNegative = 20.0
    """The thickness of the layer above the strips that makes them too."""
    energy_loss_mev_per_cm: Positive = 2.0
    """Gives their range."""


class Signal(Section):
    """From the light in a strip to the binary trace of its channel."""

    photoelectrons: Annotated[float, Field(gt=0, le=10000)] = 19.5
    """Per cm of path, at the readout end of the strip (calibrated)."""
    attenuation_length_m: Positive = 4.0
    """Of the light in the fibre."""
    fibre_speed_c: Annotated[float, Field(gt=0, le=1)] = 0.6
    """The speed of the light along the fibre, over c."""
    scintillator_decay_ns: NonNegative = 3.7
    """The time constant of the scintillator's light."""
    fibre_decay_ns: NonNegative = 3.5
    """The time constant of the wavelength shifter in the fibre."""
    shaper_peaking_ns: Annotated[float, Field(gt=0, le=1000)] = 15.0
    """The peaking time of the CR-RCⁿ shaper."""
    shaper_order: Annotated[int, Field(ge=1, le=30)] = 8
    """Its n. The default makes a muon's pulse about 8 samples wide."""
    threshold_pe: Positive = 2.5
    """The discriminator's threshold, in photoelectrons."""
    trace_samples: Annotated[int, Field(ge=16, le=65536)] = 2048
    """The length of a trace (paper)."""
    front_ns: NonNegative = 2000.0
    """The time in the trace at which the shower front arrives."""


class Faults(Section):
    """Faults of the detector. By default it has none."""

    noise_hits_per_subunit: Annotated[float, Field(ge=0, le=100)] = 0.0
    """The mean number of noise pulses in a readout. They are as large as a muon's, and flat in time."""
    dead_fraction: Fraction = 0.0
    """The chance that a channel is dead. It is drawn once for each channel."""
    delay_sigma_ns: NonNegative = 0.0
    """The spread of the channels' delays, which are drawn once too."""
    crosstalk: Fraction = 0.0
    """The chance that a strip's light also shows in another channel."""
    crosstalk_distance: Annotated[int, Field(ge=1, le=MAX_SEGMENTS_PER_MODULE)] = 2
    """How many channels away that one is."""


class Simulation(Section):
    """The whole section. With ``corsika``, the muons come from files and not from our own model of showers."""

    showers: Showers = Showers()
    corsika: Corsika | None = None
    array: Array = Array()
    muons: Muons = Muons()
    strips: Strips = Strips()
    signal: Signal = Signal()
    faults: Faults = Faults()

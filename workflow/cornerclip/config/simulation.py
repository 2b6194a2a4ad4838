"""The ``simulation`` section. The simulation page of the manual says where each default comes from."""

from typing import Annotated, Literal

from pydantic import Field

from cornerclip.config.base import Count, Fraction, Names, NonNegative, Positive, Section, Window


class Showers(Section):
    primaries: Annotated[list[Literal["proton", "iron"]], Field(min_length=1)] = ["proton", "iron"]
    lg_energies_ev: Annotated[list[Annotated[float, Field(ge=14, le=20)]], Field(min_length=1)] = [17.5, 18, 18.5]
    zenith_deg: Annotated[list[Annotated[float, Field(ge=0, le=70)]], Field(min_length=1)] = [0, 12, 22, 32, 38, 48, 56]
    per_bin: Count = 120
    proton_density_m2: Positive = 1.15
    iron_density_m2: Positive = 1.6
    energy_exponent: Positive = 0.91
    attenuation_per_secant: NonNegative = 0.6
    lateral_scale_m: Positive = 280.0
    lateral_inner_slope: NonNegative = 0.3
    lateral_beta: tuple[float, float] = (4.4, -1.1)
    lateral_outer_slope: NonNegative = 4.6
    min_distance_m: Positive = 30.0


class Corsika(Section):
    files: Names
    reuse: Count = 10
    sampling_half_width: Annotated[float, Field(gt=0, le=0.5)] = 0.1
    sampling_half_angle_deg: Annotated[float, Field(gt=0, le=180)] = 15.0
    clone_time_smearing: NonNegative = 0.1


class Array(Section):
    spacing_m: Positive = 750.0
    rings: Annotated[int, Field(ge=0, le=10)] = 2
    module_azimuths_deg: Annotated[list[float], Field(min_length=1, max_length=99)] = [0, 0, 90]
    station_rotation_deg: float = 25.0
    trigger_area_m2: Positive = 10.0
    trigger_muons: Annotated[int, Field(ge=0)] = 3


class Muons(Section):
    production_km: Window = (5.0, 10.0)
    spectral_index: Annotated[float, Field(ge=2, le=4)] = 2.6
    transverse_momentum_gev: Positive = 0.2
    soil_threshold_gev: Annotated[float, Field(gt=0.2)] = 1.0
    scattering_deg_gev: NonNegative = 4.0
    along_axis: bool = False


class Strips(Section):
    length_mm: Positive = 4000.0
    fluctuations: bool = True
    landau_width: Annotated[float, Field(ge=0, le=0.2)] = 0.06
    knock_on_per_cm: Annotated[float, Field(ge=0, le=2)] = 0.09
    knock_on_min_mev: Positive = 1.0
    knock_on_cover_mm: NonNegative = 20.0
    energy_loss_mev_per_cm: Positive = 2.0


class Signal(Section):
    photoelectrons: Annotated[float, Field(gt=0, le=10000)] = 19.5
    attenuation_length_m: Positive = 4.0
    fibre_speed_c: Annotated[float, Field(gt=0, le=1)] = 0.6
    scintillator_decay_ns: NonNegative = 3.7
    fibre_decay_ns: NonNegative = 3.5
    shaper_peaking_ns: Annotated[float, Field(gt=0, le=1000)] = 15.0
    shaper_order: Annotated[int, Field(ge=1, le=30)] = 8
    threshold_pe: Positive = 2.5
    trace_samples: Annotated[int, Field(ge=16, le=65536)] = 2048
    front_ns: NonNegative = 2000.0


class Faults(Section):
    noise_hits_per_subunit: Annotated[float, Field(ge=0, le=100)] = 0.0
    dead_fraction: Fraction = 0.0
    delay_sigma_ns: NonNegative = 0.0
    crosstalk: Fraction = 0.0
    crosstalk_distance: Count = 2


class Simulation(Section):
    showers: Showers = Showers()
    corsika: Corsika | None = None
    array: Array = Array()
    muons: Muons = Muons()
    strips: Strips = Strips()
    signal: Signal = Signal()
    faults: Faults = Faults()

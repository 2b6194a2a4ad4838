"""The settings of a toy experiment: its particles, its detector, the faults, and what the analysis is told.

See docs/validation.md, "The toy". A value that is not marked as the paper's is a choice, meant to be plausible.
"""

from dataclasses import dataclass
from typing import Literal

from cornerclip.validation.toy_array import mean_relative_density

TRUE_ABC = (0.25, -0.21, 0.0138)
"""The parameters A, B and C of the toy's p_cc. They are the paper's fit (section 4.2)."""
ZENITH_DEG = (0, 12, 22, 32, 38, 48, 56)
"""The zenith angles of the paper's library (section 4.2)."""
MAX_ZENITH_DEG = max(ZENITH_DEG)
"""Isotropic showers come from up to this zenith angle."""

SAMPLE_NS = 3.125
"""The period of the paper's clock (section 4.1)."""
READOUT_NS = (0.0, 6400.0)
"""The start and end of the paper's trace (section 4.1)."""
DEAD_TIME_NS = 37.5
"""A channel records no further pulse for so long. It is twelve samples."""
JITTER_NS = 2.0
"""The standard deviation of a pulse's recorded time."""
FIRST_ARRIVAL_NS = 2000.0
"""The time in the trace at which the shower front begins."""
SIGNAL_WINDOW_NS = (1900.0, 2900.0)
"""The part of the trace that holds the particles. It ends eleven mean arrival times after the default front begins."""

WIDE_SIZES = {3: 1 / 2, 4: 1 / 3, 5: 1 / 6}
"""The sizes of wide clusters and their chances, before the edge of a sub-unit cuts any."""
LARGE_SIZES = dict.fromkeys(range(9, 30), 1 / 21)
"""The same for large clusters, such as the streamers of a resistive plate chamber."""

LATE_PARTICLE_NS = 2000.0
"""A late particle comes so long after its time."""

LATE_TRIGGER_NS = 500.0
"""A late trigger comes up to so long after its time, which moves all pulses of the module that much earlier."""

COMPANION_SIGMA = 3.0
"""The standard deviation of the distance between a particle and its companion, in segments."""
AFTERPULSE_NS = 200.0
"""The mean time from a pulse to its afterpulse."""
SEGMENTS_PER_CHIP = 8
"""So many consecutive segments share a readout chip."""
PULSES_PER_BURST = 3
"""A burst makes so many pulses on one chip."""

PULSE_WIDTH_SAMPLES = 7.5
PULSE_WIDTH_SIGMA = 1.2
"""The mean and the standard deviation of a healthy pulse's width. Three samples less then lose a fifth of the hits."""
PATTERN_SAMPLES = 4
"""A hit needs a pulse of so many samples, as the paper's single-muon pattern does."""

FIRST_EPOCH = 1_400_000_000
"""The toy's events are spread evenly over one year, which begins at this second."""
YEAR_S = 365 * 86_400


@dataclass(frozen=True)
class Weakness:
    """A fault by which some channels lose hits."""

    share: float
    """The share of each sub-unit's channels that have the fault. Their number is rounded up or down at random."""
    efficiency: tuple[float, float] = (0.0, 0.0)
    """The efficiency of each such channel is uniform in this range. By default they are dead."""
    duration: float = 1.0
    """The part of the year for which the fault lasts. It begins at another time in each channel."""
    draws: int = 1
    """How many times in the year the faulty channels are chosen."""


@dataclass(frozen=True)
class Toy:
    """One toy detector with its particles. The defaults are one healthy sub-unit of 32 strips."""

    label: str
    """The name under which tables and figures show it."""

    # The particles.
    particles: float = 0.4
    """The mean number of particles per sub-unit, in vertical showers."""
    log_sigma: float = 0.7
    """The standard deviation of ln(density) between showers, and again between modules. 0 gives a Poisson number."""
    attenuation: float = 0.0
    """The density falls with the zenith angle as exp(−attenuation × (secθ − 1))."""
    isotropic: bool = False
    """Showers come from any direction up to ``MAX_ZENITH_DEG``, and not only from the angles of ``ZENITH_DEG``."""
    front_ns: float = 80.0
    """The thickness of the shower front: the mean of the exponential arrival times."""
    beam_sigma: float | None = None
    """The width of a Gaussian beam spot at the middle of the sub-unit, in segments. None gives even illumination."""
    hump: float = 0.0
    """The middle of the sub-unit gets this share more particles than its edges, along half a sine wave."""
    is_array: bool = False
    """The modules form the array of ``toy_array.py``. It sets the front, and ``log_sigma`` is only between showers."""
    late_particles: float = 0.0
    """The share of the particles that are late."""

    # The detector.
    modules: int = 1
    subunits: int = 1
    """The number of sub-units in a module."""
    segments: int = 32
    """The number of segments in a sub-unit."""
    layout: str = "strips"
    """Which segments touch. This and ``grid_columns`` are the keys of the config's section ``detector``."""
    grid_columns: int | None = None
    turned: bool = False
    """Every module has its own azimuth, which the data give."""

    # Further pulses that particles cause. The first three settings need strips.
    wide: float = 0.0
    """The share of particles that fire a wide cluster, of three to five segments."""
    has_large_clusters: bool = False
    """The wide clusters have the sizes of ``LARGE_SIZES`` instead."""
    companions: float = 0.0
    """The share of particles that bring a second particle, nearby and at the same time."""
    neighbour_crosstalk: float = 0.0
    """The chance that a pulse also shows in a neighbouring strip."""
    subunit_crosstalk: float = 0.0
    """The chance that a pulse also shows in the same segment of the module's next sub-unit."""
    afterpulses: float = 0.0
    """The chance that a pulse is followed by another in its channel."""
    late_ns: float = 0.0
    """The mean time by which the second pulse of a clipping particle follows the first."""
    fibre_loss: float = 0.0
    """In an array, a particle at the readout clips this share more than the mean, and one at the far end less."""

    # Noise.
    noise: float = 0.0
    """The mean number of noise pulses in the trace of a sub-unit. Each hot channel has as many again."""
    trigger_noise: float = 0.0
    """The mean number of noise pulses per sub-unit that come only inside the signal window."""
    bursts: float = 0.0
    """The mean number of bursts per sub-unit. A burst is simultaneous pulses on one chip, inside the signal window."""

    # Faulty channels.
    dead: tuple[int, ...] = ()
    """The segments that are dead all year, in every sub-unit."""
    hot: tuple[int, ...] = ()
    """The segments that are hot all year, in every sub-unit."""
    weaknesses: tuple[Weakness, ...] = ()
    """Losses of hits in channels that are chosen at random. Where several meet, their efficiencies multiply."""
    first_subunit_efficiency: float = 1.0
    """The efficiency of all channels in the first sub-unit of each module."""
    edge_efficiency: float = 1.0
    """The efficiency at both edges of each sub-unit. It rises to one in the middle, along half a sine wave."""
    has_exchanges: bool = False
    """In each module two channels, chosen at random, are read as each other."""
    shorter_samples: float | None = None
    """The first module's pulses are so much shorter than the others'. With None, the data have no widths."""
    delay_sigma_ns: float = 0.0
    """The standard deviation of the channels' delays."""
    delay_draws: int = 1
    """How many times in the year the delays are drawn."""
    masked: float = 0.0
    """The mean number of masks per channel and event. A masked channel records nothing, and the data list it."""

    # What is recorded.
    min_segments: int = 1
    """The trigger: a module is recorded only if at least so many of its segments fire."""
    late_triggers: float = 0.0
    """The share of the modules' triggers that are late."""
    stored: Literal["any", "particle", "window"] = "any"
    """What a sub-unit needs in order to be stored: any pulse, a particle, or a pulse in the signal window."""
    clock: Literal["epoch", "files"] | None = None
    """How the data show the time of year: by a column, by the order of weekly files, or not at all."""
    resolution_deg: float = 0.0
    """The error of the recorded direction of a shower, on each of two axes."""
    misdeclared: tuple[float, float] = (0.0, 0.0)
    """The share of the turned modules whose azimuth is given wrongly, and the error in degrees."""
    compass: bool = False
    """The azimuths of turned modules are given in the wrong convention: clockwise from north."""

    # What the config tells the analysis.
    declares_dead_time: bool = True
    """The config gives the dead time."""
    declares_trigger: bool = False
    """The config gives ``min_segments``."""
    declares_channels: bool = False
    """A channel map gives the true efficiency and delay of every channel at every epoch."""
    declares_uniform: bool = False
    """The config says that the illumination is uniform."""

    @property
    def channels(self) -> int:
        """The number of channels in a module."""
        return self.subunits * self.segments

    @property
    def particles_per_event(self) -> float:
        """The mean number of particles that a vertical shower sends into the whole detector."""
        return self.particles_per_subunit * self.subunits * self.modules

    @property
    def particles_per_subunit(self) -> float:
        """The same for one sub-unit."""
        return self.particles * mean_relative_density() if self.is_array else self.particles

    @property
    def wide_sizes(self) -> dict[int, float]:
        """The sizes of the wide clusters, with their chances."""
        return LARGE_SIZES if self.has_large_clusters else WIDE_SIZES

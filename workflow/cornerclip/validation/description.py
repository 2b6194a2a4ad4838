"""What a toy experiment consists of: the particles, the detector, its faults, and what the analysis is told."""

from dataclasses import dataclass
from typing import Literal

TRUE_ABC = (0.25, -0.21, 0.0138)
ZENITH_DEG = (0, 12, 22, 32, 38, 48, 56)
WIDE_SIZES = {3: 1 / 2, 4: 1 / 3, 5: 1 / 6}
"""The sizes of wide clusters and their chances, before a sub-unit's edge cuts them."""
COMPANION_SIGMA = 3.0
"""How far a companion lands from its particle, in segments."""

SAMPLE_NS, DEAD_TIME_NS, JITTER_NS = 3.125, 37.5, 2.0
FRONT_NS, READOUT_NS, SIGNAL_WINDOW_NS = 2000.0, (0.0, 6400.0), (1900.0, 2900.0)
FIRST_EPOCH, YEAR_S = 1_400_000_000, 365 * 86_400


@dataclass(frozen=True)
class Weakness:
    """Channels that lose hits."""

    share: float
    """Of the channels of every sub-unit, drawn at random; rounded up or down at random."""
    efficiency: tuple[float, float] = (0.0, 0.0)
    """Each one's is uniform in this range. By default they are dead."""
    duration: float = 1.0
    """The part of the year for which it lasts. Each channel has its own start."""
    draws: int = 1
    """How often in the year the channels are drawn anew."""


@dataclass(frozen=True)
class Toy:
    """The defaults are one healthy sub-unit of 32 strips."""

    label: str
    particles: float = 0.4
    """Mean per sub-unit, for vertical showers."""
    segments: int = 32
    """Per sub-unit."""
    modules: int = 1
    layout: str = "strips"
    grid_columns: int | None = None
    beam_sigma: float | None = None
    """In segments."""
    dead: tuple[int, ...] = ()
    hot: tuple[int, ...] = ()
    """Like ``dead``, the same segments in every sub-unit."""
    noise: float = 0.0
    """Hits per trace of a sub-unit, and as many again in each hot channel."""
    delay_sigma_ns: float = 0.0
    subunits: int = 1

    log_sigma: float = 0.7
    """Of the density, once from shower to shower and once more from module to module. 0 is Poisson alone."""
    attenuation: float = 0.0
    """The density falls as exp(−attenuation (secθ − 1))."""
    isotropic: bool = False
    """Any zenith angle up to the last of ``ZENITH_DEG``, instead of those seven."""
    front_ns: float = 80.0
    """The mean of the exponential arrival times."""
    wide: float = 0.0
    """The share of particles that fire a wide cluster. This and the next three need strips."""
    companions: float = 0.0
    """The share of particles that bring a second one at the same time."""
    neighbour_crosstalk: float = 0.0
    subunit_crosstalk: float = 0.0
    """The chance that a hit also shows at its place in the module's next sub-unit."""
    late_ns: float = 0.0
    """The mean lag of a clip's second hit."""
    afterpulses: float = 0.0
    """The chance that a hit is followed by another, on average 200 ns later."""
    trigger_noise: float = 0.0
    """Noise hits per sub-unit that come only in the signal window."""
    bursts: float = 0.0
    """Per sub-unit: three segments of one chip of eight that fire together in the signal window."""

    weaknesses: tuple[Weakness, ...] = ()
    delay_draws: int = 1
    """How often in the year the delays are drawn anew."""
    masked: float = 0.0
    """Masks per channel and event. They are drawn at random, and the data list them."""
    min_segments: int = 1
    """A module is recorded only if so many of its segments fire."""
    stored: Literal["any", "particle", "window"] = "any"
    """What a sub-unit needs to be stored: any hit, a particle, or a pulse in the signal window."""

    turned: bool = False
    """Every module has its own azimuth, which the data give."""
    misdeclared: tuple[float, float] = (0.0, 0.0)
    """The share of turned modules, from the first on, whose azimuth is given wrong; and by how many degrees."""
    compass: bool = False
    """The azimuths of turned modules are given clockwise from north."""
    resolution_deg: float = 0.0
    """Of the recorded direction, on each of two axes."""

    clock: Literal["epoch", "files"] | None = None
    """How the data show the time of year: by a column, by the order of weekly files, or not at all."""
    declares_dead_time: bool = True
    declares_trigger: bool = False
    declares_channels: bool = False
    """A channel map gives the true efficiency and delay of every channel at every epoch."""

    @property
    def channels(self) -> int:
        """Per module."""
        return self.subunits * self.segments

    @property
    def particles_per_event(self) -> float:
        return self.particles * self.subunits * self.modules

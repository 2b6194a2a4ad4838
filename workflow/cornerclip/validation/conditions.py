"""The conditions under which the method is validated, each with the outcome that is wanted."""

from dataclasses import dataclass, replace
from typing import Any

from cornerclip.validation.description import SAMPLE_NS, Toy, Weakness


@dataclass(frozen=True)
class Condition:
    toy: Toy
    tolerance_percent: float | None = None
    """On the bias of ``p_cc_corrected``."""
    warning: str | None = None
    """The code that must be given."""
    allowed: tuple[str, ...] = ()
    """The codes that may be given beside it."""
    effort: float = 1.0
    """Its sample has so many times the usual number of particles."""
    dt_cut_ns: float | None = None
    """Set in the config, instead of the automatic cut."""
    widest_cut_ns: float | None = None
    """That ``p_cc_corrected`` may use."""

    @property
    def is_limit(self) -> bool:
        """Nothing is wanted of what the method cannot see; the bias is only measured."""
        return self.tolerance_percent is None and self.warning is None


def field(label: str, **changes: Any) -> Toy:
    """A year of 20 modules of 2 × 32 strips, each turned its own way, under showers from all directions."""
    return replace(Toy(label, modules=20, subunits=2, isotropic=True, turned=True, clock="epoch"), **changes)


_DEAD = ("dead_channels",)
_CHANGING = ("channels_change", *_DEAD)
_UNEVEN = ("uneven_channels",)
_DELAYS = ("channel_delays",)
_NOISE = ("noise_floor",)
_FAULTS = _DEAD + _DELAYS + _NOISE
_THREE = (5, 14, 23)
_ALL = Toy("all faults, 32 segments", particles=0.1, beam_sigma=6, dead=_THREE, noise=0.05, delay_sigma_ns=8)
_CROWDED = Toy("8 segments, 1 particle", segments=8, particles=1)

BENCH = {
    "clean": Condition(Toy("clean"), 1),
    "beam": Condition(Toy("narrow beam spot", beam_sigma=3), 1),
    "beam_4": Condition(Toy("beam spot, σ = 4", beam_sigma=4), 1),
    "dead": Condition(Toy("3 of 32 strips dead", dead=_THREE), 1, "dead_channels"),
    "noise": Condition(Toy("0.025 noise hits, 0.2 particles", particles=0.2, noise=0.025), 1, allowed=_NOISE),
    "more_noise": Condition(
        Toy("0.05 noise hits, 0.1 particles", particles=0.1, noise=0.05), 1, allowed=_NOISE, effort=0.5
    ),
    "hot": Condition(Toy("a hot channel", hot=(11,), noise=0.05), 1, "hot_channels", _NOISE),
    "delays": Condition(Toy("channel delays, σ = 8 ns", delay_sigma_ns=8), 1, "channel_delays"),
    "occupancy": Condition(_CROWDED, 1),
    "undeclared_dead_time": Condition(
        replace(_CROWDED, label="8 segments, dead time not declared", declares_dead_time=False), 1
    ),
    "all": Condition(_ALL, 1, allowed=_FAULTS),
    "all_fixed_cut": Condition(
        replace(_ALL, label="all faults, cut at five samples"),
        1,
        allowed=(*_FAULTS, "cut_dependence", "plateau_not_flat", "p_2mu_unexpected"),
        dt_cut_ns=5 * SAMPLE_NS,
    ),
    "all_crowded": Condition(
        replace(_CROWDED, label="all faults, 8 segments", dead=(2,), noise=0.05, delay_sigma_ns=8), 1, allowed=_FAULTS
    ),
    "ring": Condition(Toy("ring, 3 dead", layout="ring", dead=_THREE), 1, "dead_channels"),
    "pads": Condition(
        Toy("8 × 8 pads, 3 dead", segments=64, layout="grid", grid_columns=8, dead=(9, 28, 54)), 1, "dead_channels"
    ),
    **{
        f"{name}_{particles}": Condition(
            Toy(f"density {particles}, {spread}", particles=particles, log_sigma=log_sigma),
            1,
            effort={0.05: 0.5, 12: 2}.get(particles, 1),
        )
        for name, spread, log_sigma in (("poisson", "Poisson", 0.0), ("density", "log-normal", 0.7))
        for particles in (0.05, 1, 4, 12)
    },
    "attenuated": Condition(Toy("4 particles, fewer when inclined", particles=4, attenuation=2), 1),
    **{
        f"front_{ns}": Condition(Toy(f"a front of {ns} ns", front_ns=ns), 1, allowed=("few_control_pairs",))
        for ns in (10, 20)
    },
    "afterpulses": Condition(Toy("10 % afterpulses", afterpulses=0.1), 1),
    **{
        f"wide_{percent}{suffix}": Condition(
            Toy(f"{percent} % wide clusters, {particles} particles", particles=particles, wide=percent / 100),
            2,
            allowed=("wide_clusters",),
        )
        for percent in (1.5, 10)
        for suffix, particles in (("", 0.4), ("_dense", 4))
    },
}

_DEAD_70, _DEAD_30 = (Weakness(3 / 32, duration=0.7),), (Weakness(3 / 32, duration=0.3),)
_MONTHLY, _SPREAD_70 = (Weakness(0.05, draws=12),), (Weakness(1, (0.7, 1)),)
_MILD = field(
    "a year of mild faults",
    weaknesses=(Weakness(0.02), Weakness(0.03, duration=0.3), Weakness(0.02, (0.5, 0.5)), Weakness(1, (0.95, 1))),
    delay_sigma_ns=3,
    delay_draws=2,
    noise=0.02,
    afterpulses=0.02,
    wide=0.005,
    companions=0.002,
    resolution_deg=1,
)

FIELD = {
    "field": Condition(field("a healthy year"), 1),
    **{
        f"trigger{suffix}{name}": Condition(
            field(f"two-hit trigger, {particles} particles{told}", particles=particles, min_segments=2, **declares),
            *outcome,
        )
        for suffix, particles in (("", 0.4), ("_dense", 3))
        for name, told, declares, outcome in (
            ("", "", {}, (None, "trigger_bias")),
            ("_declared", ", declared", {"declares_trigger": True}, (1.5, None)),
        )
    },
    "dead_70": Condition(field("3 of 32 dead for 70 % of the year", weaknesses=_DEAD_70), 1.5, allowed=_CHANGING),
    "dead_30": Condition(field("3 of 32 dead for 30 % of the year", weaknesses=_DEAD_30), 1.5, allowed=_CHANGING),
    "dead_70_files": Condition(
        field("dead for 70 %, by weekly files", weaknesses=_DEAD_70, clock="files"), 1.5, allowed=_CHANGING
    ),
    "dead_70_map": Condition(field("dead for 70 %, in the map", weaknesses=_DEAD_70, declares_channels=True), 1.5),
    "monthly": Condition(field("5 % dead, others each month", weaknesses=_MONTHLY), 1.5, allowed=_CHANGING),
    "monthly_files": Condition(
        field("others each month, by weekly files", weaknesses=_MONTHLY, clock="files"), 1.5, allowed=_CHANGING
    ),
    "masked": Condition(field("3 % masked, event by event", masked=0.03), 1.5),
    "delays_change": Condition(
        field("delays change in mid-year", delay_sigma_ns=8, delay_draws=2),
        1.5,
        allowed=("channels_change", *_DELAYS),
        widest_cut_ns=6 * SAMPLE_NS,
    ),
    "half_dead": Condition(field("3 of 32 half dead", weaknesses=(Weakness(3 / 32, (0.5, 0.5)),)), 1.5, None, _UNEVEN),
    "efficiency_90": Condition(
        field("efficiencies 90 to 100 %", weaknesses=(Weakness(1, (0.9, 1)),)), 1.5, None, _UNEVEN
    ),
    "efficiency_70": Condition(field("efficiencies 70 to 100 %", weaknesses=_SPREAD_70), 3, "uneven_channels"),
    "efficiency_70_map": Condition(
        field("70 to 100 %, in the map", weaknesses=_SPREAD_70, declares_channels=True), 1.5
    ),
    "zero_suppressed": Condition(
        field("stored only with a hit in the window", noise=0.05, stored="window"), None, "zero_suppressed", _NOISE
    ),
    "noise_not_stored": Condition(
        field("stored only with a particle", noise=0.05, stored="particle"), None, "zero_suppressed", _NOISE
    ),
    "companions": Condition(field("5 % prompt companions", companions=0.05), None, "prompt_non_neighbours"),
    "subunit_crosstalk": Condition(
        field("3 % cross-talk into the other half", subunit_crosstalk=0.03), None, "prompt_non_neighbours"
    ),
    "turned_90": Condition(
        field("a tenth of the modules 90° wrong", misdeclared=(0.1, 90)), None, "module_orientation"
    ),
    "turned_10": Condition(field("all modules 10° wrong", misdeclared=(1, 10)), None, "module_orientation"),
    "compass": Condition(field("module azimuths by compass", compass=True), None, "module_orientation"),
    "mild_year": Condition(_MILD, 2.5, allowed=(*_FAULTS, "channels_change", *_UNEVEN, "wide_clusters")),
}

LIMITS = {
    "neighbour_crosstalk": Condition(field("2 % cross-talk between neighbours", neighbour_crosstalk=0.02)),
    "trigger_noise": Condition(field("0.05 noise hits tied to the trigger", trigger_noise=0.05)),
    "bursts": Condition(field("0.01 bursts tied to the trigger", bursts=0.01)),
    **{f"resolution_{deg}": Condition(field(f"directions known to {deg}°", resolution_deg=deg)) for deg in (3, 5)},
    "late_hit": Condition(field("a clip's second hit 20 ns late", late_ns=20)),
    "shared_inefficiency": Condition(field("all channels 90 % efficient", weaknesses=(Weakness(1, (0.9, 0.9)),))),
}

CONDITIONS = BENCH | FIELD | LIMITS


@dataclass(frozen=True)
class Sample:
    """A pseudo-experiment that is repeated, to see whether the errors are honest."""

    toy: Toy
    events: int
    may_lack_fit: bool = False
    """Then giving no result is as good as covering, and such experiments are left out."""
    with_systematic: bool = False
    """p_cc is held against its total error."""


_SOME_DEAD = (Weakness(0.05),)

# A single is a sub-unit with one hit segment. The first sample has 42,000, which gives about the errors of the paper.
SAMPLES = {
    "paper": Sample(Toy("paper's statistics", modules=44), 5040),
    "tenth": Sample(Toy("a tenth", modules=44), 504),
    "faulty": Sample(Toy("paper's statistics, with faults", dead=_THREE, noise=0.025, delay_sigma_ns=8), 222_000),
    "dense": Sample(Toy("12 particles a sub-unit", particles=12, modules=4), 2000),
    "singles_1000": Sample(Toy("1000 singles", modules=4), 1320, may_lack_fit=True),
    "singles_200": Sample(Toy("200 singles", modules=4), 264, may_lack_fit=True),
    **{
        f"unseen_dead_{singles}": Sample(
            field(f"200 modules, 5 % dead, {singles:,} singles", modules=200, weaknesses=_SOME_DEAD, clock=None),
            round(singles / 75),
            with_systematic=True,
        )
        for singles in (13_000, 45_000)
    },
}

BIAS_JOBS, EXPERIMENTS_PER_JOB, EXPERIMENTS_PER_CLEAN_SET = 4, 125, 5

"""The conditions under which the bias is measured, each with the outcome that is wanted.

docs/validation.md has a table for each of the four groups. The sizes of the faults are assumptions. The tolerances
are the aims that were set for the corrected estimator; they are not measured values. A condition's name enters its
seed, so renaming it changes its events.
"""

from dataclasses import dataclass, replace
from typing import Any

from cornerclip.validation.description import SAMPLE_NS, Toy, Weakness


@dataclass(frozen=True)
class Condition:
    """A toy, and what the analysis must make of it."""

    toy: Toy
    tolerance_percent: float | None = None
    """The largest relative bias that the corrected p_cc may have. With None, it may have any."""
    warning: str | None = None
    """The code of a warning that must be given."""
    allowed: tuple[str, ...] = ()
    """The codes of the other warnings that may be given."""
    size_factor: float = 1.0
    """The sample has this many times the usual number of particles."""
    dt_cut_ns: float | None = None
    """A cut that the config sets. With None, the analysis finds its own."""
    widest_cut_ns: float | None = None
    """The widest cut that the corrected estimator may choose."""
    overcount_tolerance_percent: float | None = None
    """The largest relative bias that the overcount may have."""

    @property
    def is_limit(self) -> bool:
        """Whether the method cannot see this fault. Then nothing is demanded, and the bias is only measured."""
        return (self.tolerance_percent, self.overcount_tolerance_percent, self.warning) == (None, None, None)


def field_toy(label: str, **changes: Any) -> Toy:
    """Return a year of 20 modules of 2 × 32 strips, each turned its own way, under showers from all directions.

    ``changes`` are further settings of the ``Toy``.
    """
    healthy = Toy(label, modules=20, subunits=2, isotropic=True, turned=True, clock="epoch")
    return replace(healthy, **changes)


def array_toy(label: str, **changes: Any) -> Toy:
    """Return a year of 70 stations with three such modules each, under showers of about 10^17.5 eV."""
    healthy = field_toy(label, is_array=True, modules=210, particles=4.5)
    return replace(healthy, **changes)


THREE_STRIPS = (5, 14, 23)
"""The strips that are dead in several toys. They lie far from each other and from the edges."""

_FAULT_WARNINGS = ("dead_channels", "channel_delays", "noise_floor")
_OUTAGE_WARNINGS = ("channels_change", "dead_channels")

_ALL_FAULTS: dict[str, Any] = {
    "particles": 0.1,
    "beam_sigma": 6,
    "dead": THREE_STRIPS,
    "noise": 0.05,
    "delay_sigma_ns": 8,
}

# One sub-unit, with densities, timings and faults that do not change.
BENCH = {
    "clean": Condition(Toy("clean"), tolerance_percent=1),
    "beam": Condition(Toy("narrow beam spot", beam_sigma=3), tolerance_percent=1),
    "beam_4": Condition(Toy("beam spot, σ = 4", beam_sigma=4), tolerance_percent=1),
    "dead": Condition(Toy("3 of 32 strips dead", dead=THREE_STRIPS), tolerance_percent=1, warning="dead_channels"),
    "noise": Condition(
        Toy("0.025 noise hits, 0.2 particles", particles=0.2, noise=0.025),
        tolerance_percent=1,
        allowed=("noise_floor",),
    ),
    "more_noise": Condition(
        Toy("0.05 noise hits, 0.1 particles", particles=0.1, noise=0.05),
        tolerance_percent=1,
        allowed=("noise_floor",),
        size_factor=0.5,
    ),
    "hot": Condition(
        Toy("a hot channel", hot=(11,), noise=0.05),
        tolerance_percent=1,
        warning="hot_channels",
        allowed=("noise_floor",),
    ),
    "delays": Condition(
        Toy("channel delays, σ = 8 ns", delay_sigma_ns=8), tolerance_percent=1, warning="channel_delays"
    ),
    "occupancy": Condition(Toy("8 segments, 1 particle", segments=8, particles=1), tolerance_percent=1),
    "undeclared_dead_time": Condition(
        Toy("8 segments, dead time not declared", segments=8, particles=1, declares_dead_time=False),
        tolerance_percent=1,
    ),
    "all": Condition(Toy("all faults, 32 segments", **_ALL_FAULTS), tolerance_percent=1, allowed=_FAULT_WARNINGS),
    "all_fixed_cut": Condition(
        Toy("all faults, cut at five samples", **_ALL_FAULTS),
        tolerance_percent=1,
        allowed=(*_FAULT_WARNINGS, "cut_dependence", "plateau_not_flat", "p_2mu_unexpected"),
        dt_cut_ns=5 * SAMPLE_NS,
    ),
    "all_crowded": Condition(
        Toy("all faults, 8 segments", segments=8, particles=1, dead=(2,), noise=0.05, delay_sigma_ns=8),
        tolerance_percent=1,
        allowed=_FAULT_WARNINGS,
    ),
    "ring": Condition(
        Toy("ring, 3 dead", layout="ring", dead=THREE_STRIPS), tolerance_percent=1, warning="dead_channels"
    ),
    "pads": Condition(
        Toy("8 × 8 pads, 3 dead", segments=64, layout="grid", grid_columns=8, dead=(9, 28, 54)),
        tolerance_percent=1,
        warning="dead_channels",
    ),
    "poisson_0.05": Condition(
        Toy("density 0.05, Poisson", particles=0.05, log_sigma=0.0), tolerance_percent=1, size_factor=0.5
    ),
    "poisson_1": Condition(Toy("density 1, Poisson", particles=1, log_sigma=0.0), tolerance_percent=1),
    "poisson_4": Condition(Toy("density 4, Poisson", particles=4, log_sigma=0.0), tolerance_percent=1),
    "poisson_12": Condition(
        Toy("density 12, Poisson", particles=12, log_sigma=0.0), tolerance_percent=1, size_factor=2
    ),
    "density_0.05": Condition(Toy("density 0.05, log-normal", particles=0.05), tolerance_percent=1, size_factor=0.5),
    "density_1": Condition(Toy("density 1, log-normal", particles=1), tolerance_percent=1),
    "density_4": Condition(Toy("density 4, log-normal", particles=4), tolerance_percent=1),
    "density_12": Condition(Toy("density 12, log-normal", particles=12), tolerance_percent=1, size_factor=2),
    "attenuated": Condition(Toy("4 particles, fewer when inclined", particles=4, attenuation=2), tolerance_percent=1),
    "front_10": Condition(Toy("a front of 10 ns", front_ns=10), tolerance_percent=1, allowed=("few_control_pairs",)),
    "front_20": Condition(Toy("a front of 20 ns", front_ns=20), tolerance_percent=1, allowed=("few_control_pairs",)),
    "afterpulses": Condition(Toy("10 % afterpulses", afterpulses=0.1), tolerance_percent=1),
    "wide_1.5": Condition(
        Toy("1.5 % wide clusters, 0.4 particles", wide=0.015), tolerance_percent=2, allowed=("wide_clusters",)
    ),
    "wide_1.5_dense": Condition(
        Toy("1.5 % wide clusters, 4 particles", particles=4, wide=0.015),
        tolerance_percent=2,
        allowed=("wide_clusters",),
    ),
    "wide_10": Condition(
        Toy("10 % wide clusters, 0.4 particles", wide=0.1), tolerance_percent=2, allowed=("wide_clusters",)
    ),
    "wide_10_dense": Condition(
        Toy("10 % wide clusters, 4 particles", particles=4, wide=0.1), tolerance_percent=2, allowed=("wide_clusters",)
    ),
}

_DEAD_FOR_70_PERCENT = (Weakness(share=3 / 32, duration=0.7),)
_DEAD_FOR_30_PERCENT = (Weakness(share=3 / 32, duration=0.3),)
_OTHERS_DEAD_EACH_MONTH = (Weakness(share=0.05, draws=12),)
_HALF_DEAD = (Weakness(share=3 / 32, efficiency=(0.5, 0.5)),)
_EFFICIENCY_FROM_90 = (Weakness(share=1, efficiency=(0.9, 1)),)
_EFFICIENCY_FROM_70 = (Weakness(share=1, efficiency=(0.7, 1)),)
_MILD_YEAR = field_toy(
    "a year of mild faults",
    weaknesses=(
        Weakness(share=0.02),
        Weakness(share=0.03, duration=0.3),
        Weakness(share=0.02, efficiency=(0.5, 0.5)),
        Weakness(share=1, efficiency=(0.95, 1)),
    ),
    delay_sigma_ns=3,
    delay_draws=2,
    noise=0.02,
    afterpulses=0.02,
    wide=0.005,
    companions=0.002,
    resolution_deg=1,
)

# An array that runs for a year. Where the data cannot give the right value, a warning is wanted instead.
FIELD = {
    "field": Condition(field_toy("a healthy year"), tolerance_percent=1),
    "trigger": Condition(field_toy("two-hit trigger, 0.4 particles", min_segments=2), warning="trigger_bias"),
    "trigger_declared": Condition(
        field_toy("two-hit trigger, 0.4 particles, declared", min_segments=2, declares_trigger=True),
        tolerance_percent=1.5,
    ),
    "trigger_dense": Condition(
        field_toy("two-hit trigger, 3 particles", particles=3, min_segments=2), warning="trigger_bias"
    ),
    "trigger_dense_declared": Condition(
        field_toy("two-hit trigger, 3 particles, declared", particles=3, min_segments=2, declares_trigger=True),
        tolerance_percent=1.5,
    ),
    "dead_70": Condition(
        field_toy("3 of 32 dead for 70 % of the year", weaknesses=_DEAD_FOR_70_PERCENT),
        tolerance_percent=1.5,
        allowed=_OUTAGE_WARNINGS,
    ),
    "dead_30": Condition(
        field_toy("3 of 32 dead for 30 % of the year", weaknesses=_DEAD_FOR_30_PERCENT),
        tolerance_percent=1.5,
        allowed=_OUTAGE_WARNINGS,
    ),
    "dead_70_files": Condition(
        field_toy("dead for 70 %, by weekly files", weaknesses=_DEAD_FOR_70_PERCENT, clock="files"),
        tolerance_percent=1.5,
        allowed=_OUTAGE_WARNINGS,
    ),
    "dead_70_map": Condition(
        field_toy("dead for 70 %, in the map", weaknesses=_DEAD_FOR_70_PERCENT, declares_channels=True),
        tolerance_percent=1.5,
    ),
    "monthly": Condition(
        field_toy("5 % dead, others each month", weaknesses=_OTHERS_DEAD_EACH_MONTH),
        tolerance_percent=1.5,
        allowed=_OUTAGE_WARNINGS,
    ),
    "monthly_files": Condition(
        field_toy("others each month, by weekly files", weaknesses=_OTHERS_DEAD_EACH_MONTH, clock="files"),
        tolerance_percent=1.5,
        allowed=_OUTAGE_WARNINGS,
    ),
    "masked": Condition(field_toy("3 % masked, event by event", masked=0.03), tolerance_percent=1.5),
    "delays_change": Condition(
        field_toy("delays change in mid-year", delay_sigma_ns=8, delay_draws=2),
        tolerance_percent=1.5,
        allowed=("channels_change", "channel_delays"),
        widest_cut_ns=6 * SAMPLE_NS,
    ),
    "half_dead": Condition(
        field_toy("3 of 32 half dead", weaknesses=_HALF_DEAD), tolerance_percent=1.5, allowed=("uneven_channels",)
    ),
    "efficiency_90": Condition(
        field_toy("efficiencies 90 to 100 %", weaknesses=_EFFICIENCY_FROM_90),
        tolerance_percent=1.5,
        allowed=("uneven_channels",),
    ),
    "efficiency_70": Condition(
        field_toy("efficiencies 70 to 100 %", weaknesses=_EFFICIENCY_FROM_70),
        tolerance_percent=3,
        warning="uneven_channels",
    ),
    "efficiency_70_map": Condition(
        field_toy("70 to 100 %, in the map", weaknesses=_EFFICIENCY_FROM_70, declares_channels=True),
        tolerance_percent=1.5,
    ),
    "zero_suppressed": Condition(
        field_toy("stored only with a hit in the window", noise=0.05, stored="window"),
        warning="zero_suppressed",
        allowed=("noise_floor",),
    ),
    "noise_not_stored": Condition(
        field_toy("stored only with a particle", noise=0.05, stored="particle"),
        warning="zero_suppressed",
        allowed=("noise_floor",),
    ),
    "companions": Condition(field_toy("5 % prompt companions", companions=0.05), warning="prompt_non_neighbours"),
    "subunit_crosstalk": Condition(
        field_toy("3 % cross-talk into the other half", subunit_crosstalk=0.03), warning="prompt_non_neighbours"
    ),
    "turned_90": Condition(
        field_toy("a tenth of the modules 90° wrong", misdeclared=(0.1, 90)), warning="module_orientation"
    ),
    "turned_10": Condition(field_toy("all modules 10° wrong", misdeclared=(1, 10)), warning="module_orientation"),
    "compass": Condition(field_toy("module azimuths by compass", compass=True), warning="module_orientation"),
    "mild_year": Condition(
        _MILD_YEAR,
        tolerance_percent=2.5,
        allowed=(*_FAULT_WARNINGS, "channels_change", "uneven_channels", "wide_clusters"),
    ),
}

WEAK_HALF: dict[str, Any] = {"first_subunit_efficiency": 0.85}
WEAK_EDGES: dict[str, Any] = {"edge_efficiency": 0.85}
LATE_PARTICLES: dict[str, Any] = {"noise": 0.025, "late_particles": 0.02}
LATE_TRIGGERS: dict[str, Any] = {"noise": 0.025, "late_triggers": 0.1}

_WITHIN_2: dict[str, Any] = {"tolerance_percent": 2, "overcount_tolerance_percent": 2}

# Causes that can be mistaken for each other, mostly in an array. Most of its particles fall into saturated modules,
# where they say little, so its samples are larger.
RIVALS = {
    "array": Condition(array_toy("a healthy array"), size_factor=4, **_WITHIN_2),
    "weak_half": Condition(
        array_toy("one half 85 % efficient", **WEAK_HALF), warning="uneven_boundaries", size_factor=4
    ),
    "weak_half_uniform": Condition(
        array_toy("a weak half, declared uniform", declares_uniform=True, **WEAK_HALF),
        warning="uneven_channels",
        size_factor=4,
        **_WITHIN_2,
    ),
    "weak_edges": Condition(
        array_toy("edges 85 % efficient", **WEAK_EDGES), warning="uneven_channels", size_factor=4, **_WITHIN_2
    ),
    "weak_edges_uniform": Condition(
        array_toy("the same, declared uniform", declares_uniform=True, **WEAK_EDGES),
        warning="uneven_channels",
        size_factor=4,
        **_WITHIN_2,
    ),
    "hump": Condition(Toy("a hump of light", hump=0.3, wide=0.1), allowed=("wide_clusters",), **_WITHIN_2),
    "hump_uniform": Condition(
        Toy("a hump, declared uniform", hump=0.3, declares_uniform=True), warning="uneven_illumination", **_WITHIN_2
    ),
    "late_particles": Condition(
        array_toy("2 % of particles 2 µs late", **LATE_PARTICLES),
        warning="signal_outside_window",
        size_factor=4,
        **_WITHIN_2,
    ),
    "late_triggers": Condition(
        array_toy("10 % of triggers late", **LATE_TRIGGERS), warning="signal_outside_window", size_factor=4, **_WITHIN_2
    ),
    "saturated": Condition(array_toy("showers of 10^18.75 eV", particles=60), size_factor=25, **_WITHIN_2),
    "saturated_8": Condition(
        array_toy("the same on 8 strips", particles=15, segments=8),
        tolerance_percent=3,
        overcount_tolerance_percent=3,
        size_factor=10,
    ),
    "exchanged": Condition(
        array_toy("two channels exchanged in each module", has_exchanges=True),
        warning="prompt_non_neighbours",
        allowed=("module_outliers",),
        size_factor=4,
    ),
    "short_pulses": Condition(
        array_toy("one module's pulses 3 samples shorter", shorter_samples=3),
        tolerance_percent=2,
        warning="weak_pulses",
        allowed=("module_outliers",),
        size_factor=4,
    ),
    "long_frames": Condition(
        Toy("300 particles in a long frame", particles=300, log_sigma=0.0, front_ns=1000), size_factor=20, **_WITHIN_2
    ),
    "large_clusters": Condition(
        Toy("1.1 % of clusters 9 to 29 wide", wide=0.011, has_large_clusters=True),
        tolerance_percent=2,
        warning="large_clusters",
        allowed=("wide_clusters",),
    ),
}

# Faults that timing cannot tell from clipping, or from its absence.
LIMITS = {
    "neighbour_crosstalk": Condition(field_toy("2 % cross-talk between neighbours", neighbour_crosstalk=0.02)),
    "trigger_noise": Condition(field_toy("0.05 noise hits tied to the trigger", trigger_noise=0.05)),
    "bursts": Condition(field_toy("0.01 bursts tied to the trigger", bursts=0.01)),
    "resolution_3": Condition(field_toy("directions known to 3°", resolution_deg=3)),
    "resolution_5": Condition(field_toy("directions known to 5°", resolution_deg=5)),
    "late_hit": Condition(field_toy("a clip's second hit 20 ns late", late_ns=20)),
    "shared_inefficiency": Condition(
        field_toy("all channels 90 % efficient", weaknesses=(Weakness(share=1, efficiency=(0.9, 0.9)),))
    ),
}

CONDITIONS = BENCH | FIELD | RIVALS | LIMITS

"""The detectors and sample sizes on which the method is validated."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Toy:
    """A detector with one sub-unit a module, and what falls on it."""

    label: str
    particles: float = 0.4
    """Mean per sub-unit."""
    segments: int = 32
    modules: int = 1
    layout: str = "strips"
    grid_columns: int | None = None
    beam_sigma: float | None = None
    """In segments."""
    dead: tuple[int, ...] = ()
    hot: tuple[int, ...] = ()
    noise: float = 0.0
    """Hits per trace of a sub-unit, and as many again in each hot channel."""
    delay_sigma_ns: float = 0.0


CONDITIONS = {
    "clean": Toy("clean"),
    "beam": Toy("narrow beam spot", beam_sigma=3),
    "dead": Toy("3 of 32 strips dead", dead=(5, 14, 23)),
    "noise": Toy("0.025 noise hits, 0.2 particles", particles=0.2, noise=0.025),
    "more_noise": Toy("0.05 noise hits, 0.1 particles", particles=0.1, noise=0.05),
    "hot": Toy("a hot channel", hot=(11,), noise=0.05),
    "delays": Toy("channel delays, σ = 8 ns", delay_sigma_ns=8),
    "occupancy": Toy("8 segments, 1 particle", segments=8, particles=1),
    "all": Toy("all faults, 32 segments", particles=0.1, beam_sigma=6, dead=(5, 14, 23), noise=0.05, delay_sigma_ns=8),
    "all_crowded": Toy("all faults, 8 segments", segments=8, particles=1, dead=(2,), noise=0.05, delay_sigma_ns=8),
    "ring": Toy("ring, 3 dead", layout="ring", dead=(5, 14, 23)),
    "pads": Toy("8 × 8 pads, 3 dead", segments=64, layout="grid", grid_columns=8, dead=(9, 28, 54)),
}

# Pseudo-experiments, and the events in each. The full samples have about 45,000 one-segment sub-units,
# which gives the paper's errors.
SAMPLES = {
    "paper": (Toy("paper's statistics", modules=44), 5040),
    "tenth": (Toy("a tenth", modules=44), 504),
    "faulty": (Toy("paper's statistics, with faults", dead=(5, 14, 23), noise=0.025, delay_sigma_ns=8), 222_000),
}
EXPERIMENTS_PER_JOB = 250

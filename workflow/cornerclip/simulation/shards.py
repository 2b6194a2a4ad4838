"""How a library is split into files. The split and the seeds depend on the config alone, never on the cores."""

from dataclasses import dataclass
from math import ceil
from pathlib import Path

from cornerclip.config.simulation import Simulation
from cornerclip.system.discovery import find_files

SHOWERS_PER_FILE = 10_000


@dataclass(frozen=True)
class Shard:
    name: str
    primary: str = ""
    lg_energy_ev: float = 0.0
    per_zenith: int = 0
    corsika_file: str | None = None


def shards(simulation: Simulation, per_bin: int | None = None) -> list[Shard]:
    if simulation.corsika:
        files = find_files(simulation.corsika.files, "simulation.corsika.files", suffixes=("",))
        files = [file for file in files if Path(file).suffix not in (".long", ".lst", ".dbase")]
        return [Shard(f"corsika{i:04}", corsika_file=file) for i, file in enumerate(files)]
    showers, per_bin = simulation.showers, per_bin or simulation.showers.per_bin
    step = max(SHOWERS_PER_FILE // len(showers.zenith_deg), 1)
    return [
        Shard(f"{primary}_lgE{lg_energy:g}_{part:03}", primary, lg_energy, min(step, per_bin - part * step))
        for primary in dict.fromkeys(showers.primaries)
        for lg_energy in dict.fromkeys(showers.lg_energies_ev)
        for part in range(ceil(per_bin / step))
    ]

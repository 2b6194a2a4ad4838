"""How a library of showers is split into files, called shards. One job simulates one shard.

The split depends only on the config, and a shard's seed only on its name. So the number of cores changes no result.
"""

from dataclasses import dataclass
from math import ceil
from pathlib import Path

from cornerclip.config.simulation import Corsika, Simulation
from cornerclip.system.discovery import find_files
from cornerclip.system.file_names import as_on_disk

SHOWERS_PER_FILE = 10_000
"""A choice: a large library then makes many jobs, and the default one a single job for each primary and energy."""

_OTHER_CORSIKA_OUTPUT = (".long", ".lst", ".dbase")
"""The endings of the text files that lie beside CORSIKA's particle files."""


@dataclass(frozen=True)
class Shard:
    """One file of the library. It has either parameterised showers of one kind, or those of one CORSIKA file."""

    name: str
    """The name of the file, without its ending."""
    primary: str = ""
    """The particle that starts the parameterised showers: "proton" or "iron"."""
    lg_energy_ev: float = 0.0
    """Its energy, as lg(E/eV)."""
    per_zenith: int = 0
    """The number of parameterised showers for each value of ``zenith_deg``."""
    corsika_file: str | None = None
    """The particle file that gives the showers instead."""


def shards(simulation: Simulation, per_bin: int | None = None) -> list[Shard]:
    """List the files of the library.

    ``per_bin`` replaces the config's number of showers for each primary, energy and zenith angle.
    """
    if simulation.corsika:
        return _corsika_shards(simulation.corsika)

    showers = simulation.showers
    if not per_bin:
        per_bin = showers.per_bin
    most_per_zenith = max(SHOWERS_PER_FILE // len(showers.zenith_deg), 1)

    found = []
    # dict.fromkeys drops a value that the config lists twice, which would give two files of one name.
    for primary in dict.fromkeys(showers.primaries):
        for lg_energy in dict.fromkeys(showers.lg_energies_ev):
            for part in range(ceil(per_bin / most_per_zenith)):
                remaining = per_bin - part * most_per_zenith
                shard = Shard(
                    name=f"{primary}_lgE{lg_energy:g}_{part:03}",
                    primary=primary,
                    lg_energy_ev=lg_energy,
                    per_zenith=min(most_per_zenith, remaining),
                )
                found.append(shard)
    return found


def _corsika_shards(corsika: Corsika) -> list[Shard]:
    """Make one shard of each particle file."""
    patterns = [as_on_disk(pattern) for pattern in corsika.files]
    files = find_files(patterns, "simulation.corsika.files", suffixes=("",))
    particle_files = [file for file in files if Path(file).suffix not in _OTHER_CORSIKA_OUTPUT]
    return [Shard(name=f"corsika{number:04}", corsika_file=file) for number, file in enumerate(particle_files)]

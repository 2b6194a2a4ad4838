"""The step ``simulate``: from showers to a ROOT file of traces, which stands in for a detector's data."""

from collections.abc import Callable
from pathlib import Path

from cornerclip.config.detector import Detector
from cornerclip.config.simulation import Simulation
from cornerclip.simulation.shards import Shard
from cornerclip.simulation.simulated_file import simulate
from cornerclip.storage.atomic import staged


def write_simulated_file(
    path: str | Path,
    shard: Shard,
    detector: Detector,
    simulation: Simulation,
    seed: int,
    progress: Callable[[str], None] = lambda message: None,
) -> None:
    """Simulate the showers that ``shard`` describes. The file appears under its name only when it is complete."""

    def report(showers_done: int) -> None:
        progress(f"{showers_done} showers")

    with staged(path) as temporary:
        simulate(temporary, shard, detector, simulation, seed, report)

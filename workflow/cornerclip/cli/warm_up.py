"""The command ``cornerclip warm-up``: do once what would otherwise slow the first run.

Numba compiles a kernel when it is first called, and caches the result on disk. Without this command, each of the jobs
that start together would compile the same kernels.

No single data set calls all kernels. So a few showers are taken through the workflow's own steps, for traces and the
closure test, and a few hits through ``measure``, for ids in text and for noise. Only the kernel for sorting a large
file on disk is left to the job that needs it.
"""

import compileall
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from cornerclip.analysis.particles.segments import compile_kernels
from cornerclip.api import measure
from cornerclip.config.loading import check_config
from cornerclip.config.schema import Config
from cornerclip.simulation.shards import Shard
from cornerclip.steps.analyse import analyse
from cornerclip.steps.hit_lists import write_hit_lists
from cornerclip.steps.simulate import write_simulated_file
from cornerclip.storage.hit_batches import stored_batch
from cornerclip.system.sources import PACKAGE

_FEW_SHOWERS = Shard(name="few", primary="proton", lg_energy_ev=17.5, per_zenith=2)


def warm_up() -> None:
    """Compile the library to bytecode, and its kernels to machine code."""
    compileall.compile_dir(PACKAGE, quiet=2)
    config = check_config({"simulation": {}})
    with TemporaryDirectory() as scratch:
        hits_folder = Path(scratch, "hits")
        # These two need mostly different kernels, so they can share the work.
        with ProcessPoolExecutor(max_workers=2) as pool:
            tasks = [pool.submit(_simulate_read_and_count, config, hits_folder), pool.submit(_measure)]
            for task in tasks:
                task.result()
        analyse([stored_batch(hits_folder)], config)


def _simulate_read_and_count(config: Config, hits_folder: Path) -> None:
    """Take the steps ``simulate`` and ``hit_lists``, and call the kernels that count particles."""
    assert config.simulation
    file = str(hits_folder.with_name("few.root"))
    write_simulated_file(file, _FEW_SHOWERS, config.detector, config.simulation, config.seed)
    write_hit_lists(hits_folder, [file], config.source, config.detector)
    compile_kernels()


def _measure() -> None:
    """Measure an event with a pair of hits and one noise hit."""
    measure(
        event=["a", "a", "a"],
        channel=[0, 1, 5],
        time_ns=[10.0, 11.0, 500.0],
        zenith_deg=[10.0, 10.0, 10.0],
        azimuth_deg=[10.0, 10.0, 10.0],
        detector={"readout_window_ns": [0, 1000]},
        analysis={"signal_window_ns": [0, 100]},
    )

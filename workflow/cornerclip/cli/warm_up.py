"""The command ``cornerclip warm-up``: do once what would otherwise slow the first run.

Numba compiles a kernel when it is first called, and caches the result on disk. So a few hits are taken through every
kernel here. Otherwise each of the jobs that start together would compile the same kernels.
"""

import compileall
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from cornerclip.analysis.particles.segments import compile_kernels
from cornerclip.api import measure
from cornerclip.config.loading import check_config
from cornerclip.simulation.shards import Shard
from cornerclip.simulation.simulated_file import simulate
from cornerclip.system.sources import PACKAGE


def warm_up() -> None:
    """Compile the library to bytecode, and its kernels to machine code."""
    compileall.compile_dir(PACKAGE, quiet=2)
    with ProcessPoolExecutor(max_workers=2) as pool:
        tasks = [pool.submit(_compile_simulation_and_reading), pool.submit(_compile_analysis)]
        for task in tasks:
            task.result()


def _compile_simulation_and_reading() -> None:
    config = check_config({"simulation": {}})
    assert config.simulation
    two_showers = Shard(name="few", primary="proton", lg_energy_ev=17.5, per_zenith=2)
    with TemporaryDirectory() as folder:
        simulate(Path(folder, "few.root"), two_showers, config.detector, config.simulation, 1)


def _compile_analysis() -> None:
    angles = [10.0, 10.0]
    measure(event=["a", "a"], channel=[0, 1], time_ns=[0.0, 1.0], zenith_deg=angles, azimuth_deg=angles)
    compile_kernels()

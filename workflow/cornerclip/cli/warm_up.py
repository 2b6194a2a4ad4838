"""``cornerclip warm-up``: take a few showers through every compiled kernel, so that Numba caches them."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from cornerclip.analysis.surveying import survey_hits
from cornerclip.analysis.tallying import tally_hits
from cornerclip.api import measure
from cornerclip.config.loading import check_config
from cornerclip.pipeline.hit_lists import write_hit_lists
from cornerclip.pipeline.passes import add_up
from cornerclip.pipeline.plateau import calibrate_all
from cornerclip.reading.kernels import partitions
from cornerclip.reading.wiring import Wiring
from cornerclip.simulation.output import simulate
from cornerclip.simulation.shards import Shard


def _as_the_workflow() -> None:
    config = check_config({"simulation": {}})
    assert config.simulation
    with TemporaryDirectory() as name:
        data, folder = Path(name, "few.root"), Path(name, "hits")
        simulate(data, Shard("few", "proton", 17.5, 2), config.detector, config.simulation, config.seed)
        files = write_hit_lists(folder, [str(data)], config.source, config.detector)
        geometry = Wiring(config.detector).geometry(has_traces=True)
        survey = add_up(lambda hits: survey_hits(hits, geometry), [folder])
        calibration = calibrate_all([survey], files, config.source, config.detector, config.analysis)
        add_up(lambda hits: tally_hits(hits, calibration, 1), [folder])


def _as_a_notebook() -> None:
    angles = [10.0, 10.0]
    measure(event=["a", "a"], channel=[0, 1], time_ns=[0.0, 1.0], zenith_deg=angles, azimuth_deg=angles)
    partitions(np.zeros(1, dtype=np.int64), 0, 2)


def warm_up() -> None:
    with ProcessPoolExecutor(2) as pool:
        for done in [pool.submit(_as_the_workflow), pool.submit(_as_a_notebook)]:
            done.result()

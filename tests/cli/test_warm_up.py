"""After ``cornerclip warm-up``, no job has to compile."""

import os
import subprocess
import sys

import pytest

from cornerclip.config.yaml_file import read_yaml
from harness import CLOCK, ROOT, Project, config_for, toy_rows, write_tree

WARM_UP = "from cornerclip.cli import main; main(['warm-up'])"


@pytest.mark.slow
def test_no_job_compiles_after_the_warm_up(tmp_path):
    cache = tmp_path / "kernels"
    environment = os.environ | {"PYTHONPATH": str(ROOT / "workflow"), "NUMBA_CACHE_DIR": str(cache)}

    def compiled():
        """Numba writes one file for each kernel and each set of argument types."""
        return {path.name for path in cache.rglob("*.nbc")}

    subprocess.run([sys.executable, "-c", WARM_UP], env=environment, check=True)
    after_warm_up = compiled()
    assert after_warm_up

    simulated = Project(tmp_path / "simulated", read_yaml(ROOT / "config" / "smoke.yaml") | {"output": "out"})
    simulated.run("out/tables/lateral_distribution.csv", "particle_counts", env=environment)
    assert compiled() - after_warm_up == set()

    rows = toy_rows(20_000)
    columns = {name: name for name in ("event", "module", "channel", "time", "zenith", "azimuth")}
    file = write_tree(tmp_path / "hits.root", {name: rows[name] for name in columns})
    config = config_for(file, columns, detector=CLOCK, analysis={"signal_window_ns": [500, 4000]})
    Project(tmp_path / "real", config).run("particle_counts", env=environment)
    assert compiled() - after_warm_up == set()

"""The fixtures and the settings of Hypothesis that all tests share."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The tests run side by side, as Snakemake's jobs do. The idle threads of NumPy's BLAS would spin on the others' cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def outside():
    """The folder of files from outside the project."""
    folder = os.environ.get("CORNERCLIP_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("CORNERCLIP_TEST_DATA names no folder")
    return Path(folder).resolve()


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty folder, which is also the working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path

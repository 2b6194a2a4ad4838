"""The step from the tally to the summary and its tables."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from cornerclip import __version__
from cornerclip.analysis.checks.diagnostics import diagnose
from cornerclip.analysis.fits.results import estimate_all
from cornerclip.analysis.grid.tally import Tally
from cornerclip.analysis.plateau.calibration import Calibration
from cornerclip.errors import CornerclipError
from cornerclip.publishing.summary import build_summary
from cornerclip.publishing.tables import build_tables
from cornerclip.reading.ledger import FileRecord

MAX_REPLICA_BINS = 2_500_000
_LIBRARIES = ("numpy", "scipy", "numba", "uproot", "awkward", "pyarrow", "snakemake")


@dataclass(frozen=True)
class Result:
    summary: dict[str, Any]
    """What ``summary.json`` holds."""
    tables: dict[str, dict[str, np.ndarray]]
    """What the CSV files hold: columns by name, with NaN for an undefined number."""


@cache
def _versions() -> dict[str, str]:
    return {"cornerclip": __version__, "python": platform.python_version()} | {
        name: version(name) for name in _LIBRARIES
    }


def estimate(tally: Tally, calibration: Calibration, files: Sequence[FileRecord], config: dict[str, Any]) -> Result:
    """``config`` is the resolved config as plain data."""
    replicas, bins = (
        config["analysis"]["bootstrap"],
        max(tally.published.binned.shape[1], len(calibration.dt_edges_ns)),
    )
    if replicas * bins > MAX_REPLICA_BINS:
        raise CornerclipError(
            f"analysis.bootstrap: {replicas} replicas of {bins} bins are over the limit of {MAX_REPLICA_BINS:,} "
            "in all. Use fewer of either."
        )
    names = [file.path for file in files]
    results = estimate_all(tally, calibration, replicas, np.random.default_rng([config["seed"], 2]))
    diagnostics = diagnose(results, names)
    provenance = {"config": config, "seed": config["seed"], "versions": _versions()}
    summary = build_summary(results, diagnostics, files, provenance)
    return Result(summary, build_tables(results, diagnostics, summary, names))

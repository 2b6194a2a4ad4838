"""The step from the fits to the summary and its tables."""

import platform
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from cornerclip import __version__
from cornerclip.analysis.checks.diagnostics import diagnose
from cornerclip.analysis.results import Results
from cornerclip.publishing.summary import build_summary
from cornerclip.publishing.tables import build_tables
from cornerclip.reading.cut_flow import FileRecord, input_notices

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


def estimate(results: Results, files: Sequence[FileRecord], config: dict[str, Any]) -> Result:
    """``config`` is the resolved config as plain data."""
    diagnostics = diagnose(results, input_notices(files))
    provenance = {"config": config, "seed": config["seed"], "versions": _versions()}
    summary = build_summary(results, diagnostics, files, provenance)
    return Result(summary, build_tables(results, diagnostics, summary))

"""The step ``estimates``: from the fits to the summary and the tables, with their warnings.

The package ``analysis.checks`` decides the warnings, and ``publishing`` lays out the summary and the tables.
"""

import platform
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from cornerclip import __version__
from cornerclip.analysis.checks.diagnose import diagnose
from cornerclip.analysis.epochs import Calendar, find_calendar
from cornerclip.analysis.results import Results
from cornerclip.analysis.systematics.declared import VariedMeasurement, check_declared, declared_source
from cornerclip.config.schema import Config
from cornerclip.errors import Finding, Notice
from cornerclip.publishing.summary import build_summary
from cornerclip.publishing.tables import build_tables
from cornerclip.reading.cut_flow import FileRecord, total_cut_flow
from cornerclip.reading.input_warnings import checks_ruled_out, input_notices
from cornerclip.system.file_names import all_printable

_RECORDED_LIBRARIES = ("numpy", "scipy", "numba", "uproot", "awkward", "pyarrow", "snakemake")
"""The summary records the versions of these libraries."""


@dataclass(frozen=True)
class SummaryAndTables:
    """What is published of a measurement, as plain data. ``docs/results.md`` explains the keys."""

    summary: dict[str, Any]
    """The content of ``summary.json``."""
    tables: dict[str, dict[str, np.ndarray]]
    """The content of the CSV files: each table's columns by name. An undefined number is NaN."""


def estimate(
    fits: Results,
    files: Sequence[FileRecord],
    config: dict[str, Any],
    variations: Sequence[VariedMeasurement] = (),
    of_counting: Sequence[Notice] = (),
) -> SummaryAndTables:
    """Check the fits and the input files, and gather all results. The summary records ``config`` as it is given.

    ``variations`` are the measurements under the config's ``systematics``. They join the budget after the checks, so
    that declaring a large error silences no warning. ``of_counting`` are the warnings about counts and densities.
    """
    calibration = fits.calibration
    of_input = input_notices(files, calibration.first_pass.modules, calibration.geometry.declared)
    findings: list[Finding] = [
        *of_input,
        *checks_ruled_out(files),
        *of_counting,
        *check_declared(fits.budget, variations),
    ]
    diagnostics = diagnose(fits, findings, _calendar(fits, files, config))
    codes = [warning.code for warning in diagnostics.warnings]
    declared = [declared_source(varied, fits.budget.nominal, codes) for varied in variations]
    fits = replace(fits, budget=fits.budget.with_declared(declared))
    provenance = {"config": config, "seed": config["seed"], "versions": _versions()}
    summary = all_printable(build_summary(fits, diagnostics, files, provenance))
    tables = build_tables(fits, diagnostics, summary)
    return SummaryAndTables(summary=summary, tables=tables)


def _calendar(fits: Results, files: Sequence[FileRecord], config: dict[str, Any]) -> Calendar | None:
    """Return how the epochs count, if they are dates. The name of a defined column includes its expression."""
    source = Config.model_validate(config).source
    if source.epoch_column is None:
        return None
    return find_calendar(
        epochs=fits.calibration.first_pass.channels.starts,
        declared=source.units.epoch,
        name=f"{source.epoch_column} {source.define.get(source.epoch_column, '')}",
        has_time_type=total_cut_flow(files)["epoch_has_time_type"] > 0,
    )


@cache
def _versions() -> dict[str, str]:
    versions = {"cornerclip": __version__, "python": platform.python_version()}
    for name in _RECORDED_LIBRARIES:
        versions[name] = version(name)
    return versions

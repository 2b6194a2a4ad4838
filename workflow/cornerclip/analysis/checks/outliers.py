"""Modules, files, periods or bins of a carried column in which the corrected p_cc is not what the fit expects."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from cornerclip.analysis.checks.thresholds import P_VALUE
from cornerclip.analysis.groups import EPOCH, FILE, MODULE, Grouping
from cornerclip.analysis.results import Results
from cornerclip.analysis.stability import Comparison, Groups, compare_corrected
from cornerclip.analysis.sums import map_fields
from cornerclip.errors import Notice, listing

MIN_DEPARTURE = 0.05
_SEASONS = 6
"""Periods are also tested in this many longer stretches, where a slow drift shows."""


def outliers(groups: Comparison) -> np.ndarray:
    significant = np.abs(groups.pull / groups.scatter) > -ndtri(P_VALUE / 2 / len(groups.pull))
    return (
        significant & (np.abs(groups.p_cc - groups.expected) > MIN_DEPARTURE * groups.expected) & (len(groups.pull) > 1)
    )


def _named(groups: Comparison, names: Sequence[str], excused: np.ndarray | bool = False) -> list[str]:
    flagged = np.flatnonzero(outliers(groups) & ~np.asarray(excused)).tolist()
    return [f"{names[i]} ({groups.p_cc[i]:.3f} for {groups.expected[i]:.3f})" for i in flagged]


def _drifting(results: Results, scatter: float) -> list[str]:
    starts = results.calibration.first_pass.channels.starts
    if len(starts) < 2 * _SEASONS:
        return []
    first = np.linspace(0, len(starts), _SEASONS, endpoint=False).astype(int)
    sums = Grouping(results.calibration).take(EPOCH, results.sums.trials_by_group)
    seasons = compare_corrected(map_fields(lambda by_period: np.add.reduceat(by_period, first), sums), results)
    return _named(replace(seasons, scatter=scatter), [f"from {start:.12g}" for start in starts[first]])


def check_stability(results: Results, groups: Mapping[str, Groups], turned: np.ndarray | bool) -> Iterator[Notice]:
    """``turned`` marks the modules whose azimuth is wrong, which explains a departure."""
    calibration, first_pass = results.calibration, results.calibration.first_pass
    periods = _named(groups[EPOCH].corrected, [f"from {start:.12g}" for start in first_pass.channels.starts])
    files = _named(groups[FILE].corrected, calibration.files)
    drift = _drifting(results, groups[EPOCH].corrected.scatter)
    found = [
        ("module_outliers", "module", _named(groups[MODULE].corrected, first_pass.modules, turned)),
        ("file_outliers", "file", files),
        ("epoch_outliers", "the period" if first_pass.has_epochs else "the files", [] if files else drift or periods),
    ]
    for name, edges in calibration.options.split_by.items():
        bins = [f"{low:g} to {high:g}" for low, high in pairwise(edges)]
        found += [("split_outliers", name, _named(groups[name].corrected, bins))]
    for code, kind, named in found:
        if named:
            yield Notice(
                code,
                f"The corrected p_cc departs from the expected value in {kind} {listing(named)}. The result is their "
                "average; check thresholds and gains there, or analyse them apart.",
            )

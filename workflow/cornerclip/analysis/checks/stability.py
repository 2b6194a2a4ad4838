"""Modules, files, periods or bins of a carried column in which the corrected p_cc is not what the fit expects."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from cornerclip.analysis.checks.thresholds import P_VALUE
from cornerclip.analysis.fits.groups import Comparison, Groups, compare_corrected
from cornerclip.analysis.fits.results import Results
from cornerclip.analysis.grid.grouping import EPOCH, FILE, MODULE, Grouping
from cornerclip.analysis.grid.tally import each
from cornerclip.common.notices import Notice
from cornerclip.errors import listing

MIN_DEPARTURE = 0.05
_SEASONS = 6
"""Periods are also tested in this many longer stretches, where a slow drift shows."""


def outliers(groups: Comparison) -> np.ndarray:
    significant = np.abs(groups.pull) > -ndtri(P_VALUE / 2 / len(groups.pull))
    return (
        significant & (np.abs(groups.p_cc - groups.expected) > MIN_DEPARTURE * groups.expected) & (len(groups.pull) > 1)
    )


def _scatter(periods: Comparison, results: Results) -> float:
    """Of the pulls in time. Without a fit, periods with few events differ by the directions that they happened on."""
    steps = np.diff(periods.pull[np.isfinite(periods.pull)])
    if results.fit_corrected or results.calibration.grid is None or len(steps) < _SEASONS:
        return 1.0
    step = float(np.abs(steps).mean())  # 1.13 by counting alone; with more, the tails are long too
    return step if step > 1.3 else 1.0


def _named(
    groups: Comparison, names: Sequence[str], excused: np.ndarray | bool = False, scatter: float = 1
) -> list[str]:
    flagged = np.flatnonzero(outliers(replace(groups, pull=groups.pull / scatter)) & ~np.asarray(excused)).tolist()
    return [f"{names[i]} ({groups.p_cc[i]:.3f} for {groups.expected[i]:.3f})" for i in flagged]


def _drifting(results: Results, scatter: float) -> list[str]:
    starts = results.calibration.survey.channels.starts
    if len(starts) < 2 * _SEASONS:
        return []
    first = np.linspace(0, len(starts), _SEASONS, endpoint=False).astype(int)
    sums = Grouping(results.calibration).take(EPOCH, results.tally.trials_by_group)
    seasons = compare_corrected(each(lambda by_period: np.add.reduceat(by_period, first), sums), results)
    return _named(seasons, [f"from {start:.12g}" for start in starts[first]], scatter=scatter)


def check_stability(results: Results, groups: Mapping[str, Groups], turned: np.ndarray | bool) -> Iterator[Notice]:
    """``turned`` marks the modules whose azimuth is wrong, which explains a departure."""
    calibration, survey = results.calibration, results.calibration.survey
    scatter, starts = _scatter(groups[EPOCH].corrected, results), survey.channels.starts
    periods = _named(groups[EPOCH].corrected, [f"from {start:.12g}" for start in starts], scatter=scatter)
    files, drift = _named(groups[FILE].corrected, calibration.files, scatter=scatter), _drifting(results, scatter)
    found = [
        ("module_outliers", "module", _named(groups[MODULE].corrected, survey.modules, turned)),
        ("file_outliers", "file", files),
        ("epoch_outliers", "the period" if survey.has_epochs else "the files", [] if files else drift or periods),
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

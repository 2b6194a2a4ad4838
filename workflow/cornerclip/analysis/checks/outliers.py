"""Warnings about modules, files, periods or bins of a carried column that differ from the others.

``analysis/stability.py`` gives each of these groups its corrected p_cc and its overcount, each with an expected
value and a pull. A group is an outlier if either departs.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from cornerclip.analysis.checks.thresholds import P_VALUE
from cornerclip.analysis.epochs import Calendar, epoch_text
from cornerclip.analysis.groups import EPOCH, FILE, MODULE, Grouping
from cornerclip.analysis.orientation import Orientation
from cornerclip.analysis.results import Results
from cornerclip.analysis.stability import Comparison, CorrectedGroups, Groups, compare_corrected
from cornerclip.analysis.sums import map_fields
from cornerclip.errors import Notice, listing

MIN_DEPARTURE = 0.05
"""The relative departure of one group that is worth a warning. A choice: real modules are never quite alike, and
one group moves the overall result by only its share."""
_OVERCOUNT_TAIL = 1.25
"""The overcount needs a pull that is larger by this factor. A choice: in an array, a single saturated event can add
many links to a small group, which gives its pulls a long tail."""
_STRETCHES = 6
"""The periods are also joined into this many stretches. A choice: a slow drift can show in those, even if it is not
significant in any one period."""
_NEARLY_AS_FAR = 0.8
"""Outliers whose pull is this share of the largest are set aside together. A choice that needs few rounds, and names
both of two equal groups that disagree."""


def check_stability(
    results: Results, groups: Mapping[str, Groups], orientation: Orientation | None, calendar: Calendar | None
) -> Iterator[Notice]:
    """Yield a notice for each kind of group that has outliers."""
    yield from _by_module(results, groups[MODULE].corrected, orientation)
    yield from _by_time(results, groups[FILE].corrected, groups[EPOCH].corrected, calendar)
    for column, edges in results.calibration.options.split_by.items():
        yield from _by_carried_column(column, edges, groups[column].corrected)


def outliers(groups: CorrectedGroups) -> np.ndarray:
    """Return for each group whether its p_cc or its overcount is an outlier."""
    return departs(groups.p_cc) | overcount_departs(groups)


def overcount_departs(groups: CorrectedGroups) -> np.ndarray:
    """Return for each group whether its overcount is an outlier."""
    return departs(groups.overcount, _OVERCOUNT_TAIL)


def departs(groups: Comparison, tail_factor: float = 1.0) -> np.ndarray:
    """Return for each group whether one quantity departs from the others, significantly and by enough to matter.

    The expected values come from all groups, so one that is far off drags them away from the healthy ones. The worst
    outliers are therefore set aside first, and the expected values are scaled to the groups that remain.
    """
    n_groups = len(groups.value)
    # The test is two-sided, and chance has one try for each group.
    largest_pull = -tail_factor * ndtri(P_VALUE / 2 / n_groups)
    is_outlier = np.zeros(n_groups, dtype=bool)
    while np.count_nonzero(groups.weight[~is_outlier]) > 1:
        level = groups.level(~is_outlier).value
        # The variance of a count grows in proportion to its mean.
        scaled = replace(groups, expected=level * groups.expected, error=np.sqrt(max(level, 1)) * groups.error)
        pull = np.abs(scaled.pull) / groups.scatter
        is_large = np.abs(scaled.value - scaled.expected) > MIN_DEPARTURE * scaled.expected
        is_new = (pull > largest_pull) & is_large & ~is_outlier
        if not is_new.any():
            break
        is_outlier |= is_new & (pull >= _NEARLY_AS_FAR * pull[is_new].max())
    return is_outlier


def _by_module(results: Results, modules: CorrectedGroups, orientation: Orientation | None) -> Iterator[Notice]:
    """A module with a wrong azimuth is not named here, because that explains its departure."""
    is_outlier = outliers(modules)
    if orientation is not None:
        is_outlier &= ~orientation.wrong
    named = _describe(modules, results.calibration.first_pass.modules, is_outlier)
    if named:
        yield Notice("module_outliers", _message("module", named))


def _by_time(
    results: Results, files: CorrectedGroups, periods: CorrectedGroups, calendar: Calendar | None
) -> Iterator[Notice]:
    """One fault can show in files, in long stretches and in single periods. Only the first of those is reported."""
    named_files = _describe(files, results.calibration.files, outliers(files))
    if named_files:
        yield Notice("file_outliers", _message("file", named_files))
        return

    first_pass = results.calibration.first_pass
    named = _outlying_stretches(results, periods, calendar)
    if not named:
        named = _describe(periods, _period_names(first_pass.channels.starts, calendar), outliers(periods))
    if named:
        kind = "the period" if first_pass.has_epochs else "the files"
        yield Notice("epoch_outliers", _message(kind, named))


def _by_carried_column(column: str, edges: Sequence[float], bins: CorrectedGroups) -> Iterator[Notice]:
    """Test the bins of one column of ``analysis.split_by``."""
    names = [f"{low:g} to {high:g}" for low, high in pairwise(edges)]
    named = _describe(bins, names, outliers(bins))
    if named:
        yield Notice("split_outliers", _message(column, named))


def _outlying_stretches(results: Results, periods: CorrectedGroups, calendar: Calendar | None) -> list[str]:
    """Join the periods into longer stretches, if each gets two or more, and describe the outliers among those."""
    starts = results.calibration.first_pass.channels.starts
    if len(starts) < 2 * _STRETCHES:
        return []
    first_periods = np.linspace(0, len(starts), _STRETCHES, endpoint=False).astype(int)
    by_period = Grouping(results.calibration).take(EPOCH, results.sums.trials_by_group)
    by_stretch = map_fields(lambda sums: np.add.reduceat(sums, first_periods), by_period)
    stretches = compare_corrected(by_stretch, results)
    stretches = map_fields(lambda joined, single: replace(joined, scatter=single.scatter), stretches, periods)
    return _describe(stretches, _period_names(starts[first_periods], calendar), outliers(stretches))


def _period_names(starts: np.ndarray, calendar: Calendar | None) -> list[str]:
    """Name periods by their first epochs."""
    return [f"from {epoch_text(start, calendar)}" for start in starts]


def _describe(groups: CorrectedGroups, names: Sequence[str], chosen: np.ndarray) -> list[str]:
    """Give the name of each chosen group, with its p_cc if that departs, and else with its overcount."""
    p_cc_departs = departs(groups.p_cc)
    described = []
    for i in np.flatnonzero(chosen).tolist():
        label = "p_cc" if p_cc_departs[i] else "overcount"
        quantity = groups.p_cc if p_cc_departs[i] else groups.overcount
        described.append(f"{names[i]} ({label} {quantity.value[i]:.3f} for {quantity.expected[i]:.3f})")
    return described


def _message(kind: str, named: Sequence[str]) -> str:
    """Write the message about the outliers of one kind."""
    return (
        f"The corrected p_cc or the overcount departs from the expected value in {kind} {listing(named)}. The result "
        "is their average; check thresholds, gains and cross-talk there, or analyse them apart."
    )

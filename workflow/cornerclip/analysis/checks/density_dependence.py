"""The warning that clipping changes with the density of particles, while the correction is the same at all densities.

``analysis/occupancy.py`` sorts the sub-units into classes of density, and ``analysis/stability.py`` compares each class
with what its directions expect.
"""

from collections.abc import Iterator

import numpy as np

from cornerclip.analysis.bootstrap import Value
from cornerclip.analysis.checks.thresholds import SIGMA
from cornerclip.analysis.groups import Grouping
from cornerclip.analysis.results import Results
from cornerclip.analysis.stability import Comparison, by_occupancy
from cornerclip.analysis.sums import FIXED_POINT
from cornerclip.errors import Finding, NotChecked, Notice

_CODE = "density_dependence"
_END_SHARE = 0.2
"""The sparse and the dense modules are the outermost classes that hold this share of the weight each. A choice: their
values are then known to about twice the overall error."""
_LEAST_CHANGE = 0.02
"""The relative change between the two that is worth a warning. A choice: it is the aim for dense data, and the
thin shower fronts of the toy's healthy array cause only about 1 %."""
_MARGIN_SIGMA = 2.0
"""The change must exceed that by so many of its errors, or chance would carry a smaller one over the limit."""
_MOST_ODDS_APART = 2.0
"""Sub-units see the same particles if two hits lie in two of them this many times as often as chance allows. A choice
that leaves room for pile-up in small sub-units."""


def check_density(results: Results) -> Iterator[Finding]:
    """Yield a notice if p_cc has a trend with the density that is large enough to matter.

    The overcount is not tested. It is the less exact of the two near saturation, and would show a trend for that alone.
    """
    if results.calibration.geometry.subunits == 1:
        yield _not_checked("A module has one sub-unit, so no other can tell its density.")
        return
    if _share_particles(results):
        yield _not_checked("The sub-units of a module see the same particles, so one cannot tell another's density.")
        return
    classes = by_occupancy(results).p_cc
    p_cc = results.corrected.p_cc.value
    if np.count_nonzero(classes.weight) < 2 or not p_cc > 0:
        yield NotChecked(_CODE, "The data do not have clipped pairs at two densities.")
        return

    share = classes.weight / classes.weight.sum()
    share_below = np.cumsum(share) - share
    share_above = 1 - np.cumsum(share)
    sparse = classes.level(share_below < _END_SHARE)
    dense = classes.level(share_above < _END_SHARE)
    sure_change = abs(dense.value - sparse.value) - _MARGIN_SIGMA * np.hypot(sparse.error, dense.error)
    if abs(_trend_sigma(classes)) < SIGMA or sure_change < _LEAST_CHANGE:
        return

    cause = "Dense modules may see other particles, or early particles, which first hits favour, may clip differently"
    if results.calibration.grid is None:
        cause = "Dense events may come from other directions, so give the zenith and the azimuth if the data have them"
    yield Notice(
        _CODE,
        f"The corrected p_cc changes with the density of particles: it is {_describe(sparse, p_cc)} in sparse modules, "
        f"and {_describe(dense, p_cc)} in dense ones. {cause}. The exported correction is an average. Measure it at "
        "the densities that you count, with input.select on a distance or an energy; see tables/by_occupancy.csv.",
    )


def _describe(level: Value, p_cc: float) -> str:
    """Give the p_cc that some classes would have at the overall mix of directions, and its departure from ``p_cc``."""
    return f"{p_cc * level.value:.4f} ± {p_cc * level.error:.4f} ({level.value - 1:+.0%})"


def _not_checked(reason: str) -> NotChecked:
    return NotChecked(_CODE, f"{reason} Give analysis.split_by a column that follows the density, such as a distance.")


def _share_particles(results: Results) -> bool:
    """Return whether the sub-units are layers that one particle crosses. Their hits then touch each other's trials.

    Two independent particles in a module of S sub-units lie apart at most S − 1 times as often as together. Those
    apart make two singles of class 1. Those together are among the sub-units of class 0 that have several hits.
    """
    sums = Grouping(results.calibration).take_occupancy(results.sums.trials_by_group)
    apart = sums.singles[1].sum() / FIXED_POINT / 2
    together = max((sums.subunits[0] - sums.singles[0]).sum() / FIXED_POINT, 0)
    most_odds = _MOST_ODDS_APART * (results.calibration.geometry.subunits - 1)
    variance = max(apart, 0) + most_odds**2 * together
    return bool(apart - most_odds * together > SIGMA * np.sqrt(variance))


def _trend_sigma(classes: Comparison) -> float:
    """Return the significance of the slope of value / expected against the class, which is log₂ of the density.

    One slope is more sensitive than a test of each class. It is taken from the pulls, which allow for small counts.
    """
    weight = classes.weight
    place = np.arange(len(weight))
    lever = np.sqrt(weight) * (place - np.average(place, weights=weight))
    return float(lever @ np.nan_to_num(classes.pull) / np.linalg.norm(lever) / classes.scatter)

"""Both estimates of p_cc by group: by module, by file, by period, and by bin of a carried column.

Groups see different directions, so their p_cc differ even in a steady detector. Each group is therefore compared
with what the angular fit expects at its own directions. ``checks/outliers.py`` warns of those that depart from it.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import xlogy

from cornerclip.analysis.bootstrap import ratio
from cornerclip.analysis.corrected.formulas import Model, corrected_estimates
from cornerclip.analysis.groups import EPOCH, FILE, Grouping
from cornerclip.analysis.measurement import Estimates, design_of
from cornerclip.analysis.published import Signal, published_design, published_estimates
from cornerclip.analysis.results import Fits, Results
from cornerclip.analysis.sums import FIXED_POINT, SubunitCounts, TrialSums, map_fields

_PERIODS_FOR_SCATTER = 7
"""The periods that are needed to measure the scatter of their pulls. A choice: fewer give too rough a value."""
_LARGEST_COUNTING_STEP = 1.3
"""Two independent pulls of unit width differ by 2/√π = 1.13 on average. A mean step up to this value is put down to
counting statistics. The margin is a choice."""


@dataclass(frozen=True)
class Comparison:
    """One estimator's p_cc in the groups of one kind, against its expected value. The arrays are by group."""

    p_cc: np.ndarray
    error: np.ndarray
    """The error from counting statistics at the expected value, with p_2μ held fixed."""
    expected: np.ndarray
    """The fit's value at the group's own directions. Without a fit, it is the p_cc of all groups together."""
    pull: np.ndarray
    """The departure from the expected value, in standard deviations."""
    scatter: float = 1.0
    """The width that the pulls would have in a steady detector."""


@dataclass(frozen=True)
class Groups:
    """The groups of one kind, such as all modules."""

    n_1seg: np.ndarray
    """By group: its sub-units with one segment hit."""
    published: Comparison
    """The comparison for the paper's estimator."""
    corrected: Comparison
    """The comparison for the corrected estimator."""


def by_group(results: Results) -> dict[str, Groups]:
    """Compare the groups of every kind. The keys are the kinds of ``Grouping``."""
    grouping = Grouping(results.calibration)
    groups = {}
    for kind in grouping.kinds:
        subunits = grouping.take(kind, results.sums.subunits_by_group)
        trials = grouping.take(kind, results.sums.trials_by_group)
        groups[kind] = Groups(
            n_1seg=subunits.singles.astype(int),
            published=_compare_paper(subunits, results),
            corrected=compare_corrected(trials, results),
        )

    if results.calibration.grid and not results.fit_corrected:
        # Short periods and files differ by the directions that they happen to hold, and no fit predicts by how much.
        scatter = _scatter_between_periods(groups[EPOCH].corrected)
        for kind in (EPOCH, FILE):
            with_scatter = replace(groups[kind].corrected, scatter=scatter)
            groups[kind] = replace(groups[kind], corrected=with_scatter)
    return groups


def compare_corrected(sums: TrialSums, results: Results) -> Comparison:
    """Compare the corrected p_cc of each group with its expected value. ``sums`` are by group, in fixed point."""
    # The formulas take arrays by replica and bin. Here the groups are the bins, and the data are the only row.
    sums = map_fields(lambda values: values[None] / FIXED_POINT, sums)
    total = map_fields(lambda values: values.sum(axis=1, keepdims=True), sums)
    model = _without_replicas(results.corrected.model)

    estimates = corrected_estimates(sums, model)
    overall_p_cc = corrected_estimates(total, model).value[0, 0]
    design = design_of(sums.tan_term[0], sums.sin_term[0], sums.particles[0])
    return _compare(estimates, design, results.fit_corrected, overall_p_cc)


def _compare_paper(subunits: SubunitCounts, results: Results) -> Comparison:
    """Compare the paper's estimate in each group with its expected value. All groups use the overall p_2μ."""
    # As in ``compare_corrected``, the data are the only row.
    counts = map_fields(lambda values: values[None], Signal.of(subunits))
    estimates = published_estimates(counts, results.published.p_2mu[:1])
    return _compare(estimates, published_design(subunits), results.fit, results.published.p_cc.value)


def _without_replicas(model: Model) -> Model:
    """Return the model with only the data's row of each array that is by replica."""
    data_rows = {}
    for field in fields(model):
        value = getattr(model, field.name)
        if isinstance(value, np.ndarray):
            data_rows[field.name] = value[:1]
    return replace(model, **data_rows)  # type: ignore[arg-type]


def _compare(estimates: Estimates, design: np.ndarray, fits: Fits | None, overall_p_cc: float) -> Comparison:
    """Give each group its expected value, its error and its pull."""
    p_cc = estimates.value[0]
    particles = np.maximum(estimates.particles, 0)
    expected = design @ fits.full.parameters if fits else np.full(len(p_cc), overall_p_cc)
    expected = np.clip(expected, 0, 1)

    variance_of_one_count = ratio(1.0, particles**2)
    error = np.sqrt(np.maximum(estimates.variance_at(expected), variance_of_one_count))
    pull = _poisson_pull(excess=(p_cc - expected) * particles, variance=(error * particles) ** 2)
    return Comparison(p_cc=p_cc, error=error, expected=expected, pull=pull)


def _poisson_pull(excess: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the significance of an excess of pairs, in standard deviations.

    A small group expects only a few pairs, and excess/√variance would then overstate an upward fluctuation. So the
    pairs are treated as a Poisson count n, whose mean μ equals their variance. The pull is the signed root of the
    deviance, ±√(2 [n ln(n/μ) − n + μ]), which tends to excess/√variance for many pairs.
    """
    mean = np.maximum(variance, 1)
    count = np.maximum(mean + excess, 0)
    deviance = 2 * (xlogy(count, count / mean) - count + mean)
    return np.sign(count - mean) * np.sqrt(np.maximum(deviance, 0))


def _scatter_between_periods(periods: Comparison) -> float:
    """Return the width of the pulls, from the mean step between successive periods, which a slow drift hardly adds to.

    For normal pulls the width would be the step over 1.13. The step itself is returned, because pulls that scatter
    by their directions also have longer tails.
    """
    pulls = periods.pull[np.isfinite(periods.pull)]
    if len(pulls) < _PERIODS_FOR_SCATTER:
        return 1.0
    mean_step = float(np.abs(np.diff(pulls)).mean())
    return mean_step if mean_step > _LARGEST_COUNTING_STEP else 1.0

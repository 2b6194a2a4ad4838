"""p_cc and the overcount by group: by module, by file, by period, by bin of a carried column, and by density.

A group's value is defined as the overall one is: for the mix of directions of its own singles (``corrected/mix.py``).
Groups see different directions, so their values differ even in a steady detector. Each group is therefore compared
with what the angular fit expects at its own directions. ``checks/outliers.py`` warns of those that depart from it, and
``checks/density_dependence.py`` of a trend with the density.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from cornerclip.analysis.bootstrap import Value, ratio
from cornerclip.analysis.corrected.formulas import Model, corrected_estimates, overcount_estimates, pair_ratio
from cornerclip.analysis.corrected.mix import at_own_mix
from cornerclip.analysis.fit import dispersion_of, usable_bins
from cornerclip.analysis.groups import EPOCH, FILE, Grouping
from cornerclip.analysis.measurement import Estimates, design_of
from cornerclip.analysis.published import Signal, published_design, published_estimates
from cornerclip.analysis.results import Fits, Results
from cornerclip.analysis.sums import FIXED_POINT, Record, SubunitCounts, TrialSums, map_fields

_PERIODS_FOR_SCATTER = 7
"""The periods that are needed to measure the scatter of their pulls. A choice: fewer give too rough a value."""
_LARGEST_COUNTING_STEP = 1.3
"""Two independent pulls of unit width differ by 2/√π = 1.13 on average. A mean step up to this value is put down to
counting statistics. The margin is a choice."""


@dataclass(frozen=True)
class Comparison:
    """One quantity in the groups of one kind, against its expected value. The arrays are by group."""

    value: np.ndarray
    error: np.ndarray
    """The error from counting statistics at the expected value, with p_2μ held fixed."""
    expected: np.ndarray
    """The fit's value at the group's own directions. Without a fit, it is the value of all groups together."""
    one_count: np.ndarray
    """How far one more clipped pair moves the value. For the overcount, one more cluster of a typical width."""
    scatter: float = 1.0
    """The width that the pulls would have in a steady detector."""

    @property
    def pull(self) -> np.ndarray:
        """The departure from the expected value, in standard deviations."""
        excess = (self.value - self.expected) / self.one_count
        return _poisson_pull(excess, variance=(self.error / self.one_count) ** 2)

    def level(self, chosen: np.ndarray) -> Value:
        """Return the weighted mean of value / expected over the ``chosen`` groups."""
        weight = self.weight[chosen]
        relative = np.nan_to_num(ratio(self.value, self.expected))[chosen]
        mean = ratio(weight @ relative, weight.sum())
        return Value(value=float(mean), error=float(self.scatter * np.sqrt(ratio(1.0, weight.sum()))))

    @property
    def weight(self) -> np.ndarray:
        """The inverse variance of value / expected. It is zero for a group without a value."""
        weight = (self.expected / self.error) ** 2
        return np.where(np.isfinite(self.value + weight), weight, 0.0)


class CorrectedGroups(NamedTuple):
    """The comparisons for both results of the corrected estimator."""

    p_cc: Comparison
    overcount: Comparison


@dataclass(frozen=True)
class Groups:
    """The groups of one kind, such as all modules."""

    n_1seg: np.ndarray
    """By group: its sub-units with one segment hit."""
    published: Comparison
    """The comparison for the paper's estimator."""
    corrected: CorrectedGroups


def by_group(results: Results) -> dict[str, Groups]:
    """Compare the groups of every kind. The keys are the kinds of ``Grouping``."""
    grouping = Grouping(results.calibration)
    groups = {}
    for kind in grouping.kinds:
        subunits = _join_bins(grouping.take(kind, results.sums.subunits_by_group))
        trials = grouping.take(kind, results.sums.trials_by_group)
        groups[kind] = Groups(
            n_1seg=subunits.singles.astype(int),
            published=_compare_paper(subunits, results),
            corrected=compare_corrected(trials, results),
        )

    if results.calibration.grid and not results.fit_corrected:
        # Short periods and files differ by the directions that they happen to hold, and no fit predicts by how much.
        periods = groups[EPOCH].corrected
        for kind in (EPOCH, FILE):
            with_scatter = map_fields(_with_scatter_between, groups[kind].corrected, periods)
            groups[kind] = replace(groups[kind], corrected=with_scatter)
    return groups


def by_occupancy(results: Results) -> CorrectedGroups:
    """Compare the classes of ``occupancy.py``.

    Dense modules tend to see other directions than sparse ones, so any miss of the fit would pass for a dependence on
    the density. Each class therefore also expects the fit's residuals in its own angular bins. Without a fit, that
    makes its expected value the mean of the measured bins.
    """
    sums = Grouping(results.calibration).take_occupancy(results.sums.trials_by_group)
    by_class_and_bin = _at_own_mix(sums, results)
    by_bin = map_fields(lambda by_class: by_class.sum(axis=0), by_class_and_bin)
    bins = _compare_totals(by_bin, results, in_bins=True)
    classes = _compare_totals(_join_directions(by_class_and_bin, by_bin), results, in_bins=True)
    link_trials = by_class_and_bin.link_failures + by_class_and_bin.link_accidentals
    return CorrectedGroups(
        p_cc=_with_residuals(classes.p_cc, bins.p_cc, by_class_and_bin.particles),
        overcount=_with_residuals(classes.overcount, bins.overcount, link_trials),
    )


def compare_corrected(sums: TrialSums, results: Results) -> CorrectedGroups:
    """Compare each group's p_cc and overcount with their expected values. ``sums`` come from ``Grouping.take``."""
    return _compare_totals(_join_bins(_at_own_mix(sums, results)), results, in_bins=False)


def _at_own_mix(sums: TrialSums, results: Results) -> TrialSums:
    """Leave fixed point, and weight the angular bins of each group."""
    trials = map_fields(lambda values: values / FIXED_POINT, sums)
    return at_own_mix(trials, results.corrected.model.neighbours)


def _join_bins(sums: Record) -> Record:
    """Add up the angular bins of each group."""
    return map_fields(lambda values: values.sum(axis=1), sums)


def _compare_totals(sums: TrialSums, results: Results, in_bins: bool) -> CorrectedGroups:
    """``sums`` are by group. ``in_bins`` says that the caller allows for their directions, even without a fit."""
    # The formulas take arrays by replica and bin. Here the groups are the bins, and the data are the only row.
    sums = map_fields(lambda values: values[None], sums)
    allows_for_directions = results.calibration.grid is not None and (in_bins or results.fit_corrected is not None)
    return CorrectedGroups(
        p_cc=_compare_p_cc(sums, results, allows_for_directions),
        overcount=_compare_overcount(sums, results, allows_for_directions),
    )


def _compare_p_cc(sums: TrialSums, results: Results, allows_for_directions: bool) -> Comparison:
    """Pairs follow counting statistics, unless those of one event go together. The bootstrap shows if they do."""
    corrected = results.corrected
    model = _without_replicas(corrected.model)
    design = design_of(sums.tan_term[0], sums.sin_term[0], sums.particles[0])
    expected = _expected(design, results.fit_corrected, corrected_estimates(_total(sums), model).value[0, 0])
    comparison = _compare(corrected_estimates(sums, model), np.clip(expected, 0, 1))
    dispersion = _dispersion(corrected.binned if allows_for_directions else corrected.overall)
    return replace(comparison, scatter=float(np.sqrt(dispersion)))


def _compare_overcount(sums: TrialSums, results: Results, allows_for_directions: bool) -> Comparison:
    """A wide cluster adds many segments at once, so a few of them can make most of the variance, and skew it.

    Let x be a particle's extra segments. ``Overcounts.variance_at`` takes x to be geometric, for which
    ⟨x (x − 1)⟩ = 2 ⟨x⟩². What the measured sizes have beyond that is added, and the sum is raised to the bootstrap's
    variance. A Poisson count in steps of ⟨x³⟩/⟨x²⟩ has the same skew as the sum of x.
    """
    corrected = results.corrected
    shares = np.maximum(np.nan_to_num(corrected.cluster_shares[0]), 0)
    x = np.arange(len(shares))
    mean_x = shares @ x
    wide_variance = max(shares @ (x * (x - 1)) - 2 * mean_x**2, 0)
    step = np.nan_to_num(ratio(shares @ x**3, shares @ x**2), nan=1.0)

    def with_wide_clusters(estimates: Estimates) -> Estimates:
        """``variance_at`` multiplies the background by (1 + ⟨x⟩)²."""
        from_wide_clusters = np.maximum(estimates.particles, 0) * wide_variance / (1 + mean_x) ** 2
        return replace(estimates, background=estimates.background + from_wide_clusters)

    model = _without_replicas(corrected.model)
    design = design_of(sums.link_tan_term[0], sums.link_sin_term[0], sums.link_failures[0] + sums.link_accidentals[0])
    expected = _expected(design, results.fit_overcount, overcount_estimates(_total(sums), model).value[0, 0])
    comparison = _compare(with_wide_clusters(overcount_estimates(sums, model)), np.maximum(expected, 0))
    if np.isnan(corrected.overcount.single.value):
        # What rules out the overall value rules out those of the groups too.
        comparison = replace(comparison, value=np.full_like(comparison.value, np.nan))

    # The overall variance also holds the scatter of the events' directions, which is no part of a group's error.
    overall_dispersion = _dispersion(with_wide_clusters(corrected.overcount))
    dispersion = overall_dispersion
    if results.calibration.grid is not None:
        dispersion = _dispersion(with_wide_clusters(corrected.overcount_binned))
    return replace(
        comparison,
        error=comparison.error * np.sqrt(dispersion),
        one_count=comparison.one_count * step * dispersion,
        scatter=1.0 if allows_for_directions else float(np.sqrt(max(overall_dispersion / dispersion, 1))),
    )


def _compare_paper(subunits: SubunitCounts, results: Results) -> Comparison:
    """Compare the paper's estimate in each group with its expected value. All groups use the overall p_2μ."""
    # As in ``_compare_totals``, the data are the only row.
    counts = map_fields(lambda values: values[None], Signal.of(subunits))
    estimates = published_estimates(counts, results.published.p_2mu[:1])
    expected = _expected(published_design(subunits), results.fit, results.published.p_cc.value)
    return _compare(estimates, np.clip(expected, 0, 1))


def _total(sums: TrialSums) -> TrialSums:
    """Join all groups into one."""
    return map_fields(lambda values: values.sum(axis=1, keepdims=True), sums)


def _without_replicas(model: Model) -> Model:
    """Return the model with only the data's row of each array that is by replica."""
    data_rows = {}
    for field in fields(model):
        value = getattr(model, field.name)
        if isinstance(value, np.ndarray):
            data_rows[field.name] = value[:1]
    return replace(model, **data_rows)  # type: ignore[arg-type]


def _expected(design: np.ndarray, fits: Fits | None, overall: float) -> np.ndarray:
    """Return the fit at each group's directions, or else the ``overall`` value."""
    return design @ fits.full.parameters if fits else np.full(len(design), overall)


def _compare(estimates: Estimates, expected: np.ndarray) -> Comparison:
    """Give each group the error that it has at its expected value. That is at least one count."""
    one_count = ratio(1.0, estimates.particles)
    error = np.sqrt(np.maximum(estimates.variance_at(expected), one_count**2))
    return Comparison(value=estimates.value[0], error=error, expected=expected, one_count=one_count)


def _dispersion(resampled: Estimates) -> float:
    """Return the bootstrap's variance over that of ``variance_at``, in the bins that have both.

    It is at least one. With few events or replicas it often comes out lower by chance, which would make outliers.
    """
    no_design = np.ones((len(resampled.particles), 1))
    return max(dispersion_of(resampled.take(usable_bins(resampled, no_design))), 1.0)


def _join_directions(sums: TrialSums, by_bin: TrialSums) -> TrialSums:
    """Add up the angular bins of each class. ``sums`` are by class and bin, and ``by_bin`` are those of all classes.

    Equation 2 multiplies X by 1 + r, with the r of the class's particles. But the accidents may come from other
    directions than those, such as from vertical showers, whose fronts are dense. X is scaled to make up for that.
    """
    factor = 1 + np.fmax(pair_ratio(by_bin, p_2mu_ratio=1.0), 0)
    particles = np.maximum(sums.particles, 0)
    factor_of_particles = np.nan_to_num(ratio(particles @ factor, particles.sum(axis=1)), nan=1.0)
    return _join_bins(sums)._replace(accidentals=sums.accidentals @ factor / factor_of_particles)


def _with_residuals(classes: Comparison, bins: Comparison, particles: np.ndarray) -> Comparison:
    """Add the bins' mean residual to each class's expected value. ``particles`` are by class and angular bin."""
    residual = bins.value - bins.expected
    weights = np.maximum(particles, 0) * np.isfinite(residual)
    mean_residual = ratio(weights @ np.nan_to_num(residual), weights.sum(axis=1))
    expected = np.maximum(classes.expected + mean_residual, 0)
    # The variance of a count grows in proportion to its mean.
    growth = np.fmax(ratio(expected, classes.expected), 1)
    return replace(classes, expected=expected, error=classes.error * np.sqrt(growth))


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


def _with_scatter_between(groups: Comparison, periods: Comparison) -> Comparison:
    """Take the width of the pulls from the mean step between successive periods, which a slow drift hardly adds to.

    For normal pulls the width would be the step over 1.13. The step itself is taken, because pulls that scatter
    by their directions also have longer tails.
    """
    pulls = periods.pull[np.isfinite(periods.pull)]
    if len(pulls) < _PERIODS_FOR_SCATTER:
        return groups
    mean_step = float(np.abs(np.diff(pulls)).mean())
    if mean_step <= _LARGEST_COUNTING_STEP:
        return groups
    return replace(groups, scatter=max(mean_step, groups.scatter))

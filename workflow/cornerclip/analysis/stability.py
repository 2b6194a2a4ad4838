"""Both estimates by module, file, period or carried column, against what the fit expects at their directions."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import xlogy

from cornerclip.analysis.bootstrap import ratio
from cornerclip.analysis.corrected.formulas import Model, corrected_estimates
from cornerclip.analysis.groups import EPOCH, FILE, Grouping
from cornerclip.analysis.measurement import Estimates, design_of
from cornerclip.analysis.published import Signal, published_design, published_estimates
from cornerclip.analysis.results import Fits, Results
from cornerclip.analysis.sums import FIXED_POINT, TrialSums, map_fields

_LEAST_PERIODS = 7
"""From which their scatter can be told."""


@dataclass(frozen=True)
class Comparison:
    """By group."""

    p_cc: np.ndarray
    error: np.ndarray
    """From counting statistics at the expected value, with p_2μ fixed."""
    expected: np.ndarray
    """From the fit at the group's own directions; without a fit, the value of all groups together."""
    pull: np.ndarray
    scatter: float = 1.0
    """The width that the pulls of a steady detector have."""


@dataclass(frozen=True)
class Groups:
    n_1seg: np.ndarray
    published: Comparison
    corrected: Comparison


def _compare(estimates: Estimates, design: np.ndarray, fits: Fits | None, overall: float) -> Comparison:
    p_cc, particles = estimates.value[0], np.maximum(estimates.particles, 0)
    expected = np.clip(design @ fits.full.parameters if fits else np.full(len(p_cc), overall), 0, 1)
    error = np.sqrt(np.maximum(estimates.variance_at(expected), ratio(1.0, particles**2)))
    # The root of the Poisson deviance, since a small group expects only a few pairs.
    mean = np.maximum((error * particles) ** 2, 1)
    seen = np.maximum(mean + (p_cc - expected) * particles, 0)
    pull = np.sign(seen - mean) * np.sqrt(np.maximum(2 * (xlogy(seen, seen / mean) - seen + mean), 0))
    return Comparison(p_cc, error, expected, pull)


def compare_corrected(sums: TrialSums, results: Results) -> Comparison:
    """``sums`` are by group, in fixed point."""
    model, sums = results.corrected.model, map_fields(lambda by_group: by_group[None] / FIXED_POINT, sums)
    arrays = (field.name for field in fields(Model) if isinstance(getattr(model, field.name), np.ndarray))
    model = replace(model, **{name: getattr(model, name)[:1] for name in arrays})
    overall = corrected_estimates(map_fields(lambda by_group: by_group.sum(axis=1, keepdims=True), sums), model)
    design = design_of(sums.tan_term[0], sums.sin_term[0], sums.particles[0])
    return _compare(corrected_estimates(sums, model), design, results.fit_corrected, overall.value[0, 0])


def _scatter(periods: Comparison) -> float:
    """From one period to the next, so that a drift does not count."""
    pulls = periods.pull[np.isfinite(periods.pull)]
    step = float(np.abs(np.diff(pulls)).mean()) if len(pulls) >= _LEAST_PERIODS else 0
    return step if step > 1.3 else 1.0  # 1.13 by counting alone; with more, the tails are long too


def by_group(results: Results) -> dict[str, Groups]:
    """For each kind of ``Grouping``."""
    grouping, grid_sums, published, found = Grouping(results.calibration), results.sums, results.published, {}
    for kind in grouping.kinds:
        subunits = grouping.take(kind, grid_sums.subunits_by_group)
        estimates = published_estimates(
            map_fields(lambda counts: counts[None], Signal.of(subunits)), published.p_2mu[:1]
        )
        found[kind] = Groups(
            subunits.singles.astype(int),
            _compare(estimates, published_design(subunits), results.fit, published.p_cc.value),
            compare_corrected(grouping.take(kind, grid_sums.trials_by_group), results),
        )
    if results.calibration.grid and not results.fit_corrected:
        # Short times differ by the directions that they happened on, and nothing predicts that.
        scatter = _scatter(found[EPOCH].corrected)
        for kind in (EPOCH, FILE):
            found[kind] = replace(found[kind], corrected=replace(found[kind].corrected, scatter=scatter))
    return found

"""The closure test: each estimate against the Monte-Carlo truth (the paper's section 4.2).

See also docs/method.md, "Closure".
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.bootstrap import Bootstrap, Value, ratio, spread
from cornerclip.analysis.fit import MIN_PARTICLES, Fit, fit_model, least_squares_matrix, weight_matrix
from cornerclip.analysis.measurement import Estimates, Measurement
from cornerclip.analysis.published import published_design
from cornerclip.analysis.sums import SubunitCounts, map_fields

_LINE_PARAMETERS = 2
"""The slope and the intercept."""
_LINE_ITERATIONS = 5
"""How often the line is fitted, since its weights depend on its slope. A choice: the slope stays near one."""
_VARIANCE_ITERATIONS = 4
"""How often the variance of estimate − truth is fitted, since its weights depend on the result. A choice."""
_LEAST_PAIRED_VARIANCE = 0.25
"""The least variance of estimate − truth, in pairs. A choice, so that a nearly empty bin cannot dominate χ²."""


@dataclass(frozen=True)
class Line:
    """The straight line, estimate = slope × truth + intercept, through the angular bins."""

    slope: Value
    intercept: Value
    chi2: float
    """χ² as in the paper, with the errors of estimate and truth taken as independent. They are not, so it is low."""
    ndf: int
    """The degrees of freedom of ``chi2``."""
    paired_chi2: float
    """χ² of estimate − truth about a line of its own, with the variance of that difference."""
    paired_ndf: int
    """The degrees of freedom of ``paired_chi2``."""
    max_abs_deviation: float
    """The largest |estimate − truth| of any bin."""


@dataclass(frozen=True)
class Closure:
    """The true p_cc of a simulation, and how one estimator compares with it."""

    overall: Estimates
    """The true p_cc of all directions together."""
    detected: Estimates
    """The share that clip among the particles that left a hit."""
    binned: Estimates
    """The true p_cc in each angular bin."""
    line: Line | None
    """None if the bins are too few for a line, or if they all have the same truth."""
    fit: Fit | None
    """The angular model, fitted to the truth."""


def closure_test(subunits: SubunitCounts, published: Measurement, bootstrap: Bootstrap, with_fit: bool) -> Closure:
    """Compare the paper's estimate with the paper's truth: the share of all lone particles that clip.

    ``subunits`` holds the counts by block and angular bin.
    """
    return _compare(published, subunits, subunits.true_one, bootstrap, with_fit)


def corrected_closure_test(
    subunits: SubunitCounts, corrected: Measurement, bootstrap: Bootstrap, with_fit: bool
) -> Closure:
    """Compare the corrected estimate with what it is defined as, P(2 segments) / [P(1 segment) + P(2 segments)].

    The paper's truth also counts the particles that left no hit or a wide cluster. Held against that, a perfect
    estimate would be high by their share.
    """
    return _compare(corrected, subunits, subunits.true_single + subunits.true_clipped, bootstrap, with_fit)


def _compare(
    measurement: Measurement, subunits: SubunitCounts, true_particles: np.ndarray, bootstrap: Bootstrap, with_fit: bool
) -> Closure:
    """Compare an estimate with the share of ``true_particles`` that clip. Those are by block and angular bin."""
    clipped = bootstrap.resample(subunits.true_clipped)
    particles = bootstrap.resample(true_particles)
    detected = bootstrap.resample(subunits.true_detected)

    all_clipped = clipped.sum(axis=1, keepdims=True)
    all_particles = particles.sum(axis=1, keepdims=True)
    all_detected = detected.sum(axis=1, keepdims=True)
    # The last bin holds the directions outside the grid, which count in the overall result only.
    binned = true_p_cc(clipped[:, :-1], particles[:, :-1])

    # The truth comes from sub-units with one particle, so it has the mean directions of the paper's estimator.
    design = published_design(map_fields(lambda by_block: by_block[:, :-1].sum(axis=0), subunits))

    return Closure(
        overall=true_p_cc(all_clipped, all_particles),
        detected=true_p_cc(all_clipped, all_detected),
        binned=binned,
        line=closure_line(measurement.binned, binned),
        fit=fit_model(binned, design) if with_fit else None,
    )


def true_p_cc(n_cc: np.ndarray, n_1mu: np.ndarray) -> Estimates:
    """Return p_cc = N_cc / N_1μ, the paper's eq. (10), from true counts by replica and bin.

    N_1μ counts sub-units that exactly one particle entered. N_cc counts those of them in which the particle fired
    exactly two segments, and these are neighbours.
    """
    nothing_subtracted = np.zeros(n_1mu.shape[1])
    return Estimates(
        value=ratio(n_cc, n_1mu),
        particles=n_1mu[0],
        background=nothing_subtracted,
        shared=nothing_subtracted,
    )


def binomial_error(truth: Estimates) -> np.ndarray:
    """Return the error of the true p_cc by bin, √[p (1 − p) / N_1μ]: the unnumbered equation of section 4.2."""
    return np.sqrt(truth.variance_at(truth.value[0]))


def closure_line(estimates: Estimates, truth: Estimates) -> Line | None:
    """Fit a straight line to the estimate against the truth, with the errors of both.

    A bin has the variance σ²(estimate) + slope² σ²(truth). That depends on the slope, so the fit is repeated.
    """
    used = np.isfinite(estimates.error) & np.isfinite(truth.error) & (truth.particles >= MIN_PARTICLES)
    estimates = estimates.take(used)
    truth = truth.take(used)
    estimated = estimates.value[0]
    true = truth.value[0]
    ndf = len(true) - _LINE_PARAMETERS
    if ndf < 1 or np.ptp(true) == 0:
        return None

    design = np.column_stack([true, np.ones_like(true)])
    estimate_error = estimates.error
    truth_error = binomial_error(truth)
    slope = 1.0
    for _ in range(_LINE_ITERATIONS):
        weights = 1 / (estimate_error**2 + (slope * truth_error) ** 2)
        weighted = design.T * weights
        covariance = np.linalg.inv(weighted @ design)
        slope, intercept = covariance @ (weighted @ estimated)

    slope_error, intercept_error = np.sqrt(np.diag(covariance))
    residuals = estimated - (slope * true + intercept)
    return Line(
        slope=Value(value=float(slope), error=float(slope_error)),
        intercept=Value(value=float(intercept), error=float(intercept_error)),
        chi2=float(weights @ residuals**2),
        ndf=ndf,
        paired_chi2=_paired_chi2(estimates, truth, design),
        paired_ndf=ndf,
        max_abs_deviation=float(np.abs(estimated - true).max()),
    )


def _paired_chi2(estimates: Estimates, truth: Estimates, design: np.ndarray) -> float:
    """Return the χ² of estimate − truth about a straight line in the truth.

    The line takes up the estimator's bias of a few per cent, which would otherwise dominate χ² in a large sample.
    """
    variance = _paired_variance(estimates, truth) / estimates.particles**2
    weights = weight_matrix(variance, estimates.shared)
    difference = estimates.value[0] - truth.value[0]
    line = least_squares_matrix(design, weights) @ difference
    residuals = difference - design @ line
    return float(residuals @ weights @ residuals)


def _paired_variance(estimates: Estimates, truth: Estimates) -> np.ndarray:
    """Return the variance of estimate − truth by bin, in numbers of pairs and without the shared error of p_2μ.

    The two differ by a few pairs in each bin, which is too few for the bin's own bootstrap to give a variance. So the
    variance is modelled as a × (variance of the accidental pairs) + b × (true pairs), and a and b are fitted to the
    bootstrap variances of all bins. Neither may be negative.
    """
    bootstrap_variance = spread(estimates.value - truth.value) ** 2
    observed = np.maximum(bootstrap_variance - estimates.shared**2, 0) * estimates.particles**2
    true_pairs = truth.value[0] * estimates.particles
    terms = np.column_stack([estimates.background, true_pairs])

    variance = np.full(len(observed), np.maximum(observed.mean(), 1))
    for _ in range(_VARIANCE_ITERATIONS):
        # An observed variance is like a count of pairs, so its error is about its root.
        error = np.sqrt(variance)
        coefficients = np.linalg.lstsq(terms / error[:, None], observed / error)[0]
        variance = np.maximum(terms @ np.maximum(coefficients, 0), _LEAST_PAIRED_VARIANCE)
    return variance

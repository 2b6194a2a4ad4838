"""From the tally to the estimates, their errors and their fits."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cornerclip.analysis.estimates.bootstrap import Bootstrap, Value, ratio, summarise
from cornerclip.analysis.estimates.corrected import cluster_shares, corrected_estimates, model_of, pooled
from cornerclip.analysis.estimates.published import Estimates, control_fraction, n_cc_estimate, published_estimates
from cornerclip.analysis.estimates.scan import Estimator, Systematic, scan_cuts, systematic_error
from cornerclip.analysis.fits.closure import Line, closure_line, true_estimates
from cornerclip.analysis.fits.fit import Fit, fit_model, fit_without
from cornerclip.analysis.grid import tally as t
from cornerclip.analysis.plateau.calibration import Calibration
from cornerclip.analysis.plateau.cut import MIN_CONTROL_PAIRS

CORRECTIONS = ("delays", "hot_channels", "dead_channels", "noise", "occupancy")


@dataclass(frozen=True)
class Measurement:
    """The results of one estimator. Arrays have the data first and then the replicas."""

    cut_ns: float
    p_2mu: np.ndarray
    p_2mu_expected: float
    p_2mu_observed: bool
    overall: Estimates
    binned: Estimates
    scan: np.ndarray
    systematic: Systematic
    fit: Fit | None
    reduced: tuple[Fit, Fit] | None
    """With A = 0, and with B = 0."""

    @property
    def p_cc(self) -> Value:
        return Value(float(self.overall.p_cc[0, 0]), float(self.overall.error[0]))


@dataclass(frozen=True)
class Closure:
    overall: Estimates
    detected: Estimates
    """Among the particles that left a hit."""
    binned: Estimates
    line: Line | None
    fit: Fit | None


@dataclass(frozen=True)
class Results:
    calibration: Calibration
    tally: t.Tally
    means: np.ndarray
    """By angular bin, the mean of each of the tally's sums."""
    design: np.ndarray
    published: Measurement
    n_cc: Value
    n_cc_by_dt: np.ndarray
    neigh_by_dt: np.ndarray
    corrected: Measurement
    corrections: dict[str, Value]
    cluster_shares: np.ndarray
    noise_share: float
    """Of the one-segment sub-units inside the signal window."""
    closure: Closure | None


def _measure(
    counts: np.ndarray,
    dt: np.ndarray,
    estimators: tuple[Estimator, Estimator],
    per_pair: int,
    expected: float,
    cuts_ns: tuple[float, float],
    design: np.ndarray,
    calibration: Calibration,
) -> Measurement:
    """``estimators`` are for all directions together, and for single bins."""
    total, (estimate, estimate_bins) = counts.sum(axis=1), estimators
    p_2mu = control_fraction(total, expected, per_pair)
    overall, binned = estimate(total[:, None], p_2mu), estimate_bins(counts[:, :-1], p_2mu)
    scan = scan_cuts(total, dt, expected, per_pair, estimate)
    combinatorial = estimate(total[:, None], np.full_like(p_2mu, expected)).p_cc[0, 0]
    cut_ns, peak_cut_ns = cuts_ns
    systematic = systematic_error(
        scan[0], calibration.dt_edges_ns, cut_ns, peak_cut_ns, overall.p_cc[0, 0], combinatorial
    )
    fit = fit_model(binned, design) if calibration.geometry.layout == "strips" else None
    reduced = (fit_without(0, fit, binned, design), fit_without(1, fit, binned, design)) if fit else None
    observed = bool(total[0, t.FAR_CONTROL] >= MIN_CONTROL_PAIRS * per_pair)
    return Measurement(cut_ns, p_2mu, expected, observed, overall, binned, scan, systematic, fit, reduced)


def _correction_sizes(
    tally: t.Tally, calibration: Calibration, bootstrap: Bootstrap, published: np.ndarray, corrected: np.ndarray
) -> dict[str, Value]:
    """What each view adds to the one before it, so that the sizes sum to corrected minus published."""
    sizes, before = dict.fromkeys(CORRECTIONS, Value(0.0, 0.0)), published
    for view, counts in zip(calibration.views[:-1], tally.views[:-1], strict=True):
        total = bootstrap.resample(counts.binned.sum(axis=1))
        model = model_of(view, calibration, bootstrap.resample(counts.noise))
        p_2mu = control_fraction(total, model.p_2mu_expected, 2)
        after = corrected_estimates(total[:, None], p_2mu, model).p_cc[:, 0]
        sizes[view.correction], before = summarise(after - before), after
    return sizes | {calibration.views[-1].correction: summarise(corrected - before)}


def _closure(counts: np.ndarray, published: Measurement, design: np.ndarray) -> Closure:
    total, binned = counts.sum(axis=1, keepdims=True), true_estimates(counts[:, :-1])
    return Closure(
        true_estimates(total),
        true_estimates(total, t.TRUE_DETECTED),
        binned,
        closure_line(published.binned, binned),
        fit_model(binned, design) if published.fit else None,
    )


def estimate_all(tally: t.Tally, calibration: Calibration, replicas: int, rng: np.random.Generator) -> Results:
    bootstrap = Bootstrap(replicas, rng)
    sums = tally.published.sums[:-1]
    means = ratio(sums / t.FIXED_POINT, sums[:, [t.WEIGHT]])
    design = np.column_stack([means[:, t.TAN_TERM], means[:, t.SIN_TERM], np.ones(len(means))])

    counts, dt = bootstrap.resample(tally.published.binned), bootstrap.resample(tally.published.dt[:, :2])
    expected = calibration.geometry.p_2mu_expected
    published = _measure(
        counts, dt, (published_estimates,) * 2, 1, expected, (calibration.cut_ns,) * 2, design, calibration
    )
    n_cc_by_dt = n_cc_estimate(dt[:, 1], dt.sum(axis=1), published.p_2mu[:, None])
    n_cc = summarise(n_cc_by_dt[:, calibration.dt_edges_ns <= calibration.cut_ns].sum(axis=1), 1.0)
    closure = _closure(counts, published, design) if tally.has_truth else None

    view, viewed = calibration.views[-1], tally.views[-1]
    model = model_of(view, calibration, bootstrap.resample(viewed.noise))
    counts = bootstrap.resample(viewed.binned)
    total = counts.sum(axis=1)
    summed = pooled(model, counts, control_fraction(total, model.p_2mu_expected, 2))
    corrected = _measure(
        counts,
        bootstrap.resample(viewed.dt),
        (partial(corrected_estimates, model=summed), partial(corrected_estimates, model=model)),
        2,
        model.p_2mu_expected,
        (view.cut_ns, calibration.aligned_cut_ns),
        design,
        calibration,
    )
    return Results(
        calibration,
        tally,
        means,
        design,
        published,
        n_cc,
        n_cc_by_dt,
        dt[:, 1],
        corrected,
        _correction_sizes(tally, calibration, bootstrap, published.overall.p_cc[:, 0], corrected.overall.p_cc[:, 0]),
        cluster_shares(total, bootstrap.resample(viewed.clusters), corrected.p_2mu, summed),
        float(ratio(model.window_ratio * total[0, t.NOISE_SINGLE], total[0, t.SINGLE])),
        closure,
    )

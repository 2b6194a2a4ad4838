"""The corrected measurement: p_cc, the overcount and the cluster sizes of one particle on a healthy sub-unit."""

from dataclasses import dataclass, replace

import numpy as np

from cornerclip.analysis.bootstrap import Bootstrap, Value, ratio, spread, summarise
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.channels.illumination import filled
from cornerclip.analysis.corrected.corrections import CORRECTIONS, correction_steps
from cornerclip.analysis.corrected.formulas import (
    MeanNeighbours,
    Model,
    boundaries_per_hit,
    corrected_estimates,
    overcount_estimates,
    p_cc_of,
    pair_ratio,
    pair_share,
    wide_share,
)
from cornerclip.analysis.cut import MIN_CONTROL_PAIRS
from cornerclip.analysis.measurement import Estimates, Measurement, Systematic, cut_shift, design_of
from cornerclip.analysis.sums import FIXED_POINT, HORIZON, GridSums, Shapes, TrialsByDt, TrialSums, map_fields
from cornerclip.geometry import gather

NEARNESS_SIGMA, NEARNESS_DEPARTURE = 4.0, 0.05
"""Late pairs overrule the illumination only where they depart from it by this much, since they add noise."""
EFFICIENCY_ERROR = 0.25
"""The share of an inferred loss of efficiency that counts as its systematic error."""
_MIX_TRIALS = 50
"""A bin with far fewer keeps the weight one."""


@dataclass(frozen=True)
class Corrected(Measurement):
    model: Model
    overcount: Estimates
    overcount_binned: Estimates
    overcount_systematic: Systematic
    cluster_shares: np.ndarray
    """By replica: the probability that a particle fires 1, 2, … segments."""
    corrections: dict[str, Value]
    noise_share: float
    """Of the trials inside the signal window."""


def _degrees(calibration: Calibration) -> MeanNeighbours:
    geometry, state = calibration.geometry, calibration.state
    degree, usable = geometry.degree, state.usable.reshape(-1, geometry.n)
    seen = calibration.first_pass.channels.dense("hits").sum(axis=0, dtype=float).reshape(usable.shape) * usable
    light = (state.illumination.reshape(usable.shape) * seen.sum(axis=1, keepdims=True)).sum(axis=0) + 1e-9
    hits = filled(seen, usable, geometry).sum(axis=0) + 1e-9
    # A control segment is neither the leader nor beside it. The partner lacks boundaries too, if it is at an edge.
    leaders = np.arange(0, geometry.n, -(-geometry.n // 64))
    control = ~geometry.adjacent[leaders] & (np.arange(geometry.n) != leaders[:, None])
    lacking = (control * (degree.max() - gather(control, geometry.neighbours).sum(axis=-1))).sum(axis=1)
    missing = np.average(lacking / np.maximum(control.sum(axis=1), 1), weights=degree[leaders] + 1e-9)
    missing -= np.average(degree.max() - degree, weights=degree + 1e-9)
    particles, by_trials, by_hits = (
        float(np.average(degree, weights=weights)) for weights in (light, light * degree + 1e-9, hits)
    )
    return MeanNeighbours(particles, by_trials, by_hits, float(missing))


def _model(shapes: Shapes, calibration: Calibration) -> Model:
    """``shapes`` are by replica and size. One triple is added, to stand for wide clusters where none is seen."""
    clusters, segments, boundaries = (np.maximum(sums, 0).sum(axis=1, keepdims=True) for sums in shapes)
    size = np.maximum((segments + 3) / (clusters + 1), 3)
    loops = np.maximum(boundaries - segments + clusters, 0) / (clusters + 1)
    triples = (np.maximum(shapes.clusters[:, 2:3], 0) + 1) / (clusters + 1)
    return Model(
        _degrees(calibration), calibration.geometry.has_distant, np.ones_like(size), size, size - 1 + loops, triples
    )


def _total(by_bin: np.ndarray) -> np.ndarray:
    return by_bin.sum(axis=1, keepdims=True)


def _mixed(sums: TrialSums, data: TrialSums, degrees: MeanNeighbours) -> TrialSums:
    """Add up the bins of ``sums``, weighted so that the trials of ``data`` have the singles' mix of directions.

    Singles come in proportion to the sub-units that are hit, unless the density depends on the direction. They are
    followed only as far as they show that, since a dense detector has too few to be followed blindly.
    """

    def scaled(by_bin: np.ndarray, like: np.ndarray) -> np.ndarray:
        return by_bin * _total(like) / np.maximum(_total(by_bin), 1e-9)

    def per_subunit(trials: np.ndarray) -> np.ndarray:
        trials = np.maximum(trials, 0)
        return (scaled(np.maximum(data.subunits, 0), trials) + _MIX_TRIALS) / (trials + _MIX_TRIALS)

    singles, weights = np.maximum(data.singles, 0), per_subunit(data.particles)
    expected = scaled(weights * np.maximum(data.failures, 0), singles)
    used = expected[0] > 0
    chi2, dof = ((singles[0] - expected[0])[used] ** 2 / (expected[0, used] + 1)).sum(), max(used.sum() - 1, 0)
    variance = max(chi2 - dof - 2 * np.sqrt(2 * dof), 0) / max(singles[0].sum(), 1)
    follow = (1 + variance * singles) / (1 + variance * expected)
    # On strips a cluster of any size leaves two boundaries link_failures. On pads each link opens more.
    failures, opened = (
        data.link_failures + data.link_accidentals,
        max(degrees.leaders - 2, 0) * (data.link_successes - data.link_accidentals),
    )
    weights, link_weights = weights * follow, per_subunit(np.maximum(failures - opened, failures / 4)) * follow
    by_field = dict.fromkeys(("link_successes", "link_failures", "link_accidentals"), link_weights)
    by_field |= dict.fromkeys(("failures_squared", "accidentals_squared"), weights**2)
    return TrialSums(*(_total(by_bin * by_field.get(name, weights)) for name, by_bin in sums._asdict().items()))


def _late_chance(total: TrialSums, by_dt: TrialsByDt, prompt: np.ndarray) -> np.ndarray:
    """By replica and |Δt| bin: the accidental pairs that the controls and the illumination predict."""
    r, chance = np.nan_to_num(pair_ratio(total, 1.0)), by_dt.accidentals
    early = ratio(total.accidentals_second_order, total.accidentals)
    late = ratio(total.late_second_order, chance[:, ~prompt].sum(axis=1, keepdims=True))
    return chance * (1 + r) * (1 + r * np.nan_to_num(np.where(prompt, early, late)) / 2)


def _scan(total: TrialSums, excess: np.ndarray, prompt: np.ndarray, degrees: MeanNeighbours) -> np.ndarray:
    """The share of pairs with the cut at each edge, from their ``excess`` by replica and |Δt| bin."""
    trials = total.failures + total.successes - excess[:, prompt].sum(axis=1, keepdims=True)
    pairs = np.cumsum(excess * np.where(prompt, 1, np.nan_to_num(ratio(total.failures, total.late_failures))), axis=1)
    # A pair that the cut loses counts as a single instead.
    trials = trials + degrees.leaders * (pairs[:, prompt][:, -1:] - pairs)
    return pair_share(ratio(2 * pairs, trials), degrees)


def _cluster_shares(total: TrialSums, shapes: Shapes, model: Model) -> np.ndarray:
    p_cc = np.nan_to_num(p_cc_of(total, model))  # undefined where every cluster is wide
    wide = np.minimum(wide_share(p_cc, boundaries_per_hit(total, model), model), 1)
    sizes = np.maximum(shapes.clusters, 0) + (np.arange(shapes.clusters.shape[1]) == 2)
    shares = wide * sizes / sizes.sum(axis=1, keepdims=True)
    shares[:, :1], shares[:, 1:2] = (1 - wide) * (1 - p_cc), (1 - wide) * p_cc
    return shares


def _corrections(
    grid_sums: GridSums, calibration: Calibration, bootstrap: Bootstrap, model: Model, published: np.ndarray
) -> dict[str, Value]:
    """What each view adds to the one before it, so that the sizes sum to corrected minus published."""
    sizes, before = dict.fromkeys(CORRECTIONS, Value(0.0, 0.0)), published
    for view, by_block in zip(correction_steps(calibration), grid_sums.trials, strict=True):
        data = map_fields(lambda sums: sums.sum(axis=0)[None] / FIXED_POINT, by_block)
        total = bootstrap.resample_all(map_fields(np.rint, _mixed(by_block, data, model.degrees)), FIXED_POINT)
        after = p_cc_of(total, model)[:, 0]
        sizes[view.correction], before = summarise(after - before), after
    return sizes


def channel_error(calibration: Calibration) -> float:
    """The relative error of p_cc from the channels that could be neither named nor ruled out."""
    state = calibration.state
    inferred = 1 - state.level * np.where(state.live > 0, state.live, 1).mean(axis=0)
    loss = np.average(
        inferred, weights=(calibration.first_pass.occupancy.sum(axis=1, keepdims=True) + 1e-9) * state.usable + 1e-30
    )
    return float(np.hypot(state.unseen, EFFICIENCY_ERROR * loss))


def measure_corrected(
    grid_sums: GridSums, calibration: Calibration, bootstrap: Bootstrap, published: np.ndarray
) -> Corrected:
    """``published`` is that estimator's p_cc by replica."""
    sums, by_dt = (
        bootstrap.resample_all(grid_sums.trials[-1], FIXED_POINT),
        bootstrap.resample_all(grid_sums.trials_by_dt, FIXED_POINT),
    )
    shapes = bootstrap.resample_all(grid_sums.shapes, FIXED_POINT)
    edges_ns, cut_ns, expected = (
        calibration.corrected_edges_ns,
        calibration.corrected_cut_ns,
        calibration.geometry.p_2mu_expected,
    )
    model = other = _model(shapes, calibration)
    plain, total = map_fields(_total, sums), _mixed(sums, sums, model.degrees)
    prompt, control = edges_ns <= cut_ns * (1 + 1e-9), edges_ns > 2 * cut_ns * (1 + 1e-9)
    chance = _late_chance(plain, by_dt, prompt)
    is_observed = bool(chance[0, control].sum() >= expected * MIN_CONTROL_PAIRS)
    p_2mu_ratio = ratio(*(pairs[:, control].sum(axis=1, keepdims=True) for pairs in (by_dt.successes, chance)))
    if is_observed:
        other = replace(model, p_2mu_ratio=np.nan_to_num(p_2mu_ratio, nan=1.0))
        error = max(float(spread(p_2mu_ratio)[0]), chance[0, control].sum() ** -0.5)
        if abs(p_2mu_ratio[0, 0] - 1) > max(NEARNESS_SIGMA * error, NEARNESS_DEPARTURE):
            model, other = other, model

    overall, overcount = corrected_estimates(total, model), overcount_estimates(total, model)
    p_cc, shares = (
        overall.value[0, 0],
        _scan(plain, by_dt.successes - model.p_2mu_ratio * chance, prompt, model.degrees),
    )
    at_cut = shares[:, prompt][:, -1:]
    scale = np.clip(np.nan_to_num(ratio(p_cc, at_cut[0, 0]), nan=1.0), 0.5, 2)
    scan = np.where(edges_ns <= HORIZON * cut_ns, overall.value + scale * np.nan_to_num(shares - at_cut), np.nan)[
        :, :-1
    ]
    shifts = np.array(
        [
            cut_shift(scan[0], edges_ns, cut_ns, p_cc),
            p_cc_of(total, other)[0, 0] - p_cc,
            p_cc * channel_error(calibration),
        ]
    )
    # A boundary that is lost costs a segment, and splits a particle in two.
    extra = overcount.value[0, 0]
    gain = np.nan_to_num(ratio(extra * (1 + extra), p_cc * (1 + p_cc)), nan=1.0)
    inside, odds = (
        map_fields(lambda by_bin: by_bin[:, :-1], sums),
        np.where(is_observed, p_2mu_ratio[:, 0], 1) * expected,
    )
    return Corrected(
        cut_ns,
        odds / (1 - expected + odds),
        expected,
        is_observed,
        overall,
        corrected_estimates(inside, model),
        design_of(inside.tan_term[0], inside.sin_term[0], inside.particles[0]),
        scan,
        Systematic.of(*np.abs(shifts).tolist()),
        model,
        overcount,
        overcount_estimates(inside, model),
        Systematic.of(*np.abs(shifts * [gain, (1 + extra) ** 2, gain]).tolist()),
        _cluster_shares(total, shapes, model),
        _corrections(grid_sums, calibration, bootstrap, model, published),
        float(np.nan_to_num(ratio(plain.noise_failures[0, 0], plain.failures[0, 0] + plain.noise_failures[0, 0]))),
    )

"""The corrected measurement: p_cc, the overcount and the cluster sizes of one particle on a healthy sub-unit.

``formulas.py`` has the equations. This file gives them what they need, applies them to the data and to each bootstrap
replica, and works out the size of each correction.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from cornerclip.analysis.bootstrap import Bootstrap, Value, ratio, summarise
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.channels.segment_arrays import fill_from_neighbours
from cornerclip.analysis.corrected.corrections import CORRECTIONS, correction_steps
from cornerclip.analysis.corrected.formulas import (
    MeanNeighbours,
    Model,
    boundaries_per_hit,
    corrected_estimates,
    overcount_estimates,
    p_cc_of,
    wide_share,
)
from cornerclip.analysis.corrected.late_window import LateWindow
from cornerclip.analysis.corrected.mix import mix_shares, mixed_total, sum_bins
from cornerclip.analysis.corrected.raw_hits import RawHits, look_at_raw_hits
from cornerclip.analysis.measurement import UNOBSERVED_P_2MU_FACTOR, Estimates, Measurement, design_of
from cornerclip.analysis.sums import FIXED_POINT, GridSums, TrialSums, WideClusters, map_fields
from cornerclip.geometry import Geometry, gather

EFFICIENCY_ERROR = 0.25
"""The share of an inferred loss of efficiency that counts as its systematic error. A choice."""
_MOST_LEADERS = 64
"""A mean over the leaders of a larger sub-unit is taken over so many, evenly spaced, to save memory."""
_TRIPLES = 2
"""The column of ``WideClusters`` for clusters of three segments."""
_TINY = 1e-9
"""Added to weights, so that a mean is defined where all of them are zero."""


@dataclass(frozen=True)
class Corrected(Measurement):
    """The result of the corrected estimator. The fields of ``Measurement`` are those of p_cc."""

    model: Model
    other_p_2mu_ratio: np.ndarray
    """What stands for ``model.p_2mu_ratio`` in the systematic error."""
    mix: np.ndarray
    """By angular bin: its share of the overall values. What lies outside the grid has the rest."""
    overcount: Estimates
    overcount_binned: Estimates
    cluster_shares: np.ndarray
    """By replica: the probability that a particle fires 1, 2, … segments."""
    corrections: dict[str, Value]
    """What each of ``CORRECTIONS`` adds to p_cc. They sum to this estimate minus the paper's."""
    noise_share: float
    """The share of the failures inside the signal window that noise led."""
    raw_hits: RawHits
    unchecked_overcount: Value
    """The overcount as the trials give it. If the raw hits rule it out, ``overcount`` is undefined."""
    late_accidents: float
    """The accidents for each trial of the late window over those within the cut. It is NaN if those are too few."""


@dataclass(frozen=True)
class TrialEstimates:
    """What the formulas make of one set of trials."""

    total: TrialSums
    """The trials of all directions, at the paper's mix."""
    p_cc: Estimates
    p_cc_binned: Estimates
    overcount: Estimates
    overcount_binned: Estimates
    design: np.ndarray
    """The design matrix of the angular fits."""


def measure_corrected(
    sums: GridSums, calibration: Calibration, bootstrap: Bootstrap, published: np.ndarray
) -> Corrected:
    """``published`` is the p_cc of the paper's estimator, by replica."""
    by_bin = bootstrap.resample_all(sums.trials[-1], FIXED_POINT)
    wide_clusters = bootstrap.resample_all(sums.wide_clusters, FIXED_POINT)
    late = LateWindow.of(sums, calibration, bootstrap)
    p_2mu_ratio, other_p_2mu_ratio = _p_2mu_ratios(late)
    model = replace(model_of(wide_clusters, calibration), p_2mu_ratio=p_2mu_ratio)
    found = estimates_of(by_bin, model)

    noise_failures = by_bin.noise_failures[0].sum()
    noise_share = float(np.nan_to_num(ratio(noise_failures, by_bin.failures[0].sum() + noise_failures)))

    raw_hits = look_at_raw_hits(sums.plain, wide_clusters.clusters[0], calibration, bootstrap, noise_share)
    unchecked_overcount = summarise(found.overcount.value[:, 0])
    cluster_shares = _cluster_shares(found.total, wide_clusters, model)
    if raw_hits.rule_out(unchecked_overcount):
        for by_replica in (found.overcount.value, found.overcount_binned.value, cluster_shares):
            by_replica[:] = np.nan
    # A particle fires at least one segment, so a value that is below zero by chance is given as zero.
    found.overcount.value[0] = np.maximum(found.overcount.value[0], 0)

    return Corrected(
        cut_ns=late.cut_ns,
        p_2mu=_p_2mu(late),
        p_2mu_expected=late.p_2mu_expected,
        p_2mu_observed=late.is_observed,
        overall=found.p_cc,
        binned=found.p_cc_binned,
        design=found.design,
        scan=late.scan_cut(found.p_cc.value, model.p_2mu_ratio, model.neighbours),
        model=model,
        other_p_2mu_ratio=other_p_2mu_ratio,
        mix=mix_shares(by_bin, model.neighbours)[:-1],
        overcount=found.overcount,
        overcount_binned=found.overcount_binned,
        cluster_shares=cluster_shares,
        corrections=_correction_sizes(sums, calibration, bootstrap, model, published),
        noise_share=noise_share,
        raw_hits=raw_hits,
        unchecked_overcount=unchecked_overcount,
        late_accidents=late.late_accidents,
    )


def estimates_of(by_bin: TrialSums, model: Model) -> TrialEstimates:
    """Apply the formulas to trials that are by replica and angular bin."""
    total = mixed_total(by_bin, by_bin, model.neighbours)
    p_cc = corrected_estimates(total, model)
    if p_cc.value[0, 0] < -1:  # a few saturated events, whose handful of trials are all accidents
        p_cc.value[:] = np.nan
    inside_grid = map_fields(lambda values: values[:, :-1], by_bin)
    return TrialEstimates(
        total=total,
        p_cc=p_cc,
        p_cc_binned=corrected_estimates(inside_grid, model),
        overcount=overcount_estimates(total, model),
        overcount_binned=overcount_estimates(inside_grid, model),
        design=design_of(inside_grid.tan_term[0], inside_grid.sin_term[0], inside_grid.particles[0]),
    )


def _p_2mu_ratios(late: LateWindow) -> tuple[np.ndarray, np.ndarray]:
    """Return the ``p_2mu_ratio`` of the result, and that of its systematic error.

    The accidents follow the illumination, unless the late window shows otherwise.
    """
    observed = np.nan_to_num(late.p_2mu_ratio, nan=1.0)
    by_illumination = np.ones_like(observed)
    if not late.is_observed:
        return by_illumination, UNOBSERVED_P_2MU_FACTOR * by_illumination
    if late.overrules_illumination:
        return observed, by_illumination
    return by_illumination, observed


def channel_error(calibration: Calibration) -> float:
    """The relative error of the channels' mean efficiency. p_cc and the particle counts have the same from it.

    It comes from dead channels that could have escaped notice, from inferred efficiencies, and from a loss that the
    data cannot tell from uneven illumination.
    """
    state = calibration.state
    # A period in which a channel is surely dead is left out of the trials, and so loses nothing.
    mean_live = np.where(state.live > 0, state.live, 1).mean(axis=0)
    inferred_loss = 1 - state.level * mean_live
    hits_in_module = calibration.first_pass.occupancy.sum(axis=1, keepdims=True)
    mean_loss = np.average(inferred_loss, weights=(hits_in_module + _TINY) * state.usable + _TINY**3)
    return float(np.hypot.reduce([state.unseen, EFFICIENCY_ERROR * mean_loss, state.unresolved_loss]))


def model_of(wide_clusters: WideClusters, calibration: Calibration) -> Model:
    """``wide_clusters`` are by replica and size. One triple is added, to stand for them where none was seen."""
    clusters = sum_bins(np.maximum(wide_clusters.clusters, 0))
    segments = sum_bins(np.maximum(wide_clusters.segments, 0))
    boundaries = sum_bins(np.maximum(wide_clusters.boundaries, 0))
    triples = np.maximum(wide_clusters.clusters[:, [_TRIPLES]], 0)
    size = np.maximum((segments + 3) / (clusters + 1), 3)
    # A cluster has one boundary fewer than segments, and one more for each loop, as in a square of pads.
    loops = np.maximum(boundaries - segments + clusters, 0) / (clusters + 1)
    return Model(
        neighbours=_mean_neighbours(calibration),
        has_distant=calibration.geometry.has_distant,
        p_2mu_ratio=np.ones_like(size),
        wide_size=size,
        wide_boundaries=size - 1 + loops,
        wide_triples=(triples + 1) / (clusters + 1),
    )


def _mean_neighbours(calibration: Calibration) -> MeanNeighbours:
    """Average each segment's number of neighbours over all sub-units, as they would be lit if they were healthy."""
    geometry = calibration.geometry
    usable = calibration.state.usable.reshape(-1, geometry.n)
    illumination = calibration.state.illumination.reshape(usable.shape)
    seen_hits = calibration.first_pass.channels.dense("hits").sum(axis=0, dtype=float).reshape(usable.shape) * usable
    particles = (illumination * seen_hits.sum(axis=1, keepdims=True)).sum(axis=0) + _TINY
    hits = fill_from_neighbours(seen_hits, usable, geometry).sum(axis=0) + _TINY
    g = geometry.degree
    return MeanNeighbours(
        particles=float(np.average(g, weights=particles)),
        leaders=float(np.average(g, weights=particles * g + _TINY)),
        hits=float(np.average(g, weights=hits)),
        missing=_missing_boundaries(geometry),
    )


def _missing_boundaries(geometry: Geometry) -> float:
    """``MeanNeighbours.missing``, for a leader that is alone in its patch.

    A cluster can reach the neighbour j across any of its boundaries. It can reach a control segment only from another
    control segment, since it would otherwise touch the leader's patch.
    """
    g = geometry.degree
    leaders = np.arange(0, geometry.n, math.ceil(geometry.n / _MOST_LEADERS))
    is_control = ~geometry.adjacent[leaders] & (np.arange(geometry.n) != leaders[:, None])
    control_neighbours = gather(is_control, geometry.neighbours).sum(axis=-1)
    lacking = np.where(is_control, g.max() - control_neighbours, 0).sum(axis=1)
    per_control = lacking / np.maximum(is_control.sum(axis=1), 1)
    at_control = np.average(per_control, weights=g[leaders] + _TINY)
    at_neighbour = np.average(g.max() - g, weights=g + _TINY)
    return float(at_control - at_neighbour)


def _p_2mu(late: LateWindow) -> np.ndarray:
    """By replica: the chance that two particles hit neighbours. The late window's ratio scales its odds."""
    expected = late.p_2mu_expected
    observed_ratio = late.p_2mu_ratio[:, 0]
    neighbours = expected * (observed_ratio if late.is_observed else np.ones_like(observed_ratio))
    return neighbours / (1 - expected + neighbours)


def _cluster_shares(total: TrialSums, wide_clusters: WideClusters, model: Model) -> np.ndarray:
    """P(1) = (1 − W)(1 − p_cc) and P(2) = (1 − W) p_cc. W is shared out like the wide patches that were seen."""
    p_cc = np.nan_to_num(p_cc_of(total, model))  # it is undefined where every cluster is wide
    wide = np.minimum(wide_share(p_cc, boundaries_per_hit(total, model), model), 1)
    by_size = np.maximum(wide_clusters.clusters, 0)
    by_size[:, _TRIPLES] += 1  # as in model_of
    shares = wide * by_size / sum_bins(by_size)
    shares[:, [0]] = (1 - wide) * (1 - p_cc)
    shares[:, [1]] = (1 - wide) * p_cc
    return shares


def _correction_sizes(
    sums: GridSums, calibration: Calibration, bootstrap: Bootstrap, model: Model, published: np.ndarray
) -> dict[str, Value]:
    """What each step adds to the p_cc of the one before it. The first starts from the paper's estimator."""
    sizes = dict.fromkeys(CORRECTIONS, Value(0.0, 0.0))
    before = published
    for step, by_block in zip(correction_steps(calibration), sums.trials, strict=True):
        # All replicas take the data's mix of directions here, so the bins can be added before the blocks are drawn.
        data = map_fields(lambda values: values.sum(axis=0, keepdims=True) / FIXED_POINT, by_block)
        total_by_block = map_fields(np.rint, mixed_total(by_block, data, model.neighbours))
        after = p_cc_of(bootstrap.resample_all(total_by_block, FIXED_POINT), model)[:, 0]
        sizes[step.correction] = summarise(after - before)
        before = after
    return sizes

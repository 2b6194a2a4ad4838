"""p_cc for one particle on a healthy sub-unit. The method page of the manual derives the model.

Particles and noise fire segments as a Poisson process. With u the odds that a segment fires by
itself and r the rate of clipping per boundary over the rate of single hits per segment, sub-units
with one segment, an accidental pair and a clipped pair come in the proportions

    u  :  u²  :  (1 + u)² [(1 + u)^r − 1]

per segment or boundary. The first two give u, and the third then gives r.
"""

from dataclasses import dataclass, replace

import numpy as np

from cornerclip.analysis.estimates.bootstrap import ratio
from cornerclip.analysis.estimates.published import Estimates, with_accidentals
from cornerclip.analysis.grid import tally as t
from cornerclip.analysis.plateau.calibration import Calibration, View
from cornerclip.analysis.plateau.channels import illumination

MIN_LATE_CLUSTERS = 50
MIN_SINGLES = 50
"""For an angular bin to have an occupancy of its own."""


@dataclass(frozen=True)
class Model:
    """What turns a view's counts into p_cc. Arrays have one entry per replica."""

    counted_degree: float
    """Mean number of neighbours of the counted segments, weighted by hits."""
    healthy_degree: float
    """The same for all segments."""
    p_2mu_expected: float
    """Neighbouring share of the counted ends of independent pairs, for uniform illumination."""
    window_ratio: float
    noise_odds: np.ndarray
    """That noise fires a given segment inside the signal window."""
    noise_overlap: float
    """The span of Δt inside the cut, over the length of the signal window."""
    occupancy: bool
    u_scale: np.ndarray | float = 1.0
    """For counts summed over directions: u where the clipped pairs are, over u where the singles are."""


def model_of(view: View, calibration: Calibration, noise: np.ndarray) -> Model:
    geometry = calibration.geometry
    live, counted = view.live.reshape(-1, geometry.n), view.counted.reshape(-1, geometry.n)
    level = illumination(calibration.survey.occupancy, view.live, geometry)
    # Only sub-units with counted segments take part, so only they set the mean degree.
    level *= counted.any(axis=1, keepdims=True)
    # A boundary clips the particles of both its sides, which differ on the flank of a beam spot.
    boundaries = (level * geometry.degree + level @ geometry.adjacent.astype(np.float32)) / 2
    pairs = level.mean(axis=1) ** 2
    partners = pairs @ (counted.sum(axis=1) * (live.sum(axis=1) - 1))
    window_ratio = calibration.window_ratio if view.windowed else 0.0
    window_ns = np.ptp(calibration.options.signal_window_ns or (0, np.inf))
    return Model(
        float(ratio((boundaries * counted).sum(), (level * counted).sum())),
        float(ratio(level.sum(axis=0) @ geometry.degree, level.sum())),
        float(ratio(pairs @ (counted @ geometry.degree), partners)),
        window_ratio,
        window_ratio * noise[:, 0] / np.maximum(noise[:, 1], 1),
        (2 * calibration.aligned_cut_ns + (calibration.tick_ns or 0)) / window_ns,
        occupancy=not view.veto,
    )


def clipping_rate(pairs_per_single: np.ndarray, u: np.ndarray) -> np.ndarray:
    """Solve (1 + u)² [(1 + u)^r − 1] / u = ``pairs_per_single`` for r."""
    u = np.maximum(u, 1e-12)
    return np.log1p(np.maximum(u * pairs_per_single / (1 + u) ** 2, -0.99)) / np.log1p(u)


def _solve(counts: np.ndarray, p_2mu: np.ndarray, model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the odds of clipping, the singles that particles left, and u, by replica and bin."""
    accidental_odds, v = ratio(p_2mu, 1 - p_2mu)[:, None], model.noise_odds[:, None]
    # Outside the window, some noise hits pair up by chance. Inside, the far pairs account for those.
    by_chance = counts[..., t.NOISE_SINGLE] * model.counted_degree * v * model.noise_overlap
    noise_singles = model.window_ratio * (counts[..., t.NOISE_SINGLE] + by_chance)
    noise_pairs = model.window_ratio * (counts[..., t.NOISE_PAIR] - by_chance)
    singles = (counts[..., t.SINGLE] - noise_singles) / (1 + v)
    clipped = counts[..., t.NEIGH_SIGNAL] - accidental_odds * counts[..., t.FAR_SIGNAL]
    clipped = (clipped - noise_pairs) / (1 + v) ** 2 / model.counted_degree
    accidental = accidental_odds * (counts[..., t.FAR_SIGNAL] + counts[..., t.FAR_CONTROL]) / model.counted_degree
    accidental = (accidental - 2 * v * (1 + v) * singles - v * noise_singles) / (1 + v) ** 2
    u = np.maximum(ratio(accidental, singles), 0) * model.occupancy * model.u_scale
    odds = clipping_rate(ratio(clipped, singles), u) * model.counted_degree / 2
    # A particle's chance to clip, not its odds, grows with the number of neighbours.
    p_cc = ratio(odds, 1 + odds) * model.healthy_degree / model.counted_degree
    return ratio(p_cc, 1 - p_cc), singles, u


def pooled(model: Model, counts: np.ndarray, p_2mu: np.ndarray) -> Model:
    """The model for the sum over the bins of ``counts``. Inclined tracks clip more, and have their own occupancy."""
    odds, singles, u = _solve(counts, p_2mu, model)
    overall = _solve(counts.sum(axis=1, keepdims=True), p_2mu, model)[2]
    clipped = np.nan_to_num(odds * singles)
    excess = np.where(singles[0] >= MIN_SINGLES, np.nan_to_num(clipped * (u - overall)), 0)
    scale = 1 + ratio(excess.sum(axis=1, keepdims=True), clipped.sum(axis=1, keepdims=True) * overall)
    return replace(model, u_scale=np.clip(np.nan_to_num(scale, nan=1.0), 0.5, 2))


def corrected_estimates(counts: np.ndarray, p_2mu: np.ndarray, model: Model) -> Estimates:
    """From a view's ``counts`` by replica, bin and column, and ``p_2mu`` by replica."""
    odds, singles, _ = _solve(counts, p_2mu, model)
    p_cc = ratio(odds, 1 + odds)
    estimates = with_accidentals(p_cc, singles[0] * (1 + odds[0]), counts[0, :, t.FAR_SIGNAL] / 2, p_2mu)
    noise = counts[0, :, t.NOISE_PAIR] / 2 + odds[0] ** 2 * counts[0, :, t.NOISE_SINGLE]
    return replace(estimates, background=estimates.background + model.window_ratio * (1 + model.window_ratio) * noise)


def cluster_shares(total: np.ndarray, clusters: np.ndarray, p_2mu: np.ndarray, model: Model) -> np.ndarray:
    """The probability that one particle fires 1, 2, … ``MAX_CLUSTER`` segments, by replica.

    Larger clusters are treated like pairs: joined patches inside the cut, less the share of split
    ones that the control region shows to join by chance.
    """
    odds, singles, u = _solve(total[:, None], p_2mu, model)
    size = np.arange(1, t.MAX_CLUSTER + 1)
    measured = clusters[0, :, t.SPLIT_LATE] >= MIN_LATE_CLUSTERS * size
    chance = ratio(clusters[..., t.JOINED_LATE], clusters[..., t.SPLIT_LATE])
    chance = np.where(measured, chance, ratio(p_2mu, 1 - p_2mu)[:, None])
    joined = clusters[..., t.JOINED_PROMPT] - chance * clusters[..., t.SPLIT_PROMPT]
    joined = (joined - model.window_ratio * clusters[..., t.NOISE_CLUSTER]) / size
    u = np.maximum(u, 1e-12)
    rates = ratio(joined, singles) * u / np.log1p(u) / (1 + u) ** size
    rates[:, :1], rates[:, 1:2] = 1, odds
    return ratio(rates, rates.sum(axis=1, keepdims=True))

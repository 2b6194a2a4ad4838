"""Efficiency or light? Why some channels have fewer hits than others (docs/field.md, "Efficiency or light").

Fewer particles lower the hits and the clipped pairs alike. A lower efficiency ε lowers the hits by ε, but the pairs
by ε², and it leaves holes in wide clusters. So the pairs per hit are fitted as
    1 + α (ε / ε̄ − 1),
where ε is what the efficiency would be if it caused the whole pattern. α is 0 for light, and 1 for efficiency.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.channels.segment_arrays import TINY
from cornerclip.analysis.counts import FirstPassCounts
from cornerclip.analysis.time_bins import FINE_EDGES, SIGNED_CENTRES_NS
from cornerclip.geometry import Geometry

PROOF_SIGMA = 4.0
"""A correction needs evidence of so many σ. A convention."""

DOUBT_SIGMA = 3.0
"""A loss that is excluded at so many σ is not corrected, and does not enter the systematic error. A convention."""

MAIN_CAUSE = 0.7
"""A cause must explain this share of the pattern. A choice: unsubtracted noise and pile-up move α by a few tenths."""

LEAST_LOSS = 0.005
"""A smooth pattern that would lose less than this share of the hits is left alone. It is half the accuracy aimed at."""

LARGE_LOSS = 0.2
"""So large a loss needs proof even if it looks rough, as a narrow spot on a few pads does. A choice."""

MOST_ACCIDENTAL_SHARE = 0.9
"""Keeps the fit defined where nearly all prompt neighbours are accidental."""


@dataclass(frozen=True)
class PairCounts:
    """What the first pass has seen of clusters."""

    prompt: np.ndarray
    """By sub-unit and boundary: the neighbours within the cut, in sparse sub-units."""
    hits: np.ndarray
    """By sub-unit and segment: the first hits of those same sub-units, less the noise."""
    lower: np.ndarray
    upper: np.ndarray
    """By boundary: its two segments."""
    accidental_share: float
    """The share of ``prompt`` that two particles made."""
    hole_share: float
    """The share of the inner segments of wide clusters that did not fire. It is an absolute inefficiency."""
    hole_error: float
    """It is infinite if there are no wide clusters, or if the segments are not in a line."""


@dataclass(frozen=True)
class Evidence:
    """What the clusters say of one pattern in the hits."""

    loss: float
    """The share of the hits that is lost, if efficiency is the cause."""
    alpha: float
    error: float
    """The error of α. It is infinite if nothing is known."""

    @property
    def shows_efficiency(self) -> bool:
        """Whether light is ruled out as the main cause."""
        return self.alpha > max(PROOF_SIGMA * self.error, MAIN_CAUSE)

    @property
    def shows_light(self) -> bool:
        """Whether efficiency is ruled out as the main cause."""
        return 1 - self.alpha > max(DOUBT_SIGMA * self.error, MAIN_CAUSE)

    @property
    def leans_to_efficiency(self) -> bool:
        """Whether light alone is unlikely, and explains less than half."""
        return self.alpha > max(DOUBT_SIGMA * self.error, 0.5)

    @property
    def possible_loss(self) -> float:
        """The loss that the data still allow: all of it, or the part that they show, or none."""
        if 1 - self.alpha < DOUBT_SIGMA * self.error or self.alpha > 1:
            return self.loss
        return self.loss * self.alpha if self.alpha > PROOF_SIGMA * self.error else 0.0


@dataclass(frozen=True)
class Verdict:
    """What is done about one pattern."""

    is_efficiency: bool = False
    """Whether it is corrected for."""
    unresolved_loss: float = 0.0
    """The share of the hits that may be lost without being corrected for. It enters the systematic error."""
    leans_to_efficiency: bool = False
    contradicts_uniform: bool = False
    """Whether it is light, though the config calls the illumination uniform."""


def judge(evidence: Evidence, illumination: str, is_rough: bool = False) -> Verdict:
    """Decide on a pattern. ``illumination`` is the config's ``detector.illumination``.

    A smooth pattern is light unless the data show otherwise. Light is never rough, so a rough one is efficiency unless
    they show otherwise, and so is any pattern under a uniform illumination.
    """
    if evidence.loss < LEAST_LOSS and not is_rough:
        return Verdict()
    if illumination == "uneven":
        return Verdict(is_efficiency=is_rough and evidence.shows_efficiency)
    if (is_rough and evidence.loss < LARGE_LOSS) or illumination == "uniform":
        contradicts = evidence.shows_light and illumination == "uniform" and evidence.loss >= LEAST_LOSS
        return Verdict(is_efficiency=not evidence.shows_light, contradicts_uniform=contradicts)
    if evidence.shows_efficiency:
        return Verdict(is_efficiency=True)
    return Verdict(unresolved_loss=evidence.possible_loss, leans_to_efficiency=evidence.leans_to_efficiency)


def count_pairs(first_pass: FirstPassCounts, geometry: Geometry, cut_ns: float, signal_share: np.ndarray) -> PairCounts:
    """Sum the first pass's neighbouring pairs over the periods and up to the cut, and count the holes.

    ``signal_share`` is by sub-unit and segment: the share of its hits that is no noise.
    """
    n = geometry.n
    lower, upper = np.nonzero(np.triu(geometry.adjacent))
    subunits = len(first_pass.modules) * geometry.subunits
    cells = first_pass.neighbour_cells(n)
    # The bins of the signed Δt are 5 % wide, so the cut is moved to the centre of its own bin.
    cut_bin_ns = SIGNED_CENTRES_NS[np.argmin(np.abs(SIGNED_CENTRES_NS - cut_ns))]
    is_prompt = np.abs(cells.dt_ns) <= cut_bin_ns
    boundary = np.searchsorted(lower * n + upper, cells.lower * n + cells.upper)
    prompt = np.bincount(cells.subunit * len(lower) + boundary, cells.pairs * is_prompt, subunits * len(lower))

    prompt_far = first_pass.signed_far[FINE_EDGES * (geometry.sample_ns or 1) <= cut_ns].sum()
    accidental = prompt_far * geometry.p_2mu_expected / max(1 - geometry.p_2mu_expected, TINY)
    hole_share, hole_error = _holes(first_pass.gaps) if geometry.is_in_a_line else (0.0, np.inf)
    return PairCounts(
        prompt=prompt.reshape(subunits, -1),
        hits=first_pass.sparse_hits.reshape(signal_share.shape) * signal_share,
        lower=lower,
        upper=upper,
        accidental_share=float(min(accidental / max(prompt.sum(), 1), MOST_ACCIDENTAL_SHARE)),
        hole_share=hole_share,
        hole_error=hole_error,
    )


def weigh_segments(efficiency: np.ndarray, live: np.ndarray, pairs: PairCounts) -> Evidence:
    """Test a pattern within the sub-units. The arrays are by sub-unit and segment.

    ``live`` is what a channel is already known to record, on any scale, and zero if it is left out. A boundary is
    compared only with those of its own sub-unit and kind, since a pad's long side has more pairs than its short one.
    """
    lower = pairs.lower
    upper = pairs.upper
    is_live = (live[:, lower] > 0) & (live[:, upper] > 0)
    if_light = is_live * (pairs.hits[:, lower] * live[:, upper] + pairs.hits[:, upper] * live[:, lower])
    # Two channels give pairs as ε₁ε₂ and hits as (ε₁ + ε₂)/2.
    pairs_per_hit = (
        2 * efficiency[:, lower] * efficiency[:, upper] / (efficiency[:, lower] + efficiency[:, upper] + TINY)
    )
    kinds, kind = np.unique(upper - lower, return_inverse=True)
    group = np.arange(len(live))[:, None] * len(kinds) + kind
    loss = 1 - np.average(efficiency, weights=live + TINY)
    return _fit(pairs.prompt, if_light, pairs_per_hit, group, float(loss), pairs)


def weigh_subunits(efficiency: np.ndarray, known: np.ndarray, pairs: PairCounts) -> Evidence:
    """Test a pattern between the sub-units of each module. The arrays are by module and sub-unit.

    ``known`` is the mean efficiency that was found before, which lowers the pairs per hit too.
    """
    if_light = pairs.hits.sum(axis=1).reshape(known.shape) * known
    prompt = pairs.prompt.sum(axis=1).reshape(efficiency.shape)
    module = np.indices(efficiency.shape)[0]
    loss = 1 - np.average(efficiency, weights=if_light / efficiency + TINY)
    return _fit(prompt, if_light, efficiency, module, float(loss), pairs)


def _fit(
    seen: np.ndarray, if_light: np.ndarray, efficiency: np.ndarray, group: np.ndarray, loss: float, pairs: PairCounts
) -> Evidence:
    """Fit α by least squares. Each ``group`` keeps its own number of pairs, which ``if_light`` shares out.

    With those expected pairs μ, and x = ε/ε̄ − 1, the slope is Σ (seen − μ) x / Σ μx², and its variance 1 / Σ μx².
    Accidental pairs go as the square of the hits under either cause, so their share is taken off the slope.
    """

    def group_sum(values: np.ndarray) -> np.ndarray:
        return np.bincount(group.ravel(), values.ravel())[group]

    seen = np.where(if_light > 0, seen, 0)
    expected = if_light * group_sum(seen) / (group_sum(if_light) + TINY)
    mean_efficiency = group_sum(expected * efficiency) / (group_sum(expected) + TINY)
    x = efficiency / (mean_efficiency + TINY) - 1
    information = float(np.sum(expected * x**2, where=expected > 0))
    slope = np.sum((seen - expected) * x, where=expected > 0) / (information + TINY)
    clipped_share = 1 - pairs.accidental_share
    alpha = (slope - pairs.accidental_share) / clipped_share
    error = 1 / (clipped_share * np.sqrt(information)) if information > 0 else np.inf

    # The holes measure the same α. They can only rule efficiency out, as a loss that all channels share makes them too.
    if loss > 0:
        from_holes = Evidence(loss, alpha=pairs.hole_share / loss, error=pairs.hole_error / loss)
        if from_holes.shows_light:
            return from_holes
    return Evidence(loss, alpha=float(alpha), error=float(error))


def _holes(gaps: np.ndarray) -> tuple[float, float]:
    """Return ``PairCounts.hole_share`` and its error, from ``FirstPassCounts.gaps``.

    A hole is a gap of one segment, and an inner segment has no gap on either side. Separate particles make both by
    chance. How often is extrapolated from the gaps of two and three. Dead channels and pile-up only add holes.
    """
    of_one, of_two, of_three = gaps.sum(axis=0)[1:4]
    holes = max(of_one - max(2 * of_two - of_three, 0), 0)
    beside_two, beside_three = gaps[0, 2:4] + gaps[2:4, 0]
    inner = gaps[0, 0] - max(3 * beside_two - 2 * beside_three, beside_two)
    if inner <= PROOF_SIGMA * np.sqrt(gaps[0, 0] + 9 * beside_two + 4 * beside_three):
        return 0.0, np.inf
    return float(holes / (inner + holes)), float(np.sqrt(of_one + 4 * of_two + of_three + 1) / (inner + holes))

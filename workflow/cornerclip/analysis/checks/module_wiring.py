"""Faults in the wiring of single modules, which the sum over all modules in ``pair_matrix.py`` dilutes.

Two channels that touch have b + μ prompt pairs on average, and two that do not have b. Here b is accidental, and μ
comes from clipping. If c pairs are seen, the log-likelihood ratio for "they touch" is

    S = c ln(1 + μ/b) − μ.

If the channels x and y are exchanged, then y touches the neighbours of x, and x those of y. The evidence for that is
the sum of S over those new boundaries, less that over the old ones. On a healthy module the mean of exp(evidence) is
at most one. So by Markov's inequality it exceeds 1/p with a chance of at most p, however few the pairs are. That
holds as long as b is not too low on the new boundaries, nor μ too high on the old ones, so both get a margin.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from cornerclip.analysis.checks.pair_matrix import BoundaryHits, boundaries_by_kind, is_gap
from cornerclip.analysis.checks.thresholds import P_VALUE
from cornerclip.analysis.holes import WEAK_BELOW, efficiency_from_hits
from cornerclip.analysis.results import Results

_MARGIN = 1.2
"""The factor by which b and μ may be mistaken. A choice."""
_MOST_FROM_MISSING = 4.0
"""Missing pairs add at most this to the evidence. A choice: they have other causes too, such as a delay or a gap."""
_BRIGHT_SHARE = 0.5
"""They count only on channels with this share of the hits that the mean hit's channel has in their sub-unit. A choice:
outside a beam spot the hits are mostly noise, which does not clip."""
_LAYERED_SHARE = 0.25
"""A module's sub-units are layers that one particle crosses if their excess of common pairs is over this share of the
clipped pairs. Pairs across them then say nothing of the wiring. A choice: one exchange gives a few per cent."""
_LEFT_BY_EXCHANGE = 0.3
"""Two channels are called exchanged only if their old boundaries have under this share of the new ones' clipped pairs.
A choice: an exchange leaves them none, and a connector that is plugged in reverse leaves them as many."""
_FAULTY_SHARES = np.array([0.03, 0.1, 0.3, 0.9])
"""The shares of modules with an exchange that are tried on the whole array. A choice: a smaller one hardly matters."""
_HEALTHY_ABOVE = 0.75
"""A boundary is tested only if both channels have this mean efficiency. Even if they are dead at different times, it
then keeps two thirds of its pairs per hit."""
_MOST_NEIGHBOURS = 8
"""The work grows with the square of a segment's neighbours, so a table with more than pads have is not searched."""
_PAIRS_TO_NAME = 3
"""About so many clipped pairs on a boundary are needed to name an exchange in a single module."""
_TINY = 1e-30
"""Keeps the accidental pairs of a dead channel above zero."""


class SegmentPair(NamedTuple):
    """Two segments of one module."""

    module: int
    """A place in ``FirstPassCounts.modules``."""
    lower: int
    upper: int


@dataclass(frozen=True)
class Wiring:
    """What stands out in single modules. The last two lists leave out what an exchange explains."""

    exchanged: list[SegmentPair]
    stray: list[SegmentPair]
    """Segments that should not touch, and fire together about as often as neighbours do."""
    gaps: list[SegmentPair]
    """Neighbours that almost never fire together."""
    has_unnamed_exchanges: bool
    """Whether the other modules together show exchanges, though none of them does alone."""
    can_name: bool
    """Whether most modules have enough pairs for an exchange to be named."""


class _Pairs:
    """The seen and the expected pairs of any two channels of a module. Channels are numbered through all modules."""

    def __init__(self, results: Results) -> None:
        geometry = results.calibration.geometry
        self.geometry = geometry
        self.hits = results.sums.module_pairs.hits.astype(float)
        self._counts = results.sums.module_pairs.pairs
        segments = geometry.segments
        hits = self.hits.reshape(-1, segments)

        lower, upper_segment = np.divmod(self._counts.keys, segments)
        module = lower // segments
        upper = module * segments + upper_segment
        is_far = ~self.touch(lower, upper)
        is_across = lower // geometry.n != upper // geometry.n

        def seen_by_module(is_chosen: np.ndarray) -> np.ndarray:
            return np.bincount(module[is_chosen], self._counts.counts[is_chosen], len(hits))

        # Independent particles hit two channels in proportion to the product of their hits.
        by_subunit = self.hits.reshape(-1, geometry.subunits, geometry.n)
        products_near = np.zeros(len(hits))
        boundary_hits = np.zeros(len(hits))
        for neighbour in geometry.neighbours.T:
            beside = np.where(neighbour >= 0, by_subunit[:, :, neighbour], 0)
            products_near += (by_subunit * beside).sum(axis=(1, 2)) / 2
            boundary_hits += np.minimum(by_subunit, beside).sum(axis=(1, 2)) / 2
        squared_subunits = (by_subunit.sum(axis=2) ** 2).sum(axis=1)
        products_within = (squared_subunits - (hits**2).sum(axis=1)) / 2 - products_near
        products_across = (hits.sum(axis=1) ** 2 - squared_subunits) / 2

        # One pair is added, so that a module without any does not rule them out.
        near = seen_by_module(~is_far)
        within = seen_by_module(is_far & ~is_across) + 1
        across = seen_by_module(is_across)
        allowed_across = _MARGIN * within * products_across / np.maximum(products_within, 1)
        self._is_layered = across - allowed_across > _LAYERED_SHARE * near
        products_far = products_within + np.where(self._is_layered, 0, products_across)
        self._pairs_per_product = (within + np.where(self._is_layered, 0, across)) / np.maximum(products_far, 1)

        clipped = near - self._pairs_per_product * products_near
        self._pairs_per_hit = max(clipped.sum() / max(boundary_hits.sum(), 1), 0)
        self._own_pairs_per_hit = np.maximum(clipped, 0) / np.maximum(boundary_hits, 1)
        usual_hits = (by_subunit**2).sum(axis=2, keepdims=True) / np.maximum(by_subunit.sum(axis=2, keepdims=True), 1)
        self._is_bright = (by_subunit >= _BRIGHT_SHARE * usual_hits).ravel()
        boundaries = geometry.subunits * geometry.degree.sum() / 2
        self.clipped_per_boundary = self._pairs_per_hit * boundary_hits / boundaries
        """By module."""

        is_used = is_far & ~(is_across & self._is_layered[module])
        self.far = (lower[is_used], upper[is_used])
        """The channels that do not touch, and have a pair."""
        self._factor_by_distance = self._shared_excess(self._counts.keys[is_used], self._counts.counts[is_used])

    def _shared_excess(self, keys: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """By the difference of two segments: how many times the predicted pairs all modules have there, at least one.

        A moving beam, cross-talk or holes in clusters raise all pairs at some distance. An exchange raises two of
        them, so the two fullest are left out.
        """
        segments = self.geometry.segments
        cells, place = np.unique(keys % segments**2, return_inverse=True)
        seen = np.bincount(place, counts)
        distance = cells % segments - cells // segments
        order = np.lexsort([seen, distance])
        distance = distance[order]
        is_kept = distance[:-2] == distance[2:]  # two fuller cells follow at the same distance
        seen_by_distance = np.bincount(distance[:-2][is_kept], seen[order][:-2][is_kept], segments)

        # The sum of h_i h_(i + d) over i is the autocorrelation of the hits.
        spectrum = np.abs(np.fft.rfft(self.hits.reshape(-1, segments), 2 * segments)) ** 2
        predicted = np.fft.irfft((self._pairs_per_product[:, None] * spectrum).sum(axis=0))[:segments]
        return np.maximum(seen_by_distance / np.maximum(predicted, 1), 1)

    def touch(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Whether the channels are neighbours."""
        n = self.geometry.n
        return (one // n == other // n) & self.geometry.adjacent[one % n, other % n]

    def seen(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """c: the prompt pairs."""
        segments = self.geometry.segments
        wanted = np.minimum(one, other) * segments + np.maximum(one, other) % segments
        place = np.minimum(np.searchsorted(self._counts.keys, wanted), len(self._counts.keys) - 1)
        return np.where(self._counts.keys[place] == wanted, self._counts.counts[place], 0)

    def accidental(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """b: the prompt pairs of independent particles."""
        return self._pairs_per_product[one // self.geometry.segments] * self.hits[one] * self.hits[other]

    def evidence_for_old(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """S for neighbours. μ comes from their own module, which may clip less than the others."""
        hits = np.minimum(self.hits[one], self.hits[other])
        clipped = self._own_pairs_per_hit[one // self.geometry.segments] * hits / _MARGIN
        accidental = np.maximum(self.accidental(one, other), _TINY)
        must_clip = self._is_bright[one] & self._is_bright[other]
        return self.seen(one, other) * np.log1p(clipped / accidental) - clipped * must_clip

    def evidence_for_new(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """S for channels that should not touch. It is zero across the sub-units of a layered module."""
        factor = _MARGIN * self._factor_by_distance[np.abs(one - other)]
        accidental = np.maximum(factor * self.accidental(one, other), _TINY)
        clipped = self._pairs_per_hit * np.minimum(self.hits[one], self.hits[other])
        evidence = self.seen(one, other) * np.log1p(clipped / accidental) - clipped
        is_across = one // self.geometry.n != other // self.geometry.n
        return np.where(is_across & self._is_layered[one // self.geometry.segments], 0, evidence)

    def beside(self, channel: np.ndarray) -> np.ndarray:
        """By side and channel: its neighbour, or the channel itself where it has none."""
        segment = channel % self.geometry.n
        neighbour = self.geometry.neighbours[segment].T
        return np.where(neighbour < 0, channel, channel - segment + neighbour)


def find_wiring_faults(results: Results) -> Wiring:
    """Look in each module for exchanged channels, for stray pairs, and for missing boundaries."""
    geometry = results.calibration.geometry
    segments = geometry.segments
    modules = len(results.calibration.first_pass.modules)
    if len(results.sums.module_pairs.pairs.keys) == 0 or geometry.degree.max() > _MOST_NEIGHBOURS:
        return Wiring(exchanged=[], stray=[], gaps=[], has_unnamed_exchanges=False, can_name=False)
    pairs = _Pairs(results)
    far_evidence = pairs.evidence_for_new(*pairs.far)
    far_lower, far_upper = (channel[far_evidence > 0] for channel in pairs.far)

    # Chance has a try for each pair of a module's channels. Exchanged neighbours are likelier, and get half the prior.
    lower, upper = _candidates(pairs, far_lower, far_upper)
    all_pairs = segments * (segments - 1) / 2
    boundaries = geometry.subunits * geometry.degree.sum() / 2
    prior = (1 / all_pairs + pairs.touch(lower, upper) / boundaries) / 2
    evidence, is_clean = _exchange_evidence(pairs, lower, upper)
    log_odds = evidence + np.log(prior)
    is_named = is_clean & (log_odds > np.log(modules / P_VALUE))

    best_first = np.flatnonzero(is_named)[np.argsort(-log_odds[is_named], kind="stable")]
    exchanged = best_first[_without_rivals(pairs, lower[best_first], upper[best_first])]
    is_explained = np.zeros(len(pairs.hits), bool)
    is_explained[lower[exchanged]] = True
    is_explained[upper[exchanged]] = True

    def unexplained(one: np.ndarray, other: np.ndarray) -> list[SegmentPair]:
        is_left = ~is_explained[one] & ~is_explained[other]
        return _segment_pairs(one[is_left], other[is_left], segments)

    # Segments with a common neighbour may be the ends of clusters with a hole, in a module that is weak as a whole.
    is_stray = far_evidence[far_evidence > 0] > np.log(modules * all_pairs / P_VALUE)
    is_stray &= ~pairs.touch(pairs.beside(far_lower), far_upper).any(axis=0)
    stray = unexplained(far_lower[is_stray], far_upper[is_stray])

    is_unnamed = np.ones(modules, bool)
    is_unnamed[lower[is_named] // segments] = False
    is_unnamed[[pair.module for pair in stray]] = False
    odds_by_module = np.full(modules, -np.inf)
    np.logaddexp.at(odds_by_module, lower[is_clean] // segments, log_odds[is_clean])
    return Wiring(
        exchanged=_segment_pairs(lower[exchanged], upper[exchanged], segments),
        stray=stray,
        gaps=unexplained(*_gaps(pairs, results)),
        has_unnamed_exchanges=_show_exchanges_together(odds_by_module[is_unnamed]),
        can_name=bool(np.median(pairs.clipped_per_boundary) >= _PAIRS_TO_NAME),
    )


def _candidates(pairs: _Pairs, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return all exchanges that would make a boundary of one of these pairs of channels."""
    channels = len(pairs.hits)
    keys = []
    for stays, moves in ((lower, upper), (upper, lower)):
        for place in pairs.beside(stays):
            exists = place != stays
            keys.append((np.minimum(place, moves) * channels + np.maximum(place, moves))[exists])
    return np.divmod(np.unique(np.concatenate(keys)), channels)


def _exchange_evidence(pairs: _Pairs, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the evidence for each exchange, and whether its old boundaries are as empty as it would leave them."""
    for_new, for_old, clipped_on_new, clipped_on_old = np.zeros((4, len(lower)))
    for leaves, arrives in ((lower, upper), (upper, lower)):
        for neighbour in pairs.beside(leaves):
            changes = (neighbour != leaves) & (neighbour != arrives) & ~pairs.touch(neighbour, arrives)
            for_new += changes * pairs.evidence_for_new(neighbour, arrives)
            for_old += changes * pairs.evidence_for_old(neighbour, leaves)
            clipped_on_new += changes * (pairs.seen(neighbour, arrives) - pairs.accidental(neighbour, arrives))
            clipped_on_old += changes * (pairs.seen(neighbour, leaves) - pairs.accidental(neighbour, leaves))
    return for_new + np.minimum(-for_old, _MOST_FROM_MISSING), clipped_on_old < _LEFT_BY_EXCHANGE * clipped_on_new


def _without_rivals(pairs: _Pairs, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return which of these exchanges to keep. They come best first, and a better one explains a rival's pairs.

    A rival moves one of the same channels, or a neighbour of each.
    """
    is_kept = np.zeros(len(lower), bool)
    partner: dict[int, int] = {}
    beside_lower = pairs.beside(lower).T.tolist()
    beside_upper = pairs.beside(upper).T.tolist()
    for i, (one, other) in enumerate(zip(lower.tolist(), upper.tolist(), strict=True)):
        moves_neighbours = any(partner.get(neighbour) in beside_upper[i] for neighbour in beside_lower[i])
        if one not in partner and other not in partner and not moves_neighbours:
            partner[one] = other
            partner[other] = one
            is_kept[i] = True
    return is_kept


def _show_exchanges_together(log_odds: np.ndarray) -> bool:
    """Test all modules at once. ``log_odds`` is the logarithm of each one's likelihood ratio L for some exchange.

    If a share f of the modules has one, the ratio of all together is Π (1 − f + f L). It is averaged over f.
    """
    share = _FAULTY_SHARES[:, None]
    by_share = np.logaddexp(np.log(1 - share), np.log(share) + log_odds).sum(axis=1)
    return bool(logsumexp(by_share) - np.log(len(by_share)) > -np.log(P_VALUE))


def _gaps(pairs: _Pairs, results: Results) -> tuple[np.ndarray, np.ndarray]:
    """Return the boundaries that have next to no clipped pairs, beside the others of their kind in their sub-unit.

    A channel that is weak, or dead for a while, has fewer pairs for its hits anyway. Its boundaries are left out.
    """
    geometry = pairs.geometry
    state = results.calibration.state
    is_healthy = (state.efficiency * state.declared_by_period).mean(axis=0).ravel() > _HEALTHY_ABOVE
    is_healthy &= efficiency_from_hits(results.calibration.first_pass.occupancy, geometry).ravel() > WEAK_BELOW
    first_channel = np.arange(0, len(pairs.hits), geometry.n)[:, None]
    n_tests = len(first_channel) * geometry.degree.sum() / 2

    found = [np.empty((2, 0), np.int64)]
    for lower_segment, upper_segment in boundaries_by_kind(geometry):
        lower = first_channel + lower_segment
        upper = first_channel + upper_segment
        is_tested = is_healthy[lower] & is_healthy[upper]
        hits = BoundaryHits.of(pairs.hits[lower] * is_tested, pairs.hits[upper])
        is_missing = is_tested & is_gap(pairs.seen(lower, upper), pairs.accidental(lower, upper), hits, n_tests)
        found.append(np.array([lower[is_missing], upper[is_missing]]))
    lower, upper = np.concatenate(found, axis=1)
    return lower, upper


def _segment_pairs(lower: np.ndarray, upper: np.ndarray, segments: int) -> list[SegmentPair]:
    """Turn pairs of channels into modules and segments, in rising order."""
    rows = zip((lower // segments).tolist(), (lower % segments).tolist(), (upper % segments).tolist(), strict=True)
    return sorted(SegmentPair(*row) for row in rows)

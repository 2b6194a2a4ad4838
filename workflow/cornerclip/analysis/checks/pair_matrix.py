"""The prompt pairs of two-segment sub-units, by pair of segments. Neighbours should stand out, and nothing else.

All modules are summed, so this finds faults that they share, such as a wrong channel map. Each sub-unit of the module
is tested apart. ``module_wiring.py`` tests each module, and ``prompt_hits.py`` turns the findings into warnings.

Only ratios of the numbers of pairs to the numbers of hits are compared, so the pairs may be a sample of all.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, pdtr, pdtrc

from cornerclip.analysis.bootstrap import ratio
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.checks.thresholds import P_VALUE, SIGMA
from cornerclip.analysis.holes import unseen_holes
from cornerclip.analysis.results import Results
from cornerclip.analysis.sums import SparseCounts
from cornerclip.geometry import Geometry, gather

STRAY_SHARE = 0.1
"""Non-neighbours stand out only if their excess of pairs is at least this share of a boundary's. A choice."""
_ACCIDENTAL_MARGIN = 1.5
"""Their accidental pairs are allowed to be this many times the prediction. A choice: that prediction takes the
illumination to be the same in all events."""
GAP_SHARE = 0.2
"""A boundary is missing if it has less than this share of the mean boundary's pairs per hit. A choice."""
_GAP_TESTED_SHARE = 2 * GAP_SHARE
"""It must also lie significantly below this share. A choice, so that a merely weak boundary is not named."""
_MOST_KINDS = 4
"""Pads have at most so many kinds of boundary: along the rows, along the columns, and on two diagonals."""

_BRIGHT_QUANTILE = 0.95
"""This quantile of the boundaries' hits stands for the brightest part. Unlike the maximum, it ignores an outlier."""
_GAP_BRIGHTNESS = 1 / 2
"""Only boundaries with this share of those hits can be named as missing. A choice: outside a beam spot the hits are
mostly noise, which need not come in pairs."""
_SHORTFALL_BRIGHTNESS = 1 / 3
"""The same for the boundaries that enter the shortfall. A choice, for the same reason."""
_MAX_ACCIDENTAL_SHARE = 1 / 2
"""A boundary enters the shortfall only if less than this share of its pairs is accidental. A choice."""
_MOST_OCCUPANCY = 1 / 3
"""Its segments must also fire in less than this share of the sub-units with a hit. A choice: beyond it, two fired
segments often hold three particles or more, and the accidental pairs are predicted too low."""
_LEAST_BOUNDARIES = 5
"""The boundaries that the shortfall needs. A choice: with fewer, the best of them are no standard for the rest."""
_HEALTHY_SCATTER = 0.03
"""The relative scatter of the pairs per hit that healthy boundaries may have. A choice."""
_WIDE_CLUSTER_SIZE = 4
"""The segments of a typical wide cluster. A choice."""
_ACCIDENTAL_ERROR = 0.3
"""The relative error that is assumed for the predicted accidental pairs. A choice."""
_UNMEASURED_SHARE = 1 / 4
"""The shortfall is computed if over this share of the hits lies where no efficiencies were measured. A choice."""
_TINY = 1e-30
"""Keeps the denominator of a dead sub-unit above zero."""


Boundaries = tuple[np.ndarray, np.ndarray]
"""The lower and the upper segment of some boundaries. Indexing a matrix with this gives its values by boundary."""


class BoundaryHits(NamedTuple):
    """The hits on the two sides of each boundary. Both are zero if one side has none."""

    fewer: np.ndarray
    """Those of whichever side has fewer."""
    mean: np.ndarray

    @classmethod
    def of(cls, lower: np.ndarray, upper: np.ndarray) -> "BoundaryHits":
        """Take the hits of the two sides."""
        fewer = np.minimum(lower, upper)
        return cls(fewer=fewer, mean=np.where(fewer > 0, (lower + upper) / 2, 0))


@dataclass(frozen=True)
class PairMatrix:
    """The prompt pairs, and what stands out in them. Segments are numbered within the module.

    The first four arrays have an entry for each pair of segments that was seen.
    """

    lower: np.ndarray
    """The segment with the lower number."""
    upper: np.ndarray
    """The segment with the higher number."""
    counts: np.ndarray
    """The number of prompt pairs."""
    neighbours: np.ndarray
    """Whether the two segments are neighbours."""
    stray: list[tuple[int, int]]
    """Segments that are not neighbours, yet have far more prompt pairs than chance gives."""
    gaps: list[tuple[int, int]]
    """Neighbours with far fewer prompt pairs than the other boundaries have."""
    shortfall: float
    """How far the mean boundary's pairs per hit lie below those of the better boundaries, as a share. It is zero
    unless the illumination hides the channels' efficiencies, since they are corrected for otherwise."""


@dataclass(frozen=True)
class _SubunitPairs:
    """The prompt pairs of one sub-unit of the module, with segments numbered within the sub-unit."""

    adjacent: np.ndarray
    """By lower and upper segment: whether they are neighbours."""
    seen: np.ndarray
    """By lower and upper segment: the prompt pairs, without those around a weak or dead channel."""
    accidental: np.ndarray
    """By lower and upper segment: the prompt pairs that independent particles are predicted to give."""
    hits: np.ndarray
    """By segment: its hits, in the modules where it is usable."""
    pairs_per_hit: float
    """The clipped pairs of all boundaries over the hits of whichever of their two segments has fewer."""


def pair_matrix(results: Results) -> PairMatrix:
    """Unpack the prompt pairs, and look for stray pairs, missing boundaries and weak boundaries."""
    calibration = results.calibration
    geometry = calibration.geometry
    n = geometry.n

    # A key is (lower segment within the module) × n + (upper segment within the sub-unit).
    prompt = results.sums.prompt
    lower_in_module, upper = np.divmod(prompt.keys, n)
    subunit_of_pair, lower = np.divmod(lower_in_module, n)

    # The hits by module, sub-unit and segment.
    usable_hits = calibration.first_pass.occupancy * calibration.state.usable
    hits = usable_hits.reshape(-1, geometry.subunits, n).astype(float)

    kinds = boundaries_by_kind(geometry)
    cluster_shares = np.nan_to_num(results.corrected.cluster_shares[0])
    stray = []
    gaps = []
    shortfall = 0.0
    for subunit in range(geometry.subunits):
        seen = _as_matrix(prompt, subunit, n) - _as_matrix(results.sums.holes, subunit, n)
        hits_here = hits[:, subunit]
        pairs = _predict_pairs(seen, hits_here, geometry.adjacent)

        shortfall_here = 0.0
        has_efficiencies = calibration.state.is_judged[:, subunit]
        if can_find_shortfall(geometry) and hits_here[~has_efficiencies].sum() > _UNMEASURED_SHARE * hits_here.sum():
            is_plain = ~_is_distorted_by_wide_clusters(pairs.hits, cluster_shares, geometry)
            is_plain &= pairs.hits < _MOST_OCCUPANCY * calibration.first_pass.topology.subunits_hit / geometry.subunits
            exposures = []
            for lower_segment, upper_segment in kinds:
                exposure = _boundary_exposure(calibration, subunit, hits_here, (lower_segment, upper_segment))
                exposures.append(exposure * (is_plain[lower_segment] & is_plain[upper_segment]))
            shortfall_here = _shortfall(pairs, kinds, exposures)
            shortfall += shortfall_here * hits_here.sum() / hits.sum()

        first_segment = subunit * n
        holes_per_pair = unseen_holes(cluster_shares, shortfall_here, per_size=2)
        stray_here = _stray_pairs(pairs, holes_per_pair, results.sums.coincidences.within[0], geometry)
        stray += [(first_segment + i, first_segment + j) for i, j in stray_here]
        for boundaries in kinds:
            boundary_hits = _boundary_hits(hits_here, boundaries)
            is_missing = is_gap(
                seen[boundaries], pairs.accidental[boundaries], boundary_hits, geometry.degree.sum() / 2
            )
            gaps += [(first_segment + i, first_segment + j) for i, j in np.transpose(boundaries)[is_missing].tolist()]

    return PairMatrix(
        lower=lower_in_module,
        upper=subunit_of_pair * n + upper,
        counts=prompt.counts,
        neighbours=geometry.adjacent[lower, upper],
        stray=stray,
        gaps=sorted(gaps),
        shortfall=shortfall,
    )


def boundaries_by_kind(geometry: Geometry) -> list[Boundaries]:
    """Group the boundaries that should have equally many pairs per hit. Return none if that is not known of any.

    Pads need not be square, so boundaries along the rows and along the columns are two kinds. The numbers of their two
    segments differ by one, and by the length of a row. A table of neighbours is sorted by that difference too, if its
    numbering is as regular.
    """
    if not geometry.equal_boundaries:
        return []  # neighbours that share only a corner have few pairs by nature
    lower, upper = np.nonzero(np.triu(geometry.adjacent))
    if geometry.is_in_a_line:
        return [(lower, upper)]
    differences = np.unique(upper - lower)
    if len(differences) > _MOST_KINDS:
        return []
    return [(lower[upper - lower == difference], upper[upper - lower == difference]) for difference in differences]


def can_find_shortfall(geometry: Geometry) -> bool:
    """A table of neighbours does not say how long its boundaries are, so there only a missing one stands out."""
    return geometry.equal_boundaries and geometry.layout != "custom"


def is_gap(seen: np.ndarray, accidental: np.ndarray, hits: BoundaryHits, n_tests: float) -> np.ndarray:
    """Return whether a boundary has next to no clipped pairs, beside the others along the last axis.

    A boundary without hits is no standard for the others. The pairs follow the mean of the two sides, but a weak or
    noisy channel must not raise what is expected of its own boundary. So that is taken from the side with fewer hits.
    """
    clipped = np.sum(seen - accidental, axis=-1, keepdims=True, where=hits.fewer > 0)
    expected_clipped = hits.fewer * np.maximum(clipped, 0) / np.maximum(hits.mean.sum(axis=-1, keepdims=True), 1)
    is_low = seen < accidental + GAP_SHARE * expected_clipped
    chance_of_so_few = pdtr(seen, accidental + _GAP_TESTED_SHARE * expected_clipped)
    is_bright = hits.fewer >= _GAP_BRIGHTNESS * np.quantile(hits.fewer, _BRIGHT_QUANTILE, axis=-1, keepdims=True)
    return is_low & (chance_of_so_few < P_VALUE / n_tests) & is_bright & (expected_clipped > 0)


def _as_matrix(pairs: SparseCounts, subunit: int, n: int) -> np.ndarray:
    """Return the pairs of one sub-unit by lower and upper segment."""
    subunit_of_pair, cell = np.divmod(pairs.keys, n * n)
    is_here = subunit_of_pair == subunit
    return np.bincount(cell[is_here], pairs.counts[is_here], n * n).reshape(n, n)


def _boundary_hits(hits: np.ndarray, boundaries: Boundaries) -> BoundaryHits:
    """Return the hits of the boundaries, summed over the modules."""
    lower, upper = boundaries
    by_module = BoundaryHits.of(hits[:, lower], hits[:, upper])
    return BoundaryHits(fewer=by_module.fewer.sum(axis=0), mean=by_module.mean.sum(axis=0))


def _predict_pairs(seen: np.ndarray, hits: np.ndarray, adjacent: np.ndarray) -> _SubunitPairs:
    """Predict the accidental pairs of one sub-unit, and measure its clipped pairs. ``hits`` is by module and segment.

    In each module, independent particles hit the segments i and j in proportion to hits_i × hits_j / (all its hits).
    The sum over the modules is scaled to the number of non-neighbouring pairs that were seen.
    """
    share_of_hits = hits / np.maximum(hits.sum(axis=1, keepdims=True), 1)
    accidental = share_of_hits.T @ hits
    is_far = np.triu(~adjacent, 1)
    accidental *= np.nan_to_num(ratio(seen[is_far].sum(), accidental[is_far].sum()))

    lower, upper = np.nonzero(np.triu(adjacent))
    boundary_hits = _boundary_hits(hits, (lower, upper)).fewer
    clipped = (seen[lower, upper] - accidental[lower, upper]).sum()
    pairs_per_hit = np.nan_to_num(ratio(clipped, boundary_hits.sum()))
    return _SubunitPairs(
        adjacent=adjacent,
        seen=seen,
        accidental=accidental,
        hits=hits.sum(axis=0),
        pairs_per_hit=max(float(pairs_per_hit), 0),
    )


def _stray_pairs(
    pairs: _SubunitPairs, holes_per_pair: float, later_by_distance: np.ndarray, geometry: Geometry
) -> list[tuple[int, int]]:
    """Return the non-neighbours that have too many prompt pairs, with those that have the most first."""
    n = len(pairs.hits)
    have_common_neighbour = np.zeros((n, n), bool)
    for neighbour in geometry.neighbours.T:
        have_common_neighbour |= pairs.adjacent[neighbour] & (neighbour >= 0)[:, None]

    # Each pair is allowed a share of what a boundary with its hits would have, and its accidental pairs.
    share = STRAY_SHARE + holes_per_pair * have_common_neighbour
    allowed = share * pairs.pairs_per_hit * np.minimum.outer(pairs.hits, pairs.hits)
    allowed += _ACCIDENTAL_MARGIN * pairs.accidental * _bunching(pairs, later_by_distance)
    allowed[pairs.adjacent] = 0

    lower, upper = np.nonzero((pairs.seen > 0) & ~pairs.adjacent)
    seen = pairs.seen[lower, upper]
    is_high = _chance_of_at_least(seen, allowed[lower, upper]) < P_VALUE / n**2

    # Weak cross-talk shows only in the sum over all pairs that are equally far apart: a diagonal of the matrix.
    distance = upper - lower
    seen_by_distance = np.bincount(distance, weights=seen, minlength=n)
    allowed_by_distance = np.array([np.trace(allowed, offset) for offset in range(n)])
    is_high_by_distance = _chance_of_at_least(seen_by_distance, allowed_by_distance) < P_VALUE / n

    stray = np.flatnonzero(is_high | is_high_by_distance[distance])
    most_first = stray[np.argsort(-seen[stray], kind="stable")]
    return [(int(lower[index]), int(upper[index])) for index in most_first]


def _bunching(pairs: _SubunitPairs, later_by_distance: np.ndarray) -> np.ndarray:
    """By lower and upper segment: how many times the predicted share of the later pairs lie at their distance.

    In a beam that moves, the particles of one event lie closer together than the summed hits suggest. That holds for
    those that come a little later too, whereas cross-talk and a wrong map give only prompt pairs.
    """
    n = len(pairs.hits)
    far = np.triu(pairs.accidental * ~pairs.adjacent, 1)
    predicted = np.array([np.trace(far, offset) for offset in range(n)])
    predicted *= later_by_distance.sum() / max(predicted.sum(), _TINY)
    later = later_by_distance[:n]
    is_bunched = later > predicted + SIGMA * np.sqrt(predicted + 1)
    factor = np.where(is_bunched, later / np.maximum(predicted, 1), 1)
    return factor[np.abs(np.arange(n)[:, None] - np.arange(n))]


def _is_distorted_by_wide_clusters(hits: np.ndarray, cluster_shares: np.ndarray, geometry: Geometry) -> np.ndarray:
    """By segment: whether wide clusters change its pairs per hit by more than healthy boundaries scatter.

    An edge or a dead channel cuts some of them down to pairs. They also spread hits, but no pairs, from the centre of a
    beam spot to its flanks. That changes the hits h by about their share of them times h″/h.
    """
    sides = geometry.neighbours.shape[1]
    wide_share = cluster_shares[2:].sum()
    is_cut = gather(hits > 0, geometry.neighbours).sum(axis=1) < sides
    adds_pairs = is_cut & (wide_share / _WIDE_CLUSTER_SIZE > _HEALTHY_SCATTER * cluster_shares[1])

    def second_difference(values: np.ndarray) -> np.ndarray:
        return gather(values, geometry.neighbours).sum(axis=1) - geometry.degree * values

    # Two rounds of smoothing keep the curvature of a spot, and take most of that from a single weak channel.
    smooth = hits
    for _ in range(2):
        smooth = smooth + second_difference(smooth) / (2 * sides)
    wide_hits = _WIDE_CLUSTER_SIZE * wide_share
    share_of_hits = wide_hits / max(wide_hits + cluster_shares[0] + 2 * cluster_shares[1], _TINY)
    return adds_pairs | (share_of_hits * np.abs(second_difference(smooth)) > _HEALTHY_SCATTER * smooth)


def _boundary_exposure(calibration: Calibration, subunit: int, hits: np.ndarray, boundaries: Boundaries) -> np.ndarray:
    """Return a number in proportion to each boundary's clipped pairs, if all efficiencies were the known ones.

    It is the particles on the boundary's two segments times the efficiencies of both, summed over the modules.
    """
    state = calibration.state
    n = calibration.geometry.n
    segments = slice(subunit * n, (subunit + 1) * n)
    found = state.efficiency[:, :, segments].mean(axis=0)
    declared = state.declared_by_period[:, :, segments].mean(axis=0)
    efficiency = found * declared

    # The illumination is relative, so it is scaled to give each module's hits.
    illumination = state.illumination[:, segments]
    scale = hits.sum(axis=1) / np.maximum((illumination * efficiency).sum(axis=1), _TINY)
    particles = illumination * scale[:, None]

    lower, upper = boundaries
    by_module = (particles[:, lower] + particles[:, upper]) * efficiency[:, lower] * efficiency[:, upper]
    return by_module.sum(axis=0)


def _shortfall(pairs: _SubunitPairs, kinds: list[Boundaries], exposures: list[np.ndarray]) -> float:
    """Return how far the mean boundary's pairs per exposure lie below those of the boundaries above the mean.

    Under any illumination, a boundary's pairs per hit fall with the efficiency of its two channels. So boundaries that
    differ from the others of their kind reveal weak channels. The result is zero unless they differ significantly.
    """
    by_kind = []
    for boundaries, exposure in zip(kinds, exposures, strict=True):
        seen = pairs.seen[boundaries]
        accidental = pairs.accidental[boundaries]
        is_bright = (exposure > 0) & (exposure >= _SHORTFALL_BRIGHTNESS * np.quantile(exposure, _BRIGHT_QUANTILE))
        used = is_bright & (accidental < _MAX_ACCIDENTAL_SHARE * seen)
        if np.count_nonzero(used) >= _LEAST_BOUNDARIES:
            clipped = seen[used] - accidental[used]
            expected = exposure[used] * clipped.sum() / exposure[used].sum()
            by_kind.append(np.array([clipped, accidental[used], expected]))
    if not by_kind:
        return 0.0
    clipped, accidental, expected = np.concatenate(by_kind, axis=1)
    relative_rate = clipped / expected

    variance_of_pairs = expected + accidental + (_ACCIDENTAL_ERROR * accidental) ** 2
    variance = variance_of_pairs / expected**2 + _HEALTHY_SCATTER**2
    chi2 = ((relative_rate - 1) ** 2 / variance).sum()
    if chdtrc(len(clipped) - len(by_kind), chi2) > P_VALUE:
        return 0.0

    is_better = relative_rate > 1
    better_rate = np.average(relative_rate[is_better], weights=expected[is_better])
    return float(1 - 1 / better_rate)


def _chance_of_at_least(count: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return the Poisson chance of ``count`` or more. It is NaN for a count of zero, which no test then flags."""
    return pdtrc(count - 1, mean)

"""What the hits show without any correction, and whether the overcount agrees (docs/estimator.md, "The raw hits").

Plain clustering joins the first hits that are neighbours within the cut, and subtracts nothing. Pile-up makes its
clusters larger than the true ones, and noise and lost hits make them smaller.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.bootstrap import Bootstrap, Value, ratio, summarise
from cornerclip.analysis.calibration import Calibration
from cornerclip.analysis.sums import FIXED_POINT, PlainClusters

CONFLICT_SIGMA = 4.0
"""A result conflicts with the hits if it lies so many σ beyond what they allow. A convention, as in the checks."""

BOUND_MARGIN = 1.25
"""The upper bound is raised by this factor. A choice: it rests on the mean loss, not on where the losses lie."""

SPARSE_SHARE = 0.25
FULL_SHARE = 0.6
"""A sub-unit is sparse up to the first share of its segments fired, and full above the second. These are choices."""

TAIL_FACTOR = 10
"""Pile-up may give so many times the full sub-units that ``large_cluster_share`` extrapolates. A choice: a density that
falls as r⁻³·⁵ needs a factor of about four, since the last class has no upper end."""

QUIET_SEGMENTS = 4
UNBROKEN_SHARE = 0.4
"""A large patch is unbroken if it leaves so many segments quiet, and this share of the full sub-units must have one.
These are choices: chance leaves its quiet segments scattered."""


@dataclass(frozen=True)
class RawHits:
    """The clusters as they were recorded."""

    plain_size: Value
    """The mean number of first hits in a patch."""
    most_hits: int
    """The most first hits that any sub-unit had."""
    largest_overcount: float
    """The overcount that the patches allow, once noise and lost hits are put back. It is NaN if that is not known."""
    large_cluster_share: float
    """The share of the hits in sub-units that are nearly full. It is zero if pile-up can explain those."""

    def rule_out(self, overcount: Value) -> bool:
        """Whether no detector could have given these hits: its clusters would be under one, or larger than any seen."""
        margin = CONFLICT_SIGMA * overcount.error
        return bool(overcount.value < -margin or 1 + overcount.value > self.most_hits + margin + 1e-6)

    def contradict(self, overcount: Value) -> bool:
        """Whether the overcount is more than all known losses can explain."""
        return bool(overcount.value - CONFLICT_SIGMA * overcount.error > self.largest_overcount)


def look_at_raw_hits(
    plain: PlainClusters, lone_by_size: np.ndarray, calibration: Calibration, bootstrap: Bootstrap, noise_share: float
) -> RawHits:
    """``lone_by_size`` has the wide patches that came alone, by size less one. ``noise_share`` is that of lone hits."""
    hits, joined = bootstrap.resample_all(plain, FIXED_POINT)
    by_hits = calibration.first_pass.subunits_by_hits

    # A hit keeps its link if the neighbour is efficient and had not fired before. Noise adds hits without links.
    k = np.arange(len(by_hits))
    fired_before = (by_hits @ (k * (k - 1))) / max(by_hits @ k, 1) / (2 * calibration.geometry.n)
    kept_share = _mean_efficiency(calibration) * (1 - fired_before) * (1 - noise_share)
    links_per_hit = BOUND_MARGIN * ratio(joined[0], hits[0] * kept_share)
    largest_overcount = np.nan if calibration.first_pass.has_masks else ratio(links_per_hit, 1 - links_per_hit)
    live_segments = calibration.state.usable.reshape(-1, calibration.geometry.n).sum(axis=1).max()
    return RawHits(
        plain_size=summarise(ratio(hits, hits - joined)),
        most_hits=int(np.flatnonzero(by_hits).max(initial=0)),
        largest_overcount=float(largest_overcount),
        large_cluster_share=large_cluster_share(by_hits, live_segments, lone_by_size),
    )


def large_cluster_share(subunits_by_hits: np.ndarray, live_segments: int, lone_by_size: np.ndarray) -> float:
    """Return ``RawHits.large_cluster_share``.

    A full sub-unit leaves no quiet control, so the trials take it for pile-up, whatever filled it. But pile-up comes
    with all densities in between. If M sub-units are between sparse and full, and S lie within a factor of three below
    those, a tail that goes on alike has M²/S full ones. Far more than that are a kind of their own. So are they if
    many are one unbroken patch beside quiet segments, which pile-up seldom makes.
    """
    k = np.arange(len(subunits_by_hits))
    most_sparse = max(SPARSE_SHARE * live_segments, 2)
    is_full = k > max(FULL_SHARE * live_segments, most_sparse + 1)
    sparse = subunits_by_hits[(k > 0) & (k <= most_sparse)].sum()
    between = subunits_by_hits[(k > most_sparse) & ~is_full].sum()
    full = subunits_by_hits[is_full].sum()

    most_between = between + 2 * np.sqrt(between) + 1
    below = subunits_by_hits[(k > max(most_sparse / 3, 1)) & (k <= most_sparse)].sum()
    by_pile_up = TAIL_FACTOR * most_between**2 / max(below, 1)
    are_too_many = full - by_pile_up > CONFLICT_SIGMA * np.sqrt(by_pile_up + 1)

    size = np.arange(1, len(lone_by_size) + 1)
    is_large = (size > min(FULL_SHARE * live_segments, size[-1] - 1)) & (size <= live_segments - QUIET_SEGMENTS)
    are_unbroken = lone_by_size[is_large].sum() > max(UNBROKEN_SHARE * full, CONFLICT_SIGMA**2)

    is_dense_detector = full + between > sparse
    if is_dense_detector or not (are_too_many or are_unbroken):
        return 0.0
    hits = k * subunits_by_hits
    return float(hits[is_full].sum() / hits.sum())


def _mean_efficiency(calibration: Calibration) -> float:
    """The mean efficiency where the particles fall, with dead and hot channels as zero."""
    state = calibration.state
    by_subunit = (-1, calibration.geometry.n)
    efficiency = (state.efficiency * state.declared_by_period).mean(axis=0).reshape(by_subunit)
    hits = calibration.first_pass.occupancy.reshape(by_subunit).sum(axis=1, keepdims=True)
    return float(np.average(efficiency, weights=hits * state.illumination.reshape(by_subunit) + 1e-30))

"""The hits and exposures on which the channels are judged: steps 1 and 2 of `state.py`."""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.channels.cause import PairCounts, count_pairs
from cornerclip.analysis.channels.outages import find_bursts
from cornerclip.analysis.channels.segment_arrays import expected_hits
from cornerclip.analysis.counts import EXPOSURE_UNIT, MOST_SPARSE_HITS, FirstPassCounts
from cornerclip.analysis.time_bins import FINE_EDGES
from cornerclip.declared import DeclaredTable
from cornerclip.geometry import Geometry

UNEVEN_NOISE_SIGMA = 5
"""Noise is uneven if it scatters between channels by this many σ more than chance. A convention."""
HARMLESS_NOISE_VARIANCE = 0.03
"""Uneven noise is ignored if it adds less than this share to the Poisson variance of the hits. A choice."""
HITS_TO_SUBTRACT_EVEN_NOISE = 100
"""Even noise is subtracted from this mean number of hits a channel on. A choice: small counts say more while they
are whole numbers with a Poisson distribution, and even noise makes no channel stand out."""
LATE_CUTS = 3
"""Pairs more than this many cuts apart are taken as accidental. A choice, well clear of the peak's tail."""
LATE_PAIRS_SIGMA = 3
LATE_PAIRS_MARGIN = 10
"""The late neighbouring pairs are lowered by so many σ, and the other late pairs raised by so many counts. Both are
choices, so that a few late pairs cannot overrule the geometry."""
MOST_BOUNDARIES_PER_HIT = 0.8
"""Keeps `HitCounts.cluster_size` finite. It stands for clusters of five strips."""

MOST_DENSE_SHARE = 0.15
"""Data are dense if over this share of the sub-units has too many hits to give pairs. A choice."""

SMALL = 1e-9
"""Stands in for a denominator of zero."""


@dataclass(frozen=True)
class HitCounts:
    """First hits inside the signal window, by sub-unit and segment, without masked and hot channels."""

    hits: np.ndarray
    """By period too."""
    exposure: np.ndarray
    """By period too: the hits expected under even illumination, times the declared efficiency."""
    burst: np.ndarray
    """By period too: the channels that were left out as hot for a while. It has one period if there are none."""
    total_hits: np.ndarray
    """Summed over the periods, and with the noise subtracted where that is needed."""
    total_with_noise: np.ndarray | None
    """The sum before the noise was subtracted, or None if none was."""
    total_exposure: np.ndarray
    """Summed over the periods by `summed_exposure`."""
    shared: float
    """The share of a segment's hits that one given neighbour has too, through clipping."""
    cluster_size: float
    """A rough mean, from ``shared``."""
    signal_by_subunit: np.ndarray
    """By period and sub-unit: the hits less the noise."""
    pairs: PairCounts
    subunits_by_hits: np.ndarray
    """That of the first pass."""

    @property
    def is_dense(self) -> bool:
        """Whether the sparse sub-units, which give the pairs, are no fair sample of all."""
        dense = self.subunits_by_hits[MOST_SPARSE_HITS + 1 :].sum()
        return bool(dense > MOST_DENSE_SHARE * self.subunits_by_hits[1:].sum())

    @property
    def variance(self) -> float:
        """The variance of a sum over many segments, over its mean: ⟨c²⟩/⟨c⟩, for a geometric distribution of sizes."""
        return 2 * self.cluster_size - 1


def collect_hit_counts(
    first_pass: FirstPassCounts,
    geometry: Geometry,
    known_efficiency: np.ndarray,
    window_ratio: float,
    cut_ns: float,
    search: bool,
) -> HitCounts:
    """Prepare the counts of the first pass. Bursts are looked for only with ``search``.

    ``known_efficiency`` is by period, sub-unit and segment: the declared one, and 0 for a masked or hot channel.
    """

    def by_subunit(column: str) -> np.ndarray:
        table = first_pass.channels.dense(column)
        return table.reshape(len(table), -1, geometry.n)

    hits = by_subunit("hits")
    np.copyto(hits, 0, where=known_efficiency == 0)
    exposure = by_subunit("exposure")
    exposure *= known_efficiency / EXPOSURE_UNIT

    burst = np.zeros((1, *hits.shape[1:]), dtype=bool)
    if search and len(hits) > 1:
        found = find_bursts(hits, exposure, geometry)
        if found.any():
            burst = found
            hits[burst] = 0
            exposure[burst] = 0

    with_noise = hits.sum(axis=0, dtype=float)
    total_exposure = summed_exposure(hits, exposure, rate=1.0)
    total_hits = with_noise
    signal = with_noise
    signal_by_subunit = hits.sum(axis=2)
    if "noise" in first_pass.channels.columns:
        noise = by_subunit("noise")
        np.copyto(noise, 0, where=exposure <= 0)
        total_hits = _subtract_noise(with_noise, noise.sum(axis=0, dtype=float), total_exposure, window_ratio)
        signal_by_subunit -= window_ratio * noise.sum(axis=2)
        signal = np.maximum(with_noise - window_ratio * noise.sum(axis=0, dtype=float), 0)

    shared = _shared_hits(first_pass, geometry, cut_ns)
    beta = min(shared * geometry.degree.mean() / 2, MOST_BOUNDARIES_PER_HIT)
    return HitCounts(
        hits=hits,
        exposure=exposure,
        burst=burst,
        total_hits=total_hits,
        total_with_noise=None if np.array_equal(total_hits, with_noise) else with_noise,
        total_exposure=total_exposure,
        shared=shared,
        cluster_size=float(1 / (1 - beta)),
        signal_by_subunit=signal_by_subunit,
        pairs=count_pairs(first_pass, geometry, cut_ns, signal / np.maximum(with_noise, 1)),
        subunits_by_hits=first_pass.subunits_by_hits,
    )


def least_by_period(values: np.ndarray, declared: DeclaredTable, first_pass: FirstPassCounts) -> np.ndarray:
    """Return, by period, module and segment, the least of ``values`` over the declared rows that hold in the period.

    There is only one period if the channel map never changes.
    """
    starts = first_pass.channels.starts
    if not len(declared.edges):
        starts = starts[:1]
    length = 2.0**first_pass.channels.shift
    return np.stack([declared.least_during(values, start, start + length) for start in starts])


def summed_exposure(hits: np.ndarray, exposure: np.ndarray, rate: np.ndarray | float) -> np.ndarray:
    """Sum the exposures over the periods, each scaled so that it accounts for the hits of its sub-unit.

    The first pass measures exposure by the sub-unit's own hits, so a period with dead channels gets too little.
    With the hits h, the exposure e and each channel's ``rate`` r, the sum over the periods p is

        E_i = Σ_p e_pi (Σ_j h_pj) / (Σ_j e_pj r_j).
    """
    rate_of_channel = np.broadcast_to(np.asarray(rate, dtype=np.float32), hits.shape[1:])
    expected = np.einsum("pus,us->pu", exposure, rate_of_channel)
    scale = hits.sum(axis=2) / np.maximum(expected, SMALL)
    return np.einsum("pus,pu->us", exposure, scale).astype(float)


def _subtract_noise(hits: np.ndarray, noise: np.ndarray, exposure: np.ndarray, window_ratio: float) -> np.ndarray:
    """Subtract the noise inside the signal window, so that a noisy channel does not pass for an efficient one.

    ``noise`` are the hits outside the window. The difference h − r·noise has the variance h + r²·noise, where r is
    ``window_ratio``. The later tests assume Poisson counts, so it is scaled down until its mean equals its variance.
    """
    expected = expected_hits(noise, exposure)
    excess_variance = ((noise - expected) ** 2 - expected).sum()
    error = np.sqrt(2 * (expected**2).sum() + 1)
    is_even = excess_variance < UNEVEN_NOISE_SIGMA * error
    is_harmless = window_ratio**2 * excess_variance < HARMLESS_NOISE_VARIANCE * hits.sum()
    has_few_hits = hits.sum() < HITS_TO_SUBTRACT_EVEN_NOISE * np.count_nonzero(hits)
    if has_few_hits and (is_even or is_harmless):
        return hits
    signal = np.maximum(hits - window_ratio * noise, 0)
    variance = hits.sum() + window_ratio**2 * noise.sum()
    return signal * signal.sum() / max(variance, 1)


def _shared_hits(first_pass: FirstPassCounts, geometry: Geometry, cut_ns: float) -> float:
    """Estimate roughly the share of a segment's hits that one given neighbour has too.

    It is 2 × clipped pairs / (hits × mean number of neighbours). The clipped pairs are the neighbouring ones less
    the accidental ones, which are the non-neighbouring pairs times the odds p_2μ / (1 − p_2μ).
    """
    far, neighbours = first_pass.first_hit_dt.sum(axis=1)
    is_late = FINE_EDGES * (geometry.sample_ns or 1) > LATE_CUTS * cut_ns
    late_far, late_neighbours = first_pass.first_hit_dt[:, is_late].sum(axis=1)

    # In a narrow beam, two particles hit neighbours more often than the geometry says. The late pairs show that.
    p_2mu = geometry.p_2mu_expected
    geometric_odds = p_2mu / max(1 - p_2mu, SMALL)
    late_odds = (late_neighbours - LATE_PAIRS_SIGMA * np.sqrt(late_neighbours)) / (late_far + LATE_PAIRS_MARGIN)
    clipped = neighbours - far * max(geometric_odds, late_odds)
    pairs_if_all_shared = first_pass.channels.columns["hits"].sum() * geometry.degree.mean() / 2
    return float(np.clip(clipped / max(pairs_if_all_shared, 1), 0, 1))

"""The mix of directions to which the overall corrected value refers.

p_cc depends on the direction, so an overall value is a mean over some mix of directions. The paper's estimator has the
mix of the one-segment sub-units. The trials use dense sub-units too, which tend to be vertical, where little clips. So
that the two values can be compared, the trials of each angular bin are weighted to the paper's mix.
"""

from typing import NamedTuple

import numpy as np

from cornerclip.analysis.bootstrap import ratio
from cornerclip.analysis.corrected.formulas import MeanNeighbours
from cornerclip.analysis.sums import TrialSums, map_fields

_PRIOR_TRIALS = 50
"""A bin with far fewer trials keeps its prior weight. A choice: its own ratio would be known to only 15 % or worse."""
_CHI2_SIGMA = 2.0
"""The singles show a mix of their own only as far as their χ² lies over its mean by more than so many deviations."""
_LEAST_FAILURE_SHARE = 0.25
"""Keeps the count of particles on pads positive where a bin's links fluctuate high."""


class MixWeights(NamedTuple):
    """The weights of the trials, with the angular bins on the second axis."""

    pair: np.ndarray
    """They give each bin's pair trials its share of the sub-units with a hit."""
    link: np.ndarray
    """The same for the link trials."""
    toward_singles: np.ndarray
    """A further factor on both, which leads from the mix of those sub-units to that of the singles."""


_NO_WEIGHTS = MixWeights(pair=np.ones((1, 1)), link=np.ones((1, 1)), toward_singles=np.ones((1, 1)))


def mixed_total(sums: TrialSums, data: TrialSums, neighbours: MeanNeighbours) -> TrialSums:
    """Add up the angular bins of ``sums``, with the weights that bring the trials of ``data`` to the paper's mix.

    Both have the angular bins on their second axis. The first row of ``data`` must be the data themselves.
    """
    weights = _mix_weights(data, neighbours, prior=_NO_WEIGHTS, by_replica=True)
    pair = weights.pair * weights.toward_singles
    link = weights.link * weights.toward_singles
    return map_fields(sum_bins, _weighted(sums, pair=pair, link=link, squared=pair**2))


def mix_shares(by_bin: TrialSums, neighbours: MeanNeighbours) -> np.ndarray:
    """Return each angular bin's share of the particles in the overall value. ``by_bin`` is by replica and bin."""
    data = map_fields(lambda by_replica: by_replica[:1], by_bin)
    weights = _mix_weights(data, neighbours, prior=_NO_WEIGHTS, by_replica=True)
    particles = np.maximum(_particles_of_link_trials(data, neighbours), 0) * weights.link * weights.toward_singles
    return ratio(particles, sum_bins(particles))[0]


def at_own_mix(groups: TrialSums, neighbours: MeanNeighbours) -> TrialSums:
    """Weight the trials of each group to the paper's mix in that group. They are by group and angular bin.

    A large group then has the value that it would have if it were analysed alone. A small one cannot tell its weights,
    and takes those of all groups together. So the values of small groups average to the overall value too.
    """
    together = map_fields(lambda by_group: by_group.sum(axis=0, keepdims=True), groups)
    of_all = _mix_weights(together, neighbours, prior=_NO_WEIGHTS, by_replica=False)
    weights = _mix_weights(groups, neighbours, prior=of_all, by_replica=False)
    pair = weights.pair * weights.toward_singles
    link = weights.link * weights.toward_singles

    # A group has no bootstrap, and its error comes from its sums. So those are scaled to what they are worth.
    pair_rate = ratio(together.successes, together.failures + together.successes)
    link_rate = ratio(together.link_successes, together.link_failures + together.link_successes)
    pair = pair * _worth(pair, successes=pair_rate * (groups.failures + groups.successes))
    link = link * _worth(link, successes=link_rate * (groups.link_failures + groups.link_successes))
    return _weighted(groups, pair=pair, link=link, squared=pair)


def sum_bins(by_bin: np.ndarray) -> np.ndarray:
    """Add up the second axis, and keep it as a single bin."""
    return by_bin.sum(axis=1, keepdims=True)


def _weighted(sums: TrialSums, pair: np.ndarray, link: np.ndarray, squared: np.ndarray) -> TrialSums:
    """Multiply the sums of the pair trials, those of the link trials, and the sums of squares by their weights."""
    weighted = {}
    for name, by_bin in sums._asdict().items():
        if name.startswith("link_"):
            weighted[name] = by_bin * link
        elif name.endswith("_squared"):
            weighted[name] = by_bin * squared
        else:
            weighted[name] = by_bin * pair
    return TrialSums(**weighted)


def _worth(weights: np.ndarray, successes: np.ndarray) -> np.ndarray:
    """The factor on all of a group's weights w with which its weighted successes scatter like a plain count.

    If a bin expects y ``successes``, their sum has the mean Σwy and the variance Σw²y. The factor Σwy / Σw²y makes the
    two equal. It changes no ratio of sums, and so no estimate.
    """
    expected = np.fmax(successes, 0)
    return np.nan_to_num(ratio(sum_bins(weights * expected), sum_bins(weights**2 * expected)), nan=1.0)


def _mix_weights(data: TrialSums, neighbours: MeanNeighbours, prior: MixWeights, by_replica: bool) -> MixWeights:
    """Where the data say little, the weights are those of ``prior``. The rows are replicas, or else groups."""
    pair = _weights_by_subunits(data.particles, data.subunits, prior.pair)
    link = _weights_by_subunits(_particles_of_link_trials(data, neighbours), data.subunits, prior.link)
    toward_singles = prior.toward_singles * _toward_singles(data, pair * prior.toward_singles, by_replica)
    return MixWeights(pair=pair, link=link, toward_singles=toward_singles)


def _weights_by_subunits(particles: np.ndarray, subunits: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The weights that give each bin its share of the sub-units with a hit, in place of its share of the particles."""
    particles = np.maximum(particles, 0)
    wanted = _scaled_to(np.maximum(subunits, 0), particles)
    return (wanted + _PRIOR_TRIALS * prior) / (particles + _PRIOR_TRIALS)


def _toward_singles(data: TrialSums, weights: np.ndarray, by_replica: bool) -> np.ndarray:
    """The further weights that lead from the mix that ``weights`` give to that of the singles.

    The two differ only if the density depends on the direction, and a dense detector has too few singles to follow them
    blindly. So each bin's true ratio of singles to their expectation is taken to scatter about one, with the variance v
    that the χ² over all bins shows. With a gamma prior, its best estimate is (1 + v singles) / (1 + v expected).
    """
    singles = np.maximum(data.singles, 0)
    expected = _scaled_to(weights * np.maximum(data.failures, 0), singles)
    used = expected > 0
    chi2 = sum_bins(np.where(used, (singles - expected) ** 2 / (expected + 1), 0))
    dof = np.maximum(sum_bins(used) - 1, 0)
    excess_chi2 = np.maximum(chi2 - dof - _CHI2_SIGMA * np.sqrt(2 * dof), 0)
    variance = excess_chi2 / np.maximum(sum_bins(singles), 1)
    if by_replica:
        variance = variance[:1]  # a replica adds its own scatter to that of the data, so its χ² is too large
    return (1 + variance * singles) / (1 + variance * expected)


def _particles_of_link_trials(data: TrialSums, neighbours: MeanNeighbours) -> np.ndarray:
    """A number in proportion to the particles.

    On strips a cluster of any size has two boundaries at which a link trial fails. On pads each link inside the cluster
    opens ḡ′ − 2 more, and those are taken off.
    """
    failures = data.link_failures + data.link_accidentals
    links = data.link_successes - data.link_accidentals
    opened = max(neighbours.leaders - 2, 0) * links
    return np.maximum(failures - opened, _LEAST_FAILURE_SHARE * failures)


def _scaled_to(by_bin: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Scale ``by_bin`` to the total of ``other``. If it is empty it stays so."""
    return by_bin * sum_bins(other) / np.maximum(sum_bins(by_bin), 1e-9)

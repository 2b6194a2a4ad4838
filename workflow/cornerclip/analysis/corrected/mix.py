"""The mix of directions to which the overall corrected value refers.

p_cc depends on the direction, so an overall value is a mean over some mix of directions. The paper's estimator has the
mix of the one-segment sub-units. The trials use dense sub-units too, which tend to be vertical, where little clips. So
that the two values can be compared, the trials of each angular bin are weighted to the paper's mix.
"""

import numpy as np

from cornerclip.analysis.corrected.formulas import MeanNeighbours
from cornerclip.analysis.sums import TrialSums

_PRIOR_TRIALS = 50
"""A bin with far fewer trials keeps the weight one. A choice: its own ratio would be known to only 15 % or worse."""
_CHI2_SIGMA = 2.0
"""The singles show a mix of their own only as far as their χ² lies over its mean by more than so many deviations."""
_LEAST_FAILURE_SHARE = 0.25
"""Keeps the count of particles on pads positive where a bin's links fluctuate high."""


def mixed_total(sums: TrialSums, data: TrialSums, neighbours: MeanNeighbours) -> TrialSums:
    """Add up the angular bins of ``sums``, with the weights that bring the trials of ``data`` to the paper's mix.

    Both have the angular bins on their second axis. The first row of ``data`` must be the data themselves.
    """
    pair_weights = _weights_by_subunits(data.particles, data.subunits)
    link_weights = _weights_by_subunits(_particles_of_link_trials(data, neighbours), data.subunits)
    toward_singles = _toward_singles(data, pair_weights)
    pair_weights = pair_weights * toward_singles
    link_weights = link_weights * toward_singles

    totals = {}
    for name, by_bin in sums._asdict().items():
        if name.startswith("link_"):
            totals[name] = sum_bins(by_bin * link_weights)
        elif name.endswith("_squared"):
            totals[name] = sum_bins(by_bin * pair_weights**2)
        else:
            totals[name] = sum_bins(by_bin * pair_weights)
    return TrialSums(**totals)


def sum_bins(by_bin: np.ndarray) -> np.ndarray:
    """Add up the second axis, and keep it as a single bin."""
    return by_bin.sum(axis=1, keepdims=True)


def _weights_by_subunits(particles: np.ndarray, subunits: np.ndarray) -> np.ndarray:
    """The weights that give each bin its share of the sub-units with a hit, in place of its share of the particles."""
    particles = np.maximum(particles, 0)
    wanted = _scaled_to(np.maximum(subunits, 0), particles)
    return (wanted + _PRIOR_TRIALS) / (particles + _PRIOR_TRIALS)


def _toward_singles(data: TrialSums, weights: np.ndarray) -> np.ndarray:
    """The further weights that lead from the mix of all sub-units with a hit to that of the singles.

    The two differ only if the density depends on the direction, and a dense detector has too few singles to follow them
    blindly. So each bin's true ratio of singles to their expectation is taken to scatter about one, with the variance v
    that the χ² over all bins shows. With a gamma prior, its best estimate is (1 + v singles) / (1 + v expected).
    """
    singles = np.maximum(data.singles, 0)
    expected = _scaled_to(weights * np.maximum(data.failures, 0), singles)
    used = expected[0] > 0
    chi2 = np.sum((singles[0, used] - expected[0, used]) ** 2 / (expected[0, used] + 1))
    dof = max(used.sum() - 1, 0)
    excess_chi2 = max(chi2 - dof - _CHI2_SIGMA * np.sqrt(2 * dof), 0)
    variance = excess_chi2 / max(singles[0].sum(), 1)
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

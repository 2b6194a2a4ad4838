"""The published estimate by module and by file, and which of them depart from the rest."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, xlogy

from cornerclip.analysis.estimates.bootstrap import ratio
from cornerclip.analysis.estimates.published import published_estimates
from cornerclip.analysis.fits.results import Measurement
from cornerclip.analysis.grid import tally as t

FALSE_ALARM = 1e-4
MIN_DEPARTURE = 0.05


@dataclass(frozen=True)
class Groups:
    n_1seg: np.ndarray
    p_cc: np.ndarray
    error: np.ndarray
    """From counting statistics at the expected value, with p_2μ fixed."""
    expected: np.ndarray
    """From the fit at the group's own directions; the overall value without a fit."""
    pull: np.ndarray
    outlier: np.ndarray


def by_group(counts: np.ndarray, published: Measurement) -> Groups:
    """From the tally's ``by_module`` or ``by_file``."""
    estimates = published_estimates(counts[None, :, :5].astype(float), published.p_2mu[:1])
    p_cc, particles = estimates.p_cc[0], np.maximum(estimates.particles, 0)
    expected = np.full(len(counts), published.p_cc.value)
    if published.fit:
        terms = ratio(counts[:, 6:] / t.FIXED_POINT, counts[:, [5]])
        expected = terms @ published.fit.parameters[:2] + published.fit.parameters[2]
    expected = np.clip(expected, 0, 1)
    error = np.sqrt(np.maximum(estimates.variance_at(expected), ratio(1.0, particles**2)))
    # The root of the Poisson deviance, since a small group expects only a few pairs.
    mean = np.maximum((error * particles) ** 2, 1)
    seen = np.maximum(mean + (p_cc - expected) * particles, 0)
    pull = np.sign(seen - mean) * np.sqrt(np.maximum(2 * (xlogy(seen, seen / mean) - seen + mean), 0))
    significant = np.abs(pull) > -ndtri(FALSE_ALARM / 2 / len(counts))
    outlier = significant & (np.abs(p_cc - expected) > MIN_DEPARTURE * expected) & (len(counts) > 1)
    return Groups(counts[:, t.SINGLE], p_cc, error, expected, pull, outlier)

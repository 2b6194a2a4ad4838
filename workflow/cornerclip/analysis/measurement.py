"""The form in which both estimators deliver their results.

An array "by replica" has the data in row 0 and the bootstrap replicas after them; see ``bootstrap.py``.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cornerclip.analysis.bootstrap import Value, ratio, spread

LOWEST_CUT_FACTOR = 0.8
"""For the systematic error, the cut is lowered to this share of itself. A choice: the automatic cut has a margin of
a fifth, and a much lower one would lie inside the peak."""
HIGHEST_CUT_FACTOR = 2.0
"""The cut is also raised by up to this factor. A choice: a tail that the cut has missed shows within that range."""
UNOBSERVED_P_2MU_FACTOR = 2.0
"""If p_2μ cannot be observed, the accidental pairs are multiplied by this for the systematic error. A choice: the whole
subtraction then counts as uncertain."""


@dataclass(frozen=True)
class Estimates:
    """A probability in each of several bins, with what a fit needs to know of the counts behind it.

    The bins are angular bins, or groups such as modules. An overall result has a single bin.
    """

    value: np.ndarray
    """The estimate, by replica and bin."""
    particles: np.ndarray
    """By bin: the number of particles which, counted with equal weights, would give the same error."""
    background: np.ndarray
    """By bin: the variance that subtracting the accidental pairs adds to the number of clipped pairs."""
    shared: np.ndarray
    """By bin: how far the estimate moves when p_2μ is off by its error. All bins share p_2μ, so they move together."""
    unseen_pairs: float = 0.0
    """A variance, in pairs, that a fit adds to that of each bin. The bootstrap finds none in a bin without pairs."""

    @property
    def error(self) -> np.ndarray:
        """The bootstrap error of each bin. It is at least one count, since a bin without pairs is not exact."""
        one_count = ratio(1.0, np.maximum(self.particles, 1))
        return np.maximum(spread(self.value), one_count)

    @property
    def single(self) -> Value:
        """The value and error of an overall result, which has only one bin."""
        return Value(value=float(self.value[0, 0]), error=float(self.error[0]))

    def variance_at(self, value: np.ndarray) -> np.ndarray:
        """Return the variance that each bin's estimate would have if ``value`` were the true probability p.

        It is [N p (1 − p) + (1 − p)² V] / N², where N is ``particles`` and V is ``background``. The first term is
        binomial. The second follows from ∂p/∂N_cc = (1 − p)/N in the paper's eq. (12). ``shared`` is not included.
        """
        p = np.clip(value, 0, 1)
        binomial = self.particles * p * (1 - p)
        from_accidentals = (1 - p) ** 2 * self.background
        return ratio(binomial + from_accidentals, self.particles**2)

    def take(self, bins: np.ndarray | slice) -> Self:
        """Return the estimates of the chosen bins only."""
        return replace(
            self,
            value=self.value[:, bins],
            particles=self.particles[bins],
            background=self.background[bins],
            shared=self.shared[bins],
        )


class Overcounts(Estimates):
    """Estimates of the overcount, the mean number of extra segments of a particle. It can be above one."""

    def variance_at(self, value: np.ndarray) -> np.ndarray:
        """Return the variance that each bin's estimate would have if ``value`` were the true overcount m.

        It is (1 + m) [N m + (1 + m) V] / N², where N is ``particles`` and V is ``background``. The first term takes
        the number of extra segments to follow a geometric distribution, whose variance is m (1 + m).
        """
        mean = np.maximum(value, 0)
        from_particles = self.particles * mean
        from_accidentals = (1 + mean) * self.background
        return ratio((1 + mean) * (from_particles + from_accidentals), self.particles**2)


@dataclass(frozen=True)
class Measurement:
    """The results that the paper's estimator and the corrected one have in common."""

    cut_ns: float
    """The largest |Δt| of the signal region."""
    p_2mu: np.ndarray
    """By replica: the chance that two independent particles hit neighbours."""
    p_2mu_expected: float
    """The combinatorial value of p_2μ, the paper's eq. (3)."""
    p_2mu_observed: bool
    """Whether there were enough pairs beyond the cut to measure p_2μ. If not, ``p_2mu`` is the combinatorial value."""
    overall: Estimates
    """p_cc of all directions together."""
    binned: Estimates
    """p_cc in each angular bin."""
    design: np.ndarray
    """The design matrix of the angular fit; see ``design_of``."""
    scan: np.ndarray
    """The overall p_cc by replica and cut, with the cut at each finite edge of the |Δt| bins."""

    @property
    def p_cc(self) -> Value:
        """The overall p_cc with its statistical error."""
        return self.overall.single


def other_cuts_ns(cut_ns: float, tick_ns: float | None) -> tuple[float, float]:
    """Return the lowest and the highest cut of the systematic error. The highest takes in at least one more tick."""
    return LOWEST_CUT_FACTOR * cut_ns, max(HIGHEST_CUT_FACTOR * cut_ns, cut_ns + (tick_ns or 0))


def design_of(tan_term: np.ndarray, sin_term: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return the design matrix of the paper's eq. (21), so that the model is ``design @ [A, B, C]``.

    Each bin has a row with its mean of tanθ |sinΔφ|, its mean of sinθ |sinΔφ|, and a one. The arguments are by bin:
    the weighted sums of those two terms, and the sum of the weights.
    """
    mean_tan_term = ratio(tan_term, weight)
    mean_sin_term = ratio(sin_term, weight)
    return np.column_stack([mean_tan_term, mean_sin_term, np.ones(len(weight))])

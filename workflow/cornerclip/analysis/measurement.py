"""The form in which both estimators deliver their results, with statistical and systematic errors.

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
_ROUNDING = 1e-9
"""A relative margin, so that rounding cannot exclude a bin edge that lies exactly on a limit."""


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
class Systematic:
    """The systematic errors of an estimate, as absolute shifts of it (docs/method.md, "Errors")."""

    cut: float
    """The largest shift for a cut between 0.8 and 2 times the chosen one."""
    p_2mu: float
    """The shift between the observed p_2μ and the one that the geometry gives."""
    channels: float
    """The shift from dead and weak channels that cannot be seen or told apart. It is zero for the paper's estimator."""
    large_clusters: float
    """The shift from clusters that are too wide for the trials. Only the overcount has it."""
    total: float
    """The quadratic sum of all."""

    @classmethod
    def of(cls, cut: float, p_2mu: float, channels: float = 0.0, large_clusters: float = 0.0) -> "Systematic":
        """Combine the shifts, and add their quadratic sum."""
        total = np.hypot.reduce([cut, p_2mu, channels, large_clusters])
        return cls(cut=cut, p_2mu=p_2mu, channels=channels, large_clusters=large_clusters, total=float(total))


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
    systematic: Systematic
    """The systematic errors of the overall p_cc."""

    @property
    def p_cc(self) -> Value:
        """The overall p_cc with its statistical error."""
        return self.overall.single


def cut_shift(scan: np.ndarray, edges_ns: np.ndarray, cut_ns: float, value: float) -> float:
    """Return the systematic error from the cut: the largest shift of an estimate from ``value`` as the cut varies.

    ``scan`` holds the data's estimate with the cut at each of ``edges_ns`` but the last, which is infinite.
    """
    cuts_ns = edges_ns[:-1]
    lowest_ns = LOWEST_CUT_FACTOR * cut_ns * (1 - _ROUNDING)
    highest_ns = HIGHEST_CUT_FACTOR * cut_ns * (1 + _ROUNDING)
    in_range = (cuts_ns >= lowest_ns) & (cuts_ns <= highest_ns)
    shifts = np.abs(scan[in_range] - value)
    return float(np.fmax.reduce(shifts))  # fmax skips the cuts at which the estimate is NaN


def design_of(tan_term: np.ndarray, sin_term: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return the design matrix of the paper's eq. (21), so that the model is ``design @ [A, B, C]``.

    Each bin has a row with its mean of tanθ |sinΔφ|, its mean of sinθ |sinΔφ|, and a one. The arguments are by bin:
    the weighted sums of those two terms, and the sum of the weights.
    """
    mean_tan_term = ratio(tan_term, weight)
    mean_sin_term = ratio(sin_term, weight)
    return np.column_stack([mean_tan_term, mean_sin_term, np.ones(len(weight))])

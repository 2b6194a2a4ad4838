"""What either estimator delivers. Arrays with replicas have the data first."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cornerclip.analysis.bootstrap import Value, ratio, spread

CUT_RANGE = (0.8, 2.0)


@dataclass(frozen=True)
class Estimates:
    """A probability by replica and bin, with what a fit needs to know of the counts behind it."""

    value: np.ndarray
    particles: np.ndarray
    """By bin: how many particles, counted with equal weight, would give the same error."""
    background: np.ndarray
    """By bin: the variance that subtracting accidental pairs adds to the number of clipped ones."""
    shared: np.ndarray
    """By bin: how far the value moves when p_2μ, common to all bins, is off by its error."""
    unseen_pairs: float = 0.0
    """A variance, in pairs, that a fit adds to each bin's. The bootstrap finds none in a bin without pairs."""

    @property
    def error(self) -> np.ndarray:
        """The bootstrap's spread, but at least one count: a bin without pairs is not known exactly."""
        return np.maximum(spread(self.value), ratio(1.0, np.maximum(self.particles, 1)))

    @property
    def single(self) -> Value:
        """Where there is only one bin."""
        return Value(float(self.value[0, 0]), float(self.error[0]))

    def variance_at(self, value: np.ndarray) -> np.ndarray:
        """The variance of each bin's estimate if ``value`` were true, leaving ``shared`` out."""
        p = np.clip(value, 0, 1)
        return ratio(self.particles * p * (1 - p) + (1 - p) ** 2 * self.background, self.particles**2)

    def take(self, bins: np.ndarray | slice) -> Self:
        others = {name: getattr(self, name)[bins] for name in ("particles", "background", "shared")}
        return replace(self, value=self.value[:, bins], **others)


class Overcounts(Estimates):
    """A mean number of extra segments, which unlike a probability has no upper end."""

    def variance_at(self, value: np.ndarray) -> np.ndarray:
        mean = np.maximum(value, 0)
        return ratio((1 + mean) * (self.particles * mean + (1 + mean) * self.background), self.particles**2)


@dataclass(frozen=True)
class Systematic:
    cut: float
    """The largest shift for a cut between 0.8 and 2 times the chosen one."""
    p_2mu: float
    """The shift between the observed p_2μ and the one that the geometry gives."""
    channels: float
    """From dead and weak channels that cannot be told apart, or seen; of the corrected estimator only."""
    total: float

    @classmethod
    def of(cls, cut: float, p_2mu: float, channels: float = 0.0) -> "Systematic":
        return cls(cut, p_2mu, channels, float(np.hypot(np.hypot(cut, p_2mu), channels)))


def cut_shift(scan: np.ndarray, edges_ns: np.ndarray, cut_ns: float, value: float) -> float:
    """From the data's estimates with the cut at each finite edge."""
    low, high = (factor * cut_ns for factor in CUT_RANGE)
    varied = (edges_ns[:-1] >= low * (1 - 1e-9)) & (edges_ns[:-1] <= high * (1 + 1e-9))
    return float(np.fmax.reduce(np.abs(scan[varied] - value)))


@dataclass(frozen=True)
class Measurement:
    cut_ns: float
    p_2mu: np.ndarray
    p_2mu_expected: float
    p_2mu_observed: bool
    overall: Estimates
    binned: Estimates
    design: np.ndarray
    """By bin: its means of tanθ |sinΔφ| and of sinθ |sinΔφ|, and a one."""
    scan: np.ndarray
    """By replica, with the cut at each finite edge of the |Δt| bins."""
    systematic: Systematic

    @property
    def p_cc(self) -> Value:
        return self.overall.single


def design_of(tan_term: np.ndarray, sin_term: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return np.column_stack([ratio(tan_term, weight), ratio(sin_term, weight), np.ones(len(weight))])

"""The sources of systematic error, and their totals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.bootstrap import spread
from cornerclip.analysis.sums import map_fields
from cornerclip.analysis.systematics.headline import Headline

BUILT_IN = ("cut", "p_2mu", "channels", "large_clusters")
"""The names of the sources that every measurement has."""


@dataclass(frozen=True)
class Source:
    """One other way to make the measurement, and what it changes."""

    name: str
    note: str
    """What was varied, in words."""
    shift: Headline
    """The varied numbers less the nominal ones. NaN means that a shift was not evaluated, which is not zero."""
    statistical: Headline
    """The standard deviation of each shift. So large a shift is typical even if the source has no effect."""

    @classmethod
    def of(cls, name: str, note: str, by_replica: Headline) -> "Source":
        """Make a source of shifts that are by replica."""
        shift = map_fields(lambda shifts: shifts[0], by_replica)
        return cls(name=name, note=note, shift=shift, statistical=map_fields(spread, by_replica))


@dataclass(frozen=True)
class Budget:
    """The systematic errors of one measurement. The sources count as independent, so they add in quadrature."""

    nominal: Headline
    """The measurement itself, by replica."""
    sources: tuple[Source, ...]

    def with_declared(self, declared: Sequence[Source]) -> "Budget":
        """Add the user's sources. One that has the name of a built-in source takes its place."""
        by_name = {source.name: source for source in (*self.sources, *declared)}
        return Budget(nominal=self.nominal, sources=tuple(by_name.values()))

    def shift(self, source: str, quantity: str) -> float:
        """Return the signed shift of one field of ``Headline``."""
        by_name = {each.name: each for each in self.sources}
        return float(getattr(by_name[source].shift, quantity))

    def total(self, quantity: str) -> float:
        """Return the quadratic sum of the shifts that were evaluated."""
        return self._quadratic_sum([source.shift for source in self.sources], quantity)

    def total_declared(self, quantity: str) -> float:
        """Return the same for the sources that are not built in."""
        return self._quadratic_sum([source.shift for source in self.sources if source.name not in BUILT_IN], quantity)

    def total_statistical(self, quantity: str) -> float:
        """Return the total that statistics alone would give, as a root mean square."""
        return self._quadratic_sum([source.statistical for source in self.sources], quantity)

    def is_defined(self, quantity: str) -> bool:
        """Whether the measurement has this number at all."""
        return bool(np.isfinite(getattr(self.nominal, quantity)[0]))

    def not_evaluated(self, source: Source, quantities: Sequence[str]) -> list[str]:
        """Return those of these numbers that the measurement has, and for which the source has no shift."""
        return [name for name in quantities if self.is_defined(name) and np.isnan(getattr(source.shift, name))]

    def fit_covariance(self, quantities: Sequence[str]) -> np.ndarray:
        """Return Σ δ δᵀ over the sources, where δ is a source's shift of A, B and C.

        ``quantities`` is ``OF_P_CC`` or ``OF_OVERCOUNT``. If a source has no fit of its own, the whole function is
        taken to move like the overall value.
        """
        overall, *parameters = (float(getattr(self.nominal, name)[0]) for name in quantities[:4])
        covariance = np.zeros((3, 3))
        for source in self.sources:
            of_overall, *of_parameters = (getattr(source.shift, name) for name in quantities[:4])
            delta = np.array(of_parameters)
            if np.isnan(delta).any() and overall > 0:
                delta = np.array(parameters) * of_overall / overall
            covariance += np.nan_to_num(np.outer(delta, delta))
        return covariance

    def _quadratic_sum(self, terms: Sequence[Headline], quantity: str) -> float:
        if not self.is_defined(quantity):
            return np.nan
        return float(np.sqrt(np.nansum([getattr(term, quantity) ** 2 for term in terms])))

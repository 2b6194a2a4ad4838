"""Which modules have shorter or smaller pulses than the rest, and when (docs/field.md, "Weak pulses").

1. Each lone hit's ln(size) is compared with that of the typical module at the same zenith angle.
2. The typical module in its typical period sets the standard. "Typical" is a median, so a minority with longer pulses
   does not make the others look weak.
3. Pile-up can only raise a size. So a module must fall short both as it is, and with the most that pile-up can add
   taken out of every module.
4. The periods in which it falls short by more than healthy modules do are joined into stretches.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from cornerclip.analysis.bootstrap import ratio
from cornerclip.analysis.checks.thresholds import P_VALUE
from cornerclip.analysis.pulse_sums import ZENITH_BINS
from cornerclip.analysis.results import Results
from cornerclip.hits import PulseKind

_LEAST_MEAN_WIDTH = 2
"""With fewer rows in the mean pulse, the rows are hits that the dead time has joined now and then, and no samples."""
_HEALTHY_SCATTER = {"width": 0.025, "amplitude": 0.035}
"""The relative scatter of healthy modules is taken to be at least this. The widths of the UMD's lie within ±2.5 %.
The other value is a choice: an amplitude follows the gain more closely than a width does."""
_MODULES_FOR_SCATTER = 8
"""With so many modules, their own scatter counts if it is larger. A choice: fewer give too rough a value."""
_SIGMA_PER_MEDIAN_DEVIATION = 1.483
"""The standard deviation of a normal distribution over its median absolute deviation."""
_PILE_UP = 0.6
"""ln(size) rises by at most this times the occupancy. It is the mean logarithm of the number of particles in a fired
segment over the occupancy, which reaches 0.55 at one particle a segment."""
_GOOD_MEAN = 0.015
"""A mean whose relative error is below this may serve as the standard. A choice, well within the healthy scatter."""
_LEAST_SPREAD = 0.05
"""Single pulses are taken to scatter by at least this share, so that equal pulses do not give an error of zero."""
_MARGIN = 0.05
"""The test is between a deficit this far above the tolerated one, and one this far below it. A choice: half of the
usual tolerance."""
_LEAST_HITS = 30
"""A module or period with fewer lone hits can hardly be found weak. It decides only whether the check has run."""


@dataclass(frozen=True)
class PulseComparison:
    """The pulses of the lone hits. All arrays are by period and module."""

    kind: PulseKind
    hits: np.ndarray
    summed_size: np.ndarray
    summed_deficit: np.ndarray
    """The sum over the hits of ln(standard / size)."""
    is_weak: np.ndarray
    can_compare: bool
    """Whether there are enough hits in two modules, or in two parts of the time."""

    @property
    def mean_by_module(self) -> np.ndarray:
        """The mean size. It is NaN for a module without lone hits."""
        return ratio(self.summed_size.sum(axis=0), self.hits.sum(axis=0))

    def mean_during(self, module: np.ndarray, first_period: np.ndarray, last_period: np.ndarray) -> np.ndarray:
        """Return the mean size of each module from one period to another, both included."""

        def total(by_period: np.ndarray) -> np.ndarray:
            up_to = np.cumsum(by_period, axis=0)
            return up_to[last_period, module] - up_to[first_period, module] + by_period[first_period, module]

        return ratio(total(self.summed_size), total(self.hits))


def compare_pulses(results: Results) -> PulseComparison | None:
    """Find the weak modules and periods. Return None if the data have no widths or amplitudes."""
    sums = results.sums.pulses
    terms = sums.terms
    n_hits = terms.hits.sum()
    if sums.kind is None or (sums.kind == "width" and terms.size.sum() < _LEAST_MEAN_WIDTH * max(n_hits, 1)):
        return None
    first_pass = results.calibration.first_pass
    shape = (len(first_pass.channels.starts), len(first_pass.modules))
    row, zenith_bin = np.divmod(sums.keys, ZENITH_BINS)
    module_and_bin = row % shape[1] * ZENITH_BINS + zenith_bin

    def by_period_and_module(values: np.ndarray) -> np.ndarray:
        return np.bincount(row, values, shape[0] * shape[1]).reshape(shape)

    def by_module_and_bin(values: np.ndarray) -> np.ndarray:
        return np.bincount(module_and_bin, values, shape[1] * ZENITH_BINS).reshape(-1, ZENITH_BINS)

    # The scatter of single pulses is taken around the mean of their own module and zenith angle.
    hits_by_bin = by_module_and_bin(terms.hits)
    explained = np.nansum(ratio(by_module_and_bin(terms.log_size) ** 2, hits_by_bin))
    degrees_of_freedom = max(n_hits - np.count_nonzero(hits_by_bin), 1)
    variance = max((terms.log_size_squared.sum() - explained) / degrees_of_freedom, _LEAST_SPREAD**2)
    good_hits = variance / _GOOD_MEAN**2

    hits = by_period_and_module(terms.hits)
    deficits = []
    for log_size in (terms.log_size, terms.log_size - _PILE_UP * terms.occupancy):
        typical_by_bin = _typical(ratio(by_module_and_bin(log_size), hits_by_bin), hits_by_bin, good_hits)
        excess = by_period_and_module(log_size - terms.hits * typical_by_bin[zenith_bin])
        deficits.append(hits * _standard(excess, hits, good_hits) - excess)
    deficit = np.minimum(*deficits)

    # For normal ln(size), this is the log-likelihood ratio of the two deficits that ``_MARGIN`` describes.
    tolerance = _tolerance(deficits[0].sum(axis=0), hits.sum(axis=0), variance, sums.kind)
    evidence = 2 * _MARGIN * (deficit - tolerance * hits) / variance
    is_weak = _weak_stretches(evidence) & ~_has_declared_loss(results)
    return PulseComparison(
        kind=sums.kind,
        hits=hits,
        summed_size=by_period_and_module(terms.size),
        summed_deficit=deficits[0],
        is_weak=is_weak,
        can_compare=bool(n_hits - hits.max() >= _LEAST_HITS),
    )


def _typical(means: np.ndarray, hits: np.ndarray, good_hits: float) -> np.ndarray:
    """Return the median of the well-measured means along the first axis, or zero if there is none.

    Of two in the middle, the upper one is taken, so that one of two modules can be found weak.
    """
    has_hits = hits > 0
    is_used = has_hits & (hits >= np.minimum(_upper_median(hits, has_hits), good_hits))
    return _upper_median(means, is_used)


def _upper_median(values: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    rising = np.sort(np.where(is_used, values, np.inf), axis=0)
    middle = np.count_nonzero(is_used, axis=0, keepdims=True) // 2
    return np.nan_to_num(np.take_along_axis(rising, middle, axis=0)[0], posinf=0)


def _standard(excess: np.ndarray, hits: np.ndarray, good_hits: float) -> float:
    """Return the mean excess of the typical module at its typical time. Both arrays are by period and module.

    The median of single pulses is not their mean, so periods with few hits are first joined into groups.
    """
    periods, modules = hits.shape
    hits_before = np.cumsum(hits, axis=0) - hits
    starts_group = np.diff(hits_before // good_hits, axis=0, prepend=0) > 0
    group = (np.cumsum(starts_group, axis=0) * modules + np.arange(modules)).ravel()
    group_hits = np.bincount(group, hits.ravel(), periods * modules).reshape(hits.shape)
    group_excess = np.bincount(group, excess.ravel(), periods * modules).reshape(hits.shape)
    by_module = _typical(ratio(group_excess, group_hits), group_hits, good_hits / 2)
    return float(_typical(by_module, hits.sum(axis=0), good_hits))


def _tolerance(deficit: np.ndarray, hits: np.ndarray, variance: float, kind: PulseKind) -> float:
    """Return the mean deficit that no healthy module should reach. Both arrays are by module."""
    scatter = _HEALTHY_SCATTER[kind]
    has_hits = hits > 0
    if np.count_nonzero(has_hits) >= _MODULES_FOR_SCATTER:
        mean = deficit[has_hits] / hits[has_hits]
        observed = _SIGMA_PER_MEDIAN_DEVIATION * np.median(np.abs(mean - np.median(mean)))
        from_counting = np.median(variance / hits[has_hits])
        scatter = np.sqrt(max(observed**2 - from_counting, scatter**2))
    return float(-ndtri(P_VALUE / len(hits)) * scatter)


def _weak_stretches(evidence: np.ndarray) -> np.ndarray:
    """Return the likeliest weak periods of each module, by Viterbi's algorithm. ``evidence`` is by period and module.

    Chance has a try for each module, and one for each period in which a stretch can begin or end. A stretch must
    outweigh those tries with the sum of its evidence.
    """
    periods, modules = evidence.shape
    cost_of_stretch = np.log(modules / P_VALUE)
    cost_of_change = np.log(periods)

    # The scores of the best histories so far that end healthy, and that end weak.
    healthy = np.zeros(modules)
    weak = evidence[0] - cost_of_stretch
    has_begun = np.zeros(evidence.shape, bool)
    has_ended = np.zeros(evidence.shape, bool)
    for period in range(1, periods):
        if_it_begins = healthy - cost_of_stretch - cost_of_change
        if_it_ends = weak - cost_of_change
        has_begun[period] = if_it_begins >= weak
        has_ended[period] = if_it_ends > healthy
        healthy = np.maximum(healthy, if_it_ends)
        weak = np.maximum(weak, if_it_begins) + evidence[period]

    is_weak = np.zeros(evidence.shape, bool)
    is_weak[-1] = weak > healthy
    for period in range(periods - 1, 0, -1):
        is_weak[period - 1] = np.where(is_weak[period], ~has_begun[period], has_ended[period])
    return is_weak


def _has_declared_loss(results: Results) -> np.ndarray:
    """By period and module: whether the channel map gives most live channels an efficiency below one.

    A declared efficiency is taken as exact, so the results already allow for the weak pulses.
    """
    declared = results.calibration.state.declared_by_period
    is_live = declared > 0
    return np.count_nonzero(is_live & (declared < 1), axis=2) >= np.count_nonzero(is_live, axis=2) / 2

"""Warnings that the hit times may not tell one particle from two.

The method needs a peak of neighbouring pairs at small |Δt|, a cut that holds the whole peak, and beyond the cut a
plateau at which the neighbour fraction is p_2μ (the paper's sections 2.2 and 2.3). Pairs that are not neighbours are
called far pairs here.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from cornerclip.analysis.bootstrap import spread, summarise
from cornerclip.analysis.checks.thresholds import MATTERS, P_VALUE, SIGMA
from cornerclip.analysis.cut import MIN_CONTROL_PAIRS
from cornerclip.analysis.measurement import Measurement
from cornerclip.analysis.results import Results
from cornerclip.errors import Notice, Severity

_SAME_TIME_SHARE = 0.9
"""There is no timing if this share of the far pairs has Δt = 0. A choice: hardly any control pair is left then."""
_SAME_TIME_PAIRS = 10
"""At least this many must have Δt = 0. A choice, so that a handful of pairs on a coarse clock draws no warning."""
_LEAST_VISIBLE_P_CC = 0.01
"""With a larger error than this, too few data explain a missing peak, and the error says so. A choice: the UMD's p_cc
of 0.05 is then under 5σ."""

_DECISIVE_SHIFT = 0.25
"""An unexpected p_2μ calls for action if it moves the corrected p_cc by this share. A choice: a beam that moves gives
about a tenth."""

_CUT_SHIFT = 2 * MATTERS
"""The relative shift of p_cc under a doubled cut that is worth a warning. A choice: smaller shifts are left to the
systematic error."""
_P_2MU_DEPARTURE = 0.1
"""The relative departure of the paper's p_2μ from the combinatorial value that is worth a warning. A choice: the
paper itself finds 6.6 % for 6.25 %."""
_PLATEAU_SPREAD = 0.05
"""The relative scatter of the neighbour fraction beyond the cut that is worth a warning. A choice: p_2μ enters p_cc
only through the accidental pairs, so a smaller one has little effect."""
_MAX_RANGES = 12
"""The control region is divided into at most this many ranges of |Δt|. A choice: a slow drift needs no more."""
_NEIGHBOURS_PER_RANGE = 15
"""The neighbouring pairs that each range should expect. A choice, so that the χ² distribution holds."""


@dataclass(frozen=True)
class Flatness:
    """The neighbour fraction beyond the cut, in ranges of |Δt| with about equal numbers of pairs."""

    low_ns: np.ndarray
    """By range: the |Δt| above which it starts."""
    high_ns: np.ndarray
    """By range: the largest |Δt| in it."""
    fraction: np.ndarray
    """By range: the share of neighbours among the pairs, the paper's eq. (4)."""
    error: np.ndarray
    """By range: the binomial error of that share, at the mean of all ranges."""
    chi2: float
    """χ² of the fractions about their mean."""
    ndf: int
    """Its degrees of freedom."""
    p_value: float
    """Its p-value. It is NaN if there are too few pairs for two ranges."""
    relative_spread: float
    """The scatter of the fractions beyond their errors, over their mean."""


def check_timing(results: Results) -> Iterator[Notice]:
    """Yield the notices about timing that concern the corrected result."""
    corrected = results.corrected
    yield from _no_timing(results)
    yield from _cut_dependence(corrected, "corrected p_cc", results.calibration.corrected_edges_ns)

    # The corrected estimator takes p_2μ from the illumination, unless the late pairs clearly contradict that.
    uses_observed_p_2mu = corrected.model.p_2mu_ratio[0, 0] != 1
    if uses_observed_p_2mu:
        shift = abs(results.budget.shift("p_2mu", "p_cc"))
        is_decisive = shift > max(_DECISIVE_SHIFT * corrected.p_cc.value, corrected.p_cc.error)
        yield from _unexpected_p_2mu(
            corrected,
            least_departure=0,
            consequence="The corrected estimate uses it. Particles that come close together, as in a beam that moves, "
            "do this harmlessly; channel delays or a cut inside the peak do it and make p_cc low.",
            severity="act" if is_decisive else "corrected",
        )


def check_paper_plateau(results: Results, flatness: Flatness) -> Iterator[Notice]:
    """Yield the notices about the peak and the plateau of the two-segment sub-units, which the paper uses."""
    calibration = results.calibration
    paper = results.published
    plateau = calibration.plateau
    # With hardly any accidental pair at all, even the widest cut does no harm.
    far, neighbours = calibration.first_pass.first_hit_dt.sum(axis=1)
    accidental_share = far * paper.p_2mu_expected / max(neighbours, 1)
    p_cc = results.corrected.p_cc
    if not plateau.has_peak:
        yield Notice(
            "no_peak",
            "Neighbours in two-segment sub-units show no significant excess at small |Δt|, so they do not fix a cut. "
            "Either nothing clips, they are too few, or the channel map or the time unit is wrong.",
            severity="corrected" if p_cc.error > _LEAST_VISIBLE_P_CC or p_cc.value > 2 * p_cc.error else "act",
        )
    elif not plateau.reached and calibration.options.dt_cut_ns is None:
        yield Notice(
            "no_plateau",
            "The neighbour fraction of two-segment sub-units reaches no plateau before the pairs run out, so the "
            "automatic cut takes most of them. Set analysis.dt_cut_ns if you know the time resolution.",
            severity="corrected" if accidental_share < MATTERS else "act",
        )

    if not paper.p_2mu_observed:
        yield Notice(
            "few_control_pairs",
            f"Fewer than {MIN_CONTROL_PAIRS} non-neighbouring pairs lie beyond the cut, so p_2μ cannot be observed. "
            f"The combinatorial value {paper.p_2mu_expected:.4g} (2/n for strips) is used; "
            "it assumes even illumination.",
        )
        return  # the remaining checks need a control region

    yield from _unexpected_p_2mu(
        paper,
        least_departure=_P_2MU_DEPARTURE,
        consequence="A beam spot does this harmlessly; channel delays, a cut inside the peak or a wrong channel map do "
        "it and bias p_cc.",
    )
    if flatness.p_value < P_VALUE and flatness.relative_spread > _PLATEAU_SPREAD:
        yield Notice(
            "plateau_not_flat",
            f"There is no flat plateau beyond {paper.cut_ns:g} ns (χ²/ndf = {flatness.chi2:.0f}/{flatness.ndf}), so "
            "p_2μ of the paper's estimator is uncertain. Raise the cut, or look for channel delays, afterpulses, dead "
            "time in a crowded detector, or noise around a beam spot.",
        )
    # A cut that was set by hand may be far too narrow, so it is raised at least to the automatic one.
    yield from _cut_dependence(paper, "paper's estimate of p_cc", calibration.dt_edges_ns, at_least_ns=plateau.cut_ns)


def plateau_flatness(results: Results) -> Flatness:
    """Test with χ² whether the neighbour fraction of the two-segment sub-units is constant beyond the cut."""
    calibration = results.calibration
    by_block_and_dt = results.sums.subunits_by_dt
    is_control = calibration.dt_edges_ns > calibration.cuts.paper_ns
    far_by_dt = by_block_and_dt.far.sum(axis=0)[is_control]
    neigh_by_dt = by_block_and_dt.neigh.sum(axis=0)[is_control]

    last_bins = _last_bins_of_ranges(far_by_dt, results.published.p_2mu_expected)
    high_ns = calibration.dt_edges_ns[is_control][last_bins]
    neighbours = _sum_by_range(neigh_by_dt, last_bins)
    pairs = _sum_by_range(neigh_by_dt + far_by_dt, last_bins)

    mean = neighbours.sum() / max(pairs.sum(), 1)
    pairs_or_nan = np.where(pairs > 0, pairs, np.nan)
    fraction = neighbours / pairs_or_nan
    error = np.sqrt(mean * (1 - mean) / pairs_or_nan)

    chi2 = 0.0
    if 0 < mean < 1:
        chi2 = float(np.sum(((fraction - mean) / error) ** 2))
    ndf = len(last_bins) - 1
    # A true relative scatter s of the fractions adds about s² × (all neighbouring pairs) to χ².
    relative_spread = np.sqrt(max(chi2 - ndf, 0) / max(neighbours.sum(), 1))
    return Flatness(
        low_ns=np.append(calibration.cuts.paper_ns, high_ns[:-1]),
        high_ns=high_ns,
        fraction=fraction,
        error=error,
        chi2=chi2,
        ndf=ndf,
        p_value=float(chdtrc(ndf, chi2)) if ndf > 0 else np.nan,
        relative_spread=float(relative_spread),
    )


def _no_timing(results: Results) -> Iterator[Notice]:
    """Far pairs are two particles. If even they have equal times, the column cannot hold the hits' own times."""
    far_by_dt = results.calibration.first_pass.first_hit_dt[0]
    same_time = far_by_dt[0]  # the first bin holds exactly Δt = 0
    all_far = far_by_dt.sum()
    if same_time >= max(_SAME_TIME_SHARE * all_far, _SAME_TIME_PAIRS):
        yield Notice(
            "no_timing",
            f"{same_time / all_far:.0%} of the pairs that are not neighbours have exactly the same time, so timing "
            "cannot tell one particle from two. p_cc then rests on geometry alone, and is too high wherever particles "
            "come close together. Give the hits' own times in input.columns.time, not the trigger's.",
        )
    elif results.corrected.late_accidents < 1 - _SAME_TIME_SHARE:
        yield Notice(
            "no_timing",
            "Nearly all particles of an event arrive within the cut of each other, so timing cannot tell one from two. "
            "p_cc then rests on geometry alone, and is wrong unless the particles fall independently. "
            "Use data in which they are spread in time, or are fewer.",
        )


def _cut_dependence(
    measurement: Measurement, name: str, edges_ns: np.ndarray, at_least_ns: float = 0.0
) -> Iterator[Notice]:
    """Compare an estimate with the one at twice the cut, or at ``at_least_ns`` if that is more."""
    cuts_ns = edges_ns[:-1]  # the last edge is infinite
    target_ns = max(2 * measurement.cut_ns, at_least_ns)
    # Take the widest cut up to the target at which the scan has a value.
    candidates = np.flatnonzero((cuts_ns <= target_ns) & np.isfinite(measurement.scan[0]))
    wider = candidates.max(initial=0)

    # The two estimates share most of their pairs, so the error of the shift is taken from the same replicas.
    shift_by_replica = measurement.scan[:, wider] - measurement.overall.value[:, 0]
    shift = shift_by_replica[0]
    shift_error = float(spread(shift_by_replica))
    p_cc = measurement.p_cc
    if abs(shift) > max(SIGMA * shift_error, _CUT_SHIFT * abs(p_cc.value), p_cc.error):
        yield Notice(
            "cut_dependence",
            f"The {name} moves by {shift:+.4f} when the cut goes from {measurement.cut_ns:g} to {cuts_ns[wider]:g} ns, "
            "so the cut lies inside the peak and should be raised, or p_2μ changes with |Δt|, as in a noisy beam spot.",
        )


def _unexpected_p_2mu(
    measurement: Measurement, least_departure: float, consequence: str, severity: Severity = "corrected"
) -> Iterator[Notice]:
    """Compare the observed p_2μ, the paper's eq. (5), with the combinatorial one, eq. (3)."""
    if not measurement.p_2mu_observed:
        return
    observed = summarise(measurement.p_2mu)
    expected = measurement.p_2mu_expected
    if abs(observed.value - expected) > max(SIGMA * observed.error, least_departure * expected):
        yield Notice(
            "p_2mu_unexpected",
            f"The observed p_2μ = {observed.value:.4f} ± {observed.error:.4f} is not the expected {expected:.4f}. "
            f"{consequence}",
            severity=severity,
        )


def _last_bins_of_ranges(far_by_dt: np.ndarray, p_2mu_expected: float) -> np.ndarray:
    """Divide the |Δt| bins into ranges with about equal numbers of far pairs, and return the last bin of each.

    The neighbouring pairs play no part, so that the borders cannot follow the fluctuations that are being tested.
    """
    all_far = far_by_dt.sum()
    n_ranges = int(np.clip(all_far * p_2mu_expected / _NEIGHBOURS_PER_RANGE, 1, _MAX_RANGES))
    cumulative = np.cumsum(far_by_dt)
    borders = np.unique(np.searchsorted(cumulative, all_far * np.arange(1, n_ranges) / n_ranges))
    # Drop a border that would leave less than half a range after it.
    borders = borders[cumulative[borders] < all_far * (1 - 0.5 / n_ranges)]
    return np.append(borders, len(far_by_dt) - 1)


def _sum_by_range(by_dt: np.ndarray, last_bins: np.ndarray) -> np.ndarray:
    """Add up the |Δt| bins of each range."""
    return np.diff(np.cumsum(by_dt)[last_bins], prepend=0)

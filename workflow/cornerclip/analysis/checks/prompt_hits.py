"""Warnings about hits that come together but are no clipped pair, and about clipped pairs that are missing.

Two hits are prompt if they lie within the cut of each other. Only neighbours should be prompt more often than chance
gives. If others are, the cause is cross-talk, a companion particle, or a wrong channel map.

Three tests look for that. ``pair_matrix.py`` finds pairs of segments that stand out in the sum over all modules, and
``module_wiring.py`` those that do so in one. This file compares classes of pairs of lone hits, which are hits whose
neighbours did not fire. A class is, for example, all pairs that lie three segments apart. For independent particles,
every class has the same odds of being prompt rather than a little later. ``analysis/holes.py`` says what is left out.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.special import bdtrc

from cornerclip.analysis.bootstrap import summarise
from cornerclip.analysis.checks.module_wiring import SegmentPair, Wiring, find_wiring_faults
from cornerclip.analysis.checks.pair_matrix import PairMatrix, boundaries_by_kind, can_find_shortfall
from cornerclip.analysis.checks.thresholds import MATTERS, P_VALUE, SIGMA
from cornerclip.analysis.holes import unseen_holes
from cornerclip.analysis.results import Results
from cornerclip.errors import Finding, NotChecked, Notice, listing
from cornerclip.geometry import Geometry

_ODDS_FACTOR = 1.3
"""A class stands out only if its odds of being prompt are this many times those of the rest. A choice: delays and
noise can make smaller differences."""
_ODDS_SIGMA = 2
"""The odds of the rest are first raised by this many of their standard deviations. A choice."""
_NEAR_SEGMENTS = 3
"""Prompt partners up to this many segments away are taken to fall on neighbours as well. A choice."""
_NEAR_BIAS = 2 * MATTERS
"""The relative bias of p_cc from near partners that is worth a warning. A choice: it is only a rough estimate."""
_DISTANT_BIAS = MATTERS / 2
"""The same for distant partners. A choice: they are counted directly, and they point to a fault in the electronics."""
_LAYERED_SHARE = 0.5
"""If more than this share of the hits has a prompt partner in another sub-unit, the sub-units are layers that one
particle crosses, which is harmless. A choice: cross-talk is far rarer."""
_LEAST_P_CC = 1e-3
"""A relative bias is taken against at least this p_cc, so that it stays finite where nothing clips."""
_MOST_SIDES = 8
"""Holes are looked for between so many neighbours of a segment, which is all that a pad has."""
_MOST_DISTANCES_NAMED = 4
"""The distances that a message lists."""
_MOST_PAIRS_NAMED = 24
"""The pairs of single modules that a message lists. A choice: no table has them, and the user must mend each."""
_BOUNDARY_SHORTFALL = 2 * MATTERS
"""The mean shortfall of the boundaries that is worth a warning. A choice: it is only a rough estimate of the bias."""
_WIDE_SHARE = 0.01
"""The share of wide clusters that is worth a warning. A choice: counts corrected by p_cc are then about 2 % high."""
_MOSTLY_WIDE_SHARE = 0.5
"""Where p_cc is undefined, wide clusters are named as the cause only if most clusters are wide."""


def check_prompt_hits(results: Results, matrix: PairMatrix) -> Iterator[Finding]:
    """Yield the notices about which segments fire together."""
    wiring = find_wiring_faults(results)
    yield from _prompt_non_neighbours(results, matrix, wiring)
    yield from _missing_boundaries(results, matrix, wiring)
    yield from _uneven_boundaries(results, matrix)
    yield from _wide_clusters(results)


def _prompt_non_neighbours(results: Results, matrix: PairMatrix, wiring: Wiring) -> Iterator[Notice]:
    """Join what the three tests find into one notice. What all modules share is not repeated for each."""
    findings = [*_partners_within_subunits(results, matrix), *_partners_across_subunits(results)]
    if matrix.stray:
        findings.append(f"Segments that are not neighbours fire together: {_pair_names(matrix.stray)}.")
    if wiring.stray and not findings:
        findings.append(f"Segments that are not neighbours fire together: {_names_by_module(results, wiring.stray)}.")
    if wiring.has_unnamed_exchanges and (wiring.exchanged or not findings):
        findings.insert(
            0,
            f"Taken together, the {'other ' if wiring.exchanged else ''}modules show that some have two channels "
            "exchanged, and so miss boundaries. Each has too few pairs to say which.",
        )
    if wiring.exchanged:
        exchanged = _names_by_module(results, wiring.exchanged, " and ")
        findings.insert(0, f"Two segments seem exchanged, since each fires with the other's neighbours: {exchanged}.")
    if findings:
        yield Notice(
            "prompt_non_neighbours",
            f"{' '.join(findings)} Check the channel map and the layout, since p_cc misses the pairs of a wrong one; "
            "against cross-talk, raise input.threshold.",
        )


def _missing_boundaries(results: Results, matrix: PairMatrix, wiring: Wiring) -> Iterator[Finding]:
    """Name the boundaries that have next to no clipped pairs: first those of all modules, and then those of one."""
    common = set(matrix.gaps)
    of_one_module = [gap for gap in wiring.gaps if (gap.lower, gap.upper) not in common]
    names = filter(None, [_pair_names(matrix.gaps), _names_by_module(results, of_one_module)])
    if matrix.gaps or of_one_module:
        yield Notice(
            "missing_boundaries",
            f"Neighbours that almost never fire together: {'; '.join(names)}. "
            "There is an undeclared gap between sub-units, or the channel map is wrong; p_cc is then low by the share "
            "of such boundaries.",
        )
    elif not boundaries_by_kind(results.calibration.geometry):
        yield NotChecked("missing_boundaries", "The layout does not say which boundaries should have as many pairs.")
    elif not wiring.can_name:
        yield NotChecked("missing_boundaries", "Most modules have too few clipped pairs to test each one's boundaries.")


def _uneven_boundaries(results: Results, matrix: PairMatrix) -> Iterator[Finding]:
    """Report weak channels that show only in their pairs, because the illumination hides them in the hit counts."""
    if not can_find_shortfall(results.calibration.geometry):
        yield NotChecked("uneven_boundaries", "The layout does not say which boundaries should have as many pairs.")
    elif matrix.shortfall > _BOUNDARY_SHORTFALL:
        yield Notice(
            "uneven_boundaries",
            f"Some boundaries have fewer pairs per hit than others, on average {matrix.shortfall:.0%} below the best. "
            "Their channels seem weak, or noisy, but the hit counts cannot tell that from uneven illumination. It is "
            "not corrected, so p_cc is low by about as much. Give an efficiency column in the channel map.",
        )


def _wide_clusters(results: Results) -> Iterator[Notice]:
    """p_cc describes only the particles that fire one segment or two."""
    corrected = results.corrected
    three_or_more = corrected.cluster_shares[:, 2:].sum(axis=1)  # the columns are for 1, 2, 3, … segments
    wide = summarise(three_or_more)
    is_worth_naming = np.isfinite(corrected.p_cc.value) or wide.value > _MOSTLY_WIDE_SHARE
    if wide.value > max(_WIDE_SHARE, SIGMA * wide.error) and is_worth_naming:
        yield Notice(
            "wide_clusters",
            f"{wide.value:.1%} of particles fire three or more segments, which p_cc leaves out. Correct counts by the "
            f"overcount, {corrected.overcount.single.value:.3g}, as the particle_counts target does, and not by p_cc.",
        )


def _partners_within_subunits(results: Results, matrix: PairMatrix) -> Iterator[str]:
    """Yield a finding if lone hits at some distance from each other are prompt more often than at the others."""
    coincidences = results.sums.coincidences
    by_distance = coincidences.within
    at_other_distances = by_distance.sum(axis=1, keepdims=True) - by_distance
    excess = _prompt_excess(by_distance, at_other_distances, n_tests=by_distance.shape[1])
    holes_per_hit = unseen_holes(results.corrected.cluster_shares[0], matrix.shortfall, per_size=1)
    hole_distances = _distances_across_one_segment(results.calibration.geometry)
    excess[hole_distances] = np.maximum(excess[hole_distances] - holes_per_hit * coincidences.lone_hits[0], 0)
    if not excess.any():
        return
    excess_per_hit = excess / max(coincidences.lone_hits[0], 1)
    main_distance = int(np.argmax(excess))

    # On pads, a difference of segment numbers is no distance.
    is_in_a_line = results.calibration.geometry.is_in_a_line
    if is_in_a_line and main_distance <= _NEAR_SEGMENTS:
        # Near partners fall on neighbours at least as often as at this distance, and are then taken for clipping.
        bias = excess_per_hit[main_distance] / max(results.corrected.p_cc.value, _LEAST_P_CC)
        least_bias = _NEAR_BIAS
        consequence = f"high by about {bias:.0%}"
    else:
        # Distant partners are taken for further particles, which do not clip.
        bias = excess_per_hit.sum()
        least_bias = _DISTANT_BIAS
        consequence = f"low by about {bias:.1%}"
    if bias < least_bias:
        return
    distances = listing(np.flatnonzero(excess), _MOST_DISTANCES_NAMED)
    yield (
        f"{excess_per_hit.sum():.1%} of the lone hits have a prompt partner {distances} segments away. "
        f"If that is cross-talk or a companion particle, p_cc is {consequence}."
    )


def _distances_across_one_segment(geometry: Geometry) -> np.ndarray:
    """Return the differences of the numbers of two segments that have a common neighbour."""
    distances = [np.empty(0, np.int64)]
    for one, other in combinations(geometry.neighbours.T[:_MOST_SIDES], 2):
        distances.append(np.abs(one - other)[(one >= 0) & (other >= 0)])
    return np.unique(np.concatenate(distances))


def _partners_across_subunits(results: Results) -> Iterator[str]:
    """Yield a finding if lone hits in two sub-units of a module are prompt too often.

    Cross-talk may join segments whose numbers have a fixed difference, or a fixed sum if one sub-unit is wired in
    reverse. It may also have no pattern, and then shows only against the pairs within one sub-unit.
    """
    coincidences = results.sums.coincidences
    by_difference = coincidences.shifted
    by_sum = coincidences.mirrored
    all_across = by_difference.sum(axis=1, keepdims=True)
    all_within = coincidences.within.sum(axis=1, keepdims=True)

    n_classes = by_difference.shape[1] + by_sum.shape[1]
    at_fixed_difference = _prompt_excess(by_difference, all_across - by_difference, n_tests=n_classes).sum()
    at_fixed_sum = _prompt_excess(by_sum, all_across - by_sum, n_tests=n_classes).sum()
    without_pattern = _prompt_excess(all_across, all_within, n_tests=1).sum()

    excess_per_hit = max(at_fixed_difference, at_fixed_sum, without_pattern) / max(coincidences.lone_hits[0], 1)
    # A lone hit's partner is lone too, and so is counted, only if it has not clipped. Each pair holds two hits.
    has_layers = 2 * excess_per_hit > _LAYERED_SHARE * results.corrected.cluster_shares[0, 0]
    if excess_per_hit >= _DISTANT_BIAS and not has_layers:
        yield (
            f"{excess_per_hit:.1%} of the lone hits have a prompt partner in another sub-unit of their module. "
            f"If that is cross-talk, p_cc is low by about {excess_per_hit:.1%}."
        )


def _prompt_excess(pairs: np.ndarray, reference: np.ndarray, n_tests: int) -> np.ndarray:
    """Return for each class the prompt pairs beyond what the reference's odds give, or zero if that is not significant.

    Both arrays have a column for each class. Their first row holds the later pairs, and their second the prompt ones.
    """
    later, prompt = pairs
    # One is added to each count of the reference, so that its odds and their error are always finite.
    reference_later, reference_prompt = reference + 1
    odds = reference_prompt / reference_later
    log_odds_error = np.sqrt(1 / reference_prompt + 1 / reference_later)
    allowed_odds = _ODDS_FACTOR * odds * np.exp(_ODDS_SIGMA * log_odds_error)

    # The binomial chance of at least this many prompt pairs.
    p_value = bdtrc(prompt - 1, prompt + later, allowed_odds / (1 + allowed_odds))
    return np.where(p_value < P_VALUE / n_tests, prompt - odds * later, 0)


def _pair_names(pairs: list[tuple[int, int]]) -> str:
    """List pairs of segments."""
    return listing(f"{lower}–{upper}" for lower, upper in pairs)


def _names_by_module(results: Results, pairs: list[SegmentPair], joint: str = "–") -> str:
    """List pairs of segments with their modules."""
    modules = results.calibration.first_pass.modules
    names = (f"{pair.lower}{joint}{pair.upper} in module {modules[pair.module]}" for pair in pairs)
    return listing(names, _MOST_PAIRS_NAMED)

"""Hits that come together but are no clipped pair: cross-talk, companions, a wrong map, and wide clusters."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc

from cornerclip.analysis.bootstrap import summarise
from cornerclip.analysis.checks.pair_matrix import PairMatrix
from cornerclip.analysis.checks.thresholds import MATTERS, P_VALUE, SIGMA
from cornerclip.analysis.results import Results
from cornerclip.errors import Notice, listing

_FACTOR = 1.3
"""By which a class of pairs must be more prompt than the rest. Delays and noise explain less."""


def _excess(pairs: np.ndarray, reference: np.ndarray, classes: int) -> np.ndarray:
    """Prompt pairs beyond the ``reference``'s share, where significant. Both are by (later, prompt) and class."""
    (later, prompt), (other_later, other_prompt) = pairs, reference
    odds = (other_prompt + 1) / (other_later + 1)
    allowed = _FACTOR * odds * np.exp(2 * np.sqrt(1 / (other_prompt + 1) + 1 / (other_later + 1)))
    is_high = bdtrc(prompt - 1, prompt + later, allowed / (1 + allowed)) < P_VALUE / classes
    return np.where(is_high, prompt - odds * later, 0)


def _within_subunits(results: Results) -> str | None:
    counts, p_cc = results.sums.coincidences, results.corrected.p_cc.value
    excess = _excess(counts.within, counts.within.sum(axis=1, keepdims=True) - counts.within, counts.within.shape[1])
    share, nearest = excess / max(counts.lone_hits[0], 1), int(np.argmax(excess))
    if not share.any():
        return None
    # Companions fall on neighbours at least as often as two segments apart, and are then taken for clipping.
    is_near = results.calibration.geometry.layout in ("strips", "ring") and nearest <= 3
    effect = share[nearest] / max(p_cc, 1e-3) if is_near else share.sum()
    if effect < MATTERS * (2 if is_near else 0.5):
        return None
    consequence = f"high by about {effect:.0%}" if is_near else f"low by about {effect:.1%}"
    return (
        f"{share.sum():.1%} of the lone hits have a prompt partner {listing(np.flatnonzero(excess), 4)} segments away. "
        f"If that is cross-talk or a companion particle, p_cc is {consequence}"
    )


def _across_subunits(results: Results) -> str | None:
    counts = results.sums.coincidences
    every, within = (pairs.sum(axis=1, keepdims=True) for pairs in (counts.shifted, counts.within))
    found = [_excess(pairs, every - pairs, 2 * pairs.shape[1]).sum() for pairs in (counts.shifted, counts.mirrored)]
    share = max(*found, _excess(every, within, 1).sum()) / max(counts.lone_hits[0], 1)
    if share < MATTERS / 2:
        return None
    return (
        f"{share:.1%} of the lone hits have a prompt partner in another sub-unit of their module. "
        f"If that is cross-talk, p_cc is low by about {share:.1%}"
    )


def check_prompt(results: Results, matrix: PairMatrix) -> Iterator[Notice]:
    causes = [cause for cause in (_within_subunits(results), _across_subunits(results)) if cause]
    if matrix.stray:
        causes += [f"Segments that are not neighbours fire together: {listing(f'{a}–{b}' for a, b in matrix.stray)}"]
    if causes:
        yield Notice(
            "prompt_non_neighbours",
            f"{'. '.join(causes)}. Check the channel map and the layout, since p_cc misses the pairs of a wrong one; "
            "against cross-talk, raise input.threshold.",
        )
    if matrix.gaps:
        yield Notice(
            "missing_boundaries",
            f"Neighbours that almost never fire together: {listing(f'{a}–{b}' for a, b in matrix.gaps)}. "
            "There is an undeclared gap between sub-units, or the channel map is wrong; p_cc is then low by the share "
            "of such boundaries.",
        )
    if matrix.shortfall > 2 * MATTERS:
        yield Notice(
            "uneven_boundaries",
            f"Some boundaries have fewer pairs per hit than others, on average {matrix.shortfall:.0%} below the best. "
            "Their channels seem weak, or noisy, but the hit counts cannot tell that from uneven light. It is not "
            "corrected, so p_cc is low by about as much. Give an efficiency column in the channel map.",
        )
    corrected = results.corrected
    wide = summarise(corrected.cluster_shares[:, 2:].sum(axis=1))
    if wide.value > max(0.01, SIGMA * wide.error) and (np.isfinite(corrected.p_cc.value) or wide.value > 0.5):
        yield Notice(
            "wide_clusters",
            f"{wide.value:.1%} of particles fire three or more segments, which p_cc leaves out. Correct counts by the "
            f"overcount, {corrected.overcount.single.value:.3g}, as the particle_counts target does, and not by p_cc.",
        )

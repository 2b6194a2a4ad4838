"""Warnings that the data are too few for a result, or for its errors."""

from collections.abc import Iterator

import numpy as np

from cornerclip.analysis.bootstrap import summarise
from cornerclip.analysis.checks.thresholds import MATTERS, SIGMA
from cornerclip.analysis.fit import MIN_PAIRS, clipped_pairs
from cornerclip.analysis.results import Results
from cornerclip.errors import Notice

MIN_BLOCKS = 30
"""The filled blocks that the bootstrap needs. A convention: an error from 30 values is itself good to about 13 %."""
_FEW_SEGMENTS_EXCESS = 2 * MATTERS
"""The relative excess of the corrected p_cc over the paper's that is worth a warning in a very small sub-unit. A
choice: each of the two estimates may be off by ``MATTERS``."""
_FEW_CONTROLS = 4
"""A cluster of five can fire so many controls, which a segment has on seven strips."""
_TRIPLES_BY_PILE_UP = 5
"""Pile-up gives at most so many times N₂²/N₁ sub-units with three hits. A choice: a steady density gives 2/3,
and one that varies between showers more."""


def check_statistics(results: Results) -> Iterator[Notice]:
    """Yield the notices about a lack of data that concern the corrected result."""
    yield from _few_events(results)
    yield from _few_segments(results)
    yield from _few_pairs(results)


def check_paper_statistics(results: Results) -> Iterator[Notice]:
    """Yield a notice if the paper's estimator lacks the sub-units that it needs."""
    if not np.isfinite(results.published.p_cc.value):
        yield Notice(
            "no_estimate",
            "No sub-unit looks like a single particle, so the paper's estimate of p_cc is undefined. "
            "Unless the detector is crowded, check the columns.",
        )
    elif not results.sums.subunits.singles.any():
        yield Notice(
            "no_singles",
            "No sub-unit has exactly one segment hit, so the paper's estimate of p_cc reads 1. "
            "Unless the detector is crowded, check whether such events were filtered out.",
        )


def _few_events(results: Results) -> Iterator[Notice]:
    """Count the bootstrap's blocks that hold a hit. Few events seldom share a block, so that counts the events."""
    filled_blocks = np.count_nonzero(results.sums.plain.hits)
    if filled_blocks < MIN_BLOCKS:
        yield Notice(
            "few_events",
            f"Only about {filled_blocks} events enter, too few for bootstrap errors to be trusted. "
            "Add data, or check that input.columns.event is the event id.",
        )


def _few_segments(results: Results) -> Iterator[Notice]:
    """Without a control segment, accidental pairs pass for clipping. A wide cluster can fire a single one."""
    geometry = results.calibration.geometry
    paper = results.published.p_cc
    excess = results.corrected.p_cc.value - paper.value
    if not geometry.has_distant and excess > max(_FEW_SEGMENTS_EXCESS * paper.value, paper.error):
        yield Notice(
            "few_segments",
            "A sub-unit has too few segments to tell all accidental pairs from clipped ones. The corrected p_cc is "
            f"{excess:.2g} above the paper's estimate, and may be high by that much. "
            "If the channels are healthy, use the paper's estimate.",
        )
        return

    subunits = results.calibration.first_pass.subunits_by_hits
    hits = subunits * np.arange(len(subunits))
    crowded_share = hits[3:].sum() / max(hits.sum(), 1)
    fewest_controls = geometry.n - 1 - geometry.degree.max()
    # With a few more controls, pile-up is handled, and only clusters that are really wide do harm.
    wide = summarise(results.corrected.cluster_shares[:, 2:].sum(axis=1))
    by_pile_up = _TRIPLES_BY_PILE_UP * subunits[2] ** 2 / max(subunits[1], 1)
    has_wide = wide.value > max(MATTERS, SIGMA * wide.error) or subunits[3] > by_pile_up + SIGMA**2
    has_few_controls = fewest_controls <= 1 or (fewest_controls <= _FEW_CONTROLS and has_wide)
    if has_few_controls and crowded_share > MATTERS:
        yield Notice(
            "few_segments",
            f"{crowded_share:.1%} of the hits lie in sub-units with three or more fired segments, and a sub-unit has "
            "too few segments to tell a wide cluster from several particles. The overcount may be too low. "
            "Only larger sub-units can settle it.",
        )


def _few_pairs(results: Results) -> Iterator[Notice]:
    """The corrected estimate may be undefined, or rest on too few pairs. With no peak, ``no_peak`` says so instead."""
    pairs = clipped_pairs(results.corrected.overall)
    if not np.isfinite(results.corrected.p_cc.value):
        yield Notice(
            "no_corrected_estimate",
            "No hit stands alone on a live segment with live neighbours inside the signal window, so the corrected "
            "p_cc is undefined. Unless all clusters are wide, check the masks, "
            "analysis.signal_window_ns and detector.trigger.",
        )
    elif results.calibration.has_peak and pairs < MIN_PAIRS:
        yield Notice(
            "few_pairs",
            f"Only about {max(pairs, 0):.0f} clipped pairs were found, so the errors are rough, and a fit, which needs "
            f"{MIN_PAIRS}, is not made. Add data.",
        )

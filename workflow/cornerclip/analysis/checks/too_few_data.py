"""Too few data for a result, or for its errors."""

from collections.abc import Iterator

import numpy as np

from cornerclip.analysis.checks.thresholds import MATTERS
from cornerclip.analysis.fit import MIN_PAIRS, clipped_pairs
from cornerclip.analysis.results import Results
from cornerclip.errors import Notice

MIN_BLOCKS = 30


def check_statistics(results: Results) -> Iterator[Notice]:
    subunits, trials = results.sums.subunits, results.sums.trials[0]
    if (blocks := np.count_nonzero((trials.link_failures + trials.link_successes).any(axis=1))) < MIN_BLOCKS:
        yield Notice(
            "few_events",
            f"Only about {blocks} events enter, too few for bootstrap errors to be trusted. "
            "Add data, or check that input.columns.event is the event id.",
        )
    if not np.isfinite(results.published.p_cc.value):
        yield Notice(
            "no_estimate",
            "No sub-unit looks like a single particle, so the published p_cc is undefined. "
            "Unless the detector is crowded, check the columns.",
        )
    elif not subunits.singles.any():
        yield Notice(
            "no_singles",
            "No sub-unit has exactly one segment hit, so the published p_cc reads 1. "
            "Unless the detector is crowded, check whether such events were filtered out.",
        )
    corrected, published = results.corrected.p_cc, results.published.p_cc
    excess = corrected.value - published.value
    if not results.calibration.geometry.has_distant and excess > max(2 * MATTERS * published.value, published.error):
        yield Notice(
            "few_segments",
            "A sub-unit has too few segments to tell all accidental pairs from clipped ones, so the corrected p_cc "
            f"may be high by up to its {excess:.2g} over the published one. Use that, if the channels are healthy.",
        )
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

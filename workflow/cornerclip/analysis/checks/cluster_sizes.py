"""Warnings that the overcount and the raw hits do not agree. ``corrected/raw_hits.py`` compares them."""

from collections.abc import Iterator

import numpy as np

from cornerclip.analysis.bootstrap import Value
from cornerclip.analysis.checks.thresholds import MATTERS
from cornerclip.analysis.corrected.formulas import overcount_estimates
from cornerclip.analysis.corrected.mix import sum_bins
from cornerclip.analysis.corrected.raw_hits import FULL_SHARE
from cornerclip.analysis.results import Results
from cornerclip.analysis.sums import FIXED_POINT, map_fields
from cornerclip.errors import Finding, NotChecked, Notice


def check_cluster_sizes(results: Results) -> Iterator[Finding]:
    """Yield the notices about the mean cluster size."""
    yield from _conflict(results)
    yield from _large_clusters(results)


def _conflict(results: Results) -> Iterator[Finding]:
    """The overcount may be impossible, and is then left undefined, or may be more than the known losses explain."""
    raw_hits = results.corrected.raw_hits
    overcount = results.corrected.unchecked_overcount
    sizes = (
        f"The trials give a mean cluster size of {1 + overcount.value:.3g}, "
        f"and plain clustering {raw_hits.plain_size.value:.3g}."
    )
    if raw_hits.rule_out(overcount) and overcount.value < 0:
        yield Notice(
            "cluster_size_conflict",
            f"{sizes} A size under one is impossible, so no overcount is given. Neighbours fire together less often "
            "than other segments do, as when particles come in one bunch and not independently. Check the channel "
            "map, or use data in which the particles are spread in time.",
        )
    elif raw_hits.rule_out(overcount):
        yield Notice(
            "cluster_size_conflict",
            f"{sizes} No sub-unit has more than {raw_hits.most_hits} hits, so no overcount is given. The clusters "
            "are never seen to end on a live segment. Check detector.segments_per_subunit and the channel map.",
        )
    elif results.calibration.first_pass.has_masks:
        yield NotChecked("cluster_size_conflict", "Events mask channels, so the raw hits set no upper bound.")
    elif raw_hits.contradict(_overcount_of_all_hits(results)):
        yield Notice(
            "cluster_size_conflict",
            f"{sizes} Noise and lost hits do not explain the difference, so the overcount may be too high. "
            "Check the efficiencies in the channel map, and the signal window.",
        )


def _overcount_of_all_hits(results: Results) -> Value:
    """The overcount with each direction weighted by its hits, as in plain clustering, and not by its singles."""
    corrected = results.corrected
    total = map_fields(lambda by_block: sum_bins(by_block).sum(axis=0, keepdims=True), results.sums.trials[-1])
    estimates = overcount_estimates(map_fields(lambda sums: sums / FIXED_POINT, total), corrected.model)
    return Value(value=float(estimates.value[0, 0]), error=corrected.unchecked_overcount.error)


def _large_clusters(results: Results) -> Iterator[Notice]:
    corrected = results.corrected
    share = corrected.raw_hits.large_cluster_share
    size = 1 + corrected.overcount.single.value
    plain_size = corrected.raw_hits.plain_size.value
    if np.isnan(corrected.unchecked_overcount.value) and plain_size > FULL_SHARE * results.calibration.geometry.n:
        yield Notice(
            "large_clusters",
            f"Nearly all segments fire together, {plain_size:.3g} of them on average. That leaves the trials no "
            "control, so there is no overcount. If the rows include pedestals, set input.threshold or input.no_hit.",
        )
    elif share > MATTERS and np.isfinite(size):
        yield Notice(
            "large_clusters",
            f"{share:.1%} of the hits lie in nearly full sub-units, which are too many for pile-up. The overcount "
            f"leaves most of them out. If each is one cluster, the mean size is up to {size / (1 - share):.3g} and not "
            f"{size:.3g}; plain clustering gives {plain_size:.3g}. The systematic error "
            "includes that. If they are discharges or showers, drop their events, or ignore that part of the error.",
        )

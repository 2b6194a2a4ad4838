"""The warning about a beam that leaves the trials no control, or only controls that are far dimmer than its centre."""

from collections.abc import Iterator

import numpy as np

from cornerclip.analysis.checks.thresholds import MATTERS
from cornerclip.analysis.narrow_beam import lacks_control
from cornerclip.analysis.results import Results
from cornerclip.errors import Notice

_LEAST_SHARE = 0.5
"""The sub-units with such a beam must hold this share of the hits. A choice."""
_LARGE_BIAS = 2 * MATTERS
"""The relative bias that calls for action, if it also exceeds the error. A choice: it is only a rough estimate."""
_DENSE_BIAS = 3 * MATTERS
"""The same for the overcount in a dense beam, if it exceeds twice the statistical error. A choice: it is rougher."""
_BEAM_CONCENTRATION = 1.5
"""Light is a beam if two particles share a segment this many times as often as under even light. A choice."""


def check_beam(results: Results) -> Iterator[Notice]:
    """Yield one notice at most: that about a beam without a control comes first, unless it only informs."""
    notices = [*_no_control(results), *_dense_beam(results)]
    yield from sorted(notices, key=lambda notice: notice.severity == "corrected")[:1]


def _dense_beam(results: Results) -> Iterator[Notice]:
    """Controls in the flanks give the accidents in the centre only to first order in their odds a = X/F.

    The second order is left in the overcount, and is about 2a². On the toy that holds within a factor of two.
    The systematic error is no yardstick here: its source ``cut`` grows with these same accidents.
    """
    calibration = results.calibration
    n = calibration.geometry.n
    hits = calibration.first_pass.occupancy.reshape(-1, n).sum(axis=1)
    concentration = np.average((calibration.state.illumination.reshape(-1, n) ** 2).mean(axis=1), weights=hits + 1)
    trials = results.sums.trials[-1]
    odds = trials.link_accidentals.sum() / max(trials.link_failures.sum(), 1)
    bias = 2 * odds**2
    overcount = results.corrected.overcount.single
    if concentration > _BEAM_CONCENTRATION and bias > max(_DENSE_BIAS * overcount.value, 2 * overcount.error):
        yield Notice(
            "narrow_beam",
            "The beam is so dense that its centre fills up, and its flanks no longer show how many pairs are "
            f"accidental there. The overcount is high by roughly {bias:.2g}, and p_cc by less. Take data with a wider "
            "beam, or with fewer particles in an event.",
        )


def _no_control(results: Results) -> Iterator[Notice]:
    """``analysis/narrow_beam.py`` has allowed for such a beam, but its accidental pairs are not subtracted.

    They are as many again between one and two cuts, which gives their bias.
    """
    calibration = results.calibration
    corrected = results.corrected
    p_cc = corrected.p_cc
    hits = calibration.first_pass.occupancy.reshape(-1, calibration.geometry.n).sum(axis=1)
    has_spot = lacks_control(calibration.first_pass.occupancy * calibration.state.usable, calibration.geometry)
    if hits[has_spot].sum() < _LEAST_SHARE * hits.sum() or not np.isfinite(p_cc.value):
        return
    scan = corrected.scan[0]
    wider = np.flatnonzero((calibration.corrected_edges_ns[:-1] <= 2 * corrected.cut_ns) & np.isfinite(scan))
    bias = scan[wider[-1]] - p_cc.value if len(wider) else 0.0
    seen = "The beam is so narrow that hardly any segment can serve as a control for accidental pairs."
    if bias > max(_LARGE_BIAS * p_cc.value, p_cc.error):
        yield Notice(
            "narrow_beam",
            f"{seen} Those inside the cut count as clipped, so p_cc is high by about {bias:.2g}. Take data with a "
            "wider beam, or with fewer particles in an event.",
        )
    else:
        yield Notice("narrow_beam", f"{seen} They are too few here to matter.", severity="corrected")

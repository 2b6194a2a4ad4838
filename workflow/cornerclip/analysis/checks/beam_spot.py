"""The warning about a beam that is too narrow to leave a control. ``analysis/narrow_beam.py`` has allowed for it."""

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


def check_beam(results: Results) -> Iterator[Notice]:
    """Accidental pairs that are not subtracted are as many again between one and two cuts, which gives their bias."""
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

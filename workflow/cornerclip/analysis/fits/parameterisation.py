"""The best description of the corrected p_cc that the data support, for use as a correction."""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.counts.survey import ZENITH_STEPS_PER_DEG
from cornerclip.analysis.fits.fit import fit_model, usable_bins
from cornerclip.analysis.fits.results import Results

_RANGE_MARGIN_DEG = 0.01


@dataclass(frozen=True)
class Parameterisation:
    form: str
    """``model``; ``single_zenith``, with B held at zero; or ``constant``, with only C."""
    parameters: np.ndarray
    covariance: np.ndarray
    zenith_range_deg: tuple[float, float] | None
    dphi_range_deg: tuple[float, float] | None


def _measured_ranges(results: Results) -> tuple[tuple[float, float] | None, tuple[float, float] | None]:
    grid = results.calibration.grid
    used = np.flatnonzero(usable_bins(results.corrected.binned, results.design))
    if grid is None or not len(used):
        return None, None
    row, column = np.divmod(used, grid.dphi_bins)
    seen = np.flatnonzero(results.calibration.survey.zenith) / ZENITH_STEPS_PER_DEG
    low, high = max(grid.zenith_low_deg[row.min()], seen[0]), min(grid.zenith_high_deg[row.max()], seen[-1])
    step = 90 / grid.dphi_bins
    zenith = round(max(low - _RANGE_MARGIN_DEG, 0), 2), round(high + _RANGE_MARGIN_DEG, 2)
    return zenith, (column.min() * step, (column.max() + 1) * step)


def parameterise(results: Results) -> Parameterisation | None:
    corrected, ranges = results.corrected, _measured_ranges(results)
    if corrected.fit:
        return Parameterisation("model", corrected.fit.parameters, corrected.fit.covariance, *ranges)
    if results.calibration.geometry.layout == "strips" and (fit := fit_model(corrected.binned, results.design, (0, 2))):
        return Parameterisation("single_zenith", fit.parameters, fit.covariance, *ranges)
    p_cc = corrected.p_cc
    if not np.isfinite(p_cc.value + p_cc.error):
        return None
    return Parameterisation("constant", np.array([0, 0, p_cc.value]), np.diag([0, 0, p_cc.error**2]), *ranges)

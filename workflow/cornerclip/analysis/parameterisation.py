"""The best description of the corrected p_cc, and of the overcount, that the data support, for use as a correction."""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.counts import ZENITH_STEPS_PER_DEG
from cornerclip.analysis.fit import fit_model, usable_bins
from cornerclip.analysis.measurement import Estimates, Systematic
from cornerclip.analysis.results import Fits, Results

_RANGE_MARGIN_DEG = 0.01


@dataclass(frozen=True)
class Parameterisation:
    form: str
    """``model``; ``single_zenith``, with B held at zero; or ``constant``, with only C."""
    parameters: np.ndarray
    covariance: np.ndarray
    relative_systematic: float
    """The overall result's systematic error over its value, or over its statistical error if that is larger."""
    zenith_range_deg: tuple[float, float] | None
    dphi_range_deg: tuple[float, float] | None


def _measured_ranges(
    results: Results, binned: Estimates
) -> tuple[tuple[float, float] | None, tuple[float, float] | None]:
    grid = results.calibration.grid
    used = np.flatnonzero(usable_bins(binned, results.corrected.design))
    if grid is None or not len(used):
        return None, None
    row, column = np.divmod(used, grid.dphi_bins)
    seen = np.flatnonzero(results.calibration.first_pass.zenith) / ZENITH_STEPS_PER_DEG
    low, high = max(grid.zenith_low_deg[row.min()], seen[0]), min(grid.zenith_high_deg[row.max()], seen[-1])
    step = 90 / grid.dphi_bins
    zenith = round(max(low - _RANGE_MARGIN_DEG, 0), 2), round(high + _RANGE_MARGIN_DEG, 2)
    return zenith, (column.min() * step, (column.max() + 1) * step)


def _parameterise(
    results: Results, fits: Fits | None, binned: Estimates, overall: Estimates, systematic: Systematic
) -> Parameterisation | None:
    mean, ranges = overall.single, _measured_ranges(results, binned)
    if not np.isfinite(mean.value + mean.error):
        return None
    relative = float(np.nan_to_num(systematic.total / max(mean.value, mean.error)))
    if fits:
        return Parameterisation("model", fits.full.parameters, fits.full.covariance, relative, *ranges)
    if results.calibration.geometry.layout == "strips" and (fit := fit_model(binned, results.corrected.design, (0, 2))):
        return Parameterisation("single_zenith", fit.parameters, fit.covariance, relative, *ranges)
    return Parameterisation("constant", np.array([0, 0, mean.value]), np.diag([0, 0, mean.error**2]), relative, *ranges)


def parameterise_p_cc(results: Results) -> Parameterisation | None:
    corrected = results.corrected
    return _parameterise(results, results.fit_corrected, corrected.binned, corrected.overall, corrected.systematic)


def parameterise_overcount(results: Results) -> Parameterisation | None:
    corrected = results.corrected
    return _parameterise(
        results, results.fit_overcount, corrected.overcount_binned, corrected.overcount, corrected.overcount_systematic
    )

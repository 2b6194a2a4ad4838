"""The description of the corrected p_cc, and of the overcount, that is exported as the correction.

Its formula is the fullest of three forms that the data support, each a case of (A tanθ + B sinθ) |sinΔφ| + C:

- ``model`` has all three parameters.
- ``single_zenith`` has B held at zero, for strips whose directions cannot separate A from B.
- ``constant`` has only C, which is then the overall result.

Where the angular bins contradict that formula, as on pads, the form is ``grid``: the bins themselves are exported.
"""

from dataclasses import dataclass

import numpy as np

from cornerclip.analysis.counts import ZENITH_STEPS_PER_DEG
from cornerclip.analysis.fit import INDEX_A, INDEX_C, fit_model, usable_bins
from cornerclip.analysis.measured_grid import MeasuredGrid, Range, measured_grid
from cornerclip.analysis.measurement import Estimates
from cornerclip.analysis.results import Fits, Results
from cornerclip.analysis.systematics.headline import OF_OVERCOUNT, OF_P_CC

_ZENITH_MARGIN_DEG = 0.01
"""The measured range is widened by one step of the histogram of zenith angles, which rounds them."""


@dataclass(frozen=True)
class Parameterisation:
    """A function of the direction, with its errors and the directions over which it was measured."""

    form: str
    """``model``, ``single_zenith``, ``constant`` or ``grid``."""
    parameters: np.ndarray
    """A, B and C. Those that the formula lacks are zero. With a ``grid``, they are of the formula that it replaces."""
    covariance: np.ndarray
    """Their statistical covariance matrix."""
    relative_systematic: float
    """The overall result's systematic error over its value, or over its statistical error if that is larger."""
    systematic_covariance: np.ndarray | None
    """The systematic covariance matrix of the form ``model``. The others move as a whole, by the relative error."""
    zenith_range_deg: Range | None
    """The zenith angles that the usable bins cover. It is None if there is no such bin."""
    dphi_range_deg: Range | None
    """The same for Δφ."""
    grid: MeasuredGrid | None
    """The table of the form ``grid``. The other forms have none."""


def parameterise_p_cc(results: Results) -> Parameterisation | None:
    """Describe the corrected p_cc as a function of the direction. Return None if it is undefined."""
    corrected = results.corrected
    return _parameterise(results, results.fit_corrected, corrected.binned, corrected.overall, OF_P_CC)


def parameterise_overcount(results: Results) -> Parameterisation | None:
    """Describe the overcount as a function of the direction. Return None if it is undefined."""
    corrected = results.corrected
    return _parameterise(results, results.fit_overcount, corrected.overcount_binned, corrected.overcount, OF_OVERCOUNT)


def _parameterise(
    results: Results, fits: Fits | None, binned: Estimates, overall: Estimates, quantities: tuple[str, ...]
) -> Parameterisation | None:
    """Choose the fullest form that the estimates of one quantity support. ``quantities`` name it in the budget."""
    mean = overall.single
    if not (np.isfinite(mean.value) and np.isfinite(mean.error)):
        return None

    fit_without_b = None
    if fits is None and results.calibration.geometry.layout == "strips":
        fit_without_b = fit_model(binned, results.corrected.design, free=(INDEX_A, INDEX_C))

    if fits is not None:
        form = "model"
        parameters = fits.full.parameters
        covariance = fits.full.covariance
    elif fit_without_b is not None:
        form = "single_zenith"
        parameters = fit_without_b.parameters
        covariance = fit_without_b.covariance
    else:
        form = "constant"
        parameters = np.array([0, 0, mean.value])
        covariance = np.diag([0, 0, mean.error**2])

    # A value that is compatible with zero would make the relative error arbitrarily large.
    relative_systematic = results.budget.total(quantities[0]) / max(mean.value, mean.error)
    zenith_range_deg, dphi_range_deg = _measured_ranges(results, binned)
    grid = None
    if zenith_range_deg and dphi_range_deg:
        formula = results.corrected.design @ parameters
        grid = measured_grid(results, binned, formula, zenith_range_deg, dphi_range_deg)
    if grid is not None:
        form = "grid"
    return Parameterisation(
        form=form,
        parameters=parameters,
        covariance=covariance,
        relative_systematic=float(np.nan_to_num(relative_systematic)),
        systematic_covariance=results.budget.fit_covariance(quantities) if form == "model" else None,
        zenith_range_deg=zenith_range_deg,
        dphi_range_deg=dphi_range_deg,
        grid=grid,
    )


def _measured_ranges(results: Results, binned: Estimates) -> tuple[Range | None, Range | None]:
    """Return the ranges of the zenith angle and of Δφ that the usable bins cover, in degrees."""
    grid = results.calibration.grid
    used = np.flatnonzero(usable_bins(binned, results.corrected.design))
    if grid is None or len(used) == 0:
        return None, None
    zenith_bin, dphi_bin = np.divmod(used, grid.dphi_bins)

    # The outermost bins may reach further than the data do.
    seen_deg = np.flatnonzero(results.calibration.first_pass.zenith) / ZENITH_STEPS_PER_DEG
    lowest_deg = max(grid.zenith_low_deg[zenith_bin.min()], seen_deg[0]) - _ZENITH_MARGIN_DEG
    highest_deg = min(grid.zenith_high_deg[zenith_bin.max()], seen_deg[-1]) + _ZENITH_MARGIN_DEG
    zenith_range = (round(max(lowest_deg, 0), 2), round(highest_deg, 2))

    dphi_width_deg = 90 / grid.dphi_bins
    dphi_range = (dphi_bin.min() * dphi_width_deg, (dphi_bin.max() + 1) * dphi_width_deg)
    return zenith_range, dphi_range

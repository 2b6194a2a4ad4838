"""Warnings about the directions: the angular grid, the fit to it, and the modules' declared azimuths."""

from collections.abc import Iterator

import numpy as np
import scipy  # loads scipy.optimize only on first use
from scipy.special import chdtrc

from cornerclip.analysis.angular_grid import MAX_ZENITH_DEG
from cornerclip.analysis.checks.thresholds import P_VALUE, SIGMA
from cornerclip.analysis.counts import ZENITH_STEPS_PER_DEG
from cornerclip.analysis.fit import INDEX_A, INDEX_B, INDEX_C, MIN_PAIRS, Fit, clipped_pairs, fit_model, usable_bins
from cornerclip.analysis.orientation import Orientation
from cornerclip.analysis.results import Results
from cornerclip.errors import Finding, NotChecked, Notice, listing

_OUTSIDE_SHARE = 0.01
"""The share of hits outside the grid that is worth a warning. A choice, which lets a few stray directions pass."""
_LARGE_RESIDUAL = 0.005
"""A residual of p_cc that matters. A choice: half of the 0.01 within which the paper's residuals lie."""
_RESIDUAL_SIGMA = 3
"""Such a residual must also be this many standard deviations from zero. A convention."""
_LARGE_CHI2_PER_NDF = 3
"""A fit is poor above this χ²/ndf, however small its residuals. A choice: its errors are then too small by √3."""
_A_TOLERANCE = 0.25
"""A may depart from h/w by this share. A choice: an inert coating and knock-on electrons move it by about a tenth."""
_RADIANS_BELOW_DEG = 3.15
_STEEPEST_H_OVER_W = 1.0
"""Zenith angles up to π may be radians. They are, if p_cc rises faster than strips allow; without declared strips, than
this h/w allows. A choice: radians make the rise 57 times too steep."""
_MOST_MODULES_NAMED = 30
"""The turned modules that a message lists. A choice: it is more than usual, since each needs its own correction."""


def check_fit(results: Results) -> Iterator[Finding]:
    """Yield the notices about the angular grid, and about the fit to the corrected p_cc."""
    if results.calibration.grid is not None:
        yield from _outside_grid(results)
    without_model = _without_model(results)
    if not without_model:
        yield from _zenith_in_radians(results)
        if results.fit_corrected is not None:
            yield from _poor_fit(results, results.fit_corrected.full)
            yield from _unphysical_fit(results, results.fit_corrected.full)
            return
        yield from _no_fit(results)
    for code in ("poor_fit", "fit_unphysical"):
        yield NotChecked(code, without_model or "There is no fit.")


def check_paper_fit(results: Results) -> Iterator[Notice]:
    """Yield a notice if only the paper's estimator has no fit. It always becomes a note."""
    if results.fit is None and results.fit_corrected is not None:
        yield Notice("fit_degenerate", "The paper's estimator has too few pairs for a fit; the corrected one has one.")


def check_orientation(results: Results, orientation: Orientation | None) -> Iterator[Finding]:
    """Yield a notice if ``find_orientation`` has found modules that are turned from their declared azimuths."""
    if orientation is None:
        yield NotChecked("module_orientation", _without_model(results) or "Too few pairs come from several sides.")
        return
    turned_modules = _name_turned_modules(results, orientation)
    causes = []
    if orientation.is_scrambled:
        which = f": {turned_modules}" if turned_modules else ""
        causes.append(
            f"Most modules are turned from their declared azimuths, each by another angle{which}. "
            "So the whole convention is wrong: module and particle azimuths must start at one axis and turn the same "
            "way, and a compass runs the other way."
        )
    else:
        if orientation.is_turned:
            common = orientation.common
            causes.append(
                f"All modules are turned by {common.value:+.1f}° ± {common.error:.1f}° from their declared azimuths, "
                "so the whole convention is off; the azimuth is that along the strips."
            )
        if turned_modules:
            causes.append(f"These modules are turned from their declared azimuths: {turned_modules}.")
    if causes:
        yield Notice(
            "module_orientation",
            f"{' '.join(causes)} The mean p_cc is right, but A, B and C are not. "
            "Add azimuth_offset_deg of tables/by_module.csv to the declared azimuths.",
        )


def _without_model(results: Results) -> str | None:
    """Say why the strip model does not apply to these data, if it does not."""
    if results.calibration.grid is None:
        return "The data have no directions."
    if results.calibration.geometry.layout != "strips":
        return "The model is for strips only."
    return None


def _outside_grid(results: Results) -> Iterator[Notice]:
    """The trials stand in for the hits here. The last angular bin holds the directions outside the grid."""
    trials = results.sums.trials[0]
    trials_by_bin = (trials.link_failures + trials.link_successes).sum(axis=0)
    outside = trials_by_bin[-1]
    total = trials_by_bin.sum()
    options = results.calibration.options
    cure = f"No grid reaches beyond {MAX_ZENITH_DEG:g}°, since tanθ diverges."
    if options.zenith_edges_deg or options.zenith_values_deg:
        cure = f"Widen analysis.zenith_deg, or set it to auto. {cure}"
    if outside > _OUTSIDE_SHARE * total:
        yield Notice(
            "outside_grid",
            f"{outside / total:.0%} of the hits have a zenith angle outside the grid. They "
            f"count in the overall result, not in the fit. {cure}",
        )


def _no_fit(results: Results) -> Iterator[Notice]:
    """Say which of its two reasons ``fit_model`` had to make no fit."""
    corrected = results.corrected
    used = usable_bins(corrected.binned, corrected.design)
    if clipped_pairs(corrected.binned.take(used)) < MIN_PAIRS:
        message = f"The angular bins hold fewer than {MIN_PAIRS} clipped pairs, so there is no fit. Add data."
    else:
        message = (
            f"The {used.sum()} filled angular bins cannot separate A, B and C, so there is no fit. One zenith "
            "angle cannot separate A from B: the fit needs two or more above zero, and tracks across the strips."
        )
    yield Notice("fit_degenerate", message)


def _poor_fit(results: Results, fit: Fit) -> Iterator[Notice]:
    """With enough data χ² rejects any model, so the misfit must also be large enough to matter."""
    is_rejected = fit.ndf > 0 and chdtrc(fit.ndf, fit.chi2) < P_VALUE
    if not is_rejected:
        return
    measured = results.corrected.binned.value[0, fit.used]
    model = results.corrected.design[fit.used] @ fit.parameters
    miss = np.abs(measured - model)
    has_large_residual = np.any((miss > _LARGE_RESIDUAL) & (miss > _RESIDUAL_SIGMA * fit.sigma))
    if has_large_residual or fit.chi2 > _LARGE_CHI2_PER_NDF * fit.ndf:
        yield Notice(
            "poor_fit",
            f"The strip model misses the corrected grid by up to {miss.max():.3f} (χ²/ndf = "
            f"{fit.chi2:.0f}/{fit.ndf}), and the errors of A, B and C do not allow for that. Check the module "
            "azimuths and the angle unit. tables/grid.csv has the values themselves.",
        )


def _unphysical_fit(results: Results, fit: Fit) -> Iterator[Finding]:
    """By the paper's eq. (20), A = h/w and B = −2d/w. A vertical particle is detected, so d lies between 0 and h."""
    geometry = results.calibration.geometry
    if geometry.height_mm is None or geometry.width_mm is None:
        yield NotChecked("fit_unphysical", "detector.height_mm and width_mm are not given.")
        return
    h_over_w = geometry.height_mm / geometry.width_mm
    lowest = h_over_w * np.array([1 - _A_TOLERANCE, -2])
    highest = h_over_w * np.array([1 + _A_TOLERANCE, 0])
    misfit = max(fit.chi2 / max(fit.ndf, 1), 1)  # a poor fit has larger errors than it states
    if _chi2_from_range(fit, lowest, highest) > misfit * SIGMA**2:
        a = fit.parameter(INDEX_A)
        b = fit.parameter(INDEX_B)
        yield Notice(
            "fit_unphysical",
            f"The corrected fit has A = {a.value:.3f} ± {a.error:.3f} and B = {b.value:.3f} ± {b.error:.3f}, but the "
            f"declared strips call for A near h/w = {h_over_w:.3f}, and for B between {-2 * h_over_w:.3f} and 0. The "
            "mean p_cc does not depend on that, but d_mm is wrong. Check detector.height_mm and width_mm, the angles' "
            "units, and that the zenith angle counts from the normal. Inefficient strips lower A too.",
        )


def _chi2_from_range(fit: Fit, lowest: np.ndarray, highest: np.ndarray) -> float:
    """Return the least χ² between the fitted A and B and any allowed pair. The two are too correlated to test apart."""
    both = [INDEX_A, INDEX_B]
    fitted = fit.parameters[both]
    if np.all((lowest <= fitted) & (fitted <= highest)):
        return 0.0
    variances, axes = np.linalg.eigh(fit.covariance[np.ix_(both, both)])
    if not np.all(variances > 0):
        return 0.0
    to_pulls = (axes / np.sqrt(variances)).T
    nearest = scipy.optimize.lsq_linear(to_pulls, to_pulls @ fitted, bounds=(lowest, highest), method="bvls")
    return float(np.sum(nearest.fun**2))


def _zenith_in_radians(results: Results) -> Iterator[Notice]:
    """Tiny zenith angles may be those of a beam. But then p_cc cannot depend on them: it rises by at most h/w tanθ."""
    calibration = results.calibration
    if calibration.first_pass.zenith[round(_RADIANS_BELOW_DEG * ZENITH_STEPS_PER_DEG) :].any():
        return
    corrected = results.corrected
    fit = fit_model(corrected.binned, corrected.design, free=(INDEX_A, INDEX_C))
    if fit is None:
        return
    geometry = calibration.geometry
    steepest = _STEEPEST_H_OVER_W
    if geometry.height_mm and geometry.width_mm:
        steepest = (1 + _A_TOLERANCE) * geometry.height_mm / geometry.width_mm
    slope = fit.parameter(INDEX_A)
    if slope.value - steepest > SIGMA * slope.error:
        yield Notice(
            "angle_units",
            "The zenith angles never exceed π, and p_cc rises with them far faster than strips allow. So they seem to "
            "be in radians, but were read as degrees. The mean p_cc is right, but A, B and C are not. Convert them "
            "with input.define, as in {theta: BRANCH * 57.29578}, and name that as the zenith.",
        )


def _name_turned_modules(results: Results, orientation: Orientation) -> str:
    """List the modules that depart from the others, each with its offset if that was measured."""
    modules = results.calibration.first_pass.modules
    names = []
    for index in np.flatnonzero(orientation.wrong):
        offset_deg = orientation.offset_deg[index]
        if np.isfinite(offset_deg):
            names.append(f"{modules[index]} ({offset_deg:+.0f}°)")
        else:
            names.append(modules[index])
    return listing(names, _MOST_MODULES_NAMED)

"""Warnings about the directions: the angular grid, the fit to it, and the modules' declared azimuths."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from cornerclip.analysis.checks.thresholds import P_VALUE
from cornerclip.analysis.fit import MIN_PAIRS, Fit, clipped_pairs, usable_bins
from cornerclip.analysis.orientation import Orientation
from cornerclip.analysis.results import Results
from cornerclip.errors import Notice, listing

_OUTSIDE_SHARE = 0.01
"""The share of hits outside the grid that is worth a warning. A choice, which lets a few stray directions pass."""
_LARGE_RESIDUAL = 0.005
"""A residual of p_cc that matters. A choice: half of the 0.01 within which the paper's residuals lie."""
_RESIDUAL_SIGMA = 3
"""Such a residual must also be this many standard deviations from zero. A convention."""
_LARGE_CHI2_PER_NDF = 3
"""A fit is poor above this χ²/ndf, however small its residuals. A choice: its errors are then too small by √3."""
_MOST_MODULES_NAMED = 30
"""The turned modules that a message lists. A choice: it is more than usual, since each needs its own correction."""


def check_fit(results: Results) -> Iterator[Notice]:
    """Yield the notices about the angular grid, and about the fit to the corrected p_cc."""
    if results.calibration.grid is None:
        return
    yield from _outside_grid(results)
    if results.calibration.geometry.layout != "strips":
        return  # the model is for strips only
    if results.fit_corrected is None:
        yield from _no_fit(results)
    else:
        yield from _poor_fit(results, results.fit_corrected.full)


def check_paper_fit(results: Results) -> Iterator[Notice]:
    """Yield a notice if only the paper's estimator has no fit. It always becomes a note."""
    if results.fit is None and results.fit_corrected is not None:
        yield Notice("fit_degenerate", "The paper's estimator has too few pairs for a fit; the corrected one has one.")


def check_orientation(results: Results, orientation: Orientation | None) -> Iterator[Notice]:
    """Yield a notice if ``find_orientation`` has found modules that are turned from their declared azimuths."""
    if orientation is None:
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


def _outside_grid(results: Results) -> Iterator[Notice]:
    """The trials stand in for the hits here. The last angular bin holds the directions outside the grid."""
    trials = results.sums.trials[0]
    trials_by_bin = (trials.link_failures + trials.link_successes).sum(axis=0)
    outside = trials_by_bin[-1]
    total = trials_by_bin.sum()
    if outside > _OUTSIDE_SHARE * total:
        yield Notice(
            "outside_grid",
            f"{outside / total:.0%} of the hits have a zenith angle outside the grid. They "
            "count in the overall result, not in the fit; see analysis.zenith_deg.",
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
            "azimuths and the angle unit, or use the grid itself.",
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

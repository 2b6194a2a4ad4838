"""The angular grid, its fit, and the modules' azimuths."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from cornerclip.analysis.checks.thresholds import P_VALUE
from cornerclip.analysis.fit import MIN_PAIRS, clipped_pairs, usable_bins
from cornerclip.analysis.orientation import Orientation
from cornerclip.analysis.results import Results
from cornerclip.errors import Notice, listing


def check_orientation(orientation: Orientation | None, modules: tuple[str, ...]) -> Iterator[Notice]:
    if orientation is None:
        return
    offset, common, causes = orientation.offset_deg, orientation.common, []
    wrong = np.flatnonzero(orientation.wrong)
    named = listing((f"{modules[i]} ({offset[i]:+.0f}°)" if np.isfinite(offset[i]) else modules[i] for i in wrong), 30)
    if orientation.is_scrambled:
        causes += [
            f"Most modules are turned from their declared azimuths, each by another angle{': ' * bool(named)}{named}. "
            "So the whole convention is wrong: module and particle azimuths must start at one axis and turn the same "
            "way, and a compass runs the other way"
        ]
    elif orientation.is_turned:
        causes += [
            f"All modules are turned by {common.value:+.1f}° ± {common.error:.1f}° from their declared azimuths, so "
            "the whole convention is off; the azimuth is that along the strips"
        ]
    if named and not orientation.is_scrambled:
        causes += [f"These modules are turned from their declared azimuths: {named}"]
    if causes:
        yield Notice(
            "module_orientation",
            f"{'. '.join(causes)}. The mean p_cc is right, but A, B and C are not. "
            "Add azimuth_offset_deg of tables/by_module.csv to the declared azimuths.",
        )


def check_fits(results: Results) -> Iterator[Notice]:
    calibration, corrected = results.calibration, results.corrected
    if calibration.grid is None:
        return
    trials = results.sums.trials[0]
    by_bin = (trials.link_failures + trials.link_successes).sum(axis=0)
    if by_bin[-1] > 0.01 * by_bin.sum():
        yield Notice(
            "outside_grid",
            f"{by_bin[-1] / by_bin.sum():.0%} of the hits have a zenith angle outside the grid. They "
            "count in the overall result, not in the fit; see analysis.zenith_deg.",
        )
    if calibration.geometry.layout != "strips":
        return
    if results.fit_corrected is None:
        used = usable_bins(corrected.binned, corrected.design)
        cause = (
            f"The angular bins hold fewer than {MIN_PAIRS} clipped pairs, so there is no fit. Add data."
            if clipped_pairs(corrected.binned.take(used)) < MIN_PAIRS
            else f"The {used.sum()} filled angular bins cannot separate A, B and C, so there is no fit. One zenith "
            "angle cannot separate A from B: the fit needs two or more above zero, and tracks across the strips."
        )
        yield Notice("fit_degenerate", cause)
    elif (fit := results.fit_corrected.full).ndf > 0 and chdtrc(fit.ndf, fit.chi2) < P_VALUE:
        residuals = corrected.binned.value[0, fit.used] - corrected.design[fit.used] @ fit.parameters
        if np.any((np.abs(residuals) > 0.005) & (np.abs(residuals) > 3 * fit.sigma)) or fit.chi2 > 3 * fit.ndf:
            yield Notice(
                "poor_fit",
                f"The strip model misses the corrected grid by up to {np.abs(residuals).max():.3f} (χ²/ndf = "
                f"{fit.chi2:.0f}/{fit.ndf}), and the errors of A, B and C do not allow for that. Check the module "
                "azimuths and the angle unit, or use the grid itself.",
            )


def check_published_fit(results: Results) -> Iterator[Notice]:
    if results.fit is None and results.fit_corrected:
        yield Notice(
            "fit_degenerate", "The published estimator has too few pairs for a fit; the corrected one has one."
        )

"""The step ``density_survey``: look for what would make the densities wrong, before the correction is known."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from cornerclip.analysis.calibration import Calibration
from cornerclip.config.schema import Config
from cornerclip.density.plausibility import SAMPLE_EVENTS, check_fits
from cornerclip.density.readouts import portions
from cornerclip.density.survey import Survey, take_survey
from cornerclip.publishing.correction import Correction
from cornerclip.publishing.correction_export import without_clipping
from cornerclip.steps.census import Census, module_listings, take_census
from cornerclip.steps.fit_densities import DensityFitter, places_of


def survey_of(folders: Sequence[str | Path], config: Config, calibration: Calibration) -> tuple[Survey, Census]:
    """Return the survey of all batches, and their census with the silent modules, which a density always needs."""
    carry = config.source.carry
    census = take_census(folders, carry, config.detector, silent_modules=True, simulated=config.simulation is not None)
    known = census.known_modules
    assert known is not None
    listings = chain.from_iterable(module_listings(folder, census, calibration.copies) for folder in folders)
    survey = take_survey(portions(listings, known), places_of(config), carry, known.modules)

    if config.density and not survey.lacking_in_silent_modules:
        fitter = DensityFitter(config, calibration, census, survey, Correction(without_clipping(), "no correction"))
        fits = fitter.trial_fits(folders, every=max(survey.events // SAMPLE_EVENTS, 1))
        survey.notices.extend(check_fits(fits, fitter.module_names))
    return survey, census

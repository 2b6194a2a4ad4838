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

    # Clipping changes all modules of an event nearly alike, so a fit without the correction shows the same faults.
    has_named_cause = any(notice.severity != "corrected" for notice in survey.notices)
    if config.density and not has_named_cause:
        fitter = DensityFitter(config, calibration, census, survey, Correction(without_clipping(), "no correction"))
        events = fitter.first_events(folders, SAMPLE_EVENTS)
        survey.notices.extend(check_fits(events["chi2"].to_numpy(), events["ndf"].to_numpy()))
    return survey, census

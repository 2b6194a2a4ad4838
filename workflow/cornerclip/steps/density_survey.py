"""The step ``density_survey``: count what lacks a distance, and look for a wrong unit of length."""

from collections.abc import Sequence
from itertools import chain
from pathlib import Path

from cornerclip.config.schema import Config
from cornerclip.density.places import Places
from cornerclip.density.readouts import portions
from cornerclip.density.survey import Survey, take_survey
from cornerclip.reading.cut_flow import copies
from cornerclip.reading.detector.detector_tables import read_module_places
from cornerclip.steps.census import Census, module_listings, take_census
from cornerclip.storage.manifest import file_records


def survey_of(folders: Sequence[str | Path], config: Config) -> tuple[Survey, Census]:
    """Return the survey of all batches, and their census with the silent modules, which a density always needs."""
    carry = config.source.carry
    census = take_census(folders, carry, config.detector, silent_modules=True, simulated=config.simulation is not None)
    known = census.known_modules
    assert known is not None
    copied_files = copies(file_records(folders))
    listings = chain.from_iterable(module_listings(folder, census, copied_files) for folder in folders)
    return take_survey(portions(listings, known), places_of(config), carry, known.modules), census


def places_of(config: Config) -> Places:
    """Read the positions and the areas of the modules, if the config has a table of them."""
    table = {}
    if config.detector.modules:
        table = read_module_places(Path(config.detector.modules), needs_positions=bool(config.full_density.core))
    return Places(config.full_density, table)

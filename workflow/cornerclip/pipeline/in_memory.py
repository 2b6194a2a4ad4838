"""All steps from hit lists to the result, in one process and with no files."""

from collections.abc import Callable, Iterable, Sequence

from cornerclip.analysis.counts.count import survey_hits
from cornerclip.analysis.grid.count import tally_hits
from cornerclip.analysis.grid.views import views_of
from cornerclip.common.hits import HitLists
from cornerclip.config.schema import Config
from cornerclip.pipeline.estimates import Result, estimate
from cornerclip.pipeline.fits import fit_all
from cornerclip.pipeline.plateau import calibrate_all
from cornerclip.reading.ledger import FileRecord
from cornerclip.reading.wiring import Wiring


def measure_lists(pieces: Callable[[], Iterable[HitLists]], files: Sequence[FileRecord], config: Config) -> Result:
    """``pieces`` is called once for each of the two passes. Their ``file`` numbers are places in ``files``."""
    geometry = Wiring(config.detector).geometry()
    window, paths = config.analysis.signal_window_ns, tuple(file.path for file in files)
    surveys = (survey_hits(hits, geometry, window, paths) for hits in pieces())
    calibration = calibrate_all(surveys, files, config.source, config.detector, config.analysis)
    tally = tally_hits(pieces(), calibration, list(views_of(calibration)))
    results = fit_all([tally], calibration, config.analysis.bootstrap, config.seed)
    return estimate(results, files, config.model_dump(mode="json"))

"""All steps from hit lists to the result, in one process and with no files."""

from collections.abc import Callable, Iterable, Sequence

from cornerclip.analysis.corrected.corrections import correction_steps
from cornerclip.analysis.first_pass import count_first_pass
from cornerclip.analysis.second_pass import sum_second_pass
from cornerclip.config.schema import Config
from cornerclip.hits import HitLists
from cornerclip.reading.cut_flow import FileRecord
from cornerclip.reading.detector_map import DetectorMap
from cornerclip.steps.estimates import Result, estimate
from cornerclip.steps.fits import fit_all
from cornerclip.steps.plateau import calibrate_all


def measure_lists(pieces: Callable[[], Iterable[HitLists]], files: Sequence[FileRecord], config: Config) -> Result:
    """``pieces`` is called once for each of the two passes. Their ``file`` numbers are places in ``files``."""
    geometry = DetectorMap(config.detector).geometry()
    window, paths = config.analysis.signal_window_ns, tuple(file.path for file in files)
    first_passes = (count_first_pass(hits, geometry, window, paths) for hits in pieces())
    calibration = calibrate_all(first_passes, files, config.source, config.detector, config.analysis)
    grid_sums = sum_second_pass(pieces(), calibration, list(correction_steps(calibration)))
    results = fit_all([grid_sums], calibration, config.analysis.bootstrap, config.seed)
    return estimate(results, files, config.model_dump(mode="json"))

"""The step from the surveys of all batches to the cut, the bins and the state of each channel."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from cornerclip.analysis.calibration import Calibration, calibrate
from cornerclip.analysis.counts import FirstPassCounts, add_counts
from cornerclip.analysis.options import Options
from cornerclip.config.detector import Detector
from cornerclip.config.schema import Analysis
from cornerclip.config.source import Input
from cornerclip.errors import CornerclipError, listing
from cornerclip.reading.cut_flow import FileRecord, check_angle_unit, copies, has_no_events, require_hits
from cornerclip.reading.detector_map import DetectorMap


def options_of(analysis: Analysis, detector: Detector) -> Options:
    zenith = None if analysis.zenith_deg == "auto" else analysis.zenith_deg
    return Options(
        None if analysis.dt_cut_ns == "auto" else analysis.dt_cut_ns,
        analysis.dt_bin_ns,
        analysis.signal_window_ns,
        tuple(zenith.values) if zenith and zenith.values else None,
        tuple(zenith.edges) if zenith and zenith.edges else None,
        analysis.dphi_bins,
        analysis.find_channels,
        analysis.find_delays,
        detector.trigger.min_segments if detector.trigger else None,
        {name: tuple(edges) for name, edges in analysis.split_by.items()},
    )


def calibrate_all(
    first_passes: Iterable[FirstPassCounts | None],
    files: Sequence[FileRecord],
    source: Input,
    detector: Detector,
    analysis: Analysis,
) -> Calibration:
    require_hits(files)
    check_angle_unit(files)
    if analysis.signal_window_ns and (stamped := [file.path for file in files if file.flow["time_stamps"]]):
        raise CornerclipError(
            f"{listing(stamped, 3)}: the times are stamps, with no trigger to count a window from. "
            "Store times from the trigger, or remove analysis.signal_window_ns."
        )
    geometry = DetectorMap(detector).geometry()
    paths = tuple(file.path for file in files)
    first_pass = add_counts(
        (first_pass.in_time_order(paths) for first_pass in first_passes if first_pass), pool_files=True
    )
    assert first_pass
    calibration = calibrate(first_pass, geometry, options_of(analysis, detector), source.has_directions, paths)
    return replace(calibration, has_events=not has_no_events(files), copies=copies(files))

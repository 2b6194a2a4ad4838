"""The step ``plateau``: from the counts of all batches to the calibration that the second pass needs.

The calibration holds the cut on the time difference, the angular bins and the state of each channel.
``analysis/calibration.py`` decides them.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

from cornerclip.analysis.calibration import Calibration, calibrate
from cornerclip.analysis.counts import FirstPassCounts, add_counts
from cornerclip.analysis.options import Options
from cornerclip.config.detector import Detector
from cornerclip.config.schema import Analysis
from cornerclip.errors import CornerclipError, NoHits, listing
from cornerclip.reading.cut_flow import FileRecord, check_angle_unit, copies, has_no_events, require_hits
from cornerclip.reading.detector.detector_map import DetectorMap
from cornerclip.storage.hit_batches import HitBatch
from cornerclip.storage.manifest import in_one_list


def calibrate_batches(
    batches: Sequence[HitBatch],
    batch_counts: Iterable[FirstPassCounts | None],
    detector: Detector,
    analysis: Analysis,
    has_directions: bool,
    is_simulated: bool = False,
) -> Calibration:
    """Add up the counts of all batches, and calibrate on their sum.

    This is the first step that sees all files. So it also refuses data whose fault shows only in the whole.

    Args:
        batches: All batches of the data set.
        batch_counts: The result of the step ``counts`` for each of them, in the same order.
        detector: The config's section ``detector``.
        analysis: The config's section ``analysis``.
        has_directions: Whether the input gives the direction of each event.
        is_simulated: Whether the workflow has simulated the files, so that the config has no section ``input``.
    """
    files = in_one_list(batch.files for batch in batches)
    if is_simulated:
        _require_simulated_hits(files)
    require_hits(files)
    check_angle_unit(files)
    if analysis.signal_window_ns:
        _refuse_time_stamps(files)

    paths = tuple(file.path for file in files)
    copied_files = copies(files)
    counted_once = _without_copies(batches, batch_counts, copied_files, detector, analysis)
    in_time_order = (counts.in_time_order(paths) for counts in counted_once if counts is not None)
    total = add_counts(in_time_order, pool_files=True)
    assert total is not None  # require_hits has found some hits

    geometry = DetectorMap(detector).geometry()
    calibration = calibrate(total, geometry, options_of(analysis, detector), has_directions, paths)
    return replace(calibration, has_events=not has_no_events(files), copies=copied_files)


def options_of(analysis: Analysis, detector: Detector) -> Options:
    """Translate the user's choices for the package ``analysis``, which knows no config. There, None means "auto"."""
    zenith_values_deg = None
    zenith_edges_deg = None
    if analysis.zenith_deg != "auto":
        if analysis.zenith_deg.values:
            zenith_values_deg = tuple(analysis.zenith_deg.values)
        if analysis.zenith_deg.edges:
            zenith_edges_deg = tuple(analysis.zenith_deg.edges)
    return Options(
        dt_cut_ns=None if analysis.dt_cut_ns == "auto" else analysis.dt_cut_ns,
        dt_bin_ns=analysis.dt_bin_ns,
        signal_window_ns=analysis.signal_window_ns,
        zenith_values_deg=zenith_values_deg,
        zenith_edges_deg=zenith_edges_deg,
        dphi_bins=analysis.dphi_bins,
        find_channels=analysis.find_channels,
        find_delays=analysis.find_delays,
        trigger_segments=detector.trigger.min_segments if detector.trigger else None,
        split_by={name: tuple(edges) for name, edges in analysis.split_by.items()},
    )


def _require_simulated_hits(files: Sequence[FileRecord]) -> None:
    """One simulated file may well be empty, so the step ``simulate`` cannot tell that all are."""
    if any(file.cut_flow["hits"] > 0 for file in files):
        return
    raise NoHits(
        f"{listing([file.path for file in files], 3)}: the simulation has left no hit. Most likely no station has "
        "triggered: lower simulation.array.trigger_muons or simulation.array.spacing_m, or take larger showers. "
        "Otherwise check simulation.signal and simulation.faults."
    )


def _refuse_time_stamps(files: Sequence[FileRecord]) -> None:
    """A signal window is counted from the trigger, and time stamps do not say when that was."""
    with_stamps = [file.path for file in files if file.cut_flow["time_stamps"]]
    if with_stamps:
        raise CornerclipError(
            f"{listing(with_stamps, 3)}: the times are stamps, with no trigger to count a window from. "
            "Store times from the trigger, or remove analysis.signal_window_ns."
        )


def _without_copies(
    batches: Sequence[HitBatch],
    batch_counts: Iterable[FirstPassCounts | None],
    copied_files: Collection[str],
    detector: Detector,
    analysis: Analysis,
) -> Iterator[FirstPassCounts | None]:
    """Yield the counts of each batch. One that holds a copy of another batch's file is counted again without it."""
    for batch, counts in zip(batches, batch_counts, strict=True):
        if batch.holds_any(copied_files):
            from cornerclip.steps.counts import count_batch  # only here, because it starts Numba

            yield count_batch(batch, detector, analysis.signal_window_ns, left_out=copied_files)
        else:
            yield counts

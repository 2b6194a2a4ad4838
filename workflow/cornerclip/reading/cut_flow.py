"""The cut flow, which says what became of every row read, and the refusals and warnings that follow from it.

Each stage of the reader counts the rows that it drops. The counts of a file are kept in its ``FileRecord``. Some faults
of the input show only when the records of all files are put together, so they are checked here and not while reading.
"""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from cornerclip.errors import CornerclipError, Notice, listing
from cornerclip.reading.events.fingerprint import Fingerprint
from cornerclip.reading.events.identity import same_hits, share_events

CUT_FLOW_STEPS = (
    "rows_read",
    "rows_failing_select",
    "rows_no_hit",  # The time is one of input.no_hit, or is left out on purpose.
    "rows_not_finite",
    "rows_unmapped",  # The channel map does not list the channel.
    "rows_masked",
    "rows_without_pattern",  # A trace holds no hit.
    "extra_patterns",  # A trace holds further hits. These are added to the rows, and not taken away.
    "rows_merged",  # The row joined an earlier pulse, within the dead time.
    "pulses_below_threshold",
    "hits",
)
"""``rows_read`` plus ``extra_patterns``, less all other steps before ``hits``, equals ``hits``."""

CutFlow = Counter[str]
"""Counts by name. Beside ``CUT_FLOW_STEPS``, the reader counts what it needs for later checks:

- the oddities that ``_WARNING_OF_COUNT`` describes;
- ``events`` and ``one_channel_events``, for ``has_no_events``;
- ``degrees_beyond_radians``, ``degrees_tilted`` and ``degrees_turned``, for ``check_angle_unit``;
- ``spans_files``, which is 1 for a file that was read with ``input.events_span_files``;
- the counts that ``silent_modules/silent_lists.py`` describes.

The names are stored in the manifests, and so cannot change.
"""

MAX_ZENITH_RAD = 3.15
"""π, rounded upwards."""
MAX_AZIMUTH_RAD = 6.29
"""2π, rounded upwards."""
_MIN_LISTS_TO_TELL_RADIANS = 20
"""A choice: a few nearly vertical events prove nothing, but this many, and no other, are no data in degrees."""

_NEAR_FILES = 10
"""Files that are fewer places apart by name are always compared, since one run's boards have similar names."""
_MAX_FAR_FILES = 64
"""About this many further files are compared. A choice that bounds the time for thousands of files."""

_WARNING_OF_COUNT = {
    "rows_not_finite": (
        "rows_not_finite",
        "{} rows were dropped for a missing, NaN or infinite time, channel, amplitude, angle or epoch. "
        "Check that they are not a special kind of event. If a missing time means no hit, set input.no_hit to [nan].",
    ),
    "coarse_times": (
        "coarse_times",
        "{} rows have floating-point times so large that they are rounded to over half a nanosecond. "
        "Store times as integers, or from the start of the event.",
    ),
    "time_stamps": (
        "time_stamps",
        "{} rows have time stamps, which count from their event's first row. Noise cannot be seen or subtracted "
        "then, and would bias both estimates. If there is any, store times from the trigger.",
    ),
    "directions_differ": (
        "directions_differ",
        "In {} hit lists the rows disagree on the direction; that of the lowest segment was used.",
    ),
    "short_rows": (
        "short_rows",
        "{} lines have fewer cells than the header, and were taken to lack the last ones. If they lack others, "
        "their columns are shifted: mend them.",
    ),
    "merged_runs": (
        "repeated_event_ids",
        "In {} of the files the event ids start again, as in merged runs, and the hits show that the events are "
        "separate. They were counted separately. To be sure, give input.columns.event as [run, event], or the runs "
        "as files of their own. If they are the same events, sort the rows by id.",
    ),
    "upward": ("upward_directions", "{} hit lists have a zenith angle θ above 90°; they count as 180° − θ."),
}
"""The counts that draw a warning if they are not zero, each with the warning's code and its message."""


@dataclass
class FileRecord:
    """What reading one file has shown. The manifest of its hit lists stores this."""

    path: str
    cut_flow: CutFlow = field(default_factory=Counter)
    """What became of the file's rows."""
    empty: str | None = None
    """Why the file has no rows, if it has none."""
    skipped: str | None = None
    """Why the file could not be read, if ``input.on_bad_file`` let the run go on without it."""
    copy_of: str | None = None
    """The file with the same hits, which counts in this one's place."""
    fingerprint: Fingerprint | None = None
    """What copies of the file are recognised by. It is None if the file has no row with a signal."""
    draws_on: list[str] = field(default_factory=list)
    """The files that hold its values, if it only links to them."""


class Originals:
    """Remembers the files that it is shown, in order to recognise later copies of them."""

    def __init__(self) -> None:
        self._by_digest: dict[str, list[tuple[str, Fingerprint]]] = {}

    def counted_once(self, file: FileRecord) -> FileRecord:
        """Return the record as it is or, if the file is a copy of an earlier one, without its counts."""
        if file.fingerprint is None:
            return file
        with_same_digest = self._by_digest.setdefault(file.fingerprint.digest, [])
        for path, fingerprint in with_same_digest:
            if same_hits(fingerprint, file.fingerprint):
                return replace(file, cut_flow=Counter(), empty=f"a copy of {path}", copy_of=path, fingerprint=None)
        with_same_digest.append((file.path, file.fingerprint))
        return file


def total_cut_flow(files: Sequence[FileRecord]) -> CutFlow:
    """Add up the cut flows of several files."""
    total: CutFlow = Counter()
    for file in files:
        total.update(file.cut_flow)
    return total


def copies(files: Sequence[FileRecord]) -> frozenset[str]:
    """Return the paths of the files that are copies of others."""
    return frozenset(file.path for file in files if file.copy_of)


def require_hits(files: Sequence[FileRecord]) -> None:
    """Refuse a data set without any hit, and say where its rows were lost."""
    cut_flow = total_cut_flow(files)
    if cut_flow["hits"] > 0:
        return
    if cut_flow["rows_read"] == 0:
        causes = [f"{file.path}: {file.skipped or file.empty or 'holds no rows'}" for file in files]
        raise CornerclipError(f"there is nothing to analyse. {listing(causes, 3).rstrip('.')}. Check input.files.")

    if cut_flow["rows_no_hit"] + cut_flow["rows_not_finite"] == cut_flow["rows_read"]:
        cure = "The time column holds no times: check input.columns.time."
    else:
        cure = "Check input.select, input.threshold, input.columns.masked and the channel map."
    counts = ", ".join(f"{step} {cut_flow[step]}" for step in CUT_FLOW_STEPS if cut_flow[step])
    raise CornerclipError(f"{listing([file.path for file in files], 3)}: no hit is left ({counts}). {cure}")


def check_angle_unit(files: Sequence[FileRecord]) -> None:
    """Refuse radians that are declared as degrees. The sign of them is that no angle in the data set is above 2π."""
    cut_flow = total_cut_flow(files)
    angles_vary = cut_flow["degrees_tilted"] >= _MIN_LISTS_TO_TELL_RADIANS and cut_flow["degrees_turned"] > 0
    if angles_vary and cut_flow["degrees_beyond_radians"] == 0:
        raise CornerclipError(
            f"{listing([file.path for file in files], 3)}: no zenith angle is above {MAX_ZENITH_RAD} and no azimuth "
            f"above {MAX_AZIMUTH_RAD}, so they cannot be in degrees. Set input.units.angle to rad."
        )


def has_no_events(files: Sequence[FileRecord]) -> bool:
    """Return whether every event has rows on only one channel, so that no p_cc can be measured."""
    cut_flow = total_cut_flow(files)
    return cut_flow["events"] > 0 and cut_flow["one_channel_events"] == cut_flow["events"]


def input_notices(files: Sequence[FileRecord]) -> list[Notice]:
    """Return the warnings about the input. docs/warnings.md explains their codes."""
    cut_flow = total_cut_flow(files)
    notices = []
    for count, (code, message) in _WARNING_OF_COUNT.items():
        if cut_flow[count] > 0:
            notices.append(Notice(code, message.format(cut_flow[count])))

    skipped = [file.path for file in files if file.skipped]
    if skipped:
        message = f"{len(skipped)} unreadable files were left out: {listing(skipped)}. The provenance gives the causes."
        notices.append(Notice("files_skipped", message))

    copied = [f"{file.path} of {file.copy_of}" for file in files if file.copy_of]
    if copied:
        message = (
            f"Some files are copies, with the same hits: {listing(copied, 4)}. Each counts once. "
            "Leave the copies out of input.files."
        )
        notices.append(Notice("duplicate_files", message))

    read_twice = _files_read_twice(files)
    if read_twice:
        message = (
            f"Some inputs are read a second time, through another that links to them: {listing(read_twice, 4)}. Their "
            "hits count twice, so the errors are too small. Give input.files only the file that holds the links."
        )
        notices.append(Notice("linked_files", message))

    pair = _files_that_share_events(files)
    if pair:
        message = (
            f"{pair[0]} and {pair[1]} seem to hold parts of the same events, as with a file for each board. Pairs of "
            "hits that they divide are lost, so p_cc is too low. Set input.events_span_files to true; if there are "
            "several runs, the event id must tell them apart, as [run, event] does."
        )
        notices.append(Notice("events_span_files", message))

    if has_no_events(files):
        message = (
            f"None of the {cut_flow['events']} events has rows on two channels, so there is no p_cc. Name the event id "
            "in input.columns.event, or build events from time stamps with input.event_gap_ns."
        )
        notices.append(Notice("one_row_events", message))
    return notices


def _files_read_twice(files: Sequence[FileRecord]) -> list[str]:
    """Name the inputs that gave hits, and to which another such input links. Each is named with that other one."""
    with_hits = [file for file in files if file.cut_flow["hits"] > 0]
    linked_from = {}
    for file in with_hits:
        for target in file.draws_on:
            linked_from[os.path.realpath(target)] = file.path
    if not linked_from:
        return []

    names = []
    for file in with_hits:
        other = linked_from.get(os.path.realpath(file.path), file.path)
        if other != file.path:
            names.append(f"{file.path} through {other}")
    return names


def _files_that_share_events(files: Sequence[FileRecord]) -> tuple[str, str] | None:
    """Return two files that seem to hold parts of the same events, or None.

    Comparing all pairs would take too long. But with a file for each board, every file has a partner. So only the
    first, the middle and the last file are compared with others.
    """
    paths = []
    fingerprints = []
    for file in files:
        if file.fingerprint is not None and not file.cut_flow["spans_files"]:
            paths.append(file.path)
            fingerprints.append(file.fingerprint)
    if not paths:
        return None

    step = len(paths) // _MAX_FAR_FILES + 1
    for one in sorted({0, len(paths) // 2, len(paths) - 1}):
        sample = fingerprints[one].sample
        for other in range(len(paths)):
            is_compared = other != one and (abs(other - one) < _NEAR_FILES or other % step == 0)
            if is_compared and share_events(sample, fingerprints[other].sample):
                return paths[one], paths[other]
    return None

"""The warnings about the input. They follow from the records of all files, which ``cut_flow.py`` describes."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence

from cornerclip.declared import Declared
from cornerclip.errors import NotChecked, Notice, listing
from cornerclip.hits import folded_name
from cornerclip.reading.angle_units import notices_of_azimuths
from cornerclip.reading.cut_flow import MARKER_TIME, UNMAPPED_MODULE, CutFlow, FileRecord, has_no_events, total_cut_flow
from cornerclip.reading.events.identity import share_events

_LEAST_SHARE = 0.005
"""Stale items and changed markers draw a warning from this share of the rows on. A choice."""
_STALE_SIGMAS = 5
"""Items must repeat more often than chance gives by so many standard deviations. A choice."""

_MOST_UNMAPPED_SHARE = 0.1
"""The channel map may leave out this share of the rows without a warning. A choice."""
_ABOUT_A_CHANNELS_STATE = re.compile(
    r"dead|bad|good|hot|nois|mask|live|activ|enable|disable|stat[eu]|broken|fault|valid|ignore|skip|exclu|"
    r"veto|flag|eff|delay|offset|(?<![a-z])(ok|on|off|used?|t0)(?![a-z])",
    re.IGNORECASE,
)
"""Parts of the headers that people choose for what the map's own columns say."""
_NEED_A_TRIGGER = ("noise_floor", "no_signal_peak", "times_outside_readout", "zero_suppressed")
"""The checks that read the distribution of the hit times."""

_NEAR_FILES = 10
"""Files that are fewer places apart by name are always compared, since one run's boards have similar names."""
_MAX_FAR_FILES = 64
"""About this many further files are compared. A choice that bounds the time for thousands of files."""

_WARNING_OF_COUNT = {
    "rows_not_finite": (
        "rows_not_finite",
        "{count} rows were dropped for a missing, NaN or infinite time, channel, amplitude, angle or epoch. "
        "Check that they are not a special kind of event. If a missing time means no hit, set input.no_hit to [nan].",
    ),
    "coarse_times": (
        "coarse_times",
        "{count} rows have floating-point times so large that they are rounded to over half a nanosecond. "
        "Store times as integers, or from the start of the event.",
    ),
    "time_stamps": (
        "time_stamps",
        "The times in {files} are stamps, which do not count from a trigger. Noise cannot be seen or subtracted "
        "then, and would bias both estimates. If there is any, store times from the trigger.",
    ),
    "directions_differ": (
        "directions_differ",
        "In {count} hit lists the rows disagree on the direction; that of the lowest segment was used. "
        "Check the direction's columns, and the event id.",
    ),
    "short_rows": (
        "short_rows",
        "{count} lines have fewer cells than the header, and were taken to lack the last ones. If they lack others, "
        "their columns are shifted: mend them.",
    ),
    "skipped_numbers": (
        "skipped_channels",
        "The columns of the channels are named by numbers that leave some out, but they count as adjacent segments "
        "in their order. So p_cc is too low. Give a detector.channel_map from each column's position to its segment.",
    ),
    "zero_tail": (
        "unfinished_files",
        "Some files end in zero bytes, as after a power cut: {files}. They were read up to their last whole line. "
        "What came after it is lost; if there is a complete copy, use that.",
    ),
    "unfinished_rows": (
        "unfinished_files",
        "Some files were not closed by their writer: {files}. Their last {count} entries are not yet in all columns, "
        "and were left out.",
    ),
    "unwritten_rows": (
        "unwritten_rows",
        "{count} entries of {files} hold nothing but zeros or the file's fill value. They were taken for rows that "
        "were reserved and never written, and were left out. Check that the writer finished.",
    ),
    "merged_runs": (
        "repeated_event_ids",
        "In {count} of the files the event ids start again, as in merged runs, and the hits show that the events are "
        "separate. They were counted separately. To be sure, give input.columns.event as [run, event], or the runs "
        "as files of their own. If they are the same events, sort the rows by id.",
    ),
    "upward": ("upward_directions", "{count} hit lists have a zenith angle θ above 90°; they count as 180° − θ."),
}
"""The counts that draw a warning if they are not zero, each with the warning's code and its message."""


def input_notices(
    files: Sequence[FileRecord], modules: Sequence[str] = (), declared: Declared | None = None
) -> list[Notice]:
    """Return the warnings about the files, the modules with hits, and the channel map. See docs/warnings.md."""
    cut_flow = total_cut_flow(files)
    declared = declared or Declared(segments=0)
    notices = [
        *_notices_of_odd_values(files, cut_flow),
        *_notices_of_restarts(files, cut_flow),
        *notices_of_azimuths(cut_flow),
        *_notices_of_module_names(modules, declared.live),
        *_notices_of_unmapped_rows(cut_flow, modules, declared),
        *_notices_of_unknown_columns(declared.unknown_columns),
    ]
    for count, (code, message) in _WARNING_OF_COUNT.items():
        if cut_flow[count] > 0:
            notices.append(Notice(code, message.format(count=cut_flow[count], files=_files_with(count, files))))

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


def checks_ruled_out(files: Sequence[FileRecord]) -> list[NotChecked]:
    """Return the checks of the analysis that this input does not allow, whatever they seem to find."""
    if not total_cut_flow(files)["time_stamps"]:
        return []
    return [NotChecked(code, "The times are stamps, which do not count from a trigger.") for code in _NEED_A_TRIGGER]


def _files_with(count: str, files: Sequence[FileRecord]) -> str:
    return listing([file.path for file in files if file.cut_flow[count] > 0], 3)


def _notices_of_odd_values(files: Sequence[FileRecord], cut_flow: CutFlow) -> Iterator[Notice]:
    """Warn of values that were read as hits, but look like something else. ``cut_flow`` is that of all files."""
    with_buffers = [file.path for file in files if _has_stale_items(file.cut_flow)]
    if with_buffers:
        yield Notice(
            "stale_items",
            f"In {listing(with_buffers, 3)}, the lists have a fixed size, and many of their items repeat those of the "
            "entry before. They seem to be buffers, whose unused items were counted as hits, so p_cc is wrong. Name "
            "the branch that counts the filled items in input.valid_items.",
        )

    markers = sorted((count for count in cut_flow if count.startswith(MARKER_TIME)), key=_marker_value)
    if markers:
        times = listing(count.removeprefix(MARKER_TIME) for count in markers)
        yield Notice(
            "marker_times",
            f"Many rows share the time {times}, apart from the rest, as in {_files_with(markers[0], files)}. If that "
            f"means no hit, they were wrongly counted as hits, and p_cc is wrong. Then add [{times}] to input.no_hit, "
            "or if they only fill up lists of a fixed size, name their count in input.valid_items.",
        )
    elif cut_flow["redefined_markers"] > _LEAST_SHARE * cut_flow["rows_read"]:
        yield Notice(
            "marker_times",
            f"In {_files_with('redefined_markers', files)}, input.define changes the times of input.no_hit before "
            'they are tested, so they count as hits. Drop them by the stored branch, as in select: ["t != -1"].',
        )

    if cut_flow["few_digits"] and not cut_flow["coarse_times"]:
        yield Notice(
            "coarse_times",
            f"The times in {_files_with('few_digits', files)} have at most seven digits, and are so large that they "
            "are rounded to several nanoseconds or more. Write more digits, or times from the start of the event. If "
            "that is the step of the clock, give it in detector.sample_ns.",
        )


def _notices_of_restarts(files: Sequence[FileRecord], cut_flow: CutFlow) -> Iterator[Notice]:
    if not cut_flow["stamps_wrap"]:
        return
    cure = "If the rows of each event stand together, set input.clock_restarts to true. Else store"
    if cut_flow["spans_files"]:
        cure = "The files can be joined only by full times, so store"
    yield Notice(
        "stamps_wrap",
        f"In {_files_with('stamps_wrap', files)}, the clock of the time stamps starts again. Sorting by time has "
        f"merged events of different laps, so the counts are wrong. {cure} stamps that include the clock's overflows.",
    )


def _notices_of_unmapped_rows(cut_flow: CutFlow, modules: Sequence[str], declared: Declared) -> Iterator[Notice]:
    """A map may leave out a few channels, such as those of trigger counters. A whole module is more likely a slip."""
    left_out = sorted(count.removeprefix(UNMAPPED_MODULE) for count in cut_flow if count.startswith(UNMAPPED_MODULE))
    dropped_before = cut_flow["rows_failing_select"] + cut_flow["rows_no_hit"] + cut_flow["rows_not_finite"]
    share = cut_flow["rows_unmapped"] / max(cut_flow["rows_read"] - dropped_before, 1)
    if not left_out and share <= _MOST_UNMAPPED_SHARE:
        return
    message = f"{cut_flow['rows_unmapped']} rows ({share:.1%}) were dropped, since the channel map leaves them out."
    if left_out:
        message += f" It has no row for module {listing(left_out)}."
        with_hits = {folded_name(name) for name in modules}
        unused = [name for name in declared.live if name is not None and folded_name(name) not in with_hits]
        if unused:
            message += f" It names {listing(unused)}, for which the data have no hit: check the spelling."
    yield Notice(
        "rows_unmapped",
        f"{message} Add those channels to detector.channel_map. If they are not wanted, list them there as masked, or "
        "drop them with input.select.",
    )


def _notices_of_unknown_columns(headers: Sequence[str]) -> Iterator[Notice]:
    """A column such as ``cable`` does no harm. One such as ``is_dead`` was meant to change the result."""
    if not headers:
        return
    seems_meant = any(_ABOUT_A_CHANNELS_STATE.search(header) for header in headers)
    yield Notice(
        "unknown_columns",
        f"The channel map has columns that are not known, and were ignored: {listing(map(repr, headers))}. To leave "
        "a channel out, write 1 in a column named masked. The other columns are module, delay_ns, efficiency, "
        "epoch_from and epoch_to. Rename each to one of these or to comment, or remove it.",
        severity="act" if seems_meant else "corrected",
    )


def _has_stale_items(cut_flow: CutFlow) -> bool:
    excess = cut_flow["repeated_items"] - cut_flow["repeated_by_chance"]
    error = math.sqrt(cut_flow["repeated_items"] + cut_flow["repeated_by_chance"])
    return excess > _STALE_SIGMAS * error and excess > _LEAST_SHARE * cut_flow["rows_read"]


def _marker_value(count: str) -> float:
    return float(count.removeprefix(MARKER_TIME))


def _notices_of_module_names(in_data: Iterable[str], in_map: Iterable[str | None]) -> Iterator[Notice]:
    """The map's names match the data's in any letter case. But within either, each spelling is a module of its own."""
    alike = []
    for where, names in (("the data", in_data), ("the channel map", in_map)):
        spellings: dict[str, list[str]] = {}
        for name in names:
            if name is not None:
                spellings.setdefault(folded_name(name).rstrip(".,;:"), []).append(repr(name))
        alike += [f"{' and '.join(group)} in {where}" for group in spellings.values() if len(group) > 1]
    if alike:
        yield Notice(
            "similar_module_names",
            f"Some modules have nearly the same name: {listing(alike, 4)}. Each counts as a module of its own. If "
            "they are one, some of its pairs of hits are lost and p_cc is too low: spell the name in one way.",
        )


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

"""The account of what became of every row read, and the warnings that follow from it."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from cornerclip.errors import CornerclipError, Notice, listing
from cornerclip.reading.fingerprint import Sketch
from cornerclip.reading.identity import same_hits, share_events

FLOW = (
    "rows_read",
    "rows_failing_select",
    "rows_no_hit",
    "rows_not_finite",
    "rows_unmapped",
    "rows_masked",
    "rows_without_pattern",
    "extra_patterns",
    "rows_merged",
    "pulses_below_threshold",
    "hits",
)
"""``rows_read`` plus ``extra_patterns``, less all the others, equals ``hits``."""

Flow = Counter[str]

_MOST_PARTNERS = 64

_ODDITIES = {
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


@dataclass
class FileRecord:
    path: str
    flow: Flow = field(default_factory=Counter)
    empty: str | None = None
    """Why it has no rows."""
    skipped: str | None = None
    """Why it could not be read."""
    copy_of: str | None = None
    """The file with the same hits, which counts in its place."""
    sketch: Sketch | None = None
    draws_on: list[str] = field(default_factory=list)
    """The files that hold its values, if it only links to them."""


class Originals:
    """Tells copies from the files that came before them."""

    def __init__(self) -> None:
        self._by_digest: dict[str, list[tuple[str, Sketch]]] = {}

    def counted_once(self, file: FileRecord) -> FileRecord:
        """The record as it is, or emptied if it is of a copy."""
        if not file.sketch:
            return file
        alike = self._by_digest.setdefault(file.sketch.digest, [])
        for path, sketch in alike:
            if same_hits(sketch, file.sketch):
                return replace(file, flow=Counter(), empty=f"a copy of {path}", copy_of=path, sketch=None)
        alike.append((file.path, file.sketch))
        return file


def total_flow(files: Sequence[FileRecord]) -> Flow:
    total: Flow = Counter()
    for file in files:
        total.update(file.flow)
    return total


def copies(files: Sequence[FileRecord]) -> frozenset[str]:
    return frozenset(file.path for file in files if file.copy_of)


def require_hits(files: Sequence[FileRecord]) -> None:
    flow = total_flow(files)
    if flow["hits"]:
        return
    if not flow["rows_read"]:
        causes = [f"{file.path}: {file.skipped or file.empty or 'holds no rows'}" for file in files]
        raise CornerclipError(f"there is nothing to analyse. {listing(causes, 3).rstrip('.')}. Check input.files.")
    untimed = flow["rows_no_hit"] + flow["rows_not_finite"] == flow["rows_read"]
    losses = ", ".join(f"{step} {flow[step]}" for step in FLOW if flow[step])
    raise CornerclipError(
        f"{listing([file.path for file in files], 3)}: no hit is left ({losses}). "
        + (
            "The time column holds no times: check input.columns.time."
            if untimed
            else "Check input.select, input.threshold, input.columns.masked and the channel map."
        )
    )


def check_angle_unit(files: Sequence[FileRecord]) -> None:
    """Radians declared as degrees show only in the whole data set: no angle in it is above 2π."""
    flow = total_flow(files)
    if flow["degrees_tilted"] >= 20 and flow["degrees_turned"] and not flow["degrees_beyond_radians"]:
        raise CornerclipError(
            f"{listing([file.path for file in files], 3)}: no zenith angle is above 3.15 and no azimuth above 6.29, "
            "so they cannot be in degrees. Set input.units.angle to rad."
        )


def has_no_events(files: Sequence[FileRecord]) -> bool:
    """No event has rows on two channels, so no p_cc can be measured."""
    flow = total_flow(files)
    return 0 < flow["events"] == flow["one_channel_events"]


def _parts_of_the_same_events(files: Sequence[FileRecord]) -> tuple[str, str] | None:
    """With a file for each board, any file has partners. So a few are tried, each against those near it by name."""
    sketches = [(file.path, file.sketch) for file in files if file.sketch and not file.flow["spans_files"]]
    for probe in sorted({0, len(sketches) // 2, len(sketches) - 1}) if sketches else ():
        path, sample = sketches[probe][0], sketches[probe][1].sample
        step = len(sketches) // _MOST_PARTNERS + 1
        for i, (other, sketch) in enumerate(sketches):
            if i != probe and (abs(i - probe) < 10 or i % step == 0) and share_events(sample, sketch.sample):
                return path, other
    return None


def _read_twice(files: Sequence[FileRecord]) -> list[str]:
    """Inputs that gave hits, and that another such input draws on. Each is named with that other one."""
    with_hits = [file for file in files if file.flow["hits"]]
    linked_from = {os.path.realpath(other): file.path for file in with_hits for other in file.draws_on}
    if not linked_from:
        return []
    pairs = [(file.path, linked_from.get(os.path.realpath(file.path), file.path)) for file in with_hits]
    return [f"{path} through {master}" for path, master in pairs if path != master]


def input_notices(files: Sequence[FileRecord]) -> list[Notice]:
    flow = total_flow(files)
    notices = [Notice(code, text.format(flow[key])) for key, (code, text) in _ODDITIES.items() if flow[key]]
    if skipped := [file.path for file in files if file.skipped]:
        message = f"{len(skipped)} unreadable files were left out: {listing(skipped)}. The provenance gives the causes."
        notices.append(Notice("files_skipped", message))
    if copied := [f"{file.path} of {file.copy_of}" for file in files if file.copy_of]:
        message = f"Some files are copies, with the same hits: {listing(copied, 4)}. Each counts once."
        notices.append(Notice("duplicate_files", f"{message} Leave the copies out of input.files."))
    if twice := _read_twice(files):
        message = (
            f"Some inputs are read a second time, through another that links to them: {listing(twice, 4)}. Their "
            "hits count twice, so the errors are too small. Give input.files only the file that holds the links."
        )
        notices.append(Notice("linked_files", message))
    if pair := _parts_of_the_same_events(files):
        message = (
            "{} and {} seem to hold parts of the same events, as with a file for each board. Pairs of hits that they "
            "divide are lost, so p_cc is too low. Set input.events_span_files to true; if there are several runs, "
            "the event id must tell them apart, as [run, event] does."
        )
        notices.append(Notice("events_span_files", message.format(*pair)))
    if has_no_events(files):
        message = (
            f"None of the {flow['events']} events has rows on two channels, so there is no p_cc. Name the event id in "
            "input.columns.event, or build events from time stamps with input.event_gap_ns."
        )
        notices.append(Notice("one_row_events", message))
    return notices

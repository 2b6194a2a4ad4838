"""The cut flow, which says what became of every row read, and the refusals that follow from it.

Each stage of the reader counts the rows that it drops. The counts of a file are kept in its ``FileRecord``. Some faults
of the input show only when the records of all files are put together, so they are checked here and not while reading.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from cornerclip.errors import CornerclipError, NoHits, listing
from cornerclip.reading.events.fingerprint import Fingerprint
from cornerclip.reading.events.identity import same_hits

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

- the oddities that ``input_warnings.py`` warns of;
- ``events`` and ``one_channel_events``, for ``has_no_events``;
- ``degrees_beyond_radians``, ``degrees_tilted`` and ``degrees_turned``, for ``check_angle_unit``;
- the counts that ``angle_units.py`` describes;
- ``epoch_has_time_type``, which is 1 for a file whose epochs are stored as dates or durations;
- ``spans_files``, which is 1 for a file that was read with ``input.events_span_files``;
- the counts that ``silent_modules/silent_lists.py`` describes.

The names are stored in the manifests, and so cannot change.
"""

MARKER_TIME = "marker_time:"
"""This, followed by a time, names a count that is 1 for each file in which that time seems to mean "no hit"."""

UNMAPPED_MODULE = "unmapped_module:"
"""This, followed by a module's name, names a count that is above zero if the channel map has no row for that module."""

MAX_ZENITH_RAD = 3.15
"""π, rounded upwards."""
MAX_AZIMUTH_RAD = 6.29
"""2π, rounded upwards."""
_MIN_LISTS_TO_TELL_RADIANS = 20
"""A choice: a few nearly vertical events prove nothing, but this many, and no other, are no data in degrees."""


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
        raise NoHits(f"there is nothing to analyse. {listing(causes, 3).rstrip('.')}. Check input.files.")

    if cut_flow["rows_no_hit"] + cut_flow["rows_not_finite"] == cut_flow["rows_read"]:
        cure = "The time column holds no times: check input.columns.time."
    else:
        cure = "Check input.select, input.threshold, input.columns.masked and the channel map."
    counts = ", ".join(f"{step} {cut_flow[step]}" for step in CUT_FLOW_STEPS if cut_flow[step])
    raise NoHits(f"{listing([file.path for file in files], 3)}: no hit is left ({counts}). {cure}")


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

"""The account of what became of every row read, and the warnings that follow from it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from cornerclip.common.notices import Notice
from cornerclip.errors import CornerclipError, listing

FLOW = (
    "rows_read",
    "rows_failing_select",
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

_ODDITIES = {
    "rows_not_finite": (
        "rows_not_finite",
        "{} rows were dropped for a missing, NaN or infinite time, channel, amplitude, angle or epoch. "
        "Check that they are not a special kind of event.",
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


def total_flow(files: Sequence[FileRecord]) -> Flow:
    total: Flow = Counter()
    for file in files:
        total.update(file.flow)
    return total


def require_hits(files: Sequence[FileRecord]) -> None:
    flow = total_flow(files)
    if flow["hits"]:
        return
    if not flow["rows_read"]:
        causes = [f"{file.path}: {file.skipped or file.empty or 'holds no rows'}" for file in files]
        raise CornerclipError(f"there is nothing to analyse. {listing(causes, 3).rstrip('.')}. Check input.files.")
    losses = ", ".join(f"{step} {flow[step]}" for step in FLOW if flow[step])
    raise CornerclipError(
        f"{listing([file.path for file in files], 3)}: no hit is left ({losses}). "
        "Check input.select, input.threshold and the channel map."
    )


def check_angle_unit(files: Sequence[FileRecord]) -> None:
    """Radians declared as degrees show only in the whole data set: no angle in it is above 2π."""
    flow = total_flow(files)
    if flow["degrees_tilted"] >= 20 and flow["degrees_turned"] and not flow["degrees_beyond_radians"]:
        raise CornerclipError(
            f"{listing([file.path for file in files], 3)}: no zenith angle is above 3.15 and no azimuth above 6.29, "
            "so they cannot be in degrees. Set input.units.angle to rad."
        )


def input_notices(files: Sequence[FileRecord]) -> list[Notice]:
    flow = total_flow(files)
    notices = [Notice(code, text.format(flow[key])) for key, (code, text) in _ODDITIES.items() if flow[key]]
    if skipped := [file.path for file in files if file.skipped]:
        message = f"{len(skipped)} unreadable files were left out: {listing(skipped)}. The provenance gives the causes."
        notices.append(Notice("files_skipped", message))
    return notices

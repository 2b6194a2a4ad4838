"""Whether the epochs are dates, and how an epoch is written for a reader.

An epoch is any number that grows with time. No result depends on what it means.
"""

import re
from dataclasses import dataclass

import numpy as np

_FIRST_PLAUSIBLE_DATE = np.datetime64("2000-01-01")
_PLAUSIBLE_SECONDS_BELOW = 2e9
"""Plain numbers pass for seconds if they lie between these two. Both are choices. Run and event numbers are mostly
far smaller, and those that spell a date, such as 2024031501, are larger. As a Unix time, 2 × 10⁹ is in 2033."""
_LONGEST_DURATION_S = 10 * 365 * 86400
"""A column whose type is a time holds either dates or durations. A choice: no run lasts ten years."""
_MOST_SECONDS = 3e10
"""Nearly a thousand years. An epoch that is further from zero is no date, whatever was declared."""

_NAMES_GPS = re.compile("gps", re.IGNORECASE)
_NAMES_A_COUNTER = re.compile(
    r"(run|fill|spill|event|evt|file|scan)_?(id|no|nr|num|number)?(?![\w./])|number", re.IGNORECASE
)
"""Matches names such as run, RunID and event_number, but not run_start or event.time."""


@dataclass(frozen=True)
class Calendar:
    """A way to count dates in seconds."""

    origin: np.datetime64
    """The date at which the count is zero."""
    time_scale: str
    """The scale of the dates. GPS time has no leap seconds, and so is 18 s ahead of UTC since 2017."""

    def dates(self, epochs: np.ndarray) -> np.ndarray:
        """Return the dates of these epochs, to the second."""
        return self.origin + np.floor(epochs).astype("timedelta64[s]")


UNIX = Calendar(origin=np.datetime64("1970-01-01", "s"), time_scale="UTC")
GPS = Calendar(origin=np.datetime64("1980-01-06", "s"), time_scale="GPS")
CALENDARS = {"unix": UNIX, "gps": GPS, "number": None}
"""By the value of ``input.units.epoch``."""


def find_calendar(epochs: np.ndarray, declared: str | None, name: str, has_time_type: bool) -> Calendar | None:
    """Return the calendar in which the epochs count, or None if they are mere numbers.

    ``declared`` is ``input.units.epoch``, and ``name`` is that of the epochs' column. GPS and Unix seconds cannot be
    told apart by their size, though they differ by ten years. So the name decides between those.
    """
    if np.abs(epochs).max() > _MOST_SECONDS:
        return None
    if declared is not None:
        return CALENDARS[declared]
    typical = np.median(epochs)  # a few events may have been stamped before the clock was set
    if has_time_type:
        return UNIX if typical > _LONGEST_DURATION_S else None

    calendar = GPS if _NAMES_GPS.search(name) else UNIX
    if calendar is UNIX and _NAMES_A_COUNTER.search(name):
        return None
    is_plausible = calendar.dates(typical) >= _FIRST_PLAUSIBLE_DATE and typical < _PLAUSIBLE_SECONDS_BELOW
    return calendar if is_plausible else None


def epoch_text(epoch: float, calendar: Calendar | None) -> str:
    """Write an epoch for a message: as "2024-03-15 12:00:00 UTC" if it is a date, and otherwise as its number."""
    if calendar is None:
        return f"{epoch:.15g}"
    date = str(calendar.dates(np.array(epoch))).replace("T", " ")
    return f"{date} {calendar.time_scale}"

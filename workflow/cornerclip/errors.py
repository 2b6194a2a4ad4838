"""Errors and warnings. Their messages are meant for the user: where, what is wrong, and what to do."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Literal

ERROR_MARK = "cornerclip error: "
"""A job's log has this before the message of its failure, so that the run can find it and show it."""

_MOST_SUGGESTED = 3
_MOST_AVAILABLE = 12


class CornerclipError(ValueError):
    """A fault in the config or the input. The message names the cause and the cure."""


class UnreadableFile(CornerclipError):
    """A fault confined to one file, which ``input.on_bad_file: skip`` may leave out."""


class NoHits(CornerclipError):
    """A data set in which no hit is left. That ends a measurement, but not a comparison of several."""


class DamagedFile(CornerclipError):
    """A file that a run has stored is no longer as it was written."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(f"{path}: is damaged ({cause}). Delete its folder and run the workflow again.")
        self.path = path
        self.cause = str(cause)


def suggest(name: str, choices: Iterable[str]) -> str:
    """Return a sentence with the choices nearest to ``name``, or with the first few if none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    near = get_close_matches(name.lower(), by_lower_case, n=_MOST_SUGGESTED)
    if not near:
        near = [choice for choice in by_lower_case if name.lower() in choice][:_MOST_SUGGESTED]
    if near:
        return "Did you mean " + " or ".join(repr(by_lower_case[choice]) for choice in near) + "?"
    return f"Available: {listing(by_lower_case.values(), _MOST_AVAILABLE) or 'none'}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first ``most`` items with commas, and say how many more there are."""
    texts = [str(item) for item in items]
    listed = ", ".join(texts[:most])
    if len(texts) <= most:
        return listed
    return f"{listed} and {len(texts) - most} more"


Severity = Literal["act", "corrected"]
"""``act``: a result may be wrong. ``corrected``: the results and their errors allow for it, so it only informs."""


@dataclass(frozen=True)
class Notice:
    """A warning in the summary. ``analysis/checks/codes.py`` lists them all."""

    code: str
    """Its name, which stays the same from release to release, so that programs can look for it."""
    message: str
    """What was seen, what it means for the result, and what to do."""
    severity: Severity | None = None
    """A check gives it only where the data decide. Otherwise it is filled in from the table of codes."""


@dataclass(frozen=True)
class NotChecked:
    """A check that these data do not allow. Its silence is then no sign of health."""

    check: str
    """The code of the warning that it would give."""
    reason: str
    """What the data or the config lack."""


Finding = Notice | NotChecked
"""What a check may yield."""

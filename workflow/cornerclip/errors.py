"""Errors and warnings. Their messages are meant for the user: where, what is wrong, and what to do."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

ERROR_MARK = "cornerclip error: "


class CornerclipError(ValueError):
    """A fault in the config or the input. The message names the cause and the cure."""


class UnreadableFile(CornerclipError):
    """A fault confined to one file, which ``input.on_bad_file: skip`` may leave out."""


class DamagedFile(CornerclipError):
    """A file that a run has stored is no longer as it was written."""

    def __init__(self, path: Path, cause: object) -> None:
        super().__init__(f"{path}: is damaged ({cause}). Delete its folder and run the workflow again.")
        self.path = path
        self.cause = str(cause)


def suggest(name: str, choices: Iterable[str]) -> str:
    """Return a sentence with the choices nearest to ``name``, or with the first few if none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    near = get_close_matches(name.lower(), by_lower_case, n=3, cutoff=0.6)
    near = near or [choice for choice in by_lower_case if name.lower() in choice][:3]
    if near:
        return "Did you mean " + " or ".join(repr(by_lower_case[choice]) for choice in near) + "?"
    return f"Available: {listing(by_lower_case.values(), 12) or 'none'}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first ``most`` items with commas, and say how many more there are."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


@dataclass(frozen=True)
class Notice:
    code: str
    """Stable, for programs."""
    message: str
    """What was seen, what it means for the result, and what to do."""

"""What all sections of the config share: their base class, and the types of their values."""

import re
from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from cornerclip.errors import suggest
from cornerclip.system.shortening import shown

PLACEHOLDER = re.compile(r"[{}]|<\w+>")
"""Matches what Snakemake would replace in a path: braces, and a name in angle brackets."""
_MOST_BINS = 1000
"""Of a list of edges. A choice, far beyond what a table or a figure can show."""
_MOST_NAME_CHARACTERS = 4096
"""Linux allows no longer path."""


class Section(BaseModel):
    """A mapping of keys in the config. It cannot be changed once it has been checked.

    An unknown key is refused, and a key that is left empty takes its default. A check raises ValueError with the
    cause and the cure, and ``checking.py`` puts the key in front.
    """

    # ``defer_build`` builds a section's checks when they are first needed, which shortens the start of a job.
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key, value in given.items():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {shown(key)}. {suggest(str(key), cls.model_fields)}")
            # YAML reads yes, no, on and off as true and false, which would then pass for the numbers 1 and 0.
            if isinstance(value, bool) and cls.model_fields[key].annotation is not bool:
                raise ValueError(f"{key} cannot be true or false; give it a value, in quotes if it is a name")
        return {key: value for key, value in given.items() if value is not None}


def as_list(value: Any) -> Any:
    """Let a single value stand for a list of one."""
    if isinstance(value, list | tuple):
        return value
    return [value]


def _without_spelling(value: Any) -> Any:
    """A number that becomes text keeps its spelling (see ``yaml_file.py``). But 01 is no valid expression, and 1 is."""
    if isinstance(value, int) and not isinstance(value, bool):
        return int(value)
    return value


def _require_rising(values: Any) -> Any:
    if any(first >= second for first, second in pairwise(values)):
        raise ValueError("the numbers must rise from first to last")
    return values


def _require_no_zero_byte(name: str) -> str:
    if "\0" in name:
        raise ValueError("holds a zero byte, which is what \\0 means in double quotes; use single quotes")
    return name


def _require_no_placeholder(path: str) -> str:
    if PLACEHOLDER.search(path):
        raise ValueError("Snakemake reads {…} and <…> in this path as placeholders; choose a name without")
    return path


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
"""A whole number, from 1."""
Name = Annotated[str, Field(min_length=1, max_length=_MOST_NAME_CHARACTERS), AfterValidator(_require_no_zero_byte)]
"""Any text but the empty one."""
PlainPath = Annotated[Name, AfterValidator(_require_no_placeholder)]
"""A path that Snakemake takes as it is."""
Names = Annotated[list[Name], BeforeValidator(as_list), Field(min_length=1)]
"""One name or a list of them. It always becomes a list."""
Texts = Annotated[list[str], BeforeValidator(as_list)]
"""The same, but the list may be empty."""
ExpressionText = Annotated[str, BeforeValidator(_without_spelling)]
"""The text of an expression, which may be a plain number."""
Window = Annotated[tuple[float, float], AfterValidator(_require_rising)]
"""A start and a stop."""
Edges = Annotated[list[float], Field(min_length=2, max_length=_MOST_BINS + 1), AfterValidator(_require_rising)]
"""The edges of bins."""
Zenith = Annotated[float, Field(ge=0, le=90)]
"""A zenith angle in degrees."""
Zeniths = Annotated[list[Zenith], Field(min_length=1), AfterValidator(_require_rising)]

"""What all sections of the config share."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from cornerclip.errors import suggest

PLACEHOLDER = re.compile(r"[{}]|<\w+>")
"""What Snakemake would replace in a path."""


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _rising(values: Any) -> Any:
    if any(values[i] >= values[i + 1] for i in range(len(values) - 1)):
        raise ValueError("the numbers must rise from first to last")
    return values


def _plain_path(path: str) -> str:
    if PLACEHOLDER.search(path):
        raise ValueError("Snakemake reads {…} and <…> in this path as placeholders; choose a name without")
    return path


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=1)]
Name = Annotated[str, Field(min_length=1)]
PlainPath = Annotated[Name, AfterValidator(_plain_path)]
Names = Annotated[list[Name], BeforeValidator(_as_list), Field(min_length=1)]
Texts = Annotated[list[str], BeforeValidator(_as_list)]
Window = Annotated[tuple[float, float], AfterValidator(_rising)]
Edges = Annotated[list[float], Field(min_length=2, max_length=1001), AfterValidator(_rising)]
Zeniths = Annotated[list[Annotated[float, Field(ge=0, le=90)]], Field(min_length=1), AfterValidator(_rising)]


class Section(BaseModel):
    """A mapping of the config. Unknown keys are refused, and a key left empty takes its default."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key, value in given.items():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggest(str(key), cls.model_fields)}")
            if isinstance(value, bool) and cls.model_fields[key].annotation is not bool:
                raise ValueError(f"{key} cannot be true or false; give it a value, in quotes if it is a name")
        return {key: value for key, value in given.items() if value is not None}

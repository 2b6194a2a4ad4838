"""Check a config or a part of one, with messages that name the key and the cure."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any, TypeVar

from pydantic import ValidationError

from cornerclip.config.base import Section
from cornerclip.errors import CornerclipError
from cornerclip.system.shortening import shortened, shown

_MOST_FAULTS = 10
"""So many faults of a config are listed. A choice: they should fit on the screen."""

_Section = TypeVar("_Section", bound=Section)


def checked(section: type[_Section], content: Mapping[str, Any], origin: str) -> _Section:
    """Return the checked section, or raise one error that lists its faults. ``origin`` says where it came from."""
    try:
        return section.model_validate(dict(content))
    except ValidationError as error:
        problems = error.errors()
    # A key that also takes "auto" draws two complaints. That it is not "auto" is the less useful one.
    useful = [problem for problem in problems if problem.get("ctx", {}).get("expected") != "'auto'"]
    messages = [_describe(problem) for problem in useful or problems]
    distinct_messages = list(dict.fromkeys(messages))
    lines = [shortened(message) for message in distinct_messages[:_MOST_FAULTS]]
    if len(distinct_messages) > _MOST_FAULTS:
        lines.append(f"and {len(distinct_messages) - _MOST_FAULTS} more")
    raise CornerclipError(f"{origin}: " + "\n  ".join(lines))


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return ``base`` with the ``changes`` applied. Mappings are merged key by key, and anything else is replaced."""
    result = dict(base)
    for key, value in changes.items():
        if isinstance(value, Mapping) and isinstance(result.get(key), Mapping):
            result[key] = merged(result[key], value)
        else:
            result[key] = value
    return result


def _describe(problem: Mapping[str, Any]) -> str:
    """Put one of pydantic's complaints in the user's terms."""
    # pydantic's location also names the alternatives of a type, such as "list[str]". Users know only their keys.
    parts = [str(part) for part in problem["loc"]]
    key = ".".join(part for part in parts if re.fullmatch(r"[a-z0-9_]+", part))
    if problem["type"] == "missing":
        return f"{key} is missing; add it"
    if not key:
        return _cause(problem)
    return f"{key}: {_cause(problem)}"


def _cause(problem: Mapping[str, Any]) -> str:
    given = problem["input"]
    if problem["type"] == "value_error":  # one of our own checks
        return str(problem["ctx"]["error"])
    if problem["type"] == "less_than_equal":
        return f"{shown(given)} is over the limit of {problem['ctx']['le']:.15g}; choose a smaller value"
    if isinstance(given, str) and re.fullmatch(r"[-+]?\d+,\d+", given):
        return f"{shown(given)} has a comma; write numbers with a decimal point and no thousands separator"
    if problem["type"] == "string_type" and isinstance(given, bool | date):
        return f"YAML has read this as {given}, and not as text; put it in quotes"
    if problem["type"] == "string_unicode":
        return f"{shown(given)} is not in UTF-8; rename it or link to it, or write ? for the letter in a list of files"
    if problem["type"] in ("model_type", "dict_type"):
        return f"should hold 'key: value' pairs, not {shown(given)}"
    return f"{problem['msg'].removeprefix('Input ')}, not {shown(given)}"

"""Turn YAML files into a checked config, with messages that name the key and the cure."""

import re
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from cornerclip.config.schema import Config
from cornerclip.errors import CornerclipError
from cornerclip.system.encoding import open_text


def load_config(paths: Sequence[Path], overrides: Mapping[str, Any] | None = None) -> Config:
    """Read config files and check the result. A later file wins over an earlier one, and ``overrides`` over all."""
    content: dict[str, Any] = {}
    for path in paths:
        content = merged(content, read_yaml(path))
    content = merged(content, overrides or {})
    return check_config(content, origin=" + ".join(str(path) for path in paths))


def check_config(content: Mapping[str, Any], origin: str = "config") -> Config:
    """Return the checked config, or raise one error that lists its faults. ``origin`` says where it came from."""
    try:
        return Config.model_validate(dict(content))
    except ValidationError as error:
        problems = error.errors()
    # A key that also takes "auto" draws two complaints. That it is not "auto" is the less useful one.
    useful = [problem for problem in problems if problem.get("ctx", {}).get("expected") != "'auto'"]
    messages = [_describe(problem) for problem in useful or problems]
    distinct_messages = dict.fromkeys(messages)
    raise CornerclipError(f"{origin}: " + "\n  ".join(distinct_messages))


def read_yaml(path: Path) -> dict[str, Any]:
    """Return the content of a YAML file, in any encoding. Its keys are not yet checked."""
    with open_text(path) as stream:
        try:
            content = yaml.load(stream, _Loader)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else "?"
            raise CornerclipError(
                f"{path}, line {line}: {error.problem}. Correct the YAML; indent with spaces, not tabs."
            ) from None
        except yaml.YAMLError as error:
            raise CornerclipError(f"{path}: not a YAML text ({error}). Save it as plain UTF-8.") from None
    if not isinstance(content, dict):
        raise CornerclipError(f"{path}: holds no 'key: value' lines. Start from `cornerclip init`.")
    return content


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
        return f"{given} is over the limit of {problem['ctx']['le']:g}"
    if isinstance(given, str) and re.fullmatch(r"[-+]?\d+,\d+", given):
        return f"{given!r} has a comma; write numbers with a decimal point and no thousands separator"
    if problem["type"] == "model_type":
        return f"should hold 'key: value' pairs, not {given!r}"
    return f"{problem['msg'].removeprefix('Input ')}, not {given!r}"


class _Loader(yaml.SafeLoader):
    """YAML without three of its surprises: keys given twice, octal and base-60 integers, and 1e3 taken for text."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        """Refuse a key that is given twice. Plain YAML would keep the last in silence."""
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"the key {key.value!r} is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def _construct_integer(loader: _Loader, node: yaml.ScalarNode) -> int | str:
    """Read 012 as 12, and 1:30 as text. YAML 1.1 would make them 10 and 90."""
    if ":" in node.value:
        return str(node.value)
    if node.value.lstrip("+-").isdigit():
        return int(node.value)
    return loader.construct_yaml_int(node)


_NUMBER_WITH_EXPONENT = re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$")
_Loader.add_constructor("tag:yaml.org,2002:int", _construct_integer)
_Loader.add_implicit_resolver("tag:yaml.org,2002:float", _NUMBER_WITH_EXPONENT, first=list("-+0123456789."))

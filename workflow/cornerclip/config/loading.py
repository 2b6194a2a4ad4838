"""From YAML files to a checked config, with messages that name the key and the cure."""

import re
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from cornerclip.config.schema import Config
from cornerclip.errors import CornerclipError
from cornerclip.system.encoding import open_text


class _Loader(yaml.SafeLoader):
    """Refuses a key given twice, where plain YAML would keep the last in silence."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"the key {key.value!r} is given twice", problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


def _decimal_integer(loader: _Loader, node: yaml.ScalarNode) -> int | str:
    """YAML 1.1 reads 012 as octal 10 and 1:30 as 90."""
    if ":" in node.value:
        return str(node.value)
    return int(node.value) if node.value.lstrip("+-").isdigit() else loader.construct_yaml_int(node)


_Loader.add_constructor("tag:yaml.org,2002:int", _decimal_integer)
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+0123456789.")
)


def read_yaml(path: Path) -> dict[str, Any]:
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
    result = dict(base)
    for key, value in changes.items():
        both_mappings = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_mappings else value
    return result


def _describe(problem: Mapping[str, Any]) -> str:
    # Pydantic puts the branches of a union into the location; users know only their keys.
    key = ".".join(str(part) for part in problem["loc"] if re.fullmatch(r"[a-z0-9_]+", str(part)))
    given = problem["input"]
    if problem["type"] == "missing":
        return f"{key} is missing; add it"
    if problem["type"] == "value_error":
        cause = str(problem["ctx"]["error"])
    elif problem["type"] == "less_than_equal":
        cause = f"{given} is over the limit of {problem['ctx']['le']:g}"
    elif isinstance(given, str) and re.fullmatch(r"[-+]?\d+,\d+", given):
        cause = f"{given!r} has a comma; write numbers with a decimal point and no thousands separator"
    elif problem["type"] == "model_type":
        cause = f"should hold 'key: value' pairs, not {given!r}"
    else:
        cause = f"{problem['msg'].removeprefix('Input ')}, not {given!r}"
    return f"{key}: {cause}" if key else cause


def check_config(content: Mapping[str, Any], origin: str = "config") -> Config:
    try:
        return Config.model_validate(dict(content))
    except ValidationError as error:
        problems = error.errors()
    # Where a key also takes "auto", the other complaint is the useful one.
    problems = [p for p in problems if p.get("ctx", {}).get("expected") != "'auto'"] or problems
    text = "\n  ".join(dict.fromkeys(_describe(problem) for problem in problems))
    raise CornerclipError(f"{origin}: {text}")


def load_config(paths: Sequence[Path], overrides: Mapping[str, Any] | None = None) -> Config:
    """Read config files, later ones and then ``overrides`` taking precedence, and check the result."""
    content: dict[str, Any] = {}
    for path in paths:
        content = merged(content, read_yaml(path))
    return check_config(merged(content, overrides or {}), " + ".join(map(str, paths)))

"""Read a YAML file as its author meant it, and refuse one that would exhaust the reader.

Snakemake reads the same file with plain PyYAML. So what that would fail on is refused here too, with its line.
"""

import math
import re
from itertools import chain
from pathlib import Path
from typing import Any, NoReturn, Self

import yaml

from cornerclip.errors import CornerclipError
from cornerclip.system.encoding import open_text
from cornerclip.system.shortening import shortened, shown

# These limits are choices. They lie far beyond any sensible config, and well within what Python and PyYAML can take.
MAX_NESTING = 50
MAX_NUMBER_CHARACTERS = 100
MAX_VALUES_FROM_ALIASES = 1_000_000
"""An alias may repeat a list of aliases, so that a file of a few lines stands for billions of values."""

_NUMBER_WITH_EXPONENT = re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$")


def read_yaml(path: Path) -> dict[str, Any]:
    """Return the content of a YAML file, in any encoding. Its keys are not yet checked."""
    with open_text(path) as stream:
        text = stream.read()
    if path.suffix.lower() == ".json":
        text = text.replace("\t", " ")  # JSON is YAML, except that it may be indented with tabs
    try:
        content = yaml.load(text, _Loader)
    except _Refusal as error:
        raise CornerclipError(f"{path}, {error}") from None
    except yaml.MarkedYAMLError as error:
        raise CornerclipError(f"{path}, {_describe_syntax_error(error, text)}") from None
    except yaml.YAMLError as error:
        problem = str(error).splitlines()[0]
        raise CornerclipError(f"{path}: not a YAML text ({problem}). Save it as plain UTF-8.") from None
    if not isinstance(content, dict):
        raise CornerclipError(f"{path}: holds no 'key: value' lines. Start from `cornerclip init`.")
    return content


def _describe_syntax_error(error: yaml.MarkedYAMLError, text: str) -> str:
    """The line, the cause and the cure. The usual causes are two characters that look like spaces."""
    line = error.problem_mark.line + 1 if error.problem_mark else "?"
    message = f"line {line}: {shortened(str(error.problem))}. Correct the YAML; indent with spaces, not tabs."
    before, no_break_space, _ = text.partition("\N{NO-BREAK SPACE}")
    if no_break_space:
        its_line = before.count("\n") + 1
        message += f" Line {its_line} has a no-break space, as in text from a web page; type a plain one there."
    return message


class _Spelled:
    """A number that remembers how it was typed.

    Only the schema knows whether 1.10 is a number or a name. Where it wants text, pydantic takes ``str()`` of a number.
    """

    spelling: str

    def spelled(self, spelling: str) -> Self:
        """Note the spelling, and return the number."""
        self.spelling = spelling
        return self

    def __repr__(self) -> str:
        return self.spelling  # str() of a number falls back on this


class _SpelledInteger(_Spelled, int):
    """Such as 007 or 2024_06_01."""


class _SpelledFloat(_Spelled, float):
    """Such as 1.10 or 1e3."""


class _Refusal(Exception):
    """The file is valid YAML, and yet no config. The message gives the line, the cause and the cure."""


def _refuse(mark: Any, cause_and_cure: str) -> NoReturn:
    raise _Refusal(f"line {mark.line + 1}: {cause_and_cure}")


class _Loader(yaml.SafeLoader):
    """YAML with limits, and without its surprises: keys given twice, dates, octal and base-60 numbers, and 1e3 as text.

    PyYAML works in two stages. It composes a tree of nodes from the text, and constructs the values from the nodes.
    """

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._nesting = 0  # of the node that is being composed
        self._values_from_aliases = 0
        # For each finished node, as it would be with its aliases written out:
        self._values_in: dict[yaml.Node | None, int] = {}
        self._levels_in: dict[yaml.Node | None, int] = {}

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node | None:
        """Compose the next node, and keep the limits on nesting and on aliases. Nothing has been repeated yet."""
        mark = self.peek_event().start_mark
        if self.check_event(yaml.AliasEvent):
            node = super().compose_node(parent, index)
            self._count_alias(node, mark)
            return node

        self._check_nesting(1, mark)
        self._nesting += 1
        node = super().compose_node(parent, index)
        self._nesting -= 1
        children = _children(node)
        self._values_in[node] = 1 + sum(self._values_in[child] for child in children)
        self._levels_in[node] = 1 + max((self._levels_in[child] for child in children), default=0)
        return node

    def _check_nesting(self, further_levels: int, mark: Any) -> None:
        if self._nesting + further_levels > MAX_NESTING:
            _refuse(mark, f"lists and mappings are nested over {MAX_NESTING} deep. Check the brackets.")

    def _count_alias(self, node: yaml.Node | None, mark: Any) -> None:
        if node not in self._values_in:
            _refuse(mark, "an alias (*name) stands inside the value that it repeats. Write the value out.")
        self._check_nesting(self._levels_in[node], mark)
        self._values_from_aliases += self._values_in[node]
        if self._values_from_aliases > MAX_VALUES_FROM_ALIASES:
            _refuse(mark, f"the aliases (*name) repeat over {MAX_VALUES_FROM_ALIASES:,} values. Use fewer of them.")

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        """Refuse a key that is given twice. Plain YAML would keep the last in silence."""
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                continue  # PyYAML refuses such a key itself
            if key.value in seen:
                _refuse(key.start_mark, f"the key {shown(key.value)} is given twice. Keep one.")
            seen.add(key.value)
        return node

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        """Construct a value. PyYAML fails with one of Python's own errors on a value such as 2025-13-45."""
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError):
            kind = node.tag.rpartition(":")[2]
            _refuse(node.start_mark, f"{shown(node.value)} is no valid {kind}. If it is a name, put it in quotes.")


def _children(node: yaml.Node | None) -> list[yaml.Node]:
    """The items of a list, or the keys and the values of a mapping."""
    if isinstance(node, yaml.SequenceNode):
        return node.value
    if isinstance(node, yaml.MappingNode):
        return list(chain.from_iterable(node.value))
    return []


def _construct_integer(loader: _Loader, node: yaml.ScalarNode) -> int | str:
    """Read 012 as 12, and 1:30 as text. YAML 1.1 would make them 10 and 90."""
    _check_length_of_number(node)
    if ":" in node.value:
        return str(node.value)
    number = loader.construct_yaml_int(node)
    digits = node.value.replace("_", "")
    if digits.lstrip("+-").isdigit():
        number = int(digits)
    return _SpelledInteger(number).spelled(node.value)


def _construct_float(loader: _Loader, node: yaml.ScalarNode) -> float | str:
    """Read 1:30.5 as text, like 1:30."""
    _check_length_of_number(node)
    if ":" in node.value:
        return str(node.value)
    number = loader.construct_yaml_float(node)
    if math.isnan(number):
        return number  # the key no_hit knows it by Python's spelling
    return _SpelledFloat(number).spelled(node.value)


def _construct_date(loader: _Loader, node: yaml.ScalarNode) -> str:
    """No key takes a date, so 2025-03-01 is a name."""
    loader.construct_yaml_timestamp(node)  # this fails where Snakemake's reader would
    return str(node.value)


def _check_length_of_number(node: yaml.ScalarNode) -> None:
    if len(node.value) > MAX_NUMBER_CHARACTERS:
        _refuse(
            node.start_mark,
            f"a number has {len(node.value)} digits, over the limit of {MAX_NUMBER_CHARACTERS}. Shorten it.",
        )


_Loader.add_constructor("tag:yaml.org,2002:int", _construct_integer)
_Loader.add_constructor("tag:yaml.org,2002:float", _construct_float)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", _construct_date)
_Loader.add_implicit_resolver("tag:yaml.org,2002:float", _NUMBER_WITH_EXPONENT, first=list("-+0123456789."))

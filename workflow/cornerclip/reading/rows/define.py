"""``input.define``: columns that are computed from others.

``config/expressions.py`` has parsed each expression into Python's syntax tree, and has refused all but arithmetic. Here
the tree is walked. It is never run as Python code.
"""

import ast
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cornerclip.config.expressions import column_names, parse_expression
from cornerclip.errors import CornerclipError
from cornerclip.reading.rows.arithmetic import binary_operation, in_one_type, is_integer, to_64_bits
from cornerclip.reading.rows.columns import Column, check_nesting

_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_FLOAT_FUNCTIONS: dict[str, Any] = {"sqrt": np.sqrt, "log10": np.log10, "acos": np.arccos, "atan2": np.arctan2}

_LARGEST_INDEX = 2**31 - 1
"""No list is this long, so a larger index is as missing as this one. The limit keeps the index within any int type."""


class Definitions:
    """The definitions that are needed for some columns, and the ``branches`` that must be read from the file."""

    def __init__(self, define: Mapping[str, str], names: Sequence[str]) -> None:
        # A definition may use earlier ones, and may take the name of a branch that it uses. So go through them
        # backwards, and replace each needed name by the names in its expression.
        self._steps: list[tuple[str, ast.expr]] = []
        needed = dict.fromkeys(names)
        for name in reversed(list(define)):
            if name in needed:
                tree = parse_expression(define[name])
                self._steps.insert(0, (name, tree))
                del needed[name]
                needed |= dict.fromkeys(column_names(tree))
        self.branches = list(needed)

    def added_to(self, columns: Mapping[str, Column], entries: int, first_entry: int) -> dict[str, Column]:
        """Return the columns of a chunk together with the defined ones."""
        known = dict(columns)
        for name, tree in self._steps:
            try:
                column = _Evaluator(known, first_entry).definition(tree)
            except CornerclipError as error:
                cause = str(error).rstrip(".")
                raise CornerclipError(f"input.define.{name}: {cause}. Change the expression.") from None
            if column.missing is not None and not column.missing.any():
                column = replace(column, missing=None)
            if _is_constant(column):
                missing = None if column.missing is None else np.repeat(column.missing, entries)
                column = Column(name=name, offsets=(), values=np.repeat(column.values, entries), missing=missing)
            known[name] = replace(column, name=name)
        return known


@dataclass(frozen=True)
class _Evaluator:
    """Computes expressions from the columns of one chunk."""

    columns: Mapping[str, Column]
    first_entry: int
    """The number of the chunk's first entry in the file, for messages."""

    def definition(self, tree: ast.expr) -> Column:
        """Compute a whole definition."""
        if isinstance(tree, ast.Name):  # Only the name changes, so the column may hold text.
            column = self.columns[tree.id]
        else:
            with np.errstate(all="ignore"):
                column = self._evaluate(tree)
        if column.values.dtype == object:
            raise CornerclipError("its values do not fit 64 bits")
        return column

    def _evaluate(self, node: ast.expr) -> Column:
        match node:
            case ast.Name(id=name):
                return self._named_column(name)
            case ast.Constant(value=number):
                return _constant(number)
            case ast.BinOp(left, operation, right):
                return self._binary(type(operation), self._evaluate(left), self._evaluate(right))
            case ast.UnaryOp(operation, operand):
                return self._unary(type(operation), self._evaluate(operand))
            case ast.BoolOp(operation, operands):
                function = _all_true if isinstance(operation, ast.And) else _any_true
                return self._apply(function, self._evaluate_each(operands))
            case ast.Compare(left, operations, others):  # This may be a chain, such as 0 < x < 2.
                sides = self._evaluate_each([left, *others])
                tests = [self._comparison(type(test), sides[i], sides[i + 1]) for i, test in enumerate(operations)]
                return self._apply(_all_true, tests)
            case ast.Subscript(lists, ast.Constant(value=int(index))):
                return _item_of_each_list(self._evaluate(lists), index)
            case ast.Call(ast.Name(id=name), arguments):
                return self._apply(partial(_call, name), self._evaluate_each(arguments))
        raise AssertionError(f"parse_expression let {node} through")

    def _evaluate_each(self, nodes: Sequence[ast.expr]) -> list[Column]:
        return [self._evaluate(node) for node in nodes]

    def _named_column(self, name: str) -> Column:
        """Return a column as numbers. Dates and durations are converted to ns, so that they can be combined."""
        column = self.columns[name].numeric()
        if column.tick_ns:
            values_ns = binary_operation(ast.Mult, column.values, _constant(column.tick_ns).values)
            return replace(column, values=values_ns, tick_ns=1)
        if column.fraction is not None:
            return column.with_values(column.numbers())
        return column

    def _unary(self, operation: type, operand: Column) -> Column:
        if operation is ast.Not:
            return self._comparison(ast.Eq, operand, _constant(0))
        if operation is ast.Invert:
            all_bits = 1 if operand.values.dtype == bool else -1
            return self._binary(ast.BitXor, operand, _constant(all_bits))
        sign = -1 if operation is ast.USub else 1
        return self._binary(ast.Mult, operand, _constant(sign))

    def _binary(self, operation: type, a: Column, b: Column) -> Column:
        if operation in (ast.FloorDiv, ast.Mod):
            is_zero = b.values == 0
            if is_zero.any():
                b = replace(b, missing=_missing_in_either(b.missing, is_zero))
        return self._apply(partial(binary_operation, operation), [a, b], takes_dates=operation in (ast.Add, ast.Sub))

    def _comparison(self, operation: type, a: Column, b: Column) -> Column:
        return self._apply(partial(_compare, operation), [a, b], takes_dates=True)

    def _apply(self, function: Callable[..., np.ndarray], operands: list[Column], takes_dates: bool = False) -> Column:
        """Apply a function to columns of any depths. The result is missing wherever one of the operands is."""
        is_date = [bool(operand.tick_ns) for operand in operands]
        if any(is_date) and not (takes_dates and all(is_date)):
            raise CornerclipError("dates and durations can only be added to, taken from or compared with each other")
        variables = [operand for operand in operands if not _is_constant(operand)]
        deepest = max(variables or operands, key=lambda operand: operand.depth)
        check_nesting(operands, deepest, self.first_entry)
        operands = [operand if _is_constant(operand) else operand.as_deep_as(deepest) for operand in operands]

        values = function(*[operand.values for operand in operands])
        missing = None
        for operand in operands:
            missing = _missing_in_either(missing, operand.missing)
        return Column(
            name=deepest.name,
            offsets=deepest.offsets,
            values=values,
            missing=None if missing is None else np.broadcast_to(missing, values.shape),
            tick_ns=None if values.dtype == bool else deepest.tick_ns,
        )


def _constant(number: Any) -> Column:
    """Return a number as a column without a name. It has a single value, which NumPy repeats where needed.

    A number such as 1e9 counts as an integer, so that seconds × 1e9 stay exact.
    """
    is_whole = isinstance(number, int) or (number.is_integer() and abs(number) < 2**64)
    if is_whole:
        return Column(name="", offsets=(), values=to_64_bits(np.array([int(number)], dtype=object)))
    return Column(name="", offsets=(), values=np.array([number]))


def _is_constant(column: Column) -> bool:
    return not column.name


def _missing_in_either(a: np.ndarray | None, b: np.ndarray | None) -> np.ndarray | None:
    if a is None:
        return b
    if b is None:
        return a
    return a | b


def _item_of_each_list(column: Column, index: int) -> Column:
    """Compute ``column[index]`` on the innermost lists. The result is missing where a list is too short."""
    if column.depth == 0:
        raise CornerclipError("[…] takes an item of a list, and this is a single number")
    index = min(index, _LARGEST_INDEX)
    offsets = column.offsets[-1]
    has_item = np.diff(offsets) > index
    places = offsets[:-1][has_item] + index

    values = np.zeros(len(has_item), dtype=column.values.dtype)
    values[has_item] = column.values[places]
    missing = ~has_item
    if column.missing is not None:
        missing[has_item] = column.missing[places]
    return Column(name=column.name, offsets=column.offsets[:-1], values=values, missing=missing, tick_ns=column.tick_ns)


def _compare(operation: type, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    both_floats = not is_integer(a) and not is_integer(b)
    if both_floats and np.float32 in (a.dtype, b.dtype):
        # Compare in single precision, so that a stored 0.7 equals the 0.7 of the expression.
        return _COMPARISONS[operation](a.astype(np.float32), b.astype(np.float32))
    a, b = in_one_type(a, b)
    return _COMPARISONS[operation](a, b)


def _all_true(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    result = first != 0
    for values in others:
        result = result & (values != 0)
    return result


def _any_true(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    result = first != 0
    for values in others:
        result = result | (values != 0)
    return result


def _call(name: str, *arguments: np.ndarray) -> np.ndarray:
    """Compute one of the functions that an expression may use. Integers stay exact where the function allows."""
    first = arguments[0]
    if name == "where":
        if_true, if_false = in_one_type(arguments[1], arguments[2])
        return np.where(first != 0, if_true, if_false)
    if name == "abs":
        sign = np.where(first < 0, -1, 1)
        return binary_operation(ast.Mult, first, sign)
    if name == "floor":
        return first if is_integer(first) else np.floor(first)
    floats = [values.astype(float) for values in arguments]
    return _FLOAT_FUNCTIONS[name](*floats)

"""``input.define``: columns computed from others."""

import ast
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from cornerclip.config.expressions import column_names, parse_expression
from cornerclip.errors import CornerclipError
from cornerclip.reading.arithmetic import binary, in_one_type, is_whole, narrowed
from cornerclip.reading.columns import Column, Spreader, check_nesting

_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_ON_FLOATS: dict[str, Any] = {"sqrt": np.sqrt, "log10": np.log10, "acos": np.arccos, "atan2": np.arctan2}


def _constant(number: Any) -> Column:
    """It has one value, which NumPy repeats. 1e9 is a whole number, so that seconds × 1e9 stay exact."""
    whole = isinstance(number, int) or (number.is_integer() and abs(number) < 2**64)
    return Column("", (), narrowed(np.array([int(number)], dtype=object)) if whole else np.array([number]))


def _compare(operation: type, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if np.float32 in (a.dtype, b.dtype) and not (is_whole(a) or is_whole(b)):  # so that a stored 0.7 equals 0.7
        return _COMPARISONS[operation](a.astype(np.float32), b.astype(np.float32))
    return _COMPARISONS[operation](*in_one_type(a, b))


def _call(function: str, *values: np.ndarray) -> np.ndarray:
    first = values[0]
    if function == "where":
        return np.where(first != 0, *in_one_type(*values[1:]))
    if function == "abs":
        return binary(ast.Mult, first, np.where(first < 0, -1, 1))
    if function == "floor":
        return first if is_whole(first) else np.floor(first)
    return _ON_FLOATS[function](*(value.astype(float) for value in values))


@dataclass(frozen=True)
class _Evaluator:
    columns: Mapping[str, Column]
    first_entry: int

    def _apply(self, function: Callable[..., np.ndarray], *operands: Column, on_dates: bool = False) -> Column:
        """Spread the operands to one depth. The result is missing wherever one of them is."""
        if any(operand.tick_ns for operand in operands) and not (on_dates and all(o.tick_ns for o in operands)):
            raise CornerclipError("dates and durations can only be added to, taken from or compared with each other")
        deepest = max(operands, key=lambda operand: operand.depth)
        check_nesting(operands, deepest, self.first_entry)
        spread = Spreader(deepest.lengths)

        def flat(operand: Column, values: np.ndarray) -> np.ndarray:
            return spread(values, operand.depth) if operand.name else values

        values = function(*(flat(operand, operand.values) for operand in operands))
        gaps = [flat(operand, operand.missing) for operand in operands if operand.missing is not None]
        missing = np.broadcast_to(reduce(operator.or_, gaps), values.shape) if gaps else None
        name = deepest.name or max(operand.name for operand in operands)
        return Column(name, deepest.lengths, values, missing, None if values.dtype == bool else deepest.tick_ns)

    def _column(self, name: str) -> Column:
        column = self.columns[name].numeric()
        if column.tick_ns:
            return replace(column, values=binary(ast.Mult, column.values, _constant(column.tick_ns).values), tick_ns=1)
        return column if column.fraction is None else column.with_values(column.numbers())

    def _binary(self, operation: type, a: Column, b: Column) -> Column:
        if operation in (ast.FloorDiv, ast.Mod) and (zero := b.values == 0).any():
            b = replace(b, missing=zero if b.missing is None else zero | b.missing)
        return self._apply(lambda x, y: binary(operation, x, y), a, b, on_dates=operation in (ast.Add, ast.Sub))

    def _comparison(self, operation: type, a: Column, b: Column) -> Column:
        return self._apply(lambda x, y: _compare(operation, x, y), a, b, on_dates=True)

    def _logical(self, function: Any, operands: Sequence[Column]) -> Column:
        return self._apply(lambda *values: reduce(function, (value != 0 for value in values)), *operands)

    @staticmethod
    def _item(column: Column, index: int) -> Column:
        if not column.depth:
            raise CornerclipError("[…] takes an item of a list, and this is a single number")
        lengths = column.lengths[-1]
        missing = lengths <= min(index, 2**31 - 1)
        at = np.where(missing, len(column.values), np.cumsum(lengths) - lengths + min(index, 2**31 - 1))
        if column.missing is not None:
            missing = missing | np.append(column.missing, True)[at]
        values = np.append(column.values, np.zeros(1, column.values.dtype))[at]
        return Column(column.name, column.lengths[:-1], values, missing, column.tick_ns)

    def __call__(self, node: ast.expr) -> Column:
        match node:
            case ast.Name(id=name):
                return self._column(name)
            case ast.Constant(value=number):
                return _constant(number)
            case ast.BinOp(left, operation, right):
                return self._binary(type(operation), self(left), self(right))
            case ast.UnaryOp(ast.Not(), operand):
                return self._comparison(ast.Eq, self(operand), _constant(0))
            case ast.UnaryOp(ast.Invert(), operand):
                value = self(operand)
                return self._binary(ast.BitXor, value, _constant(1 if value.values.dtype == bool else -1))
            case ast.UnaryOp(sign, operand):
                return self._binary(ast.Mult, self(operand), _constant(-1 if isinstance(sign, ast.USub) else 1))
            case ast.BoolOp(operation, operands):
                function = operator.and_ if isinstance(operation, ast.And) else operator.or_
                return self._logical(function, list(map(self, operands)))
            case ast.Compare(left, operations, others):
                sides = list(map(self, [left, *others]))
                tests = list(map(self._comparison, map(type, operations), sides, sides[1:]))
                return self._logical(operator.and_, tests)
            case ast.Subscript(lists, ast.Constant(value=int(index))):
                return self._item(self(lists), index)
            case ast.Call(ast.Name(id=function), arguments):
                return self._apply(lambda *values: _call(function, *values), *map(self, arguments))
        raise AssertionError(f"parse_expression let {node} through")


class Definitions:
    """The definitions that some ``names`` need, and the ``branches`` to read for them."""

    def __init__(self, define: Mapping[str, str], names: Sequence[str]) -> None:
        self._steps: list[tuple[str, ast.expr]] = []
        needed = dict.fromkeys(names)
        for name in reversed(list(define)):
            if name in needed:
                self._steps.insert(0, (name, parse_expression(define[name])))
                del needed[name]
                needed |= dict.fromkeys(column_names(self._steps[0][1]))
        self.branches = list(needed)

    def added_to(self, columns: Mapping[str, Column], entries: int, first_entry: int) -> dict[str, Column]:
        known = dict(columns)
        for name, tree in self._steps:
            try:
                with np.errstate(all="ignore"):
                    column = known[tree.id] if isinstance(tree, ast.Name) else _Evaluator(known, first_entry)(tree)
                if column.values.dtype == object:
                    raise CornerclipError("its values do not fit 64 bits")
            except CornerclipError as error:
                raise CornerclipError(
                    f"input.define.{name}: {str(error).rstrip('.')}. Change the expression."
                ) from None
            missing = column.missing if column.missing is not None and column.missing.any() else None
            if not column.name:
                column = column.with_values(np.repeat(column.values, entries))
                missing = None if missing is None else np.repeat(missing, entries)
            known[name] = replace(column, name=name, missing=missing)
        return known

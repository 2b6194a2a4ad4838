"""The operations of ``input.define`` on flat arrays.

NumPy's integers overflow without a word, and turn into floats when a signed and an unsigned type meet. Either would
spoil a 64-bit time stamp or a packed word. Here every integer result is exact, or is refused.
"""

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from cornerclip.errors import CornerclipError

_OPERATIONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
}
_MAY_OVERFLOW = (ast.Add, ast.Sub, ast.Mult, ast.LShift)
_ON_BITS = (ast.LShift, ast.RShift, ast.BitAnd, ast.BitOr, ast.BitXor)

_MAX_BITS = 256
"""The size of an intermediate result; only the final one must fit 64 bits.

A choice: it holds a product of four 64-bit numbers, and keeps a mistaken expression from filling the memory.
"""
_MAX_EXPONENT = 64
"""The largest shift or whole power. With a larger one, no number above 1 would give a result of 64 bits."""


def binary_operation(operation: type, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Apply an operator, given as its class in Python's syntax tree, to two arrays.

    ``//`` and ``%`` of integers by zero give an arbitrary value, which the caller must mark as missing.
    """
    function = _OPERATIONS[operation]
    if operation in _ON_BITS:
        a = _as_integers(a)
        b = _as_integers(b)

    both_integers = is_integer(a) and is_integer(b)
    is_negative_power = both_integers and operation is ast.Pow and _extremes(b)[0] < 0
    if not both_integers or operation is ast.Div or is_negative_power:
        return function(a.astype(float, copy=False), b.astype(float, copy=False))

    if operation in (ast.LShift, ast.RShift, ast.Pow):
        lowest, highest = _extremes(b)
        if lowest < 0 or highest > _MAX_EXPONENT:
            raise CornerclipError(f"a shift or a whole power must lie between 0 and {_MAX_EXPONENT}")
    if operation is ast.Pow:
        return to_64_bits(a.astype(object) ** b.astype(object))
    if operation in _MAY_OVERFLOW:
        return _without_overflow(function, a, b)
    if operation in (ast.FloorDiv, ast.Mod):
        b = np.where(b == 0, np.ones(1, b.dtype), b)
    a, b = in_one_type(a, b)
    return to_64_bits(function(a, b))


def is_integer(values: np.ndarray) -> bool:
    """Return whether an array holds integers. Booleans and Python's own integers count as such."""
    return values.dtype.kind != "f"


def in_one_type(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Convert two arrays to one type: float if either holds floats, or else an integer type that holds both."""
    if not (is_integer(a) and is_integer(b)):
        return a.astype(float, copy=False), b.astype(float, copy=False)
    extremes = [*_extremes(a), *_extremes(b)]
    lowest = min(extremes)
    if lowest < 0:
        lowest -= 1  # This keeps −2⁶³ out of int64, where −2⁶³ // −1 would overflow.
    dtype = _integer_type(lowest, max(extremes))
    return a.astype(dtype, copy=False), b.astype(dtype, copy=False)


def to_64_bits(values: np.ndarray) -> np.ndarray:
    """Convert an array of Python's own integers to a 64-bit type, if one holds them all."""
    if values.dtype != object:
        return values
    lowest, highest = _extremes(values)
    return values.astype(_integer_type(lowest, highest))


def _extremes(values: np.ndarray) -> tuple[int, int]:
    """Return the lowest and the highest value as Python's own integers, which cannot overflow."""
    if len(values) == 0:
        return 0, 0
    return int(values.min()), int(values.max())


def _integer_type(lowest: int, highest: int) -> type:
    """Return a type for this range. Python's own integers are slow, and serve only where 64 bits are too few."""
    if max(-lowest, highest).bit_length() > _MAX_BITS:
        raise CornerclipError("its values go far beyond 64 bits")
    if lowest >= -(2**63) and highest < 2**63:
        return np.int64
    if lowest >= 0 and highest < 2**64:
        return np.uint64
    return object


def _as_integers(values: np.ndarray) -> np.ndarray:
    if is_integer(values):
        return values
    if not is_exact_integer(values).all():
        raise CornerclipError("a bit operation needs whole numbers, and these are fractions, NaN or rounded")
    return values.astype(np.int64)


def is_exact_integer(floats: np.ndarray) -> np.ndarray:
    """Return which floats are whole, and so small that their type cannot have rounded them."""
    largest_exact = 2.0 ** (np.finfo(floats.dtype).nmant + 1)
    return (floats == np.rint(floats)) & (np.abs(floats) <= largest_exact)


def _without_overflow(function: Callable[[Any, Any], Any], a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Add, subtract, multiply or shift exactly.

    These operations take their extremes where both operands take theirs. If those four results fit 64 bits, then all
    results do, and NumPy's arithmetic modulo 2⁶⁴ gives them exactly.
    """
    extremes_of_b = _extremes(b)
    results = []
    for x in _extremes(a):
        for y in extremes_of_b:
            results.append(function(x, y))
    dtype = _integer_type(min(results), max(results))
    if dtype is object or object in (a.dtype, b.dtype):
        return to_64_bits(function(a.astype(object), b.astype(object)))
    return function(a.astype(np.uint64), b.astype(np.uint64)).view(dtype)

"""The operations of ``input.define`` on flat arrays. Integers stay exact: they never wrap and never become floats."""

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from cornerclip.errors import CornerclipError

_GROWING: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.LShift: operator.lshift,
}
_BOUNDED: dict[type, Callable[[Any, Any], Any]] = {
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
}
_ON_BITS = (ast.LShift, ast.RShift, ast.BitAnd, ast.BitOr, ast.BitXor)
_ALL = _GROWING | _BOUNDED | {ast.Div: operator.truediv, ast.Pow: operator.pow}
_MAX_BITS = 256
"""Of a result on the way. Only the last must fit 64."""


def is_whole(values: np.ndarray) -> bool:
    return values.dtype.kind != "f"


def _bounds(values: np.ndarray) -> tuple[int, int]:
    return (int(values.min()), int(values.max())) if len(values) else (0, 0)


def _type_for(low: int, high: int) -> type:
    """Python's own integers, which are slow, serve where no type of 64 bits does."""
    if max(-low, high).bit_length() > _MAX_BITS:
        raise CornerclipError("its values go far beyond 64 bits")
    return np.int64 if low >= -(2**63) and high < 2**63 else np.uint64 if low >= 0 and high < 2**64 else object


def narrowed(values: np.ndarray) -> np.ndarray:
    return values.astype(_type_for(*_bounds(values))) if values.dtype == object else values


def in_one_type(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not (is_whole(a) and is_whole(b)):
        return a.astype(float, copy=False), b.astype(float, copy=False)
    bounds = _bounds(a) + _bounds(b)
    kind = _type_for(min(bounds) - (min(bounds) < 0), max(bounds))  # −2⁶³ // −1 would wrap
    return a.astype(kind, copy=False), b.astype(kind, copy=False)


def as_integers(values: np.ndarray) -> np.ndarray:
    if is_whole(values):
        return values
    if not np.all((values == np.rint(values)) & (np.abs(values) <= 2.0 ** (np.finfo(values.dtype).nmant + 1))):
        raise CornerclipError("a bit operation needs whole numbers, and these are fractions, NaN or rounded")
    return values.astype(np.int64)


def _growing(function: Callable[[Any, Any], Any], a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The extremes lie at the corners. If they fit 64 bits, arithmetic modulo 2⁶⁴ is exact."""
    corners = [function(x, y) for x in _bounds(a) for y in _bounds(b)]
    kind = _type_for(min(corners), max(corners))
    if kind is object or object in (a.dtype, b.dtype):
        return narrowed(function(a.astype(object), b.astype(object)))
    return function(a.astype(np.uint64), b.astype(np.uint64)).view(kind)


def binary(operation: type, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A whole division by zero gives anything; the caller marks it as missing."""
    if operation in _ON_BITS:
        a, b = as_integers(a), as_integers(b)
    if not (is_whole(a) and is_whole(b)) or operation is ast.Div or (operation is ast.Pow and _bounds(b)[0] < 0):
        return _ALL[operation](a.astype(float, copy=False), b.astype(float, copy=False))
    if operation in (ast.LShift, ast.RShift, ast.Pow) and not 0 <= _bounds(b)[0] <= _bounds(b)[1] <= 64:
        raise CornerclipError("a shift or a whole power must lie between 0 and 64")
    if operation is ast.Pow:
        return narrowed(a.astype(object) ** b.astype(object))
    if operation in _GROWING:
        return _growing(_GROWING[operation], a, b)
    if operation in (ast.FloorDiv, ast.Mod):
        b = np.where(b == 0, np.ones(1, b.dtype), b)
    return narrowed(_BOUNDED[operation](*in_one_type(a, b)))

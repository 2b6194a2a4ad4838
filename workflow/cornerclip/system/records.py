"""Whole records of 64-bit numbers at once, for kernels. Numba would take one field at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_LINE = 64
"""Bytes that a processor caches together. A vector that lies across two such lines takes several times as long."""


def record_type(names: Sequence[str], kind: type = np.int64) -> np.dtype:
    """With spare fields, so that it fills whole lines."""
    return np.dtype([(name, kind) for name in (*names, *(f"spare{i}" for i in range(-len(names) % (_LINE // 8))))])


def zero_records(count: int, kind: np.dtype) -> np.ndarray:
    """They start on a line."""
    room = np.zeros(count * kind.itemsize + _LINE, np.uint8)
    return room[-room.ctypes.data % _LINE :][: count * kind.itemsize].view(kind)


@intrinsic
def _add_to(typing_context: Any, sums: Any, terms: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(ir.IntType(64), len(sums.members))
        if isinstance(terms, types.Record):
            added = builder.load(builder.bitcast(values[1], vector.as_pointer()), align=8, typ=vector)
        else:
            added = vector(None)
            for field, kind in enumerate(terms):
                term = context.cast(builder, builder.extract_value(values[1], field), kind, types.int64)
                added = builder.insert_element(added, term, ir.IntType(32)(field))
        target = builder.bitcast(values[0], vector.as_pointer())
        builder.store(builder.add(builder.load(target, align=8, typ=vector), added), target, align=8)

    return types.void(sums, terms), build


add_to: Any = _add_to
"""``add_to(sums, terms)`` adds to a record of integers another of its type, or a tuple of its first fields."""

"""Whole records of 64-bit numbers at once, for kernels. Numba would take one field at a time."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


def _vector(builder: Any, record: Any, kind: Any) -> Any:
    """A pointer to a record's fields as one vector."""
    is_float = kind.members[0][1] == types.float64
    vector = ir.VectorType(ir.DoubleType() if is_float else ir.IntType(64), len(kind.members))
    return builder.bitcast(record, vector.as_pointer()), vector


@intrinsic
def _add_to(typing_context: Any, sums: Any, row: Any, scale: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        (target, vector), (source, own) = _vector(builder, values[0], sums), _vector(builder, values[1], row)
        terms = builder.load(source, align=8, typ=own)
        if own != vector:
            factors = own(None)
            for field in range(own.count):
                factors = builder.insert_element(factors, values[2], ir.IntType(32)(field))
            terms = builder.fmul(terms, factors)
            rint = builder.module.declare_intrinsic(f"llvm.rint.v{own.count}f64", fnty=ir.FunctionType(own, [own]))
            terms = builder.fptosi(builder.call(rint, [terms]), vector)
        builder.store(builder.add(builder.load(target, align=8, typ=vector), terms), target, align=8)

    return types.void(sums, row, types.float64), build


add_to: Any = _add_to
"""``add_to(sums, row, scale)`` adds each field of ``row`` to the like field of ``sums``, which holds integers. Floats
are multiplied by ``scale`` and rounded first."""

"""Arrays that cost a kernel no more than pointers would.

Numba counts a reference, with an atomic instruction, for every array in every call, and tests every index for being
negative. In the estimator's loops that takes several times as long as the work itself. A borrowed array has neither.
"""

import operator
from typing import Any

from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model


class _Borrowed(types.Array):
    pass


register_model(_Borrowed)(models.ArrayModel)


def _borrowed_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return _Borrowed(kind.dtype, kind.ndim, kind.layout, not kind.mutable, f"borrowed {kind}", kind.aligned)
    if isinstance(kind, types.BaseTuple):
        return types.BaseTuple.from_types(list(map(_borrowed_type, kind)), getattr(kind, "instance_class", None))
    return kind


def _without_owner(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        owner = context.data_model_manager[kind].get_field_position("meminfo")
        return builder.insert_value(value, value.type.elements[owner](None), owner)
    for place, member in enumerate(kind if isinstance(kind, types.BaseTuple) else ()):
        own = _without_owner(context, builder, member, builder.extract_value(value, place))
        value = builder.insert_value(value, own, place)
    return value


@intrinsic
def _borrow(typing_context: Any, arguments: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _without_owner(context, builder, arguments, values[0])

    return _borrowed_type(arguments)(arguments), build


borrowed: Any = _borrow
"""The same arrays, alone or in tuples. Use it only on a kernel's arguments, which its caller keeps alive, and
index them from zero: -1 is not the last."""


def _unsigned(operation: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, index, *rest = signature.args
        unsigned = types.UniTuple(types.uintp, len(index)) if isinstance(index, types.BaseTuple) else types.uintp
        plain = context.get_function(operation, signature.return_type(array.copy(), unsigned, *rest))
        return plain(builder, [values[0], context.cast(builder, values[1], index, unsigned), *values[2:]])

    return build


for _index in (types.Integer, types.BaseTuple):
    lower_builtin(operator.getitem, _Borrowed, _index)(_unsigned(operator.getitem))
    lower_builtin(operator.setitem, _Borrowed, _index, types.Any)(_unsigned(operator.setitem))

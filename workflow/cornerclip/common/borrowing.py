"""Arrays without reference counts, for kernels that hand many of them to their helpers.

Numba counts a reference, with an atomic instruction, for every array in every call. In the estimator's loops that
takes several times as long as the work itself. A view made by ``numba.carray`` owns nothing, and is not counted.
"""

from typing import Any, TypeVar

from numba import carray, types
from numba.extending import intrinsic, overload

T = TypeVar("T")


def borrowed(arguments: T) -> T:
    """The same arrays, alone or in tuples. Use it only on a kernel's arguments, which its caller keeps alive."""
    return arguments


@intrinsic
def _pointer(typing_context: Any, address: Any) -> Any:
    def cast(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), cast


@overload(borrowed, jit_options={"forceinline": True})
def _compiled(arguments):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (Numba wants the lambdas' signature)
    if isinstance(arguments, types.Array) and arguments.layout == "C":
        return lambda arguments: carray(_pointer(arguments.ctypes.data), arguments.shape, arguments.dtype)
    if isinstance(arguments, types.BaseNamedTuple):
        record = arguments.instance_class
        return lambda arguments: record(*borrowed(arguments[:]))
    if isinstance(arguments, types.BaseTuple) and len(arguments):
        return lambda arguments: (borrowed(arguments[0]),) + borrowed(arguments[1:])  # noqa: RUF005
    return lambda arguments: arguments

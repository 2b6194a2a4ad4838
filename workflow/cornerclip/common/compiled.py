"""How loops are compiled: once, cached on disk, and free of the GIL."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

# Before Numba loads a cached kernel it sets up its whole compiler, which costs every job a third of a
# second and which the kernel does not need. Skipping that takes internal names, so it is done only on
# the versions where the tests have been run; on others Numba goes its own way.
_QUICK_LOADING = numba.version_info.short in {(0, 68)}


def _load_quickly(dispatcher: Any) -> None:
    from numba.core.runtime import rtsys

    cache = dispatcher._cache

    def load_overload(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return cache._load_overload(signature, context)

    cache.load_overload = load_overload


def kernel(function: F) -> F:
    dispatcher = numba.njit(cache=True, nogil=True)(function)
    if _QUICK_LOADING and hasattr(dispatcher, "_cache"):
        _load_quickly(dispatcher)
    return dispatcher


def inlined(function: F) -> F:
    """A helper of the kernels in the same file. Numba's cache would miss an edit in any other."""
    return numba.njit(inline="always")(function)


def read_only(*arrays: np.ndarray) -> Any:
    """Arrow's arrays are read-only, and Numba would compile a kernel again for each mix with writable ones."""
    views = tuple(array.view() for array in arrays)
    for view in views:
        view.flags.writeable = False
    return views

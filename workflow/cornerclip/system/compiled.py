"""How loops are compiled: once, cached on disk, and free of the GIL."""

import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

from cornerclip.system.kernel_cache import guard
from cornerclip.system.scratch import is_writable, user_cache
from cornerclip.system.sources import PACKAGE, source_digest

F = TypeVar("F", bound=Callable[..., Any])

# Without the checks for a division by zero, Numba can drop its reference counting from the loops.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


@cache
def _cache_folder() -> Path | None:
    preferred = Path(numba.config.CACHE_DIR, "cornerclip") if numba.config.CACHE_DIR else PACKAGE / "__pycache__"
    if is_writable(preferred):
        return preferred / "kernels"
    fallback = user_cache()
    return fallback / "cornerclip" / "kernels" if fallback else None


def kernel(function: F) -> F:
    """Compile a loop. It may use functions and constants from any file of the library.

    Numba's cache notices edits only in the kernel's own file. So each kernel is cached in a folder named
    after the digest of that file and of all that it imports, and an edit to any of them compiles it anew.
    """
    root = _cache_folder()
    folder = root / source_digest(Path(inspect.getfile(function))) if root else None
    if not folder or not is_writable(folder):
        return numba.njit(**_OPTIONS)(function)
    guard(folder)
    users_choice, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_choice


def inlined(function: F) -> F:
    """A helper that is compiled into each kernel that calls it."""
    return numba.njit(forceinline=True, **_OPTIONS)(function)


def called(function: F) -> F:
    """A helper that is too large to be ``inlined``."""
    return numba.njit(**_OPTIONS)(function)


def read_only(*arrays: np.ndarray) -> Any:
    """Arrow's arrays are read-only, and Numba would compile a kernel again for each mix with writable ones."""
    views = tuple(array.view() for array in arrays)
    for view in views:
        view.flags.writeable = False
    return views

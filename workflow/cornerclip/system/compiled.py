"""How loops are compiled: by Numba, once, and so that several threads can run them at the same time."""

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

Function = TypeVar("Function", bound=Callable[..., Any])

# With NumPy's error model a division by zero gives infinity or NaN, and the loops need no test for it.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a loop with ``numba.njit``, and keep the machine code on disk.

    Numba's cache notices edits only in the kernel's own file. So each kernel is cached in a folder named after the
    digest of that file and of all that it imports, and an edit to any of them compiles it anew.
    """
    root = _cache_folder()
    folder = root / source_digest(Path(inspect.getfile(function))) if root else None
    if not folder or not is_writable(folder):
        return numba.njit(**_OPTIONS)(function)
    guard(folder)
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_folder


def read_only(*arrays: np.ndarray) -> Any:
    """Return views that cannot be written to.

    Stored hit lists are read-only, and those in memory are not. Numba would compile a kernel again for each mix.
    """
    views = tuple(array.view() for array in arrays)
    for view in views:
        view.flags.writeable = False
    return views


@cache
def _cache_folder() -> Path | None:
    """Prefer the folder that the user gave Numba, or else the package's own. Then try the user's cache."""
    preferred = Path(numba.config.CACHE_DIR, "cornerclip") if numba.config.CACHE_DIR else PACKAGE / "__pycache__"
    if is_writable(preferred):
        return preferred / "kernels"
    fallback = user_cache()
    return fallback / "cornerclip" / "kernels" if fallback else None

"""Measure the corner-clipping probability of a segmented detector from its own data.

The names in ``__all__`` are the public API and stay stable. Everything in the
subpackages is internal.
"""

from importlib import import_module
from typing import Any

__version__ = "1.2.0"

# The module that defines each public name. It is imported only when the name is first used. Every job of the workflow
# imports this file, and would otherwise wait for libraries that it does not need.
_MODULE_OF = {
    "CornerclipError": "errors",
    "Correction": "publishing.correction",
    "Result": "result",
    "count_particles": "analysis.particles.formula",
    "load_correction": "publishing.correction",
    "measure": "api",
    "p_cc_finite_path": "analysis.models",
    "p_cc_ideal": "analysis.models",
    "p_cc_model": "analysis.models",
    "read_hit_lists": "api",
    "snakefile": "running.locations",
}
__all__ = [
    "CornerclipError",
    "Correction",
    "Result",
    "count_particles",
    "load_correction",
    "measure",
    "p_cc_finite_path",
    "p_cc_ideal",
    "p_cc_model",
    "read_hit_lists",
    "snakefile",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'cornerclip' has no attribute {name!r}")
    return getattr(import_module(f"cornerclip.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

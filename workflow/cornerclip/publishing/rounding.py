"""Values rounded to their errors."""

import math
from collections.abc import Mapping
from typing import Any


def rounded(value: float, error: float | None) -> tuple[str, str | None]:
    """By the Particle Data Group's rule: two digits of the error if they are below 35.5 or round to 100, else one."""
    if not error:
        return f"{value:.4g}", None
    exponent = math.floor(math.log10(error))
    places = -exponent + (error / 10**exponent < 3.55)
    if error / 10**exponent >= 9.5:
        error = 10.0 ** (exponent + 1)
    value, error = round(value, places) + 0.0, round(error, places)
    return f"{value:.{max(places, 0)}f}", f"{error:.{max(places, 0)}f}"


def systematic(total: float, error: float | None) -> str:
    """To the decimal place of the statistical error, unless that would show it as zero."""
    text = rounded(total, error)[0]
    return rounded(total, total)[0] if total and not float(text) else text


def plus_minus(measured: Mapping[str, Any] | None, sign: str = " ± ") -> str:
    if not measured or measured["value"] is None:
        return "undefined"
    value, error = rounded(measured["value"], measured["error"])
    return value if error is None else f"{value}{sign}{error}"
